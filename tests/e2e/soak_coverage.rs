//! A soak test says how much it has seen, and claims nothing about the rest.

use crate::{
    bench::bus_table,
    logic::moody,
    program::Site,
    soak::soak,
    soak_report::{expect, report, row, text},
};

fn flats(scenario: &str) -> Site {
    let flats = bus_table("mbus", "tty", "period = '1m'", "flat", 1..=2, "");
    Site::with_plant(&format!("scan.cycle = '1s'\n{flats}\n[soak]\n{scenario}"))
}

#[test]
fn a_run_in_which_the_controller_has_hardly_run_claims_no_recovery() {
    let (outcome, page) = report(&flats(""), "--virtual --for 5s");
    expect(&outcome["caveats"].to_string(), &["none struck"]);
    assert!(!page.contains("Faults were caused"));
    expect(&row(&page, "claims", "came back in time"), &["Not tested"]);
    expect(&row(&page, "claims", "saw enough"), &["Not tested"]);

    let site = flats("step = [{ at = '2m', controller = 'power_cut', for = '1d' }]");
    let (outcome, page) = report(&site, "--virtual --for 1h --faults none");
    expect(&outcome["caveats"].to_string(), &["ran for only 2m of the test's 1h"]);
    expect(&row(&page, "claims", "came back in time"), &["Not tested"]);
}

#[test]
fn an_expectation_says_for_how_long_it_could_be_watched() {
    let site = flats(
        "step = [{ at = '10m', device = 'flat1', action = 'die' }, { at = '1h', device = 'flat2', action = 'die' }]
        expect = [{ point = 'flat*.active_power', never_above = 99 }, { point = 'flat2.active_power', max_changes = 999 }]",
    );
    let (_, page) = report(&site, "--virtual --for 2h --faults none");
    expect(
        &row(&page, "expectations", "never above"),
        &["Not tested flat1.active_power: it was good"],
    );
    expect(
        &row(&page, "expectations", "at most 999"),
        &["Held it was good, and could be watched, for 5"],
    );
}

#[test]
fn time_without_a_row_at_either_end_is_a_gap_in_the_bill() {
    let site = flats(
        "step = [{ at = '10m', device = 'flat1', action = 'die' }, { at = '0s', device = 'flat2', action = 'die', for = '100m' }]",
    );
    let (outcome, page) = report(&site, "--virtual --for 2h --faults none --history");
    let bill = &outcome["bill"];
    assert!(bill["gaps"] == bill["counters"], "{bill}");
    assert!((109..=112).contains(&(bill["most_unbilled_s"].as_u64().unwrap() / 60)), "{bill}");
    expect(&row(&page, "claims", "The bill matched"), &["Not tested The bill has no row for most"]);
}

#[test]
fn after_a_crash_the_figures_say_what_time_they_cover() {
    let site = Site::with_plant(&moody("culprit", "null_at = 6000", ""));
    let (outcome, page) = report(&site, "--virtual --for 1h");
    // It crashes in its 6000th cycle of 100 ms.
    assert!((420.0..600.0).contains(&outcome["counted_until_s"].as_f64().unwrap()), "{outcome}");
    expect(&text(&page), &["The figures and timelines cover only the first"]);
}

#[test]
fn random_faults_leave_the_counters_alone_that_an_expectation_looks_at() {
    let changes = |scenario| {
        let outcome = soak(&flats(scenario), "--virtual --for 12h --faults harsh");
        let counts = ["meter replacement", "counter rollover"]
            .map(|name| outcome["fault_counts"][name].as_u64());
        counts.into_iter().flatten().sum::<u64>()
    };
    assert!(changes("expect = [{ at = '719m', point = 'flat*.active_power', below = 99 }]") > 0);
    assert_eq!(changes("expect = [{ at = '719m', point = 'flat*.energy_total', above = 1 }]"), 0);
}
