//! `scanloop soak`

use std::{fs::File, io::Write, path::PathBuf, sync::Arc, time::Duration};

use scanloop_base::{
    clock::monotonic,
    failure::{Failure, Result},
    input::{Spoken, parse_duration},
    runner::{RealTime, Runner},
};
use scanloop_interfaces::{Exposure, Interfaces};
use scanloop_model::plant::Plant;
use scanloop_sdk::driver::Progress;
use scanloop_soak::{Equip, FaultLevel, Mode, Options, Outcome, Reason, Soak, report, supervise};
use scanloop_store::Store;

use super::{
    check::PlantFile,
    output::{print_json, printable},
    progress::Bar,
    stop::Stop,
    verdict,
};

const LOOK_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  scanloop soak plant.toml --for 365d --virtual --report soak.html\n  scanloop soak plant.toml --for 12h --live"
)]
pub(super) struct SoakArgs {
    #[command(flatten)]
    file: PlantFile,
    /// How long the plant is to run, such as 1h or 365d
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
    length: Duration,
    /// Run in virtual time, as fast as the processor allows
    #[arg(long = "virtual", conflicts_with_all = ["live", "publish"])]
    is_virtual: bool,
    /// Burn in on the real ports, with no injected faults
    #[arg(long)]
    live: bool,
    /// Chooses the faults and the meters' loads
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The faults to inject [default: field]
    #[arg(long, value_enum, ignore_case = true)]
    faults: Option<FaultLevel>,
    /// Record history in virtual time too
    #[arg(long)]
    history: bool,
    /// Under --live, let logic write to devices
    #[arg(long, requires = "live")]
    outputs: bool,
    /// Open MQTT and the Modbus server too
    #[arg(long)]
    publish: bool,
    /// Write an HTML page with the outcome
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print the outcome as one JSON object
    #[arg(long)]
    json: bool,
    /// This is the child of a virtual soak
    #[arg(long, hide = true)]
    marker: Option<PathBuf>,
}

pub(super) fn run(args: SoakArgs) -> Result<()> {
    let (stop, options) = (Stop::on_signals()?, args.options()?);
    // Each injected fault would be logged.
    let hush = || {
        (log::max_level() == log::LevelFilter::Info)
            .then(|| log::set_max_level(log::LevelFilter::Error))
    };
    if let Some(marker) = &args.marker {
        hush();
        return supervise::serve(args.file.load()?, &options, marker, || stop.is_due(), print_json);
    }
    let plant = args.file.load()?;
    // Now, and not after a night's run.
    let report = args.report.as_ref().map(|path| args.open_report(path)).transpose()?;
    let (started, mut bar) = (monotonic(), Bar::new(true));
    let progress = |ran: Duration, findings| {
        let failures = if findings > 0 { format!(", {findings} failed") } else { String::new() };
        bar.advance(ran.div_duration_f64(options.length), &format!("{}{failures}", Spoken(ran)));
    };
    let outcome = if args.is_virtual {
        supervise::run(&plant, || stop.is_due(), progress)?
    } else {
        (!args.live).then(hush);
        args.in_real_time(plant, &options, &stop, progress)?
    };
    drop(bar);
    let written = report.zip(args.report.as_ref()).map_or(Ok(()), |(mut file, path)| {
        let name = args.file.plant.display().to_string();
        let page = report::page(&name, &args.command(&options, options.length), &options, &outcome);
        let written = file.set_len(0).and_then(|()| file.write_all(page.as_bytes()));
        written.map_err(|error| Failure::Plant(format!("can't write {}: {error}", path.display())))
    });
    let printed = args.print(&options, &outcome, monotonic() - started);
    match outcome.findings.first() {
        Some(first) => Err(Failure::Plant(printable(&format!(
            "the soak test has failed: {}: {}",
            first.subject, first.text
        )))),
        None => written.and(printed),
    }
}

impl SoakArgs {
    fn options(&self) -> Result<Options> {
        let (mode, fault_level) = match (self.live, self.faults) {
            _ if self.length.is_zero() => {
                return Err(Failure::Input("--for must be more than 0".into()));
            }
            (true, None | Some(FaultLevel::None)) => {
                (Mode::Live { outputs: self.outputs }, FaultLevel::None)
            }
            (true, _) => {
                return Err(Failure::Input("--live injects no faults. Leave out --faults".into()));
            }
            (_, faults) if self.is_virtual => {
                (Mode::Virtual { history: self.history }, faults.unwrap_or(FaultLevel::Field))
            }
            (_, faults) => (Mode::RealTime, faults.unwrap_or(FaultLevel::Field)),
        };
        Ok(Options { length: self.length, mode, fault_level, seed: self.seed })
    }

    /// An earlier report stays until there is a new one.
    fn open_report(&self, path: &PathBuf) -> Result<File> {
        if path.canonicalize().ok() == self.file.plant.canonicalize().ok() {
            return Err(Failure::Input(
                "the report would overwrite the plant file. Name another".into(),
            ));
        }
        let file = File::options().write(true).create(true).truncate(false).open(path);
        file.map_err(|error| {
            Failure::Input(format!("can't write {}: {error}. Name another file", path.display()))
        })
    }

    fn in_real_time(
        &self,
        plant: Plant,
        options: &Options,
        stop: &Stop,
        mut progress: impl FnMut(Duration, usize),
    ) -> Result<Outcome> {
        // Commands can reach it, unless the plant is being simulated already.
        let store = Arc::new(Store::scratch_for(&plant.store.dir).or_else(|_| Store::temporary())?);
        let exposure = Exposure { is_simulated: !self.live, publishes: self.publish };
        let no_reload = Arc::new(|_: &str| {
            Err(Failure::Input("only its scenario can reload a soak test".into()))
        });
        let parts: (Arc<dyn Runner>, _) = (Arc::new(RealTime), store.clone());
        let open: Equip = Box::new(move |setup| {
            let opened =
                Interfaces::open(crate::INTERFACES, setup, &store, exposure, no_reload.clone());
            Ok(Box::new(opened?))
        });
        let mut soak = Soak::start(plant, options, parts, open)?;
        while soak.ran() < options.length && !stop.is_due() {
            progress(soak.ran(), soak.finding_count());
            stop.wait(Some(LOOK_EVERY.min(soak.advance())));
        }
        Ok(soak.finish())
    }

    fn command(&self, options: &Options, length: Duration) -> String {
        let length = Spoken(length).to_string().replace(' ', "");
        let (seed, faults) = (options.seed.to_string(), options.fault_level.name());
        let mut words = vec!["scanloop".into(), "soak".into()];
        words.extend(self.file.arguments());
        let flags = [
            ("--virtual", self.is_virtual),
            ("--live", self.live),
            ("--history", self.history),
            ("--outputs", self.outputs),
        ];
        let flags = flags.into_iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag);
        words.extend(
            ["--for", &length, "--seed", &seed, "--faults", faults]
                .into_iter()
                .chain(flags)
                .map(String::from),
        );
        shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default()
    }

    fn print(&self, options: &Options, outcome: &Outcome, took: Duration) -> Result<()> {
        // What is found only at the end needs the whole run.
        let is_timed = |reason| !matches!(reason, Reason::Growth | Reason::Overruns);
        let first = outcome
            .findings
            .iter()
            .filter(|finding| is_timed(finding.reason))
            .map(|finding| finding.at.as_secs() + 60)
            .min();
        let again = self.command(
            options,
            first.map_or(options.length, Duration::from_secs).min(options.length),
        );
        let print = if self.json { verdict::as_json } else { verdict::for_people };
        print(options, outcome, took, &again)
    }
}
