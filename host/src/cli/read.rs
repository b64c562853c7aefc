//! `scanloop read`

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use crossbeam_channel::Sender;
use scanloop_sdk::{Instant, Quality, Sample};
use toml_edit::InlineTable;

use super::{
    check::log_warnings,
    output::{Table, print_json, shown},
    plugins::PluginDirs,
};
use crate::{
    clock::Now,
    controller::{Controller, Setup},
    failure::{Failure, Result},
    feed::{Consumer, Mirror},
    json::JsonPoint,
    line::real_port,
    plant::{self, Plant},
    point::{Layout, PointId},
    runner::RealTime,
};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  scanloop read plant.toml\n  scanloop read --driver mbus --port /dev/ttyUSB0 --address 5"
)]
pub struct Args {
    /// The plant file; or name one meter with the flags below
    #[arg(required_unless_present = "OneMeter", conflicts_with = "OneMeter")]
    plant: Option<PathBuf>,
    #[command(flatten)]
    dirs: PluginDirs,
    /// Print one JSON object for each point
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    meter: OneMeter,
}

#[derive(clap::Args)]
#[command(next_help_heading = "One meter")]
#[group(requires_all = ["driver", "port"])]
struct OneMeter {
    /// mbus, modbus, or an installed driver
    #[arg(long, value_name = "NAME")]
    driver: Option<String>,
    /// A serial port, or tcp://HOST:PORT
    #[arg(long)]
    port: Option<String>,
    /// The rate [default: 2400 on M-Bus, 19200 on Modbus]
    #[arg(long, value_name = "N")]
    baud: Option<String>,
    /// even (the default), odd or none
    #[arg(long)]
    parity: Option<String>,
    /// Modbus over tcp://: tcp (the default), or rtu for a transparent gateway
    #[arg(long)]
    framing: Option<String>,
    /// How long to wait for a reply's first byte, such as 2s
    #[arg(long, value_name = "DURATION")]
    timeout: Option<String>,
    /// The meter's address
    #[arg(long, value_name = "N")]
    address: Option<String>,
    /// The meter's serial number. On M-Bus it can stand for the address
    #[arg(long)]
    id: Option<String>,
    /// The meter's model [default: what the driver recognises]
    #[arg(long)]
    model: Option<String>,
}

impl OneMeter {
    /// As a plant file, so that the flags pass the same checks as its keys.
    fn plant(self) -> String {
        let table = |keys: &[(&str, Option<String>)]| {
            InlineTable::from_iter(
                keys.iter().filter_map(|(key, value)| Some((*key, value.as_ref()?))),
            )
        };
        let device = table(&[
            ("name", Some("meter".into())),
            ("address", self.address),
            ("id", self.id),
            ("model", self.model),
        ]);
        let name =
            self.driver.clone().filter(|name| crate::input::is_name(name)).unwrap_or("line".into());
        let mut bus = table(&[
            ("name", Some(name)),
            ("driver", self.driver),
            ("port", self.port),
            ("baud", self.baud),
            ("parity", self.parity),
            ("framing", self.framing),
            ("timeout", self.timeout),
        ]);
        bus.insert("device", [device].into_iter().collect());
        format!("bus = [{bus}]")
    }
}

pub fn run(args: Args) -> Result<()> {
    let plant = match &args.plant {
        Some(path) => plant::load(path, args.dirs.plugins())?,
        None => plant::parse(&args.meter.plant(), None, Path::new(""), args.dirs.plugins())?,
    };
    log_warnings(&plant);
    let mirror = read_once(plant)?;
    let mut table = Table::new(&["POINT", ">VALUE", "UNIT", "QUALITY", "REASON"]);
    let mut last_reason = None;
    for (point, sample) in mirror.points() {
        let value = shown(&sample.value);
        let is_repeated =
            std::mem::replace(&mut last_reason, sample.reason.as_ref()) == sample.reason.as_ref();
        let reason = sample
            .reason
            .as_deref()
            .map_or("", |reason| if is_repeated { "(the same)" } else { reason });
        table.row([&*point.name, &value, &point.info.unit, sample.quality.name(), reason]);
        if args.json {
            print_json(&JsonPoint::new(point, sample))?;
        }
    }
    if !args.json {
        table.print()?;
    }
    let has_value = |id: &PointId| mirror.sample(*id).is_some_and(|sample| sample.value.is_some());
    let silent: Vec<_> = mirror
        .devices()
        .iter()
        .filter(|it| !it.values.iter().any(has_value))
        .map(|it| &*it.name)
        .collect();
    match silent.len() {
        0 => Ok(()),
        1..=5 => Err(Failure::Plant(format!("no values from {}", silent.join(", ")))),
        count => Err(Failure::Plant(format!(
            "no values from {count} of {} devices",
            mirror.devices().len()
        ))),
    }
}

/// Runs the plant's buses, and nothing else of it, until each device has been tried.
fn read_once(plant: Plant) -> Result<Mirror> {
    let scan = plant::Scan {
        cycle: Duration::from_millis(5),
        realtime_priority: None,
        lock_memory: false,
    };
    let plant = Arc::new(Plant {
        scan,
        variables: Vec::new(),
        logic: Vec::new(),
        alarms: Vec::new(),
        ..plant
    });
    let (done, result) = crossbeam_channel::bounded(1);
    let _controller = Controller::start(Setup {
        plant,
        runner: Arc::new(RealTime),
        ports: &mut |bus| Ok(real_port(bus)),
        consumers: vec![(
            "the reader",
            Box::new(UntilAllTried { mirror: Mirror::default(), done }),
        )],
        scan_status: Arc::default(),
        polls_once: true,
    })?;
    result.recv().map_err(|_| Failure::Plant("the reading was cut short".into()))
}

struct UntilAllTried {
    mirror: Mirror,
    done: Sender<Mirror>,
}

impl Consumer for UntilAllTried {
    fn layout(&mut self, layout: &Arc<Layout>, _: Now) {
        self.mirror.set_layout(layout);
    }

    fn point(&mut self, id: PointId, sample: Sample, _: Now) {
        self.mirror.set(id, sample);
    }

    fn step(&mut self, _: Now) -> Instant {
        let is_known = |id| {
            self.mirror
                .sample(id)
                .is_some_and(|it| it.reason.as_deref() != Some(crate::scan::NOT_READ_YET))
        };
        let is_online_good =
            |id| self.mirror.sample(id).is_some_and(|it| it.quality == Quality::Good);
        let devices = self.mirror.devices();
        if self.mirror.layout().is_some()
            && devices.iter().all(|it| is_online_good(it.online) && it.points().all(is_known))
        {
            let _ = self.done.try_send(std::mem::take(&mut self.mirror));
        }
        Instant::NEVER
    }
}
