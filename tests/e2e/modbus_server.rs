//! The Modbus TCP server, against mbpoll and against frames written out from the specification.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    process::Command,
};

use scanloop_test_support::outside;

use crate::{
    bench::bus_table,
    logic::RELAYS,
    program::{PATIENCE, Site, Started},
};

const VARIABLES: &str = r#"variable = [{ name = "limit", initial = 12.5 }, { name = "total", initial = 9123.51 },
    { name = "on", initial = true }, { name = "note", initial = "text" }]
"#;

fn plant(buses: &str, keys: &str, registers: &str) -> String {
    format!(
        "{VARIABLES}{buses}[modbus_server]\nlisten = \"127.0.0.1:0\"\n{keys}\nregisters = [\n{registers}]\n"
    )
}

/// With its port, once the commands reach it.
fn start(site: &Site, flags: &str) -> (Started, u16) {
    let mut run = site.start(&format!("run plant.toml --json {flags}"));
    run.wait_for_point("on", "good");
    let port = port_of(&run);
    (run, port)
}

pub(crate) fn port_of(run: &Started) -> u16 {
    run.wait_for_log("the Modbus server listens on");
    let log = run.stderr();
    let port = log.split("Modbus server listens on 127.0.0.1:").nth(1).unwrap().lines().next();
    port.unwrap().parse().unwrap()
}

pub(crate) struct Master(TcpStream);

impl Master {
    pub(crate) fn new(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(stream)
    }

    pub(crate) fn ask(&mut self, pdu: &[u8]) -> Vec<u8> {
        self.0.write_all(&[&[0xab, 0xcd, 0, 0, 0, pdu.len() as u8 + 1, 77], pdu].concat()).unwrap();
        let mut header = [0; 7];
        self.0.read_exact(&mut header).unwrap();
        assert_eq!((&header[..5], header[6]), (&[0xab, 0xcd, 0, 0, 0][..], 77));
        let mut reply = vec![0; usize::from(header[5]) - 1];
        self.0.read_exact(&mut reply).unwrap();
        reply
    }

    pub(crate) fn read(&mut self, address: u8, count: u8) -> Vec<u8> {
        self.ask(&[3, 0, address, 0, count])
    }

    fn expect_closed(mut self) {
        let end = self.0.read(&mut [0]).map_err(|error| error.kind());
        assert!(matches!(end, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{end:?}");
    }
}

#[test]
fn mbpoll_reads_an_mbus_meter_and_writes_a_variable_and_a_relay() {
    let Some(mbpoll) = outside::program("mbpoll") else { return };
    let buses = bus_table("mbus", "tty", "", "flat", [1], "") + RELAYS;
    let site = Site::with_plant(&plant(
        &buses,
        "",
        r#"{ address = 0, point = "limit", type = "f32", writable = true },
        { address = 2, point = "total", type = "u32", scale = 0.01 },
        { address = 4, point = "flat1.voltage", type = "u16" },
        { address = 10, point = "relays.relay*", type = "u16", writable = true }"#,
    ));
    let (mut run, port) = start(&site, "--sim --publish");
    run.wait_for_point("flat1.voltage", "good");
    let poll = |flags: &str, values: &str| {
        let arguments = format!("-0 -1 -B -o 10 -p {port} {flags} 127.0.0.1 {values}");
        let output = Command::new(&mbpoll).args(arguments.split_whitespace()).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let text = String::from_utf8(output.stdout).unwrap();
        Vec::from_iter(
            text.lines().filter_map(|line| line.split_once("]:")?.1.trim().parse::<f64>().ok()),
        )
    };
    assert_eq!(poll("-r 0 -t 4:float", ""), [12.5]);
    assert_eq!(poll("-r 2 -t 3:int -a 200", ""), [912_351.0]);
    assert!((207.0..=253.0).contains(&poll("-r 4", "")[0]));

    poll("-r 0 -t 4:float", "0.1");
    assert_eq!(site.run("points plant.toml limit --json").point("limit")["value"], 0.1);
    poll("-r 11", "1");
    run.wait_for("the relay", |line| line["point"] == "relays.relay2" && line["value"] == true);
    assert_eq!(poll("-r 10 -c 3", ""), [0.0, 1.0, 0.0]);
}

#[test]
fn what_is_not_a_whole_good_value_gives_an_exception() {
    let site = Site::with_plant(&plant(
        &bus_table("mbus", "absent", "", "flat", [1], ""),
        "",
        r#"{ address = 0, point = "limit", type = "f32", writable = true },
        { address = 2, point = "on", type = "u16", writable = true },
        { address = 3, point = "total", type = "u16", scale = 0.01 },
        { address = 5, point = "flat1.voltage", type = "u16" }"#,
    ));
    let (run, port) = start(&site, "");
    let mut master = Master::new(port);
    assert_eq!(master.read(0, 3), [3, 6, 0x41, 0x48, 0, 0, 0, 1]);
    for (request, exception, why) in [
        (&[3, 0, 0, 0, 1][..], 2, "the first half"),
        (&[4, 0, 1, 0, 2], 2, "the second half"),
        (&[3, 0, 3, 0, 3], 2, "a gap"),
        (&[3, 255, 255, 0, 2], 2, "past the end"),
        (&[3, 0, 0, 0, 0], 3, "no register"),
        (&[3, 0, 0, 0, 126], 3, "too many"),
        (&[3, 0], 3, "cut short"),
        (&[3, 0, 3, 0, 1], 4, "too large for its type"),
        (&[3, 0, 5, 0, 1], 0x0b, "not good"),
        (&[6, 0, 0, 0, 1], 2, "half a write"),
        (&[16, 0, 2, 0, 2, 4, 0, 0, 0, 0], 2, "partly read-only"),
        (&[6, 0, 2, 0, 2], 3, "neither 0 nor 1"),
        (&[16, 0, 0, 0, 2, 4, 0x7f, 0xc0, 0, 0], 3, "not a number"),
        (&[16, 0, 0, 255, 255, 0], 3, "a wrong count"),
        (&[15, 0, 0, 0, 99, 0], 1, "coils"),
    ] {
        assert_eq!(master.ask(request), [request[0] | 0x80, exception], "{why}");
    }
    assert_eq!(master.read(2, 1), [3, 2, 0, 1], "a refused write changes nothing");
    for _ in 0..3 {
        assert_eq!(master.ask(&[6, 0, 2, 0, 0]), [6, 0, 2, 0, 0]);
        assert_eq!(master.read(2, 1), [3, 2, 0, 0]);
    }
    site.run("force plant.toml limit 3").expect_status(0);
    assert_eq!(master.read(0, 2), [0x83, 0x0b]);
    run.stop().expect_status(0);
    let journal = site.run("export plant.toml --events").expect_status(0).stdout;
    let peer = format!("Modbus {}", master.0.local_addr().unwrap());
    assert_eq!(journal.matches(&peer).count(), 1, "{journal}");
}

#[test]
fn the_map_follows_a_reload_and_a_removed_meter_leaves_a_gap() {
    let row = r#"{ address = 100, point = "flat*.online", type = "u16", stride = 10 }"#;
    let with = |flats: &[u8], keys| {
        plant(&bus_table("modbus", "tty", "", "flat", flats.to_vec(), ""), keys, row)
    };
    let site = Site::with_plant(&with(&[1, 2, 3], ""));
    let (_run, port) = start(&site, "--sim --publish");
    site.run("force plant.toml flat3.online false").expect_status(0);
    let mut master = Master::new(port);
    assert_eq!(master.read(120, 1), [0x83, 0x0b]);
    site.write("plant.toml", with(&[1, 3], "serve_forced = true"));
    site.run("reload plant.toml").expect_status(0);
    assert_eq!((master.read(110, 1), master.read(120, 1)), (vec![0x83, 2], vec![3, 2, 0, 0]));
    let listed = site.run("check plant.toml --registers --json").json();
    assert!(listed[1]["address"] == 120 && listed[1]["point"] == "flat3.online", "{listed:?}");
    site.write("plant.toml", with(&[1, 3], "max_connections = 3"));
    site.run("reload plant.toml").expect_stderr(&["at the next start"]);
}

#[test]
fn idle_and_garbled_clients_make_room() {
    let register = r#"{ address = 0, point = "on", type = "u16" }"#;
    let site = Site::with_plant(&plant("", "max_connections = 2", register));
    let (run, port) = start(&site, "");
    let mut working = Master::new(port);
    working.read(0, 1);
    let (silent, mut garbled) = (Master::new(port), Master::new(port));
    silent.expect_closed();
    garbled.0.write_all(b"GET / HTTP/1.1\r\n").unwrap();
    garbled.expect_closed();
    assert_eq!(working.read(0, 1), [3, 2, 0, 1]);
    run.stop();
    site.write("plant.toml", plant("", "idle_timeout = \"1s\"", register));
    let (_run, port) = start(&site, "");
    Master::new(port).expect_closed();
}

#[test]
fn a_simulation_meets_a_busy_port_only_with_publish() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let site = Site::with_plant(&plant("", "", "").replace("127.0.0.1:0", &address));
    site.run("run plant.toml --sim --for 1ms").expect_status(0).expect_stderr(&["--publish"]);
    for flags in ["", "--sim --publish"] {
        let run = site.run(&format!("run plant.toml --for 1ms {flags}"));
        run.expect_status(0).expect_stderr(&[&address, "Stop the program that has this port"]);
    }
}

#[test]
fn check_names_each_wrong_register() {
    let site = Site::with_plant(&plant(
        &bus_table("mbus", "tty", "", "flat", [1, 2], ""),
        "",
        r#"{ address = 0, point = "flat*.voltage", type = "f32" },
        { address = 3, point = "limit", type = "u16" },
        { address = 65535, point = "total", type = "u32" },
        { address = 10, point = "note", type = "u16" },
        { address = 11, point = "flat1.current", type = "u16", writable = true },
        { address = 12, point = "limt", type = "u16" },
        { address = 13, point = "limit", type = "u16", scale = 0 },
        { address = 20, point = "*.voltage", type = "u16" }"#,
    ));
    site.run("check plant.toml").expect_status(2).expect_stderr(&[
        "7 mistakes",
        "limit (3 to 3) overlap those of flat2.voltage (2 to 3)",
        "past the last register",
        "note is text",
        "flat1.current can't be written",
        "Did you mean `limit`?",
        "`scale` can't be 0",
        "stands for no number",
    ]);
}
