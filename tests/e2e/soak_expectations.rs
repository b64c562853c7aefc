//! `[[soak.expect]]`: each form holds, fails, or says that it was not tested.

use serde_json::Value as Json;

use crate::{
    bench::bus_table,
    logic::RELAYS,
    program::Site,
    soak::{expect_failure, soak},
};

/// `flat1` takes 2 kW and is dead from 20m to 40m. Relay 1 goes on at 10m, and switches again at 11m,
/// 15m and 30m.
fn plant(expectations: &str) -> Site {
    let scenario = r#"
        [[alarm]]
        name = "busy"
        point = "flat*.active_power"
        above = 1.5
        [soak]
        step = [
            { at = "0s", device = "flat1", load = 2 },
            { at = "20m", device = "flat1", action = "die", for = "20m" },
            { at = "10m", set = "relays.relay1", value = true },
            { at = "11m", set = "relays.relay1", value = false },
            { at = "15m", set = "relays.relay1", value = true },
            { at = "30m", set = "relays.relay1", value = false },
        ]"#;
    let flat = bus_table("mbus", "tty", "", "flat", [1], "");
    Site::with_plant(&format!("{flat}{RELAYS}{scenario}\nexpect = [{expectations}]"))
}

fn run(expectations: &str) -> Json {
    soak(&plant(expectations), "--virtual --for 50m --faults none")
}

fn results(outcome: &Json) -> Vec<&str> {
    let all = outcome["expectations"].as_array().unwrap();
    all.iter().map(|expectation| expectation["result"].as_str().unwrap()).collect()
}

#[test]
fn each_form_holds_when_it_is_true_and_each_relays_switchings_are_counted() {
    let outcome = run(r#"
        { point = "relays.relay1", max_changes = 3, per = "19m" },
        { point = "relays.relay*", max_changes = 4 },
        { at = "12m", point = "relays.relay*", equals = false },
        { at = "5m", point = "flat1.active_power", equals = 2 },
        { at = "5m", point = "flat1.active_power", above = 1.99 },
        { at = "5m", point = "flat1.active_power", below = 2.01 },
        { at = "30m", point = "flat1.active_power", quality = "stale" },
        { at = "30m", alarm = "device_offline" },
        { at = "30m", alarm = "device_offline", point = "relays.online", active = false },
        { at = "5m", alarm = "busy", point = "flat1.*" },
        { point = "flat1.active_power", never_above = 2, for = "15m" }"#);
    assert!(outcome["verdict"] == "pass" && results(&outcome) == ["held"; 11], "{outcome}");
    assert_eq!(outcome["expectations"][2]["sentence"], "relays.relay* is false at 12m");
    let [relay] = &outcome["relays"].as_array().unwrap()[..] else { panic!("{outcome}") };
    assert!(relay["point"] == "relays.relay1" && relay["switchings"] == 4, "{relay}");
    assert!((59.0..61.0).contains(&relay["shortest_interval_s"].as_f64().unwrap()), "{relay}");
}

#[test]
fn each_form_fails_when_it_is_false() {
    let outcome = run(r#"
        { point = "relays.relay1", max_changes = 2, per = "6m" },
        { point = "relays.relay1", max_changes = 3 },
        { at = "16m", point = "relays.relay*", equals = false },
        { at = "5m", point = "flat1.active_power", above = 2 },
        { at = "5m", point = "flat1.active_power", below = 2 },
        { at = "30m", point = "flat1.active_power", quality = "good" },
        { at = "45m", alarm = "device_offline" },
        { at = "30m", alarm = "device_offline", point = "relays.online" },
        { at = "5m", alarm = "busy", active = false },
        { point = "flat1.active_power", never_equals = 2 }"#);
    assert_eq!(results(&outcome), ["failed"; 10], "{outcome}");
    expect_failure(
        &outcome,
        "expectation",
        "relays.relay1",
        "is broken: it has changed 3 times within 5m",
    );
    assert_eq!(outcome["expectations"][2]["detail"], "relays.relay1: it is true");
}

#[test]
fn what_could_not_be_tested_never_reads_as_held() {
    let too_long = r#"
        { at = "51m", point = "relays.relay1", equals = false },
        { at = "2h", alarm = "busy", active = false },
        { point = "relays.relay1", max_changes = 9, per = "1h" },
        { point = "flat1.active_power", never_above = 1, for = "25m" }"#;
    let site = plant(too_long);
    let outcome = soak(&site, "--virtual --for 50m --faults none --report soak.html");
    assert!(outcome["verdict"] == "pass" && results(&outcome) == ["not_tested"; 4], "{outcome}");
    let printed = site.run("soak plant.toml --virtual --for 1m").stdout;
    assert!(
        printed.contains("Not tested: relays.relay1 is false at 51m (the test ended"),
        "{printed}"
    );

    // Its last good value would have fitted.
    let outcome = run(r#"{ at = "30m", point = "flat1.active_power", equals = 2 }"#);
    assert_eq!(results(&outcome), ["not_tested"]);
    expect_failure(
        &outcome,
        "expectation",
        "flat1.active_power",
        "could not be tested: it is stale",
    );
}

#[test]
fn random_faults_spare_the_times_that_an_expectation_looks_at() {
    let looks = (1..=24)
        .map(|hour| format!("{{ at = \"{hour}h\", point = \"flat1.voltage\", above = 200 }},"));
    let flat = bus_table("mbus", "tty", "", "flat", [1], "period = \"30s\"");
    let site = Site::with_plant(&format!("{flat}[soak]\nexpect = [{}]", String::from_iter(looks)));
    let outcome = soak(&site, "--virtual --for 1d --faults harsh");
    assert!(
        results(&outcome) == ["held"; 24]
            && outcome["fault_counts"]["meter outage"].as_u64() > Some(5),
        "{outcome}"
    );
}

#[test]
fn a_wrong_expectation_is_refused_with_its_cause() {
    for (expectation, cause) in [
        (r#"point = "relays.relay1", equals = true"#, "`at` is missing"),
        (r#"at = "1m", point = "relays.relay1", above = 1"#, "compares it with a number"),
        (r#"at = "1m", point = "relays.relay1", above = 1, below = 2"#, "exactly one of"),
        (r#"point = "relays.relay1", max_change = 1"#, "Did you mean `max_changes`?"),
        (r#"point = "relays.relay1", max_changes = 1, at = "1m""#, "`at` is not known here"),
        (r#"at = "1m", point = "flat1.voltage", quality = "fine""#, "there is no quality `fine`"),
        (r#"at = "1m", alarm = "device_ofline""#, "Did you mean `device_offline`?"),
        (r#"at = "1m", alarm = "device_offline", point = "flat1""#, "can't be raised on `flat1`"),
        (r#"at = "1m", point = "flat1.volts", above = 1"#, "matches no point"),
    ] {
        plant(&format!("{{ {expectation} }}"))
            .run("check plant.toml")
            .expect_status(2)
            .expect_stderr(&[cause]);
    }
}
