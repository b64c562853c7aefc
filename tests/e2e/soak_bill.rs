//! A soak test with history checks the bill against what the simulated meters have counted.

use std::{fs, sync::Arc, time::Duration};

use scanloop_base::runner::VirtualTime;
use scanloop_soak::{FaultLevel, Mode, Options, Outcome, Reason, Soak, VirtualStart};
use scanloop_store::Store;

use crate::{bench::bus_table, program::Site, rig::parse, soak::soak};

const METERS: &str = r#"
    timezone = "Europe/Zurich"
    store = { flush = "10m" }
    [[bus]]
    name = "risers"
    driver = "mbus"
    port = "a"
    period = "1m"
    device = [
        { name = "flat", model = "ald1", address = 1, ratio = 40 },
        { name = "shop", model = "ale3", address = 2 },
        { name = "heat", model = "generic", address = 3, period = "15m" },
    ]
    [[bus]]
    name = "room"
    driver = "modbus"
    port = "b"
    period = "1m"
    device = [{ name = "roof", model = "ald1b5", address = 1 }, { name = "pump", model = "sdm120", address = 2 }]
"#;

#[test]
fn the_bill_is_checked_only_with_history_and_is_exact_on_sound_lines() {
    let site = Site::with_plant(METERS);
    let outcome = soak(&site, "--virtual --for 150m --faults none --history --report with.html");
    // Five main totals and two export counters, in three hours.
    let expected = serde_json::json!({"counters": 7, "exact_rows": 21, "estimated_rows": 0, "gaps": 0, "billed_share": 1.0, "most_unbilled_s": 0});
    assert!(outcome["verdict"] == "pass" && outcome["bill"] == expected, "{outcome}");
    assert_eq!(soak(&site, "--virtual --for 10m --report without.html")["bill"]["counters"], 0);
    let [with, without] =
        ["with.html", "without.html"].map(|name| fs::read_to_string(site.path(name)).unwrap());
    assert_ne!(with.matches("Not tested").count(), without.matches("Not tested").count());
}

#[test]
fn a_right_bill_passes_over_replacements_rollovers_outages_and_restarts() {
    let scenario = r#"
        [soak]
        step = [
            { at = "0s", device = "shop", load = 1 },
            { at = "20m", device = "roof", load = -3, for = "2h" },
            { at = "20m", device = "pump", load = -3, for = "2h" },
            { at = "30m", device = "flat", action = "replace" },
            { at = "40m", device = "shop", action = "rollover" },
            { at = "50m", device = "roof", action = "restart" },
            { at = "100m", device = "flat", action = "die", for = "40m" },
            { at = "170m", controller = "power_cut", for = "30m" },
            { at = "230m", controller = "restart" },
        ]"#;
    let site = Site::with_plant(&(METERS.to_owned() + scenario));
    let outcome = soak(&site, "--virtual --for 5h --faults none --history --start clocks-back");
    assert_eq!(outcome["verdict"], "pass", "{outcome}");
    for kind in ["exact_rows", "estimated_rows", "gaps"] {
        assert!(outcome["bill"][kind].as_u64() > Some(0), "{outcome}");
    }
}

#[test]
fn a_right_bill_passes_under_harsh_faults() {
    let outcome =
        soak(&Site::with_plant(METERS), "--virtual --for 1d --faults harsh --history --seed 2");
    assert!(
        outcome["verdict"] == "pass" && outcome["bill"]["exact_rows"].as_u64() > Some(20),
        "{outcome}"
    );
    assert!(outcome["fault_counts"]["clock jump"].as_u64() > Some(0), "{outcome}");
}

/// Two hours of one meter, whose load and total depend on `seed`.
fn soak_on(store: &Arc<Store>, seed: u64) -> Outcome {
    let plant = parse(&bus_table("mbus", "tty", "", "flat", [1], "period = \"1m\""));
    let (length, start) = (Duration::from_secs(7200), VirtualStart::default());
    let options = Options {
        length,
        mode: Mode::Virtual { history: true },
        fault_level: FaultLevel::None,
        seed,
        start,
    };
    let time = VirtualTime::starting_at(start.wall);
    let parts = (Arc::new(time.clone()) as _, store.clone());
    let soak =
        Soak::start((*plant).clone(), &options, parts, Box::new(|_| Ok(Box::new(())))).unwrap();
    time.run_for(length);
    soak.finish(&|| {})
}

#[test]
fn a_history_with_other_readings_fails_though_every_published_value_is_right() {
    let store = Arc::new(Store::temporary().unwrap());
    assert_eq!(soak_on(&store, 1).verdict(), "pass");
    // The first test's readings are still there for these hours.
    let outcome = soak_on(&store, 2);
    let [finding] = &outcome.findings[..] else { panic!("{:?}", outcome.findings) };
    assert_eq!((finding.reason, &*finding.subject), (Reason::WrongBill, "flat1.energy_total"));
    assert!(finding.text.contains("which the meter did not show"), "{finding:?}");
}
