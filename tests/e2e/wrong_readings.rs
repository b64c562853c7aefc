//! Bills from meters that read wrong.
//! Unless a test says otherwise, the meter really goes from 5000 to 5100 kWh.

use std::sync::Arc;

use rusqlite::Connection;
use scanloop_model::notice::EventKind;
use scanloop_sdk::Decimal;
use scanloop_sim::Values;
use scanloop_store::Store;

use crate::{
    bench::bus_table,
    program::Site,
    recording::{DAY, HOUR, MINUTE, Recording, TO_VERSION_1, UTC, export, hundredths, sum, time},
    rig::Rig,
};

const JANUARY: &str = "--from 2026-01-01 --to 2026-02-01";

/// The rows of January, as in "100 false".
fn january(site: &Site, counter: &str) -> Vec<String> {
    let rows = export(site, &format!("--consumption --every 1mo {JANUARY} --points {counter}"));
    rows.iter().map(|row| format!("{} {}", row[6], row[8])).collect()
}

fn dropped(site: &Site) -> Vec<String> {
    let events = export(site, "--events").into_iter().filter(|row| row[1] == "reading_dropped");
    events.map(|row| format!("{}: {}", row[2], row[3])).collect()
}

/// Runs the whole controller on `day`, while its meter shows each total for so many polls.
fn run_on(site: &Site, model: &str, day: u32, totals: &[(u32, u64)]) {
    let bus = bus_table("mbus", "tty", "", "m", [1], "period = '10s'").replace("ald1", model);
    let plant = format!("{UTC}\n{bus}");
    site.write("plant.toml", &plant);
    let store = Arc::new(Store::claim(&site.path("plant.state"), &[]).unwrap());
    let start = time(&format!("2026-01-{day:02}T08:00:00Z"));
    let rig = Rig::with(&plant, start, |setup| setup.keep_in(store));
    for (place, (total, polls)) in totals.iter().enumerate() {
        let values = Values { total: total * 100, voltage: 230, ..Values::default() };
        rig.change(0, |meter| meter.fixed = Some(values));
        rig.run(polls * 10 - if place == 0 { 8 } else { 0 });
    }
}

#[test]
fn a_wrong_first_reading_after_our_restart_is_dropped_with_an_event() {
    for (model, counter) in [("ald1", "m1.energy_total"), ("generic", "m1.energy")] {
        for (wrong, polls) in [(51_000, 1), (4000, 1), (51_000, 12), (4000, 12)] {
            let site = Site::default();
            run_on(&site, model, 5, &[(5000, 3)]);
            run_on(&site, model, 20, &[(wrong, polls), (5100, 3)]);
            assert_eq!(january(&site, counter), ["100 false"], "{model} {wrong} {polls}");
            let event = format!("{counter}: at 2026-01-20 08:00 it went from 5000 to {wrong} kWh");
            let events = dropped(&site);
            assert!(events.len() == 1 && events[0].starts_with(&event), "{events:?}");
        }
    }
}

#[test]
fn an_excursion_that_ends_just_before_we_stop_is_in_the_journal() {
    let site = Site::default();
    run_on(&site, "generic", 5, &[(5000, 3), (51_000, 1), (5000, 1)]);
    assert_eq!(dropped(&site).len(), 1);
}

#[test]
fn a_leap_that_falls_into_our_restart_is_not_billed() {
    let site = Site::default();
    run_on(&site, "ald1", 5, &[(5000, 3)]);
    run_on(&site, "ald1", 6, &[(51_000, 12), (51_001, 12)]);
    assert_eq!(january(&site, "m1.energy_total"), ["0 true", "1 true"]);
}

#[test]
fn a_wrong_last_reading_before_our_restart_is_dropped_with_an_event() {
    let site = Site::default();
    run_on(&site, "generic", 5, &[(5000, 3), (51_000, 1)]);
    assert_eq!(january(&site, "m1.energy"), ["0 true"]);
    let bill = site.run(&format!("export plant.toml --consumption {JANUARY}"));
    bill.expect_stderr(&[
        "m1.energy: Nothing is billed from 2026-01-05 08:00",
        "no later reading confirms",
    ]);
    run_on(&site, "generic", 20, &[(5100, 3)]);
    assert_eq!(january(&site, "m1.energy"), ["100 false"]);
    assert_eq!(dropped(&site).len(), 1);
}

#[test]
fn a_meter_without_limits_that_reads_high_once_is_billed_what_it_has_counted() {
    for before in [1, 3] {
        let site = Site::default();
        run_on(&site, "generic", 5, &[(5000, before), (51_000, 1), (5100, 2)]);
        assert_eq!(january(&site, "m1.energy"), ["100 false"]);
        assert_eq!(dropped(&site).len(), 1);
    }
}

/// Two meters `m1` and `m2`, whose counter `e` has no limits and which tell no serial number.
pub(crate) fn without_limits(start: &str, scale: &str) -> Recording {
    let mut plant = Recording::new(UTC, start);
    use_scale(&mut plant, scale);
    plant
}

fn use_scale(plant: &mut Recording, scale: &str) {
    let point = "name = 'e', address = 0, type = 'f32', unit = 'kWh', counter = {}";
    plant.site.write("map.toml", format!("point = [{{ {point}, scale = {scale} }}]"));
    let bus = bus_table("modbus", "tty", "", "m", [1, 2], "");
    let bus = bus.replace("ald1", plant.site.path("map.toml").to_str().unwrap());
    plant.replace_plant(&format!("{UTC}\nstore = {{ flush = '1h' }}\n{bus}"));
}

/// Polls `m1` at each quarter hour, in which it counts 0.25 kWh.
fn count(plant: &mut Recording, from: u64, to: u64) {
    for total in (from * 100..to * 100).step_by(25) {
        plant.read_from("m1.e", "", &hundredths(total).to_string());
        plant.wait(15 * MINUTE);
    }
}

#[test]
fn a_wrong_last_reading_of_the_month_is_never_billed_whatever_follows_it() {
    let mut plant = without_limits("2026-01-27T20:00:00Z", "1");
    count(&mut plant, 5000, 5100);
    plant.read_from("m1.e", "", "51000");
    plant.wait(15 * MINUTE);
    plant.stop();
    assert_eq!(january(&plant.site, "m1.e"), ["99.75 true"]);
    plant.cut_power_until("2026-02-01T00:15:00Z");
    plant.read_from("m1.e", "", "5100.25");
    plant.stop();
    assert_eq!(january(&plant.site, "m1.e"), ["100 true"]);
}

#[test]
fn an_absurd_number_is_dropped_and_costs_no_other_meter_its_rows() {
    let mut plant = without_limits("2026-01-05T00:00:00Z", "1");
    let absurd = "100000000000000000000";
    let polls =
        [("5000", "7"), ("5000.25", "7"), (absurd, absurd), ("5000.75", absurd), ("5001", absurd)];
    for (one, other) in polls {
        plant.read_from("m1.e", "", one);
        plant.read_from("m2.e", "", other);
        plant.wait(DAY);
    }
    plant.stop();
    assert_eq!(january(&plant.site, "m*"), ["1 false", "0 true"]);
    assert!(plant.events(EventKind::ReadingDropped)[0].contains(absurd));
}

#[test]
fn a_new_scale_is_never_consumption_even_where_the_store_does_not_tell_of_it() {
    for told_scale in ["0.4", "0.01"] {
        let mut plant = without_limits("2026-01-05T00:00:00Z", "0.01");
        count(&mut plant, 1000, 1010);
        use_scale(&mut plant, told_scale);
        for total in (40_400..=40_800).step_by(10) {
            plant.read_from("m1.e", "", &total.to_string());
            plant.wait(15 * MINUTE);
        }
        plant.stop();
        assert_eq!(january(&plant.site, "m1.e"), ["9.75 true", "400 true"], "{told_scale}");
    }
}

#[test]
fn a_sudden_real_use_is_billed_once_a_second_reading_bears_it_out() {
    let mut plant = without_limits("2026-01-05T00:00:00Z", "1");
    count(&mut plant, 5000, 5024);
    for (poll, total) in ["5100", "5100", "5100"].into_iter().enumerate() {
        plant.read_from("m1.e", "", total);
        plant.wait(HOUR);
        assert_eq!(
            january(&plant.site, "m1.e"),
            [if poll == 0 { "23.75 true" } else { "100 false" }]
        );
    }
}

#[test]
fn an_unusual_rise_that_stays_is_an_estimate_unless_it_multiplies_the_total() {
    for (days_before, from, to, rows) in [
        (30, 50_000, 52_500, &["25.78 true"][..]),
        (30, 50_000, 5_100_000, &["0.58 true", "0.2 true"]),
        (2, 50_000, 5_100_000, &["0.02 true", "0.2 true"]),
    ] {
        let mut plant = without_limits("2026-01-01T00:00:00Z", "1");
        let before = (0..days_before).map(|poll| from + 2 * poll);
        let last = before.clone().next_back().unwrap();
        for total in before.chain((0..=10).map(|poll| last + to - from + 2 * poll)) {
            plant.read_from("m1.e", "", &hundredths(total).to_string());
            plant.wait(HOUR);
        }
        plant.stop();
        assert_eq!(january(&plant.site, "m1.e"), rows, "{days_before} {to}");
    }
}

#[test]
fn leaps_that_come_again_and_again_do_not_become_the_counters_course() {
    let mut plant = without_limits("2026-01-01T00:00:00Z", "1");
    for (poll, total) in ["0.30", "0.31", "999999.90", "999999.91"].repeat(4).iter().enumerate() {
        // Each round starts lower than the one before, so that no leap is undone.
        let total = total.parse::<Decimal>().unwrap();
        let total = total.checked_sub(hundredths(poll as u64 / 4 * 5)).unwrap();
        plant.read_from("m1.e", "", &total.to_string());
        plant.wait(HOUR);
    }
    plant.stop();
    let rows = export(&plant.site, "--consumption --points m1.e");
    assert!(sum(rows.iter().map(|row| &row[6])) <= hundredths(8), "{rows:?}");
}

#[test]
fn a_total_that_is_renewed_once_a_day_catches_up() {
    let mut plant = Recording::new(UTC, "2026-01-05T00:00:00Z");
    plant.read_each(15 * MINUTE, ["5000"; 96].into_iter().chain(["5100"; 4]));
    assert_eq!(january(&plant.site, "flat.energy_total"), ["100 true"]);
}

#[test]
fn a_counter_that_may_have_been_reset_between_rare_polls_is_no_exact_zero() {
    let mut plant = Recording::new(UTC, "2026-01-05T00:00:00Z");
    plant.read_each(DAY, [5, 15, 5, 15, 5]);
    assert_eq!(january(&plant.site, "flat.energy_total"), ["0 true"]);
}

#[test]
fn a_marker_in_a_store_of_the_first_release_is_not_billed() {
    let mut plant = without_limits("2026-01-05T00:00:00Z", "1");
    for (day, marker) in (0..).zip(["-2147483648", "429496729.5", "0"]) {
        count(&mut plant, 5000 + 24 * day, 5012 + 24 * day);
        for _ in 0..48 {
            plant.read_from("m1.e", "", marker);
            plant.wait(15 * MINUTE);
        }
    }
    count(&mut plant, 5072, 5073);
    plant.stop();
    let history = Connection::open(plant.site.path("plant.state/history.db")).unwrap();
    history.execute_batch(TO_VERSION_1).unwrap();
    let days = export(&plant.site, "--consumption --points m1.e");
    assert_eq!(sum(days.iter().map(|row| &row[6])), "72.75".parse::<Decimal>().unwrap());
    assert!(days[..3].iter().all(|row| row[6] == "24"), "{days:?}");
}
