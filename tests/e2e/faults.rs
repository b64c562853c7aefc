//! Each line fault, on each bus, over pseudo-terminals and TCP: no wrong value is good, and readings
//! resume by themselves.

use std::thread;

use scanloop_sim::{Fault, Faults, Protocol, Values};

use crate::{
    bench::*,
    program::{Site, wait_until},
    rig::Rig,
};

/// Readings must go on while these last.
const HARMLESS: [Fault; 6] =
    [Fault::Echo, Fault::Stray, Fault::Noise, Fault::Pieces, Fault::Slow, Fault::PickySelect];

/// Each meter has values of its own, and a total that is about to roll over.
fn values(address: u8, voltage: u16) -> Values {
    Values { total: 99_999_990 + u32::from(address), current: address.into(), voltage, ..SHEET }
}

fn survive(fault: Fault, driver: &str, protocol: Protocol, is_tcp: bool) {
    let applies = match fault {
        Fault::EarlierReply => false,
        Fault::Queue => protocol == Protocol::ModbusTcp,
        Fault::Busy | Fault::Pause | Fault::Refuse => driver == "modbus",
        _ => true,
    };
    if !applies {
        return;
    }
    let (site, bus) = (Site::default(), meters(protocol, 9600, 1..=2));
    bus.meters().iter_mut().for_each(|meter| meter.fixed = Some(values(meter.address, 230)));
    let (_server, port) =
        if is_tcp { on_tcp(&bus) } else { (on_terminal(&site, "tty", &bus), "tty".into()) };
    let framing = if protocol == Protocol::ModbusRtu { "framing = \"rtu\"" } else { "" };
    let timeout = if fault == Fault::Slow { "timeout = \"3s\"" } else { "" };
    let plant = bus_table(
        driver,
        &port,
        &format!("baud = 9600\n{framing}\n{timeout}"),
        "flat",
        1..=2,
        "period = \"500ms\"",
    );
    let by_id = fault == Fault::PickySelect && driver == "mbus";
    site.write("plant.toml", if by_id { plant.replace("address = ", "id = 10000") } else { plant });
    let mut run = site.start("run plant.toml --json");
    run.wait_for_point("flat2.energy_total", "good");

    *bus.faults() = Faults::new(&[fault], 1.0, 7);
    wait_until("the fault", || (bus.faults().injected() >= 4).then_some(()));
    if !HARMLESS.contains(&fault) && !Fault::MODBUS_HABITS.contains(&fault) {
        *bus.faults() = Faults::default();
    }
    bus.meters().iter_mut().for_each(|meter| meter.fixed.as_mut().unwrap().voltage = 231);
    for point in ["flat1.voltage", "flat2.voltage"] {
        run.wait_for(point, |line| {
            line["point"] == point && line["quality"] == "good" && line["value"] == 231
        });
    }
    for line in run.seen.iter().filter(|line| line["quality"] == "good") {
        let is_right = match line["point"].as_str().unwrap() {
            "flat1.energy_total" | "flat2.energy_total" if line["value"] == 0.01 => {
                matches!(fault, Fault::Rollover | Fault::Replace)
            }
            "flat1.energy_total" => line["value"] == 999_999.91,
            "flat2.energy_total" => line["value"] == 999_999.92,
            "flat1.current" => line["value"] == 0.1,
            "flat2.current" => line["value"] == 0.2,
            "flat1.active_power" | "flat2.active_power" => line["value"] == 15.45,
            _ => true,
        };
        assert!(is_right, "{line}");
    }
    match fault {
        Fault::Rollover => run.wait_for_log("has rolled over"),
        Fault::Replace if driver == "mbus" => run.wait_for_log("has been replaced"),
        _ => {}
    }
}

fn survive_all(driver: &str, protocol: Protocol, is_tcp: bool) {
    thread::scope(|scope| {
        for (fault, name) in Fault::ALL {
            thread::Builder::new()
                .name(name.into())
                .spawn_scoped(scope, move || survive(fault, driver, protocol, is_tcp))
                .unwrap();
        }
    });
}

#[test]
fn m_bus_on_a_terminal_survives_each_fault() {
    survive_all("mbus", Protocol::MBus, false);
}

#[test]
fn m_bus_on_tcp_survives_each_fault() {
    survive_all("mbus", Protocol::MBus, true);
}

#[test]
fn modbus_on_a_terminal_survives_each_fault() {
    survive_all("modbus", Protocol::ModbusRtu, false);
}

#[test]
fn modbus_tcp_survives_each_fault() {
    survive_all("modbus", Protocol::ModbusTcp, true);
}

#[test]
fn modbus_rtu_over_tcp_survives_each_fault() {
    survive_all("modbus", Protocol::ModbusRtu, true);
}

#[test]
fn an_hour_of_faults_in_combination_gives_no_wrong_good_value() {
    let kinds = [&Fault::TRANSIENT[..], &[Fault::Echo, Fault::Restart, Fault::Unplug]].concat();
    for driver in ["mbus", "modbus"] {
        let rig = Rig::new(&bus_table(driver, "tty", "", "flat", 1..=3, ""));
        (0..3).for_each(|index| {
            rig.change(index, |meter| meter.fixed = Some(values(meter.address, 230)))
        });
        *rig.buses[0].faults() = Faults::new(&kinds, 0.04, 1);
        rig.run(3600);
        for flat in 1..=3 {
            let history = rig.history(&format!("flat{flat}.energy_total"));
            let good: Vec<_> = history
                .iter()
                .filter_map(|sample| sample.good_value())
                .map(ToString::to_string)
                .collect();
            assert!(
                good.len() > 200 && good.iter().all(|value| *value == format!("999999.9{flat}")),
                "{driver}: {good:?}"
            );
        }
    }
}

#[test]
fn the_message_for_a_slow_meter_suggests_a_timeout() {
    for driver in ["mbus", "modbus"] {
        let rig = Rig::new(&bus_table(driver, "tty", "", "flat", [1], ""));
        *rig.buses[0].faults() = Faults::new(&[Fault::Slow], 1.0, 1);
        rig.run(60);
        assert!(rig.history("flat1.voltage").pop().unwrap().reason.unwrap().contains("timeout"));
    }
}

/// The release read the serial number once, so its captures lack the later checks.
#[test]
fn a_capture_plays_back_without_the_requests_that_check_a_serial_number() {
    let mut capture = "scanloop-capture 1\n0 bus = network\n".to_owned();
    let exchanges = [(20, 101), (0, 50), (0, 51), (0, 90), (0, 3), (0, 4)];
    for (count, (address, word)) in (0..).zip(exchanges) {
        let head = format!("01 {count:02X} 00 00 00");
        capture += &format!("0 bus > {head} 06 01 03 00 {address:02X} 00 01\n");
        capture += &format!("0 bus < {head} 05 01 03 02 00 {word:02X}\n");
    }
    let site = Site::with_plant(
        "[[bus]]\nname = 'bus'\ndriver = 'modbus'\nport = 'replay:site.cap'\nperiod = '200ms'\n\
         device = [{ name = 'flat', model = 'map.toml', address = 1, id = '101' }]",
    );
    site.write("site.cap", capture);
    site.write(
        "map.toml",
        "identity = { serial = { address = 20, type = 'u16' } }\n\
         point = [{ name = 'total', address = 0, unit = 'kWh', counter = {} }]",
    );
    let mut run = site.start("run plant.toml --json");
    run.wait_for("the last total", |line| line["point"] == "flat.total" && line["value"] == 4);
    assert!(run.seen.iter().all(|line| line["value"] != false || line["point"] != "flat.online"));
    run.stop().expect_status(0);
}

#[test]
fn a_capture_plays_back_with_its_faults_and_a_trace_explains_each_frame() {
    for (driver, protocol, meaning) in [
        ("mbus", Protocol::MBus, "10 7B 01 7C 16  REQ_UD2 to 1, FCB 1"),
        ("modbus", Protocol::ModbusTcp, "function 3, read 16 from 24"),
    ] {
        let bus = meters(protocol, 9600, 1..=2);
        *bus.faults() = Faults::new(&[Fault::Echo, Fault::Cut], 0.5, 4);
        let (gateway, port) = on_tcp(&bus);
        let site = Site::with_plant(&bus_table(driver, &port, "retries = 20", "flat", 1..=2, ""));
        site.run("read plant.toml --trace --capture site.cap")
            .expect_status(0)
            .expect_stderr(&[meaning]);
        site.run("read plant.toml --capture site.cap")
            .expect_status(2)
            .expect_stderr(&["Choose a new file"]);
        drop(gateway);
        site.write(
            "plant.toml",
            bus_table(driver, "replay:site.cap", "retries = 20", "flat", [2, 1], ""),
        );
        let output =
            site.run("read plant.toml --json -v").expect_status(0).expect_stderr(&["try 1"]);
        ["flat1", "flat2"].iter().for_each(|flat| expect_good(&output, flat, &SHEET_POINTS));
    }
}
