//! `scanloop run` and `scanloop demo`

use std::{
    io::IsTerminal,
    path::Path,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use super::{check::PlantFile, lines::Lines, live_table::LiveTable, stop::Stop, target::TapFlags};
use crate::{
    controller::{Controller, Setup},
    failure::Result,
    feed::Consumer,
    input::parse_duration,
    line::real_port,
    plant::{self, Plant},
    plugin::Plugins,
    runner::RealTime,
    scan::ScanStatus,
    simulate,
};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  scanloop demo --for 30s")]
pub struct DemoArgs {
    /// Stop after this long, such as 30s
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Print one JSON object for each point and alarm change
    #[arg(long)]
    json: bool,
    /// Print no values, only alarms
    #[arg(long)]
    quiet: bool,
    #[command(flatten)]
    taps: TapFlags,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  scanloop run plant.toml --sim --for 1m")]
pub struct Args {
    #[command(flatten)]
    file: PlantFile,
    /// Put simulated meters behind every bus, and open no port
    #[arg(long)]
    sim: bool,
    #[command(flatten)]
    options: DemoArgs,
}

pub fn run(args: Args) -> Result<()> {
    let stop = Stop::on_signals()?;
    run_plant(args.file.load()?, args.sim, &args.options, &stop)
}

pub fn demo(args: DemoArgs) -> Result<()> {
    let stop = Stop::on_signals()?;
    let plant = plant::parse(
        include_str!("demo.toml"),
        Some("demo.toml"),
        Path::new(""),
        Plugins::new(&[]),
    )?;
    run_plant(plant, true, &args, &stop)
}

fn run_plant(plant: Plant, is_simulated: bool, options: &DemoArgs, stop: &Stop) -> Result<()> {
    let scan = Arc::<ScanStatus>::default();
    let output: Box<dyn Consumer> = if std::io::stdout().is_terminal()
        && !options.json
        && !options.quiet
        && !options.taps.trace
    {
        Box::new(LiveTable::new(scan.clone(), is_simulated))
    } else {
        Box::new(Lines::new(options.json, options.quiet, stop.clone()))
    };
    if is_simulated {
        log::info!("the meters are simulated");
    }
    let taps = options.taps.open()?;
    let controller = Controller::start(Setup {
        plant: Arc::new(plant),
        runner: Arc::new(RealTime),
        ports: &mut |bus| {
            taps.wrap(
                if is_simulated {
                    simulate::port(simulate::devices(bus)?, &RealTime)
                } else {
                    real_port(bus)?
                },
                bus,
            )
        },
        consumers: vec![("the output", output)],
        scan_status: scan.clone(),
        polls_once: false,
    })?;
    stop.wait(options.duration);
    let buses = controller.buses.clone();
    drop(controller);
    if !stop.is_quiet() {
        log::info!("stopped after {scan}");
        for bus in buses {
            let [tries, timeouts, bad] =
                [&bus.requests, &bus.timeouts, &bus.bad_frames].map(|it| it.load(Relaxed));
            log::info!("bus {}: {tries} tries, {timeouts} timeouts, {bad} bad frames", bus.name);
        }
    }
    Ok(())
}
