//! How quickly history is stored and read, and how much room it takes, each beside a plain table with
//! a row for each sample in the same SQLite. The stores lie in the temporary folder.
#![allow(clippy::unwrap_used)]

mod support;

use std::{
    fs,
    io::{BufRead, BufReader},
    path::Path,
    process::{Command, Stdio},
    sync::Arc,
    time::{Duration, Instant},
};

use rusqlite::Connection;
use scanloop::plant_reader;
use scanloop_base::{clock::Now, pattern::Pattern};
use scanloop_model::{
    notice,
    point::{Layout, PointId},
    subscriber::Consumer,
};
use scanloop_plugin::Plugins;
use scanloop_sdk::{Decimal, Sample, Timestamp};
use scanloop_sim::Meter;
use scanloop_store::{
    Store,
    history::{ALL_TIME, History, Recorder},
};

const METERS: u8 = 250;
const DAY: u64 = 86_400;
/// The start of 2026.
const START: Now = Now {
    instant: scanloop_sdk::Instant::ZERO,
    wall: Timestamp::from_unix_millis(1_767_225_600_000),
};
const POINTS: [(&str, i32); 6] = [
    ("energy_total", -2),
    ("energy_partial", -2),
    ("voltage", 0),
    ("current", -1),
    ("active_power", -2),
    ("reactive_power", -2),
];

/// Simulated M-Bus ALD1s, and a recorder on a store of their own.
struct Building {
    recorder: Recorder,
    meters: Vec<(Meter, [PointId; 6])>,
    store: Store,
    _dir: tempfile::TempDir,
}

fn at(millis: u64) -> Now {
    START.at(START.instant + Duration::from_millis(millis))
}

impl Building {
    fn new(store: &str) -> Self {
        let devices: String = (1..=METERS)
            .map(|address| {
                format!("{{ name = 'm{address}', model = 'ald1', address = {address} }},")
            })
            .collect();
        let text = format!(
            "store = {{ {store} }}\n[[bus]]\nname = 'b'\ndriver = 'mbus'\nport = 'none'\ndevice = [{devices}]"
        );
        let plant = plant_reader(Plugins::new(&[])).parse(&text, None, Path::new("")).unwrap();
        let (layout, dir) = (Arc::new(Layout::new(Arc::new(plant))), tempfile::tempdir().unwrap());
        let store = Store::claim(dir.path(), &[]).unwrap();
        let mut recorder = Recorder::new(&store, notice::channel().0);
        recorder.layout(&layout, START);
        let meters = (1..).zip(layout.devices()).map(|(address, device)| {
            let ids =
                POINTS.map(|(name, _)| layout.find(&format!("{}.{name}", device.name)).unwrap().id);
            recorder.point(
                device.identity,
                Sample::good(format!("{address:08}"), START.wall),
                START,
            );
            (Meter::new(address, 0, address.into()), ids)
        });
        Self { meters: meters.collect(), recorder, store, _dir: dir }
    }

    /// Reads the meters in turn, each once in `period` seconds.
    fn poll(&mut self, seconds: std::ops::Range<u64>, period: u64) {
        for second in seconds.step_by(period as usize) {
            for (turn, (meter, ids)) in (0..).zip(&mut self.meters) {
                let now = at(second * 1000 + turn * period * 1000 / u64::from(METERS));
                for ((id, (_, exponent)), digits) in
                    ids.iter().zip(POINTS).zip(digits(meter, second))
                {
                    let value = Decimal::scaled(digits.into(), exponent).unwrap();
                    self.recorder.point(*id, Sample::good(value, now.wall), now);
                }
                self.recorder.step(now);
            }
        }
    }

    fn query(&self, sql: &str) -> f64 {
        let db = Connection::open(self.store.dir().join("history.db")).unwrap();
        db.query_row(sql, [], |row| row.get(0)).unwrap()
    }

    /// The megabytes of the pages that a day of the tier takes: its share of the blocks' table.
    fn megabytes_a_day(&self, tier: &str) -> f64 {
        let segments = format!("FROM segments WHERE tier = '{tier}' AND NOT is_open");
        let bytes = |filter: &str| {
            self.query(&format!("SELECT total(length(data) + 12) FROM blocks {filter}"))
        };
        let share = bytes(&format!("WHERE id >> 24 IN (SELECT id {segments})")) / bytes("");
        let pages = self.query("SELECT total(pgsize) FROM dbstat WHERE name = 'blocks'");
        share * pages
            / 1e6
            / self.query(&format!("SELECT (max(last) - min(first)) / 864e5 {segments}"))
    }
}

fn digits(meter: &mut Meter, second: u64) -> [i64; 6] {
    let values = meter.values(Duration::from_secs(second));
    [
        values.total.into(),
        values.partial.into(),
        values.voltage.into(),
        values.current.into(),
        values.active_power.into(),
        values.reactive_power.into(),
    ]
}

/// The peer: a row for each sample, kept in the order of point and time.
struct Plain(Connection, tempfile::TempDir);

impl Plain {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let db = Connection::open(dir.path().join("plain.db")).unwrap();
        let table =
            "CREATE TABLE samples (point, time, value, PRIMARY KEY (point, time)) WITHOUT ROWID";
        db.execute_batch(&format!("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; {table}"))
            .unwrap();
        Self(db, dir)
    }

    fn store(&self, rows: impl IntoIterator<Item = [i64; 3]>) {
        let transaction = self.0.unchecked_transaction().unwrap();
        let mut insert = self.0.prepare_cached("INSERT INTO samples VALUES (?, ?, ?)").unwrap();
        rows.into_iter().for_each(|row| assert_eq!(insert.execute(row), Ok(1)));
        transaction.commit().unwrap();
    }

    fn megabytes(&self) -> f64 {
        self.0.execute_batch("PRAGMA wal_checkpoint").unwrap();
        fs::metadata(self.1.path().join("plain.db")).unwrap().len() as f64 / 1e6
    }

    /// Reads the rows, and gives their number.
    fn read(&self, sql: &str) -> usize {
        let db = Connection::open(self.1.path().join("plain.db")).unwrap();
        let mut select = db.prepare(sql).unwrap();
        select.query_map([], |row| row.get::<_, i64>(0)).unwrap().map(Result::unwrap).count()
    }
}

/// The bytes that this process has handed to the kernel.
fn bytes_written() -> f64 {
    let text = fs::read_to_string("/proc/self/io").unwrap();
    text.lines().find_map(|line| line.strip_prefix("wchar:")).unwrap().trim().parse().unwrap()
}

/// The seconds that it takes, and the megabytes that it hands to the kernel.
fn cost(work: impl FnOnce()) -> (f64, f64) {
    let (start, written) = (Instant::now(), bytes_written());
    work();
    (start.elapsed().as_secs_f64(), (bytes_written() - written) / 1e6)
}

fn compare(what: &str, ours: f64, plain: f64) {
    println!("{what:<58}{ours:>12.1}{plain:>12.1}{:>9.3}", ours / plain);
}

fn count_samples(dir: &Path, pattern: &str, range: std::ops::Range<Timestamp>) -> usize {
    let (history, mut count) = (History::open(dir).unwrap(), 0);
    let points = history.points(&[Pattern::new(pattern)]).unwrap();
    let counted = history.samples(&points, range, |_, _| {
        count += 1;
        Ok(())
    });
    counted.map(|()| count).unwrap()
}

/// With the default settings, and polls every 10 s. The plain table gets a quarter of an hour of it.
fn storing() {
    if support::skips_for_other_build("storing") {
        return;
    }
    const HOURS: u64 = 6;
    let resident = || support::process::megabytes(std::process::id(), "status", "VmRSS:").unwrap();
    let (mut building, memory) = (Building::new(""), resident());
    let (seconds, written) = cost(|| building.poll(0..HOURS * 3600, 10));
    let memory = resident() - memory;
    let samples = count_samples(building.store.dir(), "*", ALL_TIME) as f64;

    let (plain, mut rows) = (Plain::new(), 0.0);
    let mut meters: Vec<_> =
        (1..=METERS).map(|address| (Meter::new(address, 0, address.into()), [-1; 6])).collect();
    let (plain_seconds, plain_written) = cost(|| {
        for second in (0..900).step_by(5) {
            let mut changes = Vec::new();
            for (index, (meter, last)) in
                (0..).zip(&mut meters).skip(second as usize / 5 % 2).step_by(2)
            {
                let (now, time) = (digits(meter, second), at(second * 1000).wall.unix_millis());
                let changed = (0..6).filter(|point| now[*point] != last[*point]);
                changes.extend(changed.map(|point| [index * 6 + point as i64, time, now[point]]));
                *last = now;
            }
            rows += changes.len() as f64;
            plain.store(changes);
        }
    });
    compare(
        "Thousand samples stored a second",
        samples / seconds / 1e3,
        rows / plain_seconds / 1e3,
    );
    compare(
        "MB written a day, scaled from 6 h and from 15 min",
        written * 24.0 / HOURS as f64,
        plain_written * 96.0,
    );
    compare(
        "MB for a day of raw samples, scaled likewise",
        building.megabytes_a_day("changes"),
        plain.megabytes() * 96.0,
    );
    println!(
        "  {:.1} million samples a day; recording added {memory:.1} MB of resident memory",
        samples * 24.0 / HOURS as f64 / 1e6
    );
}

/// Out of a store that has reached its size limit.
fn a_day_of_one_point() {
    if support::skips_for_other_build("day") {
        return;
    }
    let mut building = Building::new("flush = '1h', max_size = '50 MB'");
    building.poll(0..2 * DAY + DAY / 12, 10);
    let (day, mut count) = (at(DAY * 1000).wall..at(2 * DAY * 1000).wall, 0);
    let (seconds, _) =
        cost(|| count = count_samples(building.store.dir(), "m125.active_power", day));
    let plain = Plain::new();
    plain.store(
        (0..250).flat_map(|point| {
            (0..count as i64).map(move |poll| [point, poll * 10_000, poll % 300])
        }),
    );
    let (plain_seconds, _) =
        cost(|| assert_eq!(plain.read("SELECT value FROM samples WHERE point = 125"), count));
    compare(
        &format!("ms for a day of one point ({count} samples), in the cache"),
        seconds * 1e3,
        plain_seconds * 1e3,
    );
    let size = fs::metadata(building.store.dir().join("history.db")).unwrap().len() / 1_000_000;
    println!(
        "  out of {size} MB; 180 days of quarter-hour summaries take {:.0} MB, scaled from two days",
        building.megabytes_a_day("quarters") * 180.0
    );
}

/// The rows that `scanloop export` prints, and the peak of its resident memory in MB.
fn export_days(dir: &Path, to: &str) -> (usize, f64) {
    let flags = "export none --consumption --main --timezone Europe/Zurich --to".split(' ');
    let mut export = Command::new(support::program());
    let mut export =
        export.args(flags).args([to, "--store"]).arg(dir).stdout(Stdio::piped()).spawn().unwrap();
    let (mut rows, mut peak) = (0, 0.0);
    for _ in BufReader::new(export.stdout.take().unwrap()).lines().skip(1) {
        if rows % 1000 == 0 {
            peak = support::process::megabytes(export.id(), "status", "VmHWM:").unwrap_or(peak);
        }
        rows += 1;
    }
    assert!(export.wait().unwrap().success());
    (rows, peak)
}

/// Each meter uses up to 0.4 kWh in a quarter of an hour.
fn a_year_of_consumption() {
    let (mut building, mut random) = (
        Building::new("flush = '1h', keep_raw = '0s', keep_quarters = '0s'"),
        fastrand::Rng::with_seed(1),
    );
    let mut totals = [500_000; METERS as usize];
    for quarter in 0..=365 * 96 {
        let now = at(quarter * 900_000);
        for ((_, ids), total) in building.meters.iter().zip(&mut totals) {
            *total += random.i128(0..40);
            let sample = Sample::good(Decimal::scaled(*total, -2).unwrap(), now.wall);
            building.recorder.point(ids[0], sample, now);
        }
        building.recorder.step(now);
    }
    building.recorder.stop(at(365 * DAY * 1000));
    let (dir, mut year) = (building.store.dir(), (0, 0.0));
    let (seconds, _) = cost(|| year = export_days(dir, "2027"));
    let ((rows, memory), (_, months_memory)) = (year, export_days(dir, "2026-02"));
    assert_eq!(rows, 365 * usize::from(METERS));
    let plain = Plain::new();
    let year = |point| {
        (0..365 * 96).map(move |quarter| {
            [point, START.wall.unix_millis() + quarter * 900_000, 500_000 + quarter * 20]
        })
    };
    plain.store((0..METERS.into()).flat_map(year));
    let daily = "SELECT max(value) - min(value) FROM samples GROUP BY point, time / 86400000";
    let (plain_seconds, _) = cost(|| assert_eq!(plain.read(daily), 365 * usize::from(METERS)));
    compare("ms for a year of daily consumption", seconds * 1e3, plain_seconds * 1e3);
    println!("  in at most {memory:.1} MB of resident memory; a month needs {months_memory:.1} MB");
    compare(
        "MB for a year of readings, one counter a meter",
        building.megabytes_a_day("readings") * 365.0,
        plain.megabytes(),
    );
}

fn main() {
    println!("{:<58}{:>12}{:>12}{:>9}", format!("{METERS} meters"), "scanloop", "plain", "ratio");
    support::run_parts(&[
        ("storing", storing),
        ("day", a_day_of_one_point),
        ("year", a_year_of_consumption),
    ]);
}
