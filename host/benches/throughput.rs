//! 100,000 points a second over Modbus TCP on loopback, and the processor time for each point beside
//! two other pollers'. All three read the same registers from a server that answers at once.
#![allow(clippy::unwrap_used)]

mod support;

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use rustix::time::{ClockId, clock_gettime};
use scanloop_test_support::outside;
use support::{
    Site,
    gateway::{DEVICES, Gateway},
    process::Process,
};

const MEASURED: Duration = Duration::from_secs(8);

/// The points a second that `poller` asks for, and its processor microseconds for each.
fn measure(gateway: &Gateway, poller: &Process) -> (f64, f64) {
    thread::sleep(Duration::from_secs(3));
    let (start, served, cpu_time) = (Instant::now(), gateway.served(), poller.cpu_time());
    thread::sleep(MEASURED);
    let points = (gateway.served() - served) as f64;
    (
        points / start.elapsed().as_secs_f64(),
        (poller.cpu_time() - cpu_time).as_secs_f64() * 1e6 / points,
    )
}

/// Each gateway's devices are read ten times a second.
fn compare(points_each: usize) {
    let gateway = Gateway::start(100 / points_each);
    let site = gateway.site(points_each, "");
    let run = site.run();
    let (rate, ours) = measure(&gateway, &run);
    println!(
        "{points_each} points a device: {rate:.0} read a second (target 100,000), {ours:.2} µs each, {} (target 50), {} overruns",
        run.memory(),
        site.status()["overruns"]
    );
    drop(run);

    let floor = bare_loop(&gateway.ports, points_each);
    println!("  a loop that only sends and receives: {floor:.2} µs each");
    let collectd = outside::program("collectd").map(|program| {
        fs::write(site.path("collectd.conf"), collectd_conf(&site, &gateway.ports, points_each))
            .unwrap();
        let mut command = Command::new(program);
        command
            .arg("-f")
            .arg("-C")
            .arg(site.path("collectd.conf"))
            .stderr(std::process::Stdio::null());
        command
    });
    let pymodbus = outside::python_with("pymodbus").map(|python| {
        let mut command = Command::new(python);
        command.args(["-c", include_str!("poll_with_pymodbus.py")]);
        command.args(
            [DEVICES, points_each]
                .into_iter()
                .chain(gateway.ports.iter().map(|port| usize::from(*port)))
                .map(|number| number.to_string()),
        );
        command
    });
    for (name, command) in [("collectd", collectd), ("pymodbus", pymodbus)] {
        if let Some((rate, theirs)) =
            command.map(|mut command| measure(&gateway, &Process::start(&mut command)))
        {
            println!(
                "  {name}: {rate:.0} a second, {theirs:.2} µs each; ours is {:.2} times that (target 0.2)",
                ours / theirs
            );
        }
    }
}

/// What the system alone takes for each point, at the same pace.
fn bare_loop(ports: &[u16], points: usize) -> f64 {
    let cpu_time = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap();
    let mut streams =
        Vec::from_iter(ports.iter().map(|port| TcpStream::connect(("127.0.0.1", *port)).unwrap()));
    let (rounds, before, mut reply) = (30, cpu_time(), vec![0; 9 + 2 * points]);
    for _ in 0..rounds {
        for stream in &mut streams {
            for _ in 0..DEVICES {
                stream.write_all(&[0, 0, 0, 0, 0, 6, 1, 3, 0, 0, 0, points as u8]).unwrap();
                stream.read_exact(&mut reply).unwrap();
            }
        }
        thread::sleep(Duration::from_millis(50));
    }
    (cpu_time() - before).as_secs_f64() * 1e6 / (rounds * ports.len() * DEVICES * points) as f64
}

/// Its values go to its cache and no further, as ours go to the image.
fn collectd_conf(site: &Site, ports: &[u16], points: usize) -> String {
    let data = |point| {
        format!(
            "<Data \"p{point}\">\nRegisterBase {point}\nRegisterType Uint16\nRegisterCmd ReadHolding\nType gauge\nInstance \"p{point}\"\nScale 0.1\n</Data>\n"
        )
    };
    let collect = String::from_iter((0..points).map(|point| format!("Collect \"p{point}\"\n")));
    let slaves = String::from_iter(
        (1..=DEVICES)
            .map(|unit| format!("<Slave {unit}>\nInstance \"d{unit}\"\n{collect}</Slave>\n")),
    );
    let host = |port| {
        format!(
            "<Host \"b{port}\">\nAddress \"127.0.0.1\"\nPort \"{port}\"\nInterval 0.1\n{slaves}</Host>\n"
        )
    };
    format!(
        "Hostname \"bench\"\nFQDNLookup false\nBaseDir {:?}\nLoadPlugin modbus\n<Chain \"PostCache\">\nTarget \"stop\"\n</Chain>\n<Plugin modbus>\n{}{}</Plugin>\n",
        site.path(""),
        String::from_iter((0..points).map(data)),
        String::from_iter(ports.iter().map(host))
    )
}

fn main() {
    support::run_parts(&[("small-devices", || compare(10)), ("large-devices", || compare(100))]);
}
