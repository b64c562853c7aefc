//! Retention, and history under a failing disk or clock.

use std::{fs, os::unix::fs::PermissionsExt};

use rusqlite::Connection;
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};
use scanloop_model::{notice::EventKind, subscriber::Consumer, system_alarm::SystemAlarm};
use scanloop_sdk::{Decimal, Sample};

use crate::recording::{DAY, HOUR, MINUTE, Recording, UTC, export, sum, time};

const START: &str = "2026-01-05T00:00:00Z";
const FILE: &str = "plant.state/history.db";

fn with_store(keys: &str) -> String {
    format!("{UTC}\nstore = {{ {keys} }}")
}

fn first_day(plant: &Recording, arguments: &str) -> String {
    export(&plant.site, arguments)[0][0][..10].into()
}

fn total_billed(plant: &Recording) -> Decimal {
    sum(export(&plant.site, "--consumption --every 1mo").iter().map(|row| &row[6]))
}

/// About 12 bytes each, a millisecond apart.
fn add_noise(plant: &mut Recording, samples: u64) {
    let (id, mut random) = (plant.id("flat.voltage"), fastrand::Rng::with_seed(samples));
    for _ in 0..samples {
        plant.recorder.point(id, Sample::good(random.u64(..), plant.now.wall), plant.now);
        plant.recorder.step(plant.now);
    }
}

#[test]
fn a_sample_is_on_disk_within_flush_and_not_at_once() {
    let mut plant = Recording::new(UTC, START);
    plant.wait(1);
    for (polls, total) in ["1", "2", "3"].into_iter().enumerate() {
        plant.read_each(4, [total]);
        assert_eq!(export(&plant.site, "").len(), polls);
        plant.wait(1);
        assert_eq!(export(&plant.site, "").len(), polls + 1);
    }
}

#[test]
fn points_that_replace_each_other_at_reloads_each_keep_their_own_history() {
    let mut plant = Recording::new(UTC, START);
    let mut expected = Vec::new();
    for (round, seconds) in [9, 0, 0, 9, 1, 9, 9, 0].into_iter().enumerate() {
        let name = format!("v{}", round % 5);
        plant.reload(&format!("{UTC}\nvariable = [{{ name = '{name}', initial = 0 }}]"));
        plant.set(&name, &round.to_string());
        plant.wait(seconds);
        expected.push(format!("{name} {round}"));
    }
    plant.stop();
    let rows = export(&plant.site, "--points v*").into_iter();
    let mut stored = Vec::from_iter(rows.map(|row| format!("{} {}", row[1], row[2])));
    stored.sort();
    expected.sort();
    assert_eq!(stored, expected);
}

#[test]
fn a_history_that_was_deleted_bills_again_without_waiting_for_a_quarter_hour() {
    let mut plant = Recording::new(UTC, START);
    plant.read_each(10, 1..=3);
    fs::remove_dir_all(plant.site.path("plant.state")).unwrap();
    plant.read_each(10, (0..=20).map(|step| format!("3.{step:02}")));
    plant.stop();
    assert!(total_billed(&plant) >= "0.18".parse().unwrap());
}

#[test]
fn each_kind_of_history_is_kept_for_its_own_time() {
    let mut plant = Recording::new(
        &with_store("flush = '1h', keep_raw = '1d', keep_quarters = '4d', keep_counters = '8d'"),
        START,
    );
    plant.count(0, 12 * 24);
    // What is kept reaches back at least as far as was asked, and at most two days further.
    for (arguments, newest, oldest) in [
        ("", "2026-01-16", "2026-01-15"),
        ("--every 1h", "2026-01-13", "2026-01-11"),
        ("--consumption", "2026-01-09", "2026-01-07"),
    ] {
        let first = first_day(&plant, arguments);
        assert!((oldest..=newest).contains(&first.as_str()), "{arguments}: {first}");
    }
}

#[test]
fn without_raw_samples_and_summaries_there_is_still_a_bill() {
    let mut plant = Recording::new(&with_store("keep_raw = '0s', keep_quarters = '0d'"), START);
    plant.count(5, 1);
    assert_eq!([export(&plant.site, "").len(), export(&plant.site, "--every 1h").len()], [0, 0]);
    assert_eq!(plant.bill(""), ["00:00 00:45 00000001 5 5.75 0.75 false"]);
}

#[test]
fn the_size_limit_takes_raw_samples_first() {
    let mut plant = Recording::new(&with_store("flush = '1h', max_size = '3 MB'"), START);
    for day in 0..8 {
        add_noise(&mut plant, 40_000);
        plant.count(day * 24, 24);
    }
    plant.cut_power_until("2026-01-13T00:00:00Z");
    assert!(first_day(&plant, "--points *total").as_str() > "2026-01-05");
    plant.reload(&with_store("max_size = '1MB'"));
    plant.stop();
    plant.cut_power_until("2026-01-13T00:00:00Z");
    assert!(fs::metadata(plant.site.path(FILE)).unwrap().len() <= 1_000_000);
    assert!(first_day(&plant, "--points *total").as_str() > "2026-01-09");
    assert_eq!(
        [first_day(&plant, "--every 1h"), first_day(&plant, "--consumption")],
        ["2026-01-05"; 2]
    );
    assert_eq!(plant.problem(SystemAlarm::StoreFull), None);
}

#[test]
fn the_size_limit_raises_an_alarm_and_leaves_counter_readings_alone() {
    let mut plant = Recording::new(&with_store("flush = '1h', max_size = '1 MB'"), START);
    plant.count(0, 2);
    // Each of these is a fall or a leap, and is kept for good.
    let mut random = fastrand::Rng::with_seed(1);
    plant.read_each(1, (0..90_000).map(|_| random.u128(..1 << 90).to_string()));
    assert!(
        plant.problem(SystemAlarm::StoreFull).is_some_and(|reason| reason.contains("max_size"))
    );
    assert_eq!(
        plant.bill("--every 1h --to 2026-01-05T01:00"),
        ["00:00 01:00 00000001 0 1 1 false"]
    );
    plant.reload(&with_store("max_size = '1 GiB'"));
    plant.wait(1);
    assert_eq!(plant.problem(SystemAlarm::StoreFull), None);
}

#[test]
fn a_clock_that_is_years_off_for_a_while_costs_no_history_and_no_consumption() {
    for (wrong, over_restart) in
        ["2046", "2021", "1970"].into_iter().flat_map(|year| [(year, false), (year, true)])
    {
        let case = format!("{wrong} {over_restart}");
        let mut plant = Recording::new(
            &with_store("keep_raw = '4d', keep_quarters = '4d', keep_counters = '4d'"),
            START,
        );
        let set_clock = |plant: &mut Recording, wall: &str| match over_restart {
            true => plant.cut_power_until(wall),
            false => plant.now.wall = time(wall),
        };
        plant.count(100, 36);
        set_clock(&mut plant, &format!("{wrong}-01-01T00:00:00Z"));
        plant.count(136, 24);
        assert_eq!(
            plant.bill("--to 2026-01-06"),
            ["00:00 00:00 00000001 100 124 24 false"],
            "{case}"
        );
        set_clock(&mut plant, "2026-01-07T12:00:00Z");
        plant.count(160, 13);

        assert_eq!(plant.events(EventKind::Clock).len(), 2, "{case}");
        assert_eq!(export(&plant.site, "").len(), 73 * 4, "{case}");
        assert_eq!(first_day(&plant, "--every 1h"), "2026-01-05");
        let days =
            ["100 124 24 false", "124 148 24 true", "148 172 24 true", "172 172.75 0.75 false"];
        assert_eq!(plant.bill("").iter().map(|row| &row[21..]).collect::<Vec<_>>(), days, "{case}");
    }
}

#[test]
fn a_first_boot_in_1970_starts_the_bill_when_the_clock_is_set() {
    let mut plant = Recording::new(UTC, "1970-01-01T00:00:00Z");
    plant.count(100, 3);
    plant.now.wall = time(START);
    plant.count(103, 1);
    assert_eq!(plant.bill(""), ["00:00 00:45 00000001 103 103.75 0.75 false"]);
}

#[test]
fn a_clock_that_is_set_back_or_stood_still_bills_everything_once() {
    let mut plant = Recording::new(UTC, START);
    plant.count(100, 6);
    plant.now.wall = time("2026-01-05T04:00:00Z");
    plant.count(106, 6);
    assert_eq!(total_billed(&plant).to_string(), "11.75");
    plant.cut_power_until("2026-01-05T10:00:00Z");
    plant.count(200, 1);
    assert_eq!(total_billed(&plant).to_string(), "100.75");
    assert!(plant.bill("")[0].ends_with("true"));
}

#[test]
fn what_comes_while_the_database_is_locked_is_written_afterwards() {
    let mut plant = Recording::new(UTC, START);
    plant.read_each(10, ["1"]);
    let other = Connection::open(plant.site.path(FILE)).unwrap();
    other.execute_batch("BEGIN EXCLUSIVE").unwrap();
    plant.read_each(6, ["1.01", "1.02"]);
    assert!(
        plant.problem(SystemAlarm::StoreFailed).is_some_and(|reason| reason.contains("locked"))
    );
    assert_eq!(export(&plant.site, "").len(), 1);
    drop(other);
    plant.wait(6);
    assert_eq!(plant.problem(SystemAlarm::StoreFailed), None);
    assert_eq!(export(&plant.site, "").len(), 3);
}

/// It takes hold at the next start, as files that are open stay writable.
fn set_writable(plant: &Recording, is_writable: bool) {
    // Root could write all the same. This changes only the test's own thread.
    let mut rights = capabilities(None).unwrap();
    rights.effective.remove(CapabilitySet::DAC_OVERRIDE);
    set_capabilities(None, rights).unwrap();
    for path in [FILE, "plant.state"] {
        let mode = if is_writable { 0o750 } else { 0o550 };
        fs::set_permissions(plant.site.path(path), fs::Permissions::from_mode(mode)).unwrap();
    }
}

#[test]
fn a_long_time_on_a_read_only_disk_loses_samples_and_says_so_and_keeps_the_bill() {
    let mut plant = Recording::new(&with_store("flush = '10m'"), START);
    plant.count(100, 1);
    plant.cut_power_until("2026-01-05T01:00:00Z");
    set_writable(&plant, false);
    for hour in 1..9 {
        plant.count(100 + hour, 1);
        add_noise(&mut plant, 10_000);
    }
    assert!(plant.problem(SystemAlarm::StoreFailed).is_some());
    set_writable(&plant, true);
    plant.count(109, 2);

    assert_eq!(plant.problem(SystemAlarm::StoreFailed), None);
    let kept = export(&plant.site, "--points *voltage").len();
    assert!((20_000..60_000).contains(&kept), "{kept}");
    let [loss] = &plant.events(EventKind::Store)[..] else { panic!() };
    assert!(loss.contains(" samples, 0 quarter-hour summaries and 0 counter readings"), "{loss}");
    let hours = plant.bill("--every 1h --from 2026-01-05T02:00 --to 2026-01-05T10:00");
    assert!(hours.len() == 8 && hours.iter().all(|row| row.ends_with(" 1 false")), "{hours:?}");
}

#[test]
fn when_even_counter_readings_overflow_the_days_stay_exact() {
    let meters = (2..=250)
        .map(|number| format!("{{ name = 'm{number}', model = 'ald1', address = {number} }},"));
    let bus = format!(
        "[[bus]]\nname = 'more'\ndriver = 'mbus'\nport = 'tcp://127.0.0.1:7'\ndevice = [{}]",
        meters.collect::<String>()
    );
    let mut plant = Recording::new(&format!("{}\n{bus}", with_store("flush = '1h'")), START);
    plant.count(0, 1);
    plant.cut_power_until("2026-01-05T01:00:00Z");
    set_writable(&plant, false);
    let counters = plant.layout.points().iter().filter(|point| point.info.counter.is_some());
    let counters: Vec<_> = counters.map(|point| point.id).collect();
    for quarter in 0..4 * 96 {
        for id in &counters {
            plant.recorder.point(*id, Sample::good(quarter, plant.now.wall), plant.now);
        }
        plant.wait(15 * MINUTE);
    }
    set_writable(&plant, true);
    plant.wait(2 * HOUR);

    assert!(!plant.events(EventKind::Store)[0].contains(" 0 counter readings"));
    let days = export(
        &plant.site,
        "--consumption --points m9.energy_total --from 2026-01-06 --to 2026-01-09",
    );
    assert_eq!(days.iter().map(|row| [&row[6], &row[8]]).collect::<Vec<_>>(), [["96", "false"]; 3]);
}

#[test]
fn a_corrupt_database_is_set_aside_and_a_deleted_one_is_made_again() {
    let mut plant = Recording::new(UTC, START);
    plant.read_each(10, [1]);
    plant.cut_power_until("2026-01-05T01:00:00Z");
    let mut bytes = fs::read(plant.site.path(FILE)).unwrap();
    bytes[100..].fill(0xA5);
    plant.site.write(FILE, &bytes);
    plant.site.run("export plant.toml").expect_status(1).expect_stderr(&["can't read"]);
    plant.read_each(20, [2]);
    assert_eq!(fs::read(plant.site.path(&format!("{FILE}.corrupt-1"))).unwrap(), bytes);
    assert!(plant.events(EventKind::Store)[0].contains("set aside"));
    assert_eq!(plant.problem(SystemAlarm::StoreFailed), None);
    assert_eq!(export(&plant.site, "")[0][2], "2");

    fs::remove_dir_all(plant.site.path("plant.state")).unwrap();
    plant.read_each(20, [3]);
    assert_eq!(export(&plant.site, "")[0][1..3], ["flat.energy_total", "3"]);
}

#[test]
fn a_flipped_bit_in_a_block_gives_a_gap_and_no_wrong_reading() {
    let mut plant = Recording::new(&with_store("flush = '1h'"), START);
    plant.count(100, 5 * 24);
    let db = Connection::open(plant.site.path(FILE)).unwrap();
    let second = "SELECT id, data FROM blocks WHERE id >> 24 = \
                  (SELECT id FROM segments WHERE tier = 'readings' ORDER BY id LIMIT 1, 1)";
    let (id, mut data): (i64, Vec<u8>) = db.query_row(second, [], |row| row.try_into()).unwrap();
    data[40] ^= 8;
    db.execute("UPDATE blocks SET data = ? WHERE id = ?", (data, id)).unwrap();
    plant.site.run("export plant.toml --consumption").expect_stderr(&["damaged"]);
    let days = plant.bill("--to 2026-01-09");
    assert!(days.iter().all(|row| row.contains(" 24 ")) && days[1].ends_with("true"), "{days:?}");
    plant.wait(DAY);
    assert_eq!(plant.problem(SystemAlarm::StoreFailed), None);
}

#[test]
fn counter_readings_are_taken_over_from_a_corrupt_database() {
    let mut plant = Recording::new(&with_store("flush = '1h'"), START);
    plant.count(100, 4 * 24);
    add_noise(&mut plant, 1000);
    plant.stop();
    plant.cut_power_until("2026-01-09T00:00:00Z");
    let bytes = fs::read(plant.site.path(FILE)).unwrap();
    plant.site.write(FILE, &bytes[..bytes.len() - 2048]);
    plant.count(196, 26);

    assert!(plant.site.path(&format!("{FILE}.corrupt-1")).exists());
    assert!(plant.events(EventKind::Store)[1].contains("have been taken over"));
    let days = plant.bill("--to 2026-01-10");
    assert!(days.len() == 5 && days.iter().all(|row| row.contains(" 24 ")), "{days:?}");
    assert_eq!(first_day(&plant, ""), "2026-01-09");
}
