//! Other makers' meters on M-Bus: their markers, flags, long reads, rates and addresses.

use std::{fs, sync::Arc};

use scanloop_sdk::{Decimal, Quality, driver::Reading};
use scanloop_sim::{Bus, Fault, Faults, Model, Protocol, Values};
use scanloop_store::Store;
use scanloop_test_support::{ScriptedLine, outside};
use serde_json::json;

use crate::{
    bench::{SHEET, SHEET_POINTS, bus_table, expect_good, meters, on_terminal},
    program::{Finished, Site},
    recording::{DAY, HOUR, UTC, export, sum, time},
    rig::{Rig, parse},
};

const AWKWARD: &str = include_str!("../fixtures/awkward_mbus.toml");

fn generic(device_keys: &str) -> String {
    bus_table("mbus", "tty", "", "m", [1], device_keys).replace("ald1", "generic")
}

/// Runs `command` on a terminal, with a time-out that a busy machine keeps to.
fn run_on(site: &Site, bus: &Bus, command: &str) -> Finished {
    let _line = on_terminal(site, "tty", bus);
    site.run(&format!("{command} --driver mbus --port tty --timeout 250ms --json"))
}

fn awkward_rig() -> Rig {
    let rig = Rig::new(AWKWARD);
    rig.buses[0].meters().iter_mut().for_each(|meter| meter.fixed = Some(SHEET));
    rig
}

#[test]
fn meters_that_must_be_woken_reset_or_read_at_length_give_their_values() {
    let rig = awkward_rig();
    rig.run(300);
    for (point, state) in [
        ("heat.energy", "9123.51 good"),
        ("heat.fault", "false good"),
        ("water.volume", "912.351 good"),
        ("water.date_future_s1", "XXXX-01-01 good"),
        ("water.volume_s1", "null bad"),
        ("water.volume_s2", "null bad"),
        ("water.flow_temperature_error", "null bad"),
        ("shop.energy_s14", "327.24 good"),
        ("shop.energy_total", "10357.51 good"),
        ("bakery.energy_total", "10357.51 good"),
    ] {
        assert_eq!(rig.state(point), state, "{point}");
    }
}

#[test]
fn without_its_key_a_meter_sleeps_sends_nothing_or_is_doubted() {
    let rig = Rig::new(&bus_table("mbus", "tty", "", "m", 1..=3, "").replace("ald1", "generic"));
    rig.change(0, |meter| meter.quirks.wake_up = Some((100, 0x55)));
    rig.change(1, |meter| meter.quirks.subcode = Some(0x10));
    rig.change(2, |meter| (meter.fixed, meter.status) = (Some(SHEET), 0x88));
    rig.run(1000);
    assert_eq!([rig.state("m1.online"), rig.state("m2.online")], ["false good", "true good"]);
    assert_eq!((rig.history("m2.energy"), &*rig.state("m3.energy")), (vec![], "9123.51 uncertain"));
}

#[test]
fn a_long_read_on_a_line_that_loses_replies_still_ends() {
    let rig = awkward_rig();
    *rig.buses[0].faults() = Faults::new(&[Fault::Dead], 1.0 / 12.0, 3);
    rig.run(2 * HOUR);
    let totals = rig.history("shop.energy_total");
    let good = totals.iter().filter(|total| total.quality == Quality::Good).count();
    // Three losses in a row strike one read of sixteen telegrams in a hundred.
    assert!(good >= 57, "{good} of 60 reads gave the total");
}

#[test]
fn awkward_meters_pass_a_harsh_soak_test() {
    let site = Site::with_plant(AWKWARD);
    let flags = "--virtual --for 1d --faults harsh --seed 1 --json";
    let outcome = site.run(&format!("soak plant.toml {flags}")).json().pop().unwrap();
    assert!(
        outcome["verdict"] == "pass" && outcome["checked"].as_u64() > Some(10_000),
        "{outcome}"
    );
    for fault in ["markers", "status flag"] {
        assert!(outcome["fault_counts"][fault].as_u64() > Some(0), "{outcome}");
    }
}

/// A meter that counts 10 kWh a day from 1 January on. `on_day` may change it each morning.
fn four_days(on_day: impl Fn(u32, &mut scanloop_sim::Meter)) -> Site {
    let plant = format!("{UTC}\n{}", generic(""));
    let site = Site::with_plant(&plant);
    let store = Arc::new(Store::claim(&site.path("plant.state"), &[]).unwrap());
    let rig = Rig::with(&plant, time("2026-01-01T00:00:00Z"), |setup| setup.keep_in(store));
    for day in 0..4 {
        rig.change(0, |meter| meter.fixed = Some(Values { total: 500_000 + 1000 * day, ..SHEET }));
        rig.run(DAY / 4);
        rig.change(0, |meter| on_day(day, meter));
        rig.run(DAY / 4);
        rig.change(0, |meter| meter.quirks.sends_markers = false);
        rig.change(0, |meter| meter.fixed = Some(Values { total: 501_000 + 1000 * day, ..SHEET }));
        rig.run(DAY / 2);
    }
    site
}

fn daily(site: &Site) -> Vec<String> {
    let rows = export(site, "--consumption --points m1.energy");
    rows.iter().map(|row| format!("{} {}", row[6], row[8])).collect()
}

#[test]
fn a_meter_with_a_lasting_flag_is_billed_as_estimated_with_the_reason() {
    let site = four_days(|day, meter| meter.status = if (1..3).contains(&day) { 0x88 } else { 0 });
    assert_eq!(daily(&site), ["10 false", "10 true", "10 true", "10 true"]);
    let reason =
        "m1.energy is estimated from 2026-01-02 00:00 on: the meter reports a permanent error";
    site.run("export plant.toml --consumption").expect_status(0).expect_stderr(&[reason]);

    let flagged_throughout = four_days(|_, meter| meter.status = 0x88);
    assert_eq!(daily(&flagged_throughout), ["10 true"; 4]);
}

#[test]
fn neither_a_marker_nor_a_flagged_meters_false_zero_is_billed() {
    let site = four_days(|day, meter| {
        meter.quirks.sends_markers = day == 1;
        if day == 2 {
            meter.status = 0x08;
            meter.restart();
        }
    });
    let rows = export(&site, "--consumption --points m1.energy");
    assert_eq!((rows.len(), sum(rows.iter().map(|row| &row[6]))), (4, Decimal::from(40)));
}

#[test]
fn every_standard_rate_is_read_and_can_be_set() {
    for baud in [300, 600, 1200, 2400, 4800, 9600, 19_200, 38_400] {
        let rig = Rig::new(&bus_table("mbus", "tty", &format!("baud = {baud}"), "m", [1], ""));
        rig.change(0, |meter| meter.fixed = Some(SHEET));
        rig.run(30);
        assert_eq!(rig.state("m1.energy_total"), "9123.51 good", "{baud}");
    }
    let (site, bus) = (Site::default(), meters(Protocol::MBus, 9600, [1]));
    bus.meters()[0].model = Model::Water;
    let moved = run_on(&site, &bus, "device set-baud --address 1 --baud 9600 --to 38400");
    assert_eq!(moved.expect_status(0).json()[0]["baud"], 38_400);
    run_on(&site, &bus, "discover --address 1").expect_status(1);
    let found = run_on(&site, &bus, "discover --address 1 --baud 38400").expect_status(0).json();
    assert_eq!([&found[0]["baud"], &found[0]["medium"]], [&json!(38_400), &json!("water")]);
}

#[test]
fn address_254_reads_the_only_meter_on_a_bus() {
    let (site, bus) = (Site::default(), meters(Protocol::MBus, 9600, [17]));
    let output = run_on(&site, &bus, "read --address 254 --baud 9600").expect_status(0);
    expect_good(&output, "meter", &SHEET_POINTS);
    site.write("plant.toml", bus_table("mbus", "tty", "", "m", [1, 254], ""));
    site.run("check plant.toml").expect_status(2).expect_stderr(&["alone on its bus"]);
}

#[test]
fn discover_writes_a_meter_that_answers_from_fd_by_its_id() {
    let (site, bus) = (Site::default(), meters(Protocol::MBus, 9600, [1, 2]));
    bus.meters()[1].address = 0xFD;
    run_on(&site, &bus, "discover --secondary --baud 9600 -o plant.toml").expect_status(0);
    assert_eq!(
        fs::read_to_string(site.path("plant.toml")).unwrap().matches("address =").count(),
        1
    );
    let _line = on_terminal(&site, "tty", &bus);
    let output = site.run("read plant.toml --json").expect_status(0);
    ["meter_00100001", "meter_00100002"]
        .iter()
        .for_each(|name| expect_good(&output, name, &SHEET_POINTS));
}

#[test]
fn check_names_a_wrong_m_bus_key() {
    for (keys, message) in [
        ("ignore_status = [8]", "from 0 to 7, not 8"),
        ("ignore_status = ['three']", "a list of numbers"),
        ("wake_up = 1000000", "from 0 to 4000"),
    ] {
        Site::with_plant(&generic(keys))
            .run("check plant.toml")
            .expect_status(2)
            .expect_stderr(&[message]);
    }
}

#[test]
fn real_meters_have_the_right_main_points_whatever_their_dates() {
    let Some(folder) = outside::mbus_frames() else { return };
    let plant = parse(&generic("").replace("address = 1", "address = 254"));
    for (file, expected) in [
        ("electricity-meter-1", [Some("17756.85"), Some("3.2")]),
        ("engelmann_sensostar2c", [Some("800"), Some("0")]),
        ("siemens_water", [Some("0.101"), Some("0")]),
        ("els_falcon", [Some("1234.567"), Some("6.137")]),
    ] {
        let hex = fs::read_to_string(folder.join(format!("{file}.hex"))).unwrap();
        let telegram = hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap());
        let mut line = ScriptedLine::new(2400, &[&[0xE5], &Vec::from_iter(telegram)]);
        let bus = &plant.buses[0];
        let mut driver = bus.driver.open(&bus.config, &Default::default()).unwrap();
        let (device, _) = driver.attach(&bus.devices[0].config).unwrap();
        let mut reading = Reading::default();
        driver.poll(&mut line, device, &mut reading).unwrap();
        let (marks, points) = (reading.marks.clone().unwrap(), reading.learned.clone().unwrap());
        let value = |name: Option<String>| {
            let place = points.iter().position(|point| Some(&point.name) == name.as_ref())?;
            reading.get(place).map(ToString::to_string)
        };
        let values = [marks.main_total, marks.main_power].map(value);
        assert_eq!(values.each_ref().map(Option::as_deref), expected, "{file}");
    }
}
