//! How long a year's statements take, and whether their memory grows with the range or the tenants. The
//! peer is `export --consumption`, which works out the same months and does nothing more with them.
#![allow(clippy::unwrap_used)]

mod support;

use std::{
    fs,
    process::Stdio,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use scanloop::plant_reader;
use scanloop_base::clock::Now;
use scanloop_model::{notice, point::Layout, subscriber::Consumer};
use scanloop_plugin::Plugins;
use scanloop_sdk::{Decimal, Sample, Timestamp};
use scanloop_store::{Store, history::Recorder};
use support::Site;

const TENANTS: usize = 250;
const YEAR: &str = "--from 2025 --to 2026";
const TENTH_OF_THE_YEAR: &str = "--from 2025 --to 2025-02-06T12:00";
/// The start of 2025 in Zurich.
const START: Now = Now {
    instant: scanloop_sdk::Instant::ZERO,
    wall: Timestamp::from_unix_millis(1_735_686_000_000),
};

/// Each tenant has one meter, and every tenth leaves in June. The price changes in July.
fn plant(tenants: usize) -> String {
    let tenancy = |number| {
        let to = if number % 10 == 0 { "to = 2025-06-15\n" } else { "" };
        format!(
            "[[tenancy]]\ntenant = 'Tenant {number}'\nmeters = 'm_{number}'\nfrom = 2025-01-01\n{to}"
        )
    };
    format!(
        "timezone = 'Europe/Zurich'\ncurrency = 'CHF'\n\
         store = {{ flush = '1h', keep_raw = '0s', keep_quarters = '0s' }}\n\
         price = [{{ meters = '*', per_unit = 0.31 }}, {{ meters = '*', per_unit = 0.28, from = 2025-07-01 }}]\n{}{}",
        support::bus("m", "mbus", "none", tenants, "model = 'ald1', period = '5m'"),
        String::from_iter((1..=tenants).map(tenancy))
    )
}

/// Each meter uses up to 0.4 kWh in a quarter of an hour.
fn with_a_year_of_readings(tenants: usize) -> Site {
    let site = Site::new(&plant(tenants));
    let plant = plant_reader(Plugins::new(&[])).load(&site.path("plant.toml")).unwrap();
    let layout = Arc::new(Layout::new(Arc::new(plant)));
    let store = Store::claim(&site.path("plant.state"), &[]).unwrap();
    let mut recorder = Recorder::new(&store, notice::channel().0);
    recorder.layout(&layout, START);
    for (number, device) in layout.devices().iter().enumerate() {
        recorder.point(
            device.identity,
            Sample::good(format!("{:08}", number + 1), START.wall),
            START,
        );
    }
    let (mut totals, mut random, mut now) =
        (vec![500_000; tenants], fastrand::Rng::with_seed(1), START);
    for quarter in 0..=365 * 96 {
        now = START.at(START.instant + Duration::from_mins(15 * quarter));
        for (device, total) in layout.devices().iter().zip(&mut totals) {
            *total += random.i128(0..40);
            let sample = Sample::good(Decimal::scaled(*total, -2).unwrap(), now.wall);
            recorder.point(device.main_total.unwrap(), sample, now);
        }
        recorder.step(now);
    }
    recorder.stop(now);
    site
}

/// The seconds that a command takes, and the peak of its resident memory in MB, looked at every millisecond.
fn cost(site: &Site, arguments: &str) -> (f64, f64) {
    let (start, mut peak) = (Instant::now(), 0.0);
    let mut child = site.command(arguments).stdout(Stdio::null()).spawn().unwrap();
    while child.try_wait().unwrap().is_none() {
        peak = support::process::megabytes(child.id(), "status", "VmHWM:").unwrap_or(peak);
        thread::sleep(Duration::from_millis(1));
    }
    assert!(child.wait().unwrap().success(), "{arguments} has failed");
    (start.elapsed().as_secs_f64(), peak)
}

fn main() {
    let [all, tenth] = [TENANTS, TENANTS / 10].map(with_a_year_of_readings);
    let (peer, _) =
        cost(&all, &format!("export plant.toml --consumption --main --every 1mo {YEAR}"));
    println!("A year of {TENANTS} tenants, which `export` sums up by the month in {peer:.2} s");
    println!(
        "{:<6}{:>8}{:>12}{:>8}{:>28}{:>30}",
        "File", "s", "of export", "MB", "of a tenth of the year's", "of a tenth of the tenants'"
    );
    for ending in ["html", "xlsx", "csv"] {
        let statement =
            |site, range| cost(site, &format!("statement plant.toml {range} -o out.{ending}"));
        let [(_, shorter), (_, fewer), (seconds, memory)] =
            [statement(&all, TENTH_OF_THE_YEAR), statement(&tenth, YEAR), statement(&all, YEAR)];
        let (of_peer, of_shorter, of_fewer) = (seconds / peer, memory / shorter, memory / fewer);
        println!(
            "{ending:<6}{seconds:>8.2}{of_peer:>12.2}{memory:>8.1}{of_shorter:>28.2}{of_fewer:>30.2}"
        );
    }
    // Each meter has a row for each price, and those that are left have one more for the rest of June.
    let rows = fs::read_to_string(all.path("out.csv")).unwrap().matches(",exact,").count();
    assert_eq!(rows, 2 * TENANTS + TENANTS / 10);
}
