//! The keys of a line, and gateways that speak telnet or close their connections.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    process::Command,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use scanloop_test_support::outside;

use crate::{
    bench::{bus_table, expect_good},
    program::{Site, Started},
    rig::{Rig, parse},
    rogue::RogueSite,
};

/// Gives the port on loopback. The thread ends with the tests.
fn listen(mut serve: impl FnMut(TcpStream) + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || listener.incoming().flatten().for_each(&mut serve));
    port
}

fn modbus_plant(port: &str, keys: &str, device_keys: &str) -> String {
    bus_table("modbus", port, keys, "m", [1], device_keys).replace("ald1", "map.toml")
}

#[test]
fn a_bus_gives_its_devices_their_period_and_pause_unless_they_have_their_own() {
    let site = Site::default();
    site.write("slow.toml", "pause = '80ms'\npoint = [{ name = 'a', address = 0 }]");
    let slow = site.path("slow.toml");
    let plant = parse(&format!(
        "[[bus]]\nname = 'b'\ndriver = 'modbus'\nport = 'tty'\nperiod = '1m'\npause = '20ms'\ndevice = [
            {{ name = 'a', model = 'ald1', address = 1 }},
            {{ name = 'c', model = 'ald1', address = 2, period = '7s', pause = '0s' }},
            {{ name = 'd', model = {slow:?}, address = 3 }},
            {{ name = 'e', model = {slow:?}, address = 4, pause = '30ms' }}]"
    ));
    let devices = plant.buses[0].devices.iter();
    let found = devices.map(|device| (device.period.as_secs(), device.pause.as_millis()));
    assert_eq!(Vec::from_iter(found), [(60, 20), (7, 0), (60, 80), (60, 30)]);
}

#[test]
fn a_running_bus_keeps_its_connect_delay_and_a_devices_pause() {
    let keys = "connect_delay = '20s'";
    let rig = Rig::new(&bus_table("mbus", "tty", keys, "m", [1], "period = '1s'\npause = '3s'"));
    rig.run(60);
    let polls = rig.polls("m1");
    assert!(polls.len() > 5 && polls[0] > 20.0, "{polls:?}");
    assert!(polls.windows(2).all(|pair| pair[1] - pair[0] >= 3.0), "{polls:?}");
}

#[test]
fn a_key_that_the_port_can_not_honour_is_named() {
    for (port, keys, cause) in [
        ("tcp://127.0.0.1:1", "rs485 = true", "its own transmitter"),
        ("tty", "data_bits = 6", "from 7 to 8"),
        ("rfc2217://127.0.0.1", "", "is not a port"),
    ] {
        let site = Site::with_plant(&bus_table("mbus", port, keys, "m", [1], ""));
        site.run("check plant.toml").expect_status(2).expect_stderr(&[cause]);
    }
    let site = Site::default();
    let mut sim = site.start("sim --json --driver mbus --address 1 --link tty");
    sim.wait_for("its port", |_| true);
    let output = site.run("read --driver mbus --port tty --address 1 --rs485").expect_status(1);
    assert!(output.stdout.contains("Remove `rs485`"), "{}", output.stdout);
}

#[test]
fn pyserials_gateway_takes_the_settings_and_passes_0xff_both_ways() {
    let Some(python) = outside::python_with("serial.rfc2217") else { return };
    // Register 255 of device 1 holds 0xFF0D. A 0x0D is what telnet's text mode would pad.
    let device = listen(|mut stream| {
        let mut request = [0; 8];
        while stream.read_exact(&mut request).is_ok() {
            if request == [1, 3, 0, 0xFF, 0, 1, 0xB4, 0x3A] {
                stream.write_all(&[1, 3, 2, 0xFF, 0x0D, 0x38, 0x71]).unwrap();
            }
        }
    });
    let mut command = Command::new(python);
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/e2e/rfc2217_gateway.py"));
    command.arg(device.to_string());
    let mut gateway = Started::new(command);
    let port = gateway.wait_for("its port", |_| true)["port"].clone();
    let site = Site::default();
    site.write("map.toml", "point = [{ name = 'a', address = 255 }]");
    let read = |scheme: &str, flags: &str| {
        site.run(&format!(
            "read --json --driver modbus --model map.toml --address 1 --port {scheme}://127.0.0.1:{port} {flags}"
        ))
    };
    for (flags, settings) in [
        ("--timeout 30s", "19200 8E1"),
        ("--timeout 30s --baud 115200 --data-bits 7 --parity odd --stop-bits 2", "115200 7O2"),
    ] {
        expect_good(&read("rfc2217", flags), "meter", &[("a", "65293", "")]);
        assert_eq!(gateway.wait_for("a request", |_| true)["settings"], settings);
    }

    let output = read("tcp", "--framing rtu --timeout 1s").expect_status(1);
    let reason = output.point("meter.a")["reason"].to_string();
    assert!(
        reason.contains(&format!(
            "telnet, which garbles frames: write the port as rfc2217://127.0.0.1:{port}"
        )),
        "{reason}"
    );
}

#[test]
fn a_gateway_that_refuses_rfc_2217_is_named() {
    let port = listen(|mut stream| {
        stream.write_all(&[255, 254, 44]).unwrap();
        let _ = stream.read_to_end(&mut Vec::new());
    });
    let output = Site::default()
        .run(&format!("read --driver mbus --address 1 --port rfc2217://127.0.0.1:{port}"))
        .expect_status(1);
    assert!(output.stdout.contains("doesn't speak RFC 2217"), "{}", output.stdout);
}

#[test]
fn a_device_that_closes_after_each_reply_loses_no_poll_and_no_reset_without_retries() {
    let resets = Arc::new(Mutex::new(0));
    let counted = resets.clone();
    // Modbus TCP. Every register holds 500 until one is written.
    let port = listen(move |mut stream| {
        let mut request = [0; 260];
        if stream.read(&mut request).unwrap_or(0) == 0 {
            return;
        }
        let mut resets = counted.lock().unwrap();
        *resets += u32::from(request[7] == 16);
        let [high, low] = if *resets == 0 { 500u16 } else { 0 }.to_be_bytes();
        let body =
            if request[7] == 16 { request[6..12].to_vec() } else { vec![1, 3, 2, high, low] };
        stream.write_all(&[&request[..5], &[body.len() as u8], &body].concat()).unwrap();
        // So that the next request crosses the closing.
        thread::sleep(Duration::from_millis(5));
    });
    let keys = "retries = 0\ntimeout = '30s'";
    let site = Site::with_plant(&modbus_plant(&format!("tcp://127.0.0.1:{port}"), keys, ""));
    site.write(
        "map.toml",
        "period = '50ms'\npoint = [{ name = 'a', address = 0 },
            { name = 'trip', address = 9, counter = {}, access = 'reset' }]",
    );
    let mut run = site.start("run plant.toml --json");
    for _ in 0..5 {
        run.wait_for_point("m1.trip", "good");
    }
    site.run("set plant.toml m1.trip 0").expect_status(0);
    run.wait_for("the reset", |line| line["point"] == "m1.trip" && line["value"] == 0);
    assert_eq!(*resets.lock().unwrap(), 1);
    let is_offline =
        |line: &&serde_json::Value| line["point"] == "m1.online" && line["value"] == false;
    assert_eq!(run.seen.iter().find(is_offline), None);
}

#[test]
fn a_drivers_own_settings_go_before_the_lines_keys() {
    let keys = "period = 'Jurassic'\npause = 'tea'\nconnect_delay = 'ages'\ndata_bits = 'few'\nrs485 = 'maybe'";
    let rogue = RogueSite::new(keys, "1s");
    let plant = std::fs::read_to_string(rogue.site.path("plant.toml")).unwrap();
    rogue
        .site
        .write("plant.toml", plant.replace("name = 'tank1'", "name = 'tank1', pause = 'lunch'"));
    rogue.site.run("check plant.toml").expect_status(2).expect_stderr(&["`tea`", "`lunch`"]);
    rogue.tempt("namesakes describe");
    rogue.site.run("read plant.toml").expect_status(0);
}
