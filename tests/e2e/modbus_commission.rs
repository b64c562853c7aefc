//! `discover` and `registers` on other makers' Modbus devices.

use std::time::Duration;

use scanloop_sim::{Bus, Fault, Faults, Protocol};
use serde_json::json;

use crate::{
    bench::{bus_table, meters, on_tcp},
    modbus_device::{HOLDING, INPUT, TcpDevice, network_of},
    program::{Finished, Site},
};

fn run_on(site: &Site, bus: &Bus, command: &str, flags: &str) -> Finished {
    let (_server, port) = on_tcp(bus);
    site.run(&format!("{command} --driver modbus --port {port} {flags}"))
}

fn found(output: &Finished) -> Vec<(u64, String)> {
    let model = |device: &serde_json::Value| device["model"].as_str().unwrap_or("-").to_owned();
    output
        .json()
        .iter()
        .map(|device| (device["address"].as_u64().unwrap(), model(device)))
        .collect()
}

#[test]
fn a_device_that_answers_at_every_unit_is_listed_once() {
    let bus = network_of([TcpDevice::default().with(HOLDING, 0, &[1])]);
    let output = run_on(&Site::default(), &bus, "discover", "--json --address 1-20")
        .expect_status(0)
        .expect_stderr(&["answers at every address"]);
    assert_eq!(found(&output), [(1, "-".into())]);
}

#[test]
fn devices_that_are_alike_but_answer_only_at_their_own_units_are_all_listed() {
    let bus = network_of([1, 2, 3].map(TcpDevice::at));
    let output = run_on(&Site::default(), &bus, "discover", "--json --address 1-3");
    assert_eq!(found(&output).len(), 3);
}

#[test]
fn a_busy_meter_is_no_collision_and_one_behind_dead_addresses_is_found_through_a_queue() {
    let bus = meters(Protocol::ModbusTcp, 19_200, [1, 3]);
    *bus.faults() = Faults::new(&[Fault::Queue], 1.0, 1);
    bus.modbus_quirks().devices.entry(1).or_default().busy_until = Duration::from_secs(2);
    let output = run_on(&Site::default(), &bus, "discover", "--json --address 1-3");
    assert_eq!(found(&output), [(1, "ald1".into()), (3, "ald1".into())]);
}

#[test]
fn other_makers_devices_are_recognised_and_written_to_a_plant_that_passes_its_check() {
    let text = Vec::from_iter(
        b"KZ12345 678901".chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])),
    );
    let bus = network_of([
        // Carlo Gavazzi's code for an EM340, and its serial number as text.
        TcpDevice::at(1).with(HOLDING, 0x000B, &[341]).with(HOLDING, 0x5000, &text),
        // Eastron's code for an SDM630: once with a serial number, and twice with none that is its own.
        TcpDevice::at(2).with(HOLDING, 0xFC00, &[0, 4711, 0x0070]),
        TcpDevice::at(3).with(HOLDING, 0xFC00, &[0, 0, 0x0070]),
        TcpDevice::at(4).with(HOLDING, 0xFC00, &[0, 0, 0x0070]),
        // Eltako's code for a DSZ16, which tells no serial number.
        TcpDevice::at(5).with(HOLDING, 0xFC0C, &[0, 3]),
        // A measured value where an EM340 has its code.
        TcpDevice::at(6).with(HOLDING, 0x000B, &[341]),
    ]);
    let (site, (_server, port)) = (Site::default(), on_tcp(&bus));
    for _ in 0..2 {
        let output = site.run(&format!(
            "discover --driver modbus --port {port} --json --address 1-6 -o plant.toml"
        ));
        let models =
            Vec::from_iter(found(&output.expect_status(0)).into_iter().map(|(_, model)| model));
        assert_eq!(models, ["em340", "sdm630", "sdm630", "sdm630", "dsz16", "-"]);
        let check = site.run("check plant.toml --json").expect_status(0).json();
        assert_eq!(check[0]["devices"], 5);
    }
    let plant = std::fs::read_to_string(site.path("plant.toml")).unwrap();
    let names = ["em340_1", "meter_00004711", "sdm630_3", "sdm630_4", "dsz16_5"];
    assert!(names.iter().all(|name| plant.contains(name)) && !plant.contains("baud"), "{plant}");
}

#[test]
fn a_sunspec_device_is_recognised_and_written() {
    // "SunS", the common model with its serial number at offset 48, a three-phase inverter, the end.
    let mut chain =
        [&[0x5375, 0x6E53, 1, 66][..], &[0; 66], &[103, 50], &[0; 50], &[0xFFFF, 0]].concat();
    chain[52..54].copy_from_slice(&[0x3745, 0x3031]);
    let (site, bus) =
        (Site::default(), network_of([TcpDevice::at(1).with(HOLDING, 40_000, &chain)]));
    let output =
        run_on(&site, &bus, "discover", "--json --address 1 -o plant.toml").expect_status(0);
    assert_eq!(
        (found(&output), &output.json()[0]["id"]),
        (vec![(1, "sunspec".into())], &json!("7E01"))
    );
    assert_eq!(site.run("check plant.toml --json").expect_status(0).json()[0]["devices"], 1);
}

/// An Eastron-like meter: 230.5 V at input 0, and 12345.5 kWh at input 72.
fn unknown_meter() -> TcpDevice {
    let meter = TcpDevice::at(7).with_float(INPUT, 0, 230.5).with_float(INPUT, 72, 12345.5);
    meter.with(HOLDING, 10, &[60_383, 13])
}

#[test]
fn registers_goes_on_past_refused_addresses_and_shows_each_type() {
    let (site, bus) = (Site::default(), network_of([unknown_meter()]));
    let result = run_on(&site, &bus, "registers", "--address 7 --json").expect_status(0).json();
    let rows = result[0]["registers"].as_array().unwrap();
    let places = Vec::from_iter(rows.iter().map(|row| row["address"].as_u64().unwrap()));
    assert_eq!(places, [10, 11, 0, 1, 72, 73]);
    assert_eq!([&rows[0]["u32_low"], &rows[4]["f32"]], [&json!(912_351), &json!(12345.5)]);
    let gap = json!({"table": "input", "first": 2, "last": 71, "reason": "exception 02"});
    assert!(result[0]["refused"].as_array().unwrap().contains(&gap), "{}", result[0]["refused"]);

    let table = run_on(&site, &bus, "registers", "--address 7 --table input --range 0x48-0x49");
    assert!(
        table.stdout.contains("12345.5") && !table.stdout.contains("230.5"),
        "{}",
        table.stdout
    );
}

#[test]
fn registers_finds_a_value_from_the_display_on_a_bus_of_a_plant() {
    let (_server, port) = on_tcp(&network_of([unknown_meter()]));
    let site = Site::with_plant(&bus_table("modbus", &port, "", "flat", [1], ""));
    let output = site.run("registers plant.toml --address 7 --find 9123.5").expect_status(0);
    let keys =
        r#"address = 10, table = "holding", type = "u32", word_order = "low_first", scale = 0.01"#;
    assert!(output.stdout.contains(keys), "{}", output.stdout);
    for (flags, status, words) in [
        ("--address 7 --find 777", 1, "777 is not in this range"),
        ("--address 7 --range 300-310", 1, "gave none"),
        ("--address 7 --range 400001-400010", 2, "0 to 65535"),
        ("--address 7 --range 9-1", 2, "such as 0-99"),
        ("--address 7 --table inputs", 2, "holding, input"),
        ("--address 7 --bus cellar", 2, "no bus `cellar`"),
        ("--device flat2", 2, "no device `flat2`"),
    ] {
        site.run(&format!("registers plant.toml {flags}"))
            .expect_status(status)
            .expect_stderr(&[words]);
    }
    site.run("registers --driver mbus --port tty --address 1")
        .expect_status(2)
        .expect_stderr(&["no registers"]);
}
