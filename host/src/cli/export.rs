//! `scanloop export`

use std::{
    collections::{BTreeSet, HashSet},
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
    history::{ALL_TIME, Accounts, Bom, Csv, Dialect, Every, History, Intervals, StoredPoint},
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
    let (points, intervals) =
        (args.points(&history, &dir)?, Intervals::new(args.every.unwrap_or(Every::Day), zone));
    if !args.consumption {
        return match args.every {
            Some(_) => csv.aggregates(&history, &points, range, &intervals),
            None => csv.samples(&history, &points, range),
        };
    }
    let accounts = match args.main && !points.is_empty() {
        true => args.main_totals(&history, &points)?,
        false => Accounts::of_counters(points),
    };
    for warning in csv.consumption(&history, &accounts, range, &intervals)? {
        log::warn!("{warning}");
    }
    Ok(())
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

    fn patterns(&self) -> Vec<Pattern> {
        self.points.iter().map(|text| Pattern::new(text.trim())).collect()
    }

    fn points(&self, history: &History, dir: &Path) -> Result<Vec<StoredPoint>> {
        let (all, patterns) = (history.points(&[Pattern::new("*")])?, self.patterns());
        if all.is_empty() {
            log::warn!("{} holds no history yet", dir.display());
        }
        if all.is_empty() || patterns.is_empty() {
            return Ok(all);
        }
        let points = history.points(&patterns)?;
        let renamed =
            points.iter().filter_map(|point| Some((device_of(point)?, point.renamed_to.as_ref()?)));
        for (old, new) in BTreeSet::from_iter(renamed) {
            log::warn!("{old} is now called {new}, and only that name has its whole history");
        }
        if !self.main {
            let is_of_kind = |point: &&StoredPoint| point.counter.is_some() || !self.consumption;
            let kind = if self.consumption { "counter" } else { "point" };
            self.refuse_idle_patterns(points.iter().chain(&all).filter(is_of_kind), kind)?;
        }
        Ok(points)
    }

    /// A pattern that finds nothing is refused, so that a typing mistake can't leave a tenant out.
    fn refuse_idle_patterns<'a>(
        &self,
        known: impl Iterator<Item = &'a StoredPoint>,
        kind: &str,
    ) -> Result<()> {
        let names = Vec::from_iter(known.map(|point| point.name.as_str()));
        let is_idle = |pattern: &Pattern| !names.iter().any(|name| pattern.matches(name));
        self.patterns().into_iter().find(is_idle).map_or(Ok(()), |idle| {
            let advice = suggest(idle.as_str(), names.iter().copied());
            Err(Failure::Input(format!("`{idle}` matches no recorded {kind}.{advice}")))
        })
    }

    /// The main totals among `points`. Their devices that have none are named in a warning.
    fn main_totals(&self, history: &History, points: &[StoredPoint]) -> Result<Accounts> {
        let wanted = HashSet::<_>::from_iter(points.iter().filter_map(device_of));
        let devices = history.billed_devices()?;
        let unmarked =
            devices.iter().filter(|device| !device.is_marked && wanted.contains(&*device.name));
        let unmarked = Vec::from_iter(unmarked.map(|device| device.name.as_str())).join(", ");
        if !unmarked.is_empty() {
            log::warn!(
                "no main total is recorded for {unmarked}. If one of these is a meter, let the controller \
                 read it, with `main_total` in the plant file if its model marks none. Or export its \
                 counter with --points and without --main"
            );
        }
        self.refuse_idle_patterns(
            devices.iter().flat_map(|device| &device.main_totals),
            "main total",
        )?;
        let names = HashSet::<_>::from_iter(points.iter().map(|point| &point.name));
        let is_wanted =
            |totals: &Vec<StoredPoint>| totals.iter().any(|total| names.contains(&total.name));
        Ok(Accounts::of_devices(
            devices.into_iter().map(|device| device.main_totals).filter(is_wanted),
        ))
    }
}

fn device_of(point: &StoredPoint) -> Option<&str> {
    Some(point.name.split_once('.')?.0)
}
