//! `scanloop export`

use std::{
    collections::HashSet,
    ops::Range,
    path::{Path, PathBuf},
};

use jiff::tz::TimeZone;
use scanloop_base::{
    clock::Now,
    failure::{Failure, Result},
    input::{parse_time, parse_zone, suggest},
    pattern::Pattern,
};
use scanloop_config::{find_store, find_timezone};
use scanloop_sdk::Timestamp;
use scanloop_store::{
    history::{ALL_TIME, BilledDevice, Bom, Csv, Dialect, Every, History, Intervals, StoredPoint},
    is_private_dir, scratch_dir,
};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  scanloop export plant.toml --points 'flat1.*' --from yesterday\n  \
    scanloop export plant.toml --consumption --main --every 1mo --from 2026 --to 2027"
)]
pub(super) struct ExportArgs {
    /// The plant file
    plant: PathBuf,
    /// Only these points, such as 'flat*.energy_total'; may be repeated
    #[arg(long, value_name = "GLOB", value_delimiter = ',')]
    points: Vec<String>,
    /// From this moment, such as 2026-01-31, '31.1.2026 08:00', yesterday or '7d ago'
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    from: Option<String>,
    /// Up to this moment. A date means its start: for all of January, give 1 February
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    to: Option<String>,
    /// Minimum, mean and maximum, or consumption, for each 15m, 1h, 1d, 1w, 1mo or 1y, or for all
    #[arg(long, value_name = "INTERVAL")]
    every: Option<Every>,
    /// What each counter has counted, by the day unless --every says otherwise
    #[arg(long)]
    consumption: bool,
    /// With --consumption: only each device's main total, which is what a bill rests on
    #[arg(long, requires = "consumption")]
    main: bool,
    /// The journal: alarms, writes, forces, reloads, starts, stops and new meters
    #[arg(long, conflicts_with_all = ["points", "every", "consumption", "main", "labels"])]
    events: bool,
    /// The zone of times and days, such as Europe/Zurich or UTC [default: the plant's]
    #[arg(long, visible_alias = "tz", value_name = "ZONE", value_parser = parse_zone)]
    timezone: Option<TimeZone>,
    /// `,`, `;` or `tab` [default: `,`, and `;` with --decimal-comma]
    #[arg(long, value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// Write 12,5 in place of 12.5
    #[arg(long)]
    decimal_comma: bool,
    /// Write times and serial numbers so that Excel takes them for what they are
    #[arg(long)]
    excel: bool,
    /// Start with a byte-order mark, which Excel needs for accents
    #[arg(long, value_name = "WHEN", default_value = "auto", ignore_case = true)]
    bom: Bom,
    /// Add a last column with each device's label
    #[arg(long)]
    labels: bool,
    /// Read what `run --sim` is recording now
    #[arg(long)]
    sim: bool,
    /// Read this folder in place of the plant's store, such as a backup
    #[arg(long, value_name = "DIR", conflicts_with = "sim")]
    store: Option<PathBuf>,
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.to_lowercase().as_str() {
        "," | "comma" => Ok(b','),
        ";" | "semicolon" => Ok(b';'),
        "\t" | "\\t" | "tab" => Ok(b'\t'),
        _ => Err("choose from: comma, semicolon, tab"),
    }
}

pub(super) fn run(args: ExportArgs) -> Result<()> {
    let zone = args.timezone.clone().map_or_else(|| find_timezone(&args.plant), Ok)?;
    let (range, dir) = (args.range(&zone)?, args.store_dir()?);
    if args.consumption && args.every.is_some_and(|every| !every.is_in_quarters()) {
        return Err(Failure::Input(
            "consumption is kept by the quarter hour. Give --every 15m, 1h, 1d or, for months, 1mo"
                .into(),
        ));
    }
    let dialect = Dialect {
        delimiter: args.delimiter.unwrap_or(if args.decimal_comma { b';' } else { b',' }),
        decimal_comma: args.decimal_comma,
        zone: zone.clone(),
        is_for_excel: args.excel,
        bom: args.bom,
        has_labels: args.labels,
    };
    let csv = Csv::new(super::output::stdout(), dialect);
    if args.events {
        return csv.events(&dir, range);
    }
    let history = History::open(&dir)?;
    let points = args.points(&history, &dir)?;
    let intervals = Intervals::new(args.every.unwrap_or(Every::Day), zone);
    match args.every {
        _ if args.consumption => csv.consumption(&history, &points, range, &intervals),
        Some(_) => csv.aggregates(&history, &points, range, &intervals),
        None => csv.samples(&history, &points, range),
    }
}

impl ExportArgs {
    fn range(&self, zone: &TimeZone) -> Result<Range<Timestamp>> {
        let now = Now::real().wall;
        let read = |flag, text: &Option<String>| {
            let time = text.as_ref().map(|text| parse_time(text, zone, now)).transpose();
            time.map_err(|cause| Failure::Input(format!("{flag} {cause}")))
        };
        let from = read("--from", &self.from)?.unwrap_or(ALL_TIME.start);
        let to = read("--to", &self.to)?.unwrap_or(ALL_TIME.end);
        if from >= to {
            return Err(Failure::Input(
                "--to must be later than --from. A date means its start, so for one day give the next as --to".into(),
            ));
        }
        Ok(from..to)
    }

    fn store_dir(&self) -> Result<PathBuf> {
        match &self.store {
            Some(dir) if dir.is_dir() => Ok(dir.clone()),
            Some(dir) => Err(Failure::Input(format!("--store {} is not a folder", dir.display()))),
            None if self.sim => {
                let dir = scratch_dir(&find_store(&self.plant)?, "sim");
                let missing =
                    "this plant is not being simulated. Start `scanloop run PLANT --sim` first";
                is_private_dir(&dir).then_some(dir).ok_or(Failure::Plant(missing.into()))
            }
            None => find_store(&self.plant),
        }
    }

    /// A pattern that finds nothing is refused, so that a typing mistake can't leave a tenant out.
    fn points(&self, history: &History, dir: &Path) -> Result<Vec<StoredPoint>> {
        let mut points = history.points(&[Pattern::new("*")])?;
        if points.is_empty() {
            log::warn!("{} holds no history yet", dir.display());
            return Ok(points);
        }
        let patterns: Vec<_> = self.points.iter().map(|text| Pattern::new(text.trim())).collect();
        let is_wanted = |name: &str| {
            patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches(name))
        };
        if self.main {
            let wanted = points.iter().filter(|point| is_wanted(&point.name));
            let devices = wanted.filter_map(|point| Some(point.name.split_once('.')?.0)).collect();
            points = main_totals(history, &devices)?;
        }
        points.retain(|point| point.counter.is_some() || !self.consumption);
        if let Some(idle) =
            patterns.iter().find(|pattern| !points.iter().any(|point| pattern.matches(&point.name)))
        {
            let counter = if self.main { "main total" } else { "counter" };
            let kind = if self.consumption { counter } else { "point" };
            let advice = suggest(idle.as_str(), points.iter().map(|point| point.name.as_str()));
            return Err(Failure::Input(format!("`{idle}` matches no recorded {kind}.{advice}")));
        }
        points.retain(|point| is_wanted(&point.name));
        Ok(points)
    }
}

/// Every device's main total. Those of the `wanted` devices that will have no row are named in a warning.
fn main_totals(history: &History, wanted: &HashSet<&str>) -> Result<Vec<StoredPoint>> {
    let devices = history.billed_devices()?;
    let names = |is_meant: fn(&BilledDevice) -> bool| {
        let meant =
            devices.iter().filter(|device| wanted.contains(&*device.name) && is_meant(device));
        Vec::from_iter(meant.map(|device| device.name.as_str())).join(", ")
    };
    let unmarked = names(|device| !device.is_marked);
    if !unmarked.is_empty() {
        log::warn!(
            "no main total is recorded for {unmarked}. If one of these is a meter, let the controller \
             read it, with `main_total` in the plant file if its model marks none. Or export its \
             counter with --points and without --main"
        );
    }
    let unread = names(|device| device.is_marked && !device.has_readings);
    if !unread.is_empty() {
        log::warn!("no good reading of the main total is recorded for {unread}");
    }
    Ok(devices.into_iter().flat_map(|device| device.main_totals).collect())
}
