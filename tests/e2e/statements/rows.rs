//! Who is billed for what, and how far each row can be trusted.

use scanloop_sdk::Decimal;
use serde_json::json;

use super::house::{FEBRUARY, House, JANUARY, Meter, TWO_MONTHS, price, tenancy};

#[test]
fn a_move_a_vacancy_and_a_new_price_each_start_a_row() {
    let mut house = House::new();
    house.run_until("2026-05-01").with(&[
        tenancy("A", "flat1 heat1", "2025-06-01", "2026-02-01"),
        tenancy("B", "flat1.energy_total", "'11.2.2026'", ""),
        price("flat*", "0.31", "2026-01-01"),
        price("flat1", "0.310", "2026-01-15"),
        price("flat1", "0.2855", "2026-03-01"),
        price("heat1", "0.14", "2026-01-01"),
    ]);
    let range = "--from 2026 --to 2026-05";
    assert_eq!(
        house.rows(range, "", 0).0,
        [
            "A 01-01T00 02-01T00 5000 5744 744 230.64 exact",
            // 744 MJ are 206.666… kWh.
            "A 01-01T00 02-01T00 0 744000000 744000000 28.93 exact",
            "B 02-11T00 03-01T00 5984 6416 432 133.92 exact",
            // 61 days, less the hour of summer time, cost 417.6865.
            "B 03-01T00 05-01T00 6416 7879 1463 417.69 exact",
            "null 02-01T00 02-11T00 5744 5984 240 74.4 exact",
            "null 01-01T00 05-01T00 100 819.75 719.75 223.12 exact",
            "null 02-01T00 05-01T00 744000000 2879000000 2135000000 83.03 exact",
        ]
    );
    let rows = house.statement(&format!("{range} --json --tenant a")).expect_status(0).json();
    let first = json!({
        "tenant": "A", "point": "flat1.energy_total", "meter_id": "00000011",
        "start": "2025-12-31T23:00:00.000Z", "end": "2026-01-31T23:00:00.000Z",
        "start_reading": 5000, "end_reading": 5744, "consumption": 744, "unit": "kWh", "cost": 230.64,
        "status": "exact", "price": 0.31, "price_unit": "kWh", "divisor": 1, "currency": "CHF",
        "label": "Ground floor",
    });
    assert_eq!((rows.len(), &rows[0]), (2, &first));
    assert_eq!([&rows[1]["unit"], &rows[1]["price_unit"]], ["J", "kWh"]);
    let table = house.statement(&format!("{range} --tenant A")).expect_status(0).stdout;
    assert!(table.lines().last().unwrap().ends_with(" 259.57"), "{table}");
    // In another zone, the days of tenancies move with those of the range.
    let in_utc = house.rows(&format!("{JANUARY} --timezone UTC"), "flat1", 0).0;
    assert_eq!(in_utc, ["A 01-01T01 02-01T01 5001 5745 744 230.64 exact"]);
}

#[test]
fn time_before_the_first_price_has_no_cost_and_yen_have_no_places() {
    let mut house = House::new();
    house.edit("'CHF'", "'jpy'");
    let tables = [tenancy("A", "flat2", "2026-01-01", ""), price("flat2", "30.25", "2026-01-31")];
    assert_eq!(
        house.run_until("2026-02-01").with(&tables).rows(JANUARY, "flat2", 0).0,
        ["A 01-01T00 01-31T00 100 280 180 null exact", "A 01-31T00 02-01T00 280 286 6 182 exact"]
    );
    let table = house.statement(&format!("{JANUARY} --tenant A")).stdout;
    assert!(
        ["COST JPY", " none ", "lacks 1 of 2 rows"].iter().all(|part| table.contains(part)),
        "{table}"
    );
}

#[test]
fn an_outage_makes_a_row_an_estimate_only_if_it_spans_one_of_its_ends() {
    let mut house = House::new();
    house.run_until("2026-01-30").meters[0].answers = false;
    house.run_until("2026-02-02T23:00").meters[0].answers = true;
    house.run_until("2026-03-01").with(&[tenancy("A", "flat1", "2026-01-01", "")]);
    assert_eq!(
        house.rows(TWO_MONTHS, "flat1", 0).0,
        ["A 01-01T00 03-01T00 5000 6416 1416 null exact"]
    );
    house.statement(&format!("{TWO_MONTHS} --tenant A -o a.html")).expect_status(0);
    let page = std::fs::read_to_string(house.site.path("a.html")).unwrap();
    assert_eq!(page.matches("<rect class=\"doubtful\"").count(), 2, "{page}");

    house.with(&[
        tenancy("A", "flat1", "2026-01-01", "2026-01-31"),
        tenancy("B", "flat1", "2026-01-31", ""),
    ]);
    let (rows, notes) = house.rows(TWO_MONTHS, "flat1", 0);
    assert_eq!(
        rows,
        [
            "A 01-01T00 01-31T00 5000 5720 720 null estimated",
            "B 01-31T00 03-01T00 5720 6416 696 null estimated"
        ]
    );
    let is_dated =
        |note: &String| note.matches("from 2026-01-30 00:00 to 2026-02-03 00:00").count() == 1;
    assert!(notes.iter().all(is_dated), "{notes:?}");
}

#[test]
fn a_new_meter_has_its_own_row_which_is_incomplete_after_more_than_a_day_without_one() {
    for (last_silent, first_read, used, status, exit) in [
        ("2026-01-11T23:00", "01-12T00", 480, "estimated", 0),
        ("2026-01-12T00:00", "01-12T01", 479, "incomplete", 1),
    ] {
        let mut house = House::new();
        house.run_until("2026-01-11").meters[0].answers = false;
        house.run_until(last_silent).meters[0] = Meter::new("flat1", "00000099", "0", "1");
        house.run_until("2026-02-01").with(&[tenancy("A", "flat1", "2026-01-01", "")]);
        let (rows, notes) = house.rows(JANUARY, "flat1", exit);
        assert_eq!(
            rows,
            [
                format!("A 01-01T00 01-11T00 5000 5240 240 null {status}"),
                format!("A {first_read} 02-01T00 0 {used} {used} null {status}")
            ]
        );
        let is_told = |note: &String| {
            note.contains("2026-01-11 00:00") && note.matches("replaced").count() == 1
        };
        assert!(notes.iter().all(is_told), "{notes:?}");
    }
}

#[test]
fn a_flag_and_a_reset_are_estimates_with_their_dates_and_a_rollover_is_exact() {
    let mut house = House::new();
    house.meters[0].total = 999_759.into();
    house.run_until("2026-01-11").meters[0].total = 0.into();
    house.run_until("2026-02-05").meters[1].flag = Some("battery low");
    house.run_until("2026-02-11").meters[0].total = 1.into();
    house.run_until("2026-03-01").with(&[tenancy("A", "flat*", "2026-01-01", "")]);
    assert_eq!(
        house.rows(JANUARY, "flat", 0).0,
        [
            "A 01-01T00 02-01T00 999759 503 744 null exact",
            "A 01-01T00 02-01T00 100 286 186 null exact"
        ]
    );
    let (rows, notes) = house.rows(FEBRUARY, "flat", 0);
    assert_eq!(
        rows,
        [
            "A 02-01T00 02-11T00 503 743 240 null estimated",
            "A 02-11T00 03-01T00 0 432 432 null estimated",
            "A 02-01T00 03-01T00 286 454 168 null estimated",
        ]
    );
    assert!(
        notes[..2].iter().all(|note| note.contains("reset from 2026-02-11 00:00")),
        "{notes:?}"
    );
    assert!(notes[2].contains("2026-02-01 00:00 and 2026-03-01 00:00: battery low"), "{notes:?}");
}

#[test]
fn a_tenant_is_told_of_each_meter_that_was_not_read() {
    let mut house = House::new();
    house.meters[1].answers = false;
    house.run_until("2026-01-21").meters[0].answers = false;
    house.run_until("2026-03-01").with(&[tenancy("A", "flat? haet1", "2025-12-01", "")]);
    let (rows, notes) = house.rows(&format!("{JANUARY} --tenant A"), "", 1);
    let unread = "A 01-01T00 02-01T00 null null null null incomplete";
    assert_eq!(rows, ["A 01-01T00 01-21T00 5000 5480 480 null incomplete", unread, unread]);
    for (note, cause) in
        notes.iter().zip(["last reading is of 2026-01-21", "no reading", "`haet1`"])
    {
        assert!(note.contains(cause) && note.contains("to 2026-02-01 00:00"), "{note}");
    }
    let (rows, notes) = house.rows("--from 2025-12 --to 2026-01-02", "flat1", 1);
    assert_eq!(rows, ["A 01-01T00 01-02T00 5000 5024 24 null incomplete"]);
    assert!(notes[0].contains("from 2025-12-01 00:00 to 2026-01-01 00:00"), "{notes:?}");
    let (_, notes) = house.rows("--from 2026 --to 2200", "heat1", 1);
    assert!(notes[0].contains("not over yet"), "{notes:?}");
    // A meter that is silent is missed in a vacancy too.
    assert_eq!(
        house.with(&[]).rows(FEBRUARY, "flat", 1).0,
        ["null 02-01T00 03-01T00 null null null null incomplete"]
    );
    house.statement(FEBRUARY).expect_stderr(&["recorded for flat2.energy_total.", "incomplete"]);
}

#[test]
fn whatever_the_moves_and_outages_the_rows_add_up_to_the_counters_difference() {
    let (mut house, mut random) = (House::new(), fastrand::Rng::with_seed(15));
    let mut used = Decimal::ZERO;
    house.run_until("2026-01-01");
    let moment = |minutes: i64| {
        jiff::civil::datetime(2026, 1, 1, 0, 0, 0, 0) + jiff::SignedDuration::from_mins(minutes)
    };
    for turn in 1..=12 {
        let per_hour = Decimal::scaled(random.i128(50..150), -2).unwrap();
        (house.meters[0].per_hour, house.meters[0].answers) = (per_hour, turn % 3 != 1);
        house.run_until(&moment(turn * 5 * 1440).to_string());
        used =
            house.meters[0].total.checked_sub(per_hour).unwrap().checked_sub(5000.into()).unwrap();
    }
    for _ in 0..5 {
        let mut edges = Vec::from_iter((0..9).map(|_| moment(random.i64(1..60 * 1440))));
        edges.sort();
        let let_out = edges.windows(2).filter(|_| random.u8(..4) > 0).enumerate();
        let tables = let_out.map(|(place, time)| {
            tenancy(&format!("T{}", place % 3), "flat1", &time[0].to_string(), &time[1].to_string())
        });
        house.with(&[
            tables.collect(),
            price("flat1", "1", &moment(random.i64(0..80_000)).to_string()),
        ]);
        let split = moment(random.i64(1..60 * 1440));
        let halves =
            [format!("--from 2026 --to {split}"), format!("--from {split} --to 2026-03-02")];
        let rows = halves.iter().flat_map(|half| house.rows(half, "flat1", 0).0);
        let amounts = Vec::from_iter(rows.map(|row| row.split(' ').nth(5).unwrap().to_owned()));
        assert_eq!(crate::recording::sum(&amounts), used, "{edges:?}");
    }
}
