//! Loads in either direction, on the simulator's own meters and on a register map's, and the steps that a
//! device can't play.

use scanloop_sdk::Value;

use crate::{fixtures::library, logic::moody, program::Site, rig::Rig, soak::soak};

fn plant(model: &str) -> String {
    format!(
        "[[bus]]\nname = \"board\"\ndriver = \"modbus\"\nport = \"x\"\ndevice = [\n\
         {{ name = \"meter\", model = \"{model}\", address = 1, period = \"5s\" }},\n\
         {{ name = \"relays\", model = \"relay8\", address = 2 }}]\n"
    )
}

fn number(rig: &Rig, point: &str) -> f64 {
    let sample = rig.history(&format!("meter.{point}")).pop().unwrap();
    sample.good_value().and_then(Value::as_f64).unwrap_or_else(|| panic!("{point}: {sample:?}"))
}

#[test]
fn what_is_fed_back_is_counted_as_export_and_what_is_drawn_as_the_total() {
    for (model, phases) in [("ald1b5", 1.0), ("sdm120", 1.0), ("sdm630", 3.0), ("pac2200", 3.0)] {
        let rig = Rig::new(&format!(
            "{}[simulation]\nmeter = [{{ device = \"meter\", load = -2 }}]\n\
             load = [{{ meter = \"meter\", relay = \"relays.relay1\", power = 9 }}]",
            plant(model)
        ));
        rig.run(5);
        for (is_on, power) in [(false, -2.0 * phases), (true, 9.0 - 2.0 * phases)] {
            rig.set("relays.relay1", is_on).unwrap();
            rig.run(30);
            let counters = || ["energy_total", "energy_export"].map(|point| number(&rig, point));
            let before = counters();
            rig.run(360);
            let found = [
                number(&rig, "active_power"),
                counters()[0] - before[0],
                counters()[1] - before[1],
            ];
            let expected = [power, f64::max(power, 0.0) / 10.0, f64::max(-power, 0.0) / 10.0];
            let is_near = found
                .iter()
                .zip(expected)
                .all(|(found, expected)| (found - expected).abs() < 0.021);
            assert!(is_near, "{model}: {found:?}, and not {expected:?}");
        }
    }
}

#[test]
fn a_load_step_may_be_negative_and_its_end_brings_back_the_load_before_it() {
    for (model, phases) in [("ald1", 1), ("ale3", 3), ("em340", 3)] {
        let scenario = format!(
            r#"[soak]
            step = [{{ at = "1m", device = "meter", load = 1 }}, {{ at = "2m", device = "meter", load = -4, for = "2m" }}]
            expect = [
                {{ at = "3m", point = "meter.active_power", equals = {} }},
                {{ at = "5m", point = "meter.active_power", equals = {phases} }},
            ]"#,
            -4 * phases
        );
        let outcome = soak(
            &Site::with_plant(&(plant(model) + &scenario)),
            "--virtual --for 5m --faults none",
        );
        assert!(
            outcome["verdict"] == "pass" && outcome["expectations"][1]["result"] == "held",
            "{outcome}"
        );
    }
}

#[test]
fn check_warns_of_a_step_that_cannot_be_played_and_soak_refuses_it() {
    let toy = format!(
        "[[bus]]\nname = \"toys\"\ndriver = {:?}\nport = \"y\"\ndevice = [{{ name = \"tank\", address = 1 }}]\n",
        library("toy")
    );
    let logic = moody("logic", "", "outputs = { on = \"relays.relay1\" }");
    let steps = r#"[[variable]]
        name = "limit"
        initial = 1
        max = 9
        [soak]
        step = [
            { at = "1m", device = "relays", load = 1 },
            { at = "1m", device = "tank", load = 1 },
            { at = "1m", device = "meter", action = "rollover" },
            { at = "1m", device = "tank", action = "replace" },
            { at = "1m", set = "relays.relay1", value = true },
            { at = "1m", set = "limit", value = 10 },
            { at = "3m", set = "limit", value = 2 },
            { at = "2m", controller = "restart", for = "5m" },
            { at = "1m", device = "tank", action = "restart" },
            { at = "1m", device = "meter", load = -1 },
        ]"#;
    let site = Site::with_plant(&[plant("sdm630"), toy, logic, steps.into()].concat());
    let causes = [
        "plant.toml:24: the step can't be played: the simulated relays can't show that load",
        "tank can't show that load",
        "meter can't roll over",
        "tank can't be replaced",
        "driven by the logic",
        "limit takes a value of at most 9, not 10",
        "the controller is off at 3m",
    ];
    let checked = site.run("check plant.toml --json").expect_status(0).expect_stderr(&causes);
    assert_eq!(
        checked.json().iter().filter(|line| line["warning"].is_string()).count(),
        causes.len()
    );
    let refused = site.run("soak plant.toml --virtual --for 1s --report soak.html");
    assert!(refused.expect_status(2).expect_stderr(&causes).stdout.is_empty());
    assert!(!site.path("soak.html").exists());
}
