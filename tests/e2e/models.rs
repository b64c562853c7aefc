//! The other models, register maps, and writes, in virtual time.

use scanloop_sdk::Value;
use scanloop_sim::Model;

use crate::{
    bench::{SHEET, bus_table},
    http::Served,
    program::Site,
    rig::Rig,
};

fn one(driver: &str, model: &str) -> Rig {
    Rig::new(&bus_table(driver, "tty", "", "m", [1], "").replace("ald1", model))
}

fn meter(driver: &str, model: &str) -> Rig {
    let rig = one(driver, model);
    rig.change(0, |meter| meter.fixed = Some(SHEET));
    rig.run(3);
    rig
}

fn write(rig: &Rig, point: &str, value: impl Into<Value>) -> Result<(), String> {
    let result = rig.set(point, value);
    rig.run(2);
    result
}

#[test]
fn an_ale3_gives_the_same_points_on_either_bus() {
    for driver in ["mbus", "modbus"] {
        let rig = meter(driver, "ale3");
        let points = [
            "energy_total",
            "energy_total_t1",
            "energy_partial_t2",
            "voltage_l2",
            "reactive_power_l3",
            "active_power",
            "tariff",
        ];
        let values = ["10357.51", "9123.51", "1234", "231", "-0.03", "46.35", "1"];
        assert_eq!(
            points.map(|point| rig.state(&format!("m1.{point}"))),
            values.map(|value| format!("{value} good"))
        );
    }
}

#[test]
fn a_device_that_contradicts_its_model_is_bad_and_is_named() {
    for (driver, model, name) in [
        ("mbus", Model::Ale3, "ale3"),
        ("mbus", Model::Heat, "heat"),
        ("modbus", Model::Ald1b5, "ald1b5"),
    ] {
        let rig = one(driver, "ald1");
        rig.change(0, |meter| meter.model = model);
        rig.run(3);
        assert_eq!(
            [rig.state("m1.energy_partial"), rig.state("m1.online")],
            ["null bad", "true good"]
        );
        assert!(rig.history("m1.energy_partial").pop().unwrap().reason.unwrap().contains(name));
        assert!(write(&rig, "m1.energy_partial", 0).is_err());
    }
    let rig = meter("modbus", "ald1b5");
    assert_eq!(rig.state("m1.energy_export"), "0.07 good");
    assert!(write(&rig, "m1.energy_export", 0).unwrap_err().contains("can't be written"));
}

#[test]
fn a_generic_meter_gives_the_records_of_all_its_telegrams_every_quarter_hour() {
    let rig = meter("mbus", "generic");
    rig.change(0, |meter| meter.status = 0x04);
    rig.run(1800);
    let states = ["energy", "flow_temperature", "volume", "date_s1", "fault"]
        .map(|point| rig.state(&format!("m1.{point}")));
    assert_eq!(states, ["9123.51 good", "65.5 good", "0.007 good", "2025-12-31 good", "true good"]);
    assert_eq!(rig.polls("m1").len(), 3);
}

#[test]
fn setting_the_partial_counter_to_0_resets_it_ahead_of_waiting_polls() {
    for driver in ["mbus", "modbus"] {
        let rig =
            Rig::new(&bus_table(driver, "tty", "baud = 2400", "m", 1..=30, "period = \"1ms\""));
        rig.change(0, |meter| meter.fixed = Some(SHEET));
        rig.run(40);
        assert!(write(&rig, "m1.energy_partial", 5).unwrap_err().contains("only be set to 0"));
        assert_eq!(write(&rig, "m1.energy_partial", 0), Ok(()));
        assert_eq!(rig.state("m1.energy_partial"), "0 good");
    }
}

#[test]
fn a_reset_that_failed_is_never_made_later() {
    for driver in ["mbus", "modbus"] {
        let rig = meter(driver, "ald1");
        rig.change(0, |meter| meter.is_dead = true);
        assert!(write(&rig, "m1.energy_partial", 0).is_err());
        rig.change(0, |meter| meter.is_dead = false);
        rig.run(300);
        assert_eq!(rig.state("m1.energy_partial"), "0.07 good");
    }
}

#[test]
fn a_relay_switches_whether_or_not_the_adapter_echoes() {
    for faults in [&[][..], &[scanloop_sim::Fault::Echo]] {
        let rig = one("modbus", "relay8");
        *rig.buses[0].faults() = scanloop_sim::Faults::new(faults, 1.0, 1);
        rig.run(2);
        assert_eq!(write(&rig, "m1.relay3", true), Ok(()));
        assert_eq!([rig.state("m1.relay2"), rig.state("m1.relay3")], ["false good", "true good"]);
    }
}

#[test]
fn the_manuals_register_map_is_simulated_read_and_written() {
    let manual = include_str!("../../docs/reference/register-maps.md");
    let site = Site::default();
    site.write("pump.toml", manual.split("```toml").nth(1).unwrap().split("```").next().unwrap());
    let rig = one("modbus", site.path("pump.toml").to_str().unwrap());
    rig.run(2);
    assert!(
        ["flow", "energy", "running"]
            .iter()
            .all(|point| rig.state(&format!("m1.{point}")).ends_with("good"))
    );
    assert_eq!(write(&rig, "m1.setpoint", -21.5), Ok(()));
    assert_eq!(rig.state("m1.setpoint"), "-21.5 good");
    assert!(write(&rig, "m1.setpoint", 4000).unwrap_err().contains("can't hold"));
}

#[test]
fn models_lists_every_drivers_models_and_says_that_none_has_met_hardware() {
    let site = Site::default();
    let listed = site.run("models --json").expect_status(0).json();
    let has = |driver: &str, model: &str| {
        listed
            .iter()
            .any(|line| line["driver"] == driver && line["model"] == model && line["about"] != "")
    };
    assert!(has("mbus", "generic"));
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../drivers/modbus/models");
    for file in std::fs::read_dir(folder).unwrap() {
        let path = file.unwrap().path();
        assert!(has("modbus", path.file_stem().unwrap().to_str().unwrap()), "{path:?}");
    }
    assert!(site.run("models").stdout.contains("None of the bundled models has been tried"));
}

#[test]
fn check_warns_of_a_doubtful_map_with_its_line_and_passes() {
    let plant = bus_table("modbus", "tty", "", "m", [1], "").replace("ald1", "map.toml");
    let site = Site::with_plant(&plant);
    site.write("map.toml", "point = [\n{ name = 'a', address = 40001, type = 'f32' },\n{ name = 'b', address = 40002 }]");
    let output = site.run("check plant.toml").expect_status(0);
    let printed = output.stdout + &output.stderr;
    assert!(printed.contains("map.toml:2: 40001 looks like"), "{printed}");
    assert!(printed.contains("map.toml:3: a and b overlap"), "{printed}");
}

#[test]
fn a_write_only_point_is_set_without_a_read_back_and_a_limit_refuses_a_write() {
    let site = Site::default();
    site.write(
        "map.toml",
        "point = [{ name = 'limit', address = 0, unit = 'A', access = 'write', max = 16 },
            { name = 'start', address = 1, unit = 's', access = 'write_only', write_function = 6 }]",
    );
    let rig = one("modbus", site.path("map.toml").to_str().unwrap());
    rig.run(2);
    assert_eq!(write(&rig, "m1.start", 5), Ok(()));
    let refusal = "m1.limit: 17 is above the map's `max` of 16";
    assert_eq!(write(&rig, "m1.limit", 17), Err(refusal.into()));
    assert_eq!([rig.state("m1.limit"), rig.state("m1.online")], ["0 good", "true good"]);
    assert_eq!(rig.active_alarms(), [""; 0]);
}

#[test]
fn a_sunspec_device_tells_its_points_and_passes_a_soak_test() {
    let rig = one("modbus", "sunspec");
    rig.run(5);
    for point in ["energy_total", "active_power", "meter1_energy_export"] {
        assert!(rig.state(&format!("m1.{point}")).ends_with("good"), "{point}");
    }
    let plant = bus_table("modbus", "tcp://127.0.0.1:1", "", "m", [1], "id = '7E-1'");
    let site = Site::with_plant(&plant.replace("ald1", "sunspec"));
    site.run("soak plant.toml --virtual --for 6h").expect_status(0);
}

#[test]
fn a_write_only_point_has_no_part_in_its_devices_quality() {
    for unit in ["A", ""] {
        let plant = bus_table("modbus", "tty", "", "m", [1], "").replace("ald1", "map.toml");
        let site = Site::with_plant(&format!("{plant}[web]\nlisten = 0"));
        site.write(
            "map.toml",
            format!(
                "point = [{{ name = 'level', address = 0, unit = '{unit}' }},
                    {{ name = 'start', table = 'coil', address = 0, access = 'write_only' }}]"
            ),
        );
        let web = Served::start(&site, "run plant.toml --sim --quiet");
        let device = web.json("/api/devices/m1");
        assert_eq!(device["quality_points"], serde_json::json!(["m1.level", "m1.fault"]));
    }
}
