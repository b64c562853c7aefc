//! The bundled models of other makers' Modbus meters, against register contents from their sources.

use std::{collections::BTreeMap, fs, path::Path, process::Command};

use scanloop_sdk::driver::Medium;
use scanloop_test_support::outside;
use serde_json::json;

use crate::{
    known_meter::{KnownMeter, StrictServer},
    program::{Finished, Site, Started},
    rig::{self, Rig},
};

/// Each device is called as its model is.
fn plant(port: &str, meters: &[KnownMeter], keys: impl Fn(&KnownMeter) -> String) -> String {
    let mut plant =
        format!("[[bus]]\nname = 'meters'\ndriver = 'modbus'\nport = '{port}'\ntimeout = '5s'\n");
    for (address, meter) in (1..).zip(meters) {
        let (model, keys) = (&meter.model, keys(meter));
        plant += &format!(
            "[[bus.device]]\nname = '{model}'\nmodel = '{model}'\naddress = {address}\n{keys}\n"
        );
    }
    plant
}

fn no_keys(_: &KnownMeter) -> String {
    String::new()
}

fn read(plant: &str) -> Finished {
    Site::with_plant(plant).run("read plant.toml --json")
}

/// The device's good points are exactly the meter's, with its values and units.
#[track_caller]
fn expect_points(output: &Finished, device: &str, meter: &KnownMeter) {
    let mut good = BTreeMap::new();
    for line in output.json().iter().filter(|line| line["quality"] == "good") {
        let name = line["point"].as_str().unwrap().strip_prefix(&format!("{device}."));
        if let (Some(name), Some(value)) = (name, line["value"].as_f64()) {
            good.insert(name.into(), (value, line["unit"].as_str().unwrap_or_default().into()));
        }
    }
    assert_eq!(good, meter.points, "{device}\n{}", output.stderr);
}

#[test]
fn every_model_has_register_contents_and_a_row_in_the_manual() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let manual = fs::read_to_string(root.join("docs/reference/modbus-models.md")).unwrap();
    let meters = KnownMeter::all();
    for file in fs::read_dir(root.join("drivers/modbus/models")).unwrap() {
        let path = file.unwrap().path();
        let model = path.file_stem().unwrap().to_str().unwrap();
        // The simulator has these, written from their data sheets.
        let is_simulated = ["ald1", "ald1b5", "ale3", "relay8"].contains(&model);
        assert!(is_simulated || meters.iter().any(|meter| meter.model == model), "{model}");
        assert!(manual.contains(&format!("| `{model}` |")), "{model}");
    }
}

#[test]
fn each_model_reads_what_its_registers_mean_and_asks_for_no_others() {
    let meters = KnownMeter::all();
    let server = StrictServer::new(&meters);
    let id = |meter: &KnownMeter| meter.serial.iter().map(|id| format!("id = '{id}'")).collect();
    let output = read(&plant(&server.port, &meters, id));
    assert_eq!(server.refused(), [""; 0]);
    for meter in &meters {
        expect_points(&output, &meter.model, meter);
    }
    for line in output.expect_status(0).json() {
        assert_eq!(line["quality"], "good", "{line}");
    }
}

#[test]
fn a_marker_costs_its_own_point_and_no_other() {
    let mut meters = KnownMeter::all();
    meters.retain(|meter| !meter.markers.is_empty());
    for meter in &mut meters {
        for (point, address, words) in meter.markers.clone() {
            meter.set(address, &words);
            meter.points.remove(&point).unwrap();
        }
    }
    let output = read(&plant(&StrictServer::new(&meters).port, &meters, no_keys));
    for meter in &meters {
        expect_points(&output, &meter.model, meter);
        for (point, ..) in &meter.markers {
            let line = output.point(&format!("{}.{point}", meter.model));
            assert!(line["quality"] == "bad" && line["value"].is_null(), "{line}");
        }
    }
}

#[test]
fn a_meter_is_refused_by_the_model_of_a_relative_with_another_layout() {
    let actual = ["em24_e1", "em24", "em111", "abb_b21"].map(KnownMeter::named);
    let claimed = ["em24", "em24_e1", "em340", "abb_b23"].map(KnownMeter::named);
    let output = read(&plant(&StrictServer::new(&actual).port, &claimed, no_keys));
    for (meter, type_told) in claimed.iter().zip(["1651", "71", "103", "B21"]) {
        let total = output.point(&format!("{}.energy_total", meter.model));
        assert_eq!(total["quality"], "bad");
        assert!(total["reason"].as_str().unwrap().contains(type_told), "{total}");
    }
}

#[test]
fn an_identity_from_one_source_refuses_no_meter() {
    let mut early = KnownMeter::named("sdm630");
    early.registers.get_mut("holding").unwrap().insert(0xFC02, 0);
    let mut old = KnownMeter::named("sdm120");
    old.registers.remove("holding");
    let meters = [early, old];
    let output = read(&plant(&StrictServer::new(&meters).port, &meters, no_keys));
    for meter in &meters {
        expect_points(&output, &meter.model, meter);
    }
}

fn discover(site: &Site, server: &StrictServer, count: usize) -> Finished {
    site.run(&format!(
        "discover --json --driver modbus --port {} --timeout 5s --address 1-{count} -o plant.toml",
        server.port
    ))
}

#[test]
fn discover_writes_each_meter_that_tells_its_type_and_takes_none_for_another() {
    let (site, meters) = (Site::default(), KnownMeter::all());
    let server = StrictServer::new(&meters);
    let found = discover(&site, &server, meters.len()).expect_status(0).json();
    assert_eq!(found.len(), meters.len());
    for (line, meter) in found.iter().zip(&meters) {
        let expected = meter.tells_type.then_some(meter.model.as_str());
        assert_eq!(line["model"].as_str(), expected, "{line}");
    }
    let written = fs::read_to_string(site.path("plant.toml")).unwrap();
    let written: toml_edit::DocumentMut = written.parse().unwrap();
    let devices = written["bus"][0]["device"].as_array_of_tables().unwrap();
    assert_eq!(devices.len(), meters.iter().filter(|meter| meter.tells_type).count());
    let output = site.run("read plant.toml --json").expect_status(0);
    for device in devices {
        let address = usize::try_from(device["address"].as_integer().unwrap()).unwrap();
        expect_points(&output, device["name"].as_str().unwrap(), &meters[address - 1]);
    }
}

/// Carlo Gavazzi's type is at address 11, where these meters have a part of the current in L3.
#[test]
fn discover_does_not_take_a_current_for_a_type() {
    let mut meters = ["dsz16", "lovato_dmg"].map(KnownMeter::named);
    meters[0].set(11, &[103]);
    meters[1].set(11, &[71]);
    let found = discover(&Site::default(), &StrictServer::new(&meters), 2).json();
    let models: Vec<_> = found.iter().map(|line| line["model"].as_str()).collect();
    assert_eq!(models, [Some("dsz16"), None]);
}

#[test]
fn meters_on_a_pymodbus_server_read_the_same() {
    let Some(python) = outside::python_with("pymodbus") else { return };
    let models = ["sdm630", "abb_b23", "iem3000", "pac3200", "em24", "umg604", "shelly_pro3em"];
    let meters = models.map(KnownMeter::named);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/e2e/serve_with_pymodbus.py");
    let mut command = Command::new(python);
    command.arg(script).args(meters.iter().map(|meter| json!(meter.registers).to_string()));
    let mut server = Started::new(command);
    let port = server.wait_for("its port", |_| true)["port"].clone();
    let output = read(&plant(&format!("tcp://127.0.0.1:{port}"), &meters, no_keys));
    for meter in &meters {
        expect_points(&output, &meter.model, meter);
    }
}

/// A plant with every model, on a line that has time for all of them.
fn simulated_plant() -> String {
    plant("tty", &KnownMeter::all(), |_| "period = '30s'".into()).replace("timeout = '5s'\n", "")
}

#[test]
fn each_model_passes_check_and_marks_its_counters_and_main_points() {
    let plant = rig::parse(&simulated_plant());
    assert_eq!(plant.warnings, [""; 0]);
    for info in plant.buses[0].devices.iter().map(|device| &device.info) {
        let marks = &info.marks;
        assert!(marks.medium == Some(Medium::Electricity) && marks.maker.is_some(), "{marks:?}");
        assert_eq!(marks.main_total.as_deref(), Some("energy_total"));
        assert_eq!(marks.main_power.as_deref(), Some("active_power"));
        for point in &info.points {
            assert_eq!(point.counter.is_some(), point.unit == "kWh", "{}", point.name);
        }
    }
}

#[test]
fn each_model_is_simulated_and_passes_a_soak() {
    let rig = Rig::new(&simulated_plant());
    rig.run(100);
    for meter in KnownMeter::all() {
        for point in meter.points.keys() {
            let state = rig.state(&format!("{}.{point}", meter.model));
            assert!(state.ends_with(" good"), "{}.{point} is {state}", meter.model);
        }
    }
    let soak = "soak plant.toml --json --virtual --for 20m --faults harsh --seed 1";
    let outcome = Site::with_plant(&simulated_plant()).run(soak).expect_status(0).json();
    assert_eq!(outcome.last().unwrap()["verdict"], "pass");
}
