//! `export --consumption`, against sums worked out by hand.

use scanloop_model::subscriber::Consumer;
use scanloop_sdk::{Decimal, Sample};

use crate::recording::{DAY, HOUR, MINUTE, Recording, UTC, ZURICH, export, hundredths, sum, time};

/// The rows by the hour for polls that are a quarter of an hour apart from 08:00 on.
fn hours(polls: &[&str]) -> Vec<String> {
    let mut plant = Recording::new(UTC, "2026-01-05T08:00:00Z");
    plant.read_each(15 * MINUTE, &polls[..polls.len() - 1]);
    plant.read_each(10, polls.last());
    plant.bill("--every 1h").iter().map(|row| row.replace(" 00000001", "")).collect()
}

#[test]
fn an_interval_ends_with_the_last_reading_before_its_end() {
    let mut plant = Recording::new(UTC, "2026-01-05T07:59:55Z");
    plant.read_each(10, (0..200).map(|poll| hundredths(50_000 + poll)));
    plant.stop();
    assert_eq!(
        plant.bill("--every 15m"),
        [
            "07:59 08:00 00000001 500 500 0 false",
            "08:00 08:15 00000001 500 500.9 0.9 false",
            "08:15 08:30 00000001 500.9 501.8 0.9 false",
            "08:30 08:33 00000001 501.8 501.99 0.19 false",
        ]
    );
    assert_eq!(
        plant.bill("--every 1mo --from 2026-01-05T08:15 --to 2026-01-05T08:30"),
        ["08:15 08:30 00000001 500.9 501.8 0.9 false"]
    );
}

#[test]
fn a_meter_that_is_read_rarely_gives_its_nearest_reading() {
    for (start, row) in [
        ("07:56", "08:00 09:00 00000001 10 14 4 false"),
        ("07:48", "08:00 09:00 00000001 11 15 4 false"),
    ] {
        let mut plant = Recording::new(UTC, &format!("2026-01-05T{start}:00Z"));
        plant.read_each(15 * MINUTE, 10..18);
        assert_eq!(plant.bill("--every 1h")[1], row);
    }
}

#[test]
fn a_gap_is_spread_evenly_and_marked_and_still_adds_up() {
    let mut plant = Recording::new(UTC, "2026-01-05T08:00:00Z");
    plant.read_each(10, ["100"]);
    plant.read_each(3 * HOUR - 10, ["100 stale"]);
    plant.read_each(10, ["101"]);
    plant.cut_power_until("2026-01-05T14:00:00Z");
    plant.read_each(10, ["102.00"]);
    let rows = plant.bill("--every 1h");
    assert_eq!(rows.len(), 6);
    assert_eq!(
        rows[3..],
        [
            "11:00 12:00 00000001 101 101.33 0.33 true",
            "12:00 13:00 00000001 101.33 101.67 0.34 true",
            "13:00 14:00 00000001 101.67 102 0.33 true"
        ]
    );
    // A meter that counts whole units is given no places.
    assert_eq!(
        rows[..3].iter().map(|row| &row[21..]).collect::<Vec<_>>(),
        ["100 100 0 true", "100 101 1 true", "101 101 0 true"]
    );
    // A gap within a day takes nothing from the day's exactness.
    assert_eq!(plant.bill("--every 1d"), ["08:00 14:00 00000001 100 102 2 false"]);
}

#[test]
fn stale_forced_and_straying_values_are_never_billed() {
    for wrong in ["0 uncertain", "11 stale", "11 forced", "9000 forced", "1 bad"] {
        assert_eq!(
            hours(&["10.00", "10.25", "10.50", wrong, wrong, "11.25", wrong]),
            ["08:00 09:00 10 11 1 true", "09:00 09:15 11 11.25 0.25 true"],
            "{wrong}"
        );
    }
}

#[test]
fn a_zero_that_passes_is_no_consumption_even_if_it_lasted_long_enough_to_be_good() {
    assert_eq!(
        hours(&["9000.00", "9000.25", "0", "0", "0", "0", "9001.50"]),
        ["08:00 09:00 9000 9001 1 true", "09:00 09:30 9001 9001.5 0.5 true"]
    );
}

#[test]
fn a_zero_that_spans_a_restart_and_days_gives_the_same_rows_for_any_range() {
    let mut plant = Recording::new(UTC, "2026-01-05T00:00:00Z");
    plant.read_each(15 * MINUTE, ["9000"].into_iter().chain(["0"; 3 * 96]));
    plant.cut_power_until("2026-01-09T00:00:00Z");
    plant.read_each(10, ["9040"; 8]);
    plant.stop();
    assert_eq!(
        plant.bill("--from 2026-01-07 --to 2026-01-08"),
        ["00:00 00:00 00000001 9020 9030 10 true"]
    );
    assert_eq!(plant.bill("")[2], "00:00 00:00 00000001 9020 9030 10 true");
}

#[test]
fn a_reset_splits_its_interval_and_the_count_from_zero_is_billed() {
    assert_eq!(
        hours(&["70", "71", "0.5", "1.5"]),
        ["08:00 08:15 70 71 1 true", "08:15 08:45 0 1.5 1.5 true"]
    );
    assert_eq!(
        hours(&["70", "71", "0", "0", "0", "0", "0", "0", "0", "2"]),
        [
            "08:00 08:15 70 71 1 true",
            "08:15 09:00 0 0 0 true",
            "09:00 10:00 0 0 0 true",
            "10:00 10:15 0 2 2 true"
        ]
    );
    let idle = hours(&[&["70", "71"][..], &["0"; 16], &["2", "3"]].concat());
    assert_eq!(idle[4..], ["11:00 12:00 0 0 0 false", "12:00 12:45 0 3 3 false"]);
}

#[test]
fn a_rollover_is_counted_through() {
    assert_eq!(
        hours(&["999999.5", "999999.99", "0.25", "0.5"]),
        ["08:00 08:45 999999.5 0.5 1 false"]
    );
    assert_eq!(hours(&["999999.5", "0", "0.25"]), ["08:00 08:30 999999.5 0.25 0.75 false"]);
    assert_eq!(
        hours(&["999999.5", "0", "999999.75"]),
        ["08:00 08:30 999999.5 999999.75 0.25 false"]
    );
    let gap = "0 bad";
    assert_eq!(
        hours(&["999998.50", gap, gap, gap, gap, gap, gap, gap, gap, gap, gap, gap, "1.5"]),
        [
            "08:00 09:00 999998.5 999999.5 1 true",
            "09:00 10:00 999999.5 0.5 1 true",
            "10:00 11:00 0.5 1.5 1 true"
        ]
    );
}

#[test]
fn what_is_counted_after_a_rollover_stays_billed_whatever_comes_next() {
    assert_eq!(
        hours(&["999999.5", "0.25", "0.5", "999999.5", "999999.75"]),
        ["08:00 08:30 999999.5 0.5 1 true", "08:45 09:00 999999.5 999999.75 0.25 true"]
    );
    assert_eq!(
        hours(&["999999.75", "0", "0.25", "0", "0", "0", "1.25", "1.5"]),
        ["08:00 09:00 999999.75 0.75 1 true", "09:00 09:45 0.75 1.5 0.75 true"]
    );
}

#[test]
fn a_false_zero_is_no_rollover_though_the_real_one_is_left_out_for_its_wrong_time() {
    let mut plant = Recording::new(UTC, "2026-01-05T08:00:00Z");
    plant.read_each(5 * MINUTE, ["999999.25", "999999.5"]);
    plant.now.wall = time("1970-01-01T00:00:00Z");
    plant.read_each(5 * MINUTE, ["0.25"]);
    plant.now.wall = time("2026-01-05T08:15:00Z");
    plant.read_each(5 * MINUTE, ["0", "0", "0.75", "1"]);
    assert_eq!(plant.bill(""), ["08:00 08:30 00000001 999999.25 1 1.75 false"]);
}

#[test]
fn a_wrong_reading_after_a_rollover_costs_none_of_the_readings_between() {
    for wrong in ["46000", "42949672.95"] {
        let polls = ["999999.5", "999999.75", "0.1", "0.2", "0.9", "1", wrong, "1.2", "1.3"];
        assert_eq!(
            hours(&polls),
            ["08:00 09:00 999999.5 0.9 1.4 false", "09:00 10:00 0.9 1.3 0.4 false"]
        );
    }
}

#[test]
fn a_level_that_the_meter_cannot_have_counted_to_is_no_spike_and_no_negative() {
    assert_eq!(
        hours(&["500", "501", "8000", "8001"]),
        ["08:00 08:15 500 501 1 true", "08:30 08:45 8000 8001 1 true"]
    );
    assert_eq!(
        hours(&["500", "501", "499", "500"]),
        ["08:00 08:15 500 501 1 true", "08:30 08:45 499 500 1 true"]
    );
}

#[test]
fn a_new_meter_has_its_own_row_whatever_it_starts_at() {
    for start in [0, 502, 70_000] {
        let mut plant = Recording::new(UTC, "2026-01-05T08:00:00Z");
        plant.read_each(5 * MINUTE, [500, 501]);
        plant.meter_id = "00000002";
        plant.read_each(5 * MINUTE, [start, start + 1]);
        let second = format!("08:10 08:15 00000002 {start} {} 1 true", start + 1);
        assert_eq!(plant.bill(""), ["08:00 08:05 00000001 500 501 1 true", &second]);
    }
}

#[test]
fn two_meters_readings_in_one_batch_each_keep_their_own_id() {
    let mut plant = Recording::new(UTC, "2026-01-05T08:00:00Z");
    plant.read_each(5 * MINUTE, [500]);
    let (old, total) = (plant.now.wall, plant.id("flat.energy_total"));
    plant.wait(30);
    plant.recorder.point(total, Sample::good(501, old), plant.now);
    plant.meter_id = "00000002";
    plant.read_each(5 * MINUTE, [502, 503]);
    assert_eq!(
        plant.bill(""),
        ["08:00 08:05 00000001 500 501 1 true", "08:05 08:10 00000002 502 503 1 true"]
    );
}

#[test]
fn the_last_reading_before_a_power_cut_is_billed_to_the_meter_that_was_taken_out() {
    let mut plant = Recording::new(UTC, "2026-01-05T08:00:00Z");
    plant.read_each(MINUTE, ["500", "500.1", "500.2"]);
    plant.cut_power_until("2026-01-05T08:30:00Z");
    plant.meter_id = "00000002";
    plant.count(0, 72);
    assert_eq!(plant.bill("")[0], "08:00 08:02 00000001 500 500.2 0.2 true");
}

#[test]
fn daylight_saving_days_have_23_and_25_hours() {
    for (start, day, next, hours) in [
        (
            "2026-03-28T20:00:00Z",
            "2026-03-29T00:00:00.000+01:00",
            "2026-03-30T00:00:00.000+02:00",
            23,
        ),
        (
            "2026-10-24T20:00:00Z",
            "2026-10-25T00:00:00.000+02:00",
            "2026-10-26T00:00:00.000+01:00",
            25,
        ),
    ] {
        let mut plant = Recording::new(ZURICH, start);
        plant.count(100, 30);
        let rows = |every| {
            export(
                &plant.site,
                &format!(
                    "--consumption --every {every} --from {} --to {}",
                    &day[..10],
                    &next[..10]
                ),
            )
        };
        let [whole] = &rows("1d")[..] else { panic!("{:?}", rows("1d")) };
        assert_eq!([&whole[0], &whole[1], &whole[6]], [day, next, &hours.to_string()]);
        assert_eq!(
            rows("1h").iter().map(|row| row[6].as_str()).collect::<Vec<_>>(),
            vec!["1"; hours]
        );
        assert_eq!(rows("15m").len(), 4 * hours);
        assert_eq!(rows("1d --timezone UTC")[0][6], "24");
    }
}

#[test]
fn every_length_of_interval_adds_up_to_the_counters_difference() {
    let (mut plant, mut random) =
        (Recording::new(ZURICH, "2026-03-25T11:07:13Z"), fastrand::Rng::with_seed(5));
    let mut total = 99_990_000;
    for _ in 0..600 {
        plant.read(&hundredths(total % 100_000_000).to_string());
        let pause = if random.u8(..40) == 0 { random.u64(..DAY) } else { random.u64(1..1500) };
        plant.wait(pause);
        total += random.u64(..=pause / 20);
    }
    plant.read_each(10, [hundredths(total % 100_000_000)]);
    assert!(total > 100_000_000, "it is meant to roll over");
    for every in ["15m", "1h", "1d", "1w", "1mo", "1y", "all"] {
        let rows = export(&plant.site, &format!("--consumption --every {every}"));
        assert_eq!(sum(rows.iter().map(|row| &row[6])), hundredths(total - 99_990_000), "{every}");
        assert!(
            rows.windows(2).all(|two| two[0][1] == two[1][0] && two[0][5] == two[1][4]),
            "{every}"
        );
        assert!(rows.iter().all(|row| row[6].parse::<Decimal>().unwrap() >= Decimal::ZERO));
    }
    // Two bills that meet at any moment add up too.
    let halves = ["--to", "--from"]
        .map(|flag| export(&plant.site, &format!("--consumption {flag} 2026-03-31T09:41")));
    assert_eq!(sum(halves.iter().flatten().map(|row| &row[6])), hundredths(total - 99_990_000));
}
