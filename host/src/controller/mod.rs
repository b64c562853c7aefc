//! Puts a plant's parts together, starts them, and stops them in order.

mod keeper;

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use crossbeam_channel::{Receiver, Sender, bounded, never};
use keeper::{Keeper, Trouble};
use scanloop_sdk::{Instant, Value};

use crate::{
    alarm::{Alarms, Announcer, Change},
    bus::{self, Bus, BusStatus, Write},
    failure::{Failure, Result},
    feed::{Consumer, Fed},
    line::{HostLine, Port},
    logic,
    plant::{self, Plant},
    point::Layout,
    runner::{Bell, Runner, Running},
    scan::{self, Outlet, Scan, ScanStatus, inlet},
};

/// Makes the port of a bus: the real one, or a simulation.
pub type Ports<'a> = &'a mut dyn FnMut(&plant::Bus) -> Result<Box<dyn Port>>;

pub struct Setup<'a> {
    pub plant: Arc<Plant>,
    pub runner: Arc<dyn Runner>,
    pub ports: Ports<'a>,
    /// Each with the name that logs call it by.
    pub consumers: Vec<(&'static str, Box<dyn Consumer>)>,
    /// Where the scan counts.
    pub scan_status: Arc<ScanStatus>,
    /// Each device is polled once, as for `scanloop read`.
    pub polls_once: bool,
}

/// A running plant. Dropping it stops it cleanly.
pub struct Controller {
    /// In the order of their start, which is against the way of a value.
    parts: Vec<Running>,
    stop_lines: Arc<AtomicBool>,
    pub buses: Vec<Arc<BusStatus>>,
    plant: Arc<Plant>,
    writes: (Sender<Write>, Bell),
}

const WAITING_WRITES: usize = 64;

/// Room for all points twice, within bounds: a full channel delays, and loses nothing but history.
fn capacity(points: usize) -> usize {
    (2 * points).clamp(256, 16_384)
}

impl Controller {
    pub fn start(setup: Setup<'_>) -> Result<Self> {
        let Setup { plant, runner, ports, consumers, scan_status, polls_once } = setup;
        let layout = Arc::new(Layout::new(plant.clone()));
        let (scans_bell, keepers_bell) = (Bell::default(), Bell::default());
        let (write_sender, writes) = bounded(WAITING_WRITES);
        let mut controller = Self {
            parts: Vec::new(),
            stop_lines: Arc::default(),
            buses: Vec::new(),
            plant: plant.clone(),
            writes: (write_sender, scans_bell.clone()),
        };
        let outlets = controller.start_consumers(consumers, &layout, &*runner)?;

        let (learned, requests) = bounded(plant.buses.len());
        let (mut buses, mut inlets, mut write_queues) = (Vec::new(), Vec::new(), Vec::new());
        for (index, settings) in plant.buses.iter().enumerate() {
            let points = settings.devices.iter().map(|device| device.info.points.len() + 3).sum();
            let (reporter, inlet) = inlet::channel(capacity(points), scans_bell.clone());
            let bell = Bell::default();
            let (write_queue, writes) = bounded(WAITING_WRITES);
            write_queues.push((write_queue, bell.clone()));
            let channels = bus::Channels {
                writes,
                reporter,
                learned: (learned.clone(), keepers_bell.clone()),
                bell: bell.clone(),
            };
            let line =
                HostLine::new(ports(settings)?, &settings.config, controller.stop_lines.clone());
            buses.push((Bus::new(&layout, index, line, channels, polls_once), bell));
            inlets.push(inlet);
        }

        let (successor_sender, successors) = bounded(1);
        let (retired, retired_receiver) = bounded(3);
        let modules =
            plant.logic.iter().map(|settings| logic::Module::start(settings, &plant, &*runner));
        let keeper = Keeper {
            layout,
            modules: modules.collect::<Result<_>>()?,
            learned: HashMap::new(),
            requests,
            successors: (successor_sender, scans_bell.clone()),
            retired: retired_receiver,
            status: scan_status.clone(),
            overruns: Trouble::default(),
            consumers: outlets
                .iter()
                .map(|(name, it)| (*name, it.cycles_behind.clone(), Trouble::default()))
                .collect(),
            look_at: Instant::ZERO,
        };
        let outlets = outlets.into_iter().map(|(_, outlet)| outlet).collect();
        let channels =
            scan::Channels { inlets, outlets, writes, buses: write_queues, successors, retired };
        let scan = Scan::new(keeper.image(runner.now()), channels, runner.clone(), scan_status);

        controller.parts.push(runner.start("keeper", Box::new(keeper), keepers_bell)?);
        controller.parts.push(runner.start_scan(Box::new(scan), scans_bell, &plant.scan)?);
        for (bus, bell) in buses {
            let status = bus.status();
            controller.parts.push(runner.start(
                &format!("bus {}", status.name),
                Box::new(bus),
                bell,
            )?);
            controller.buses.push(status);
        }
        Ok(controller)
    }

    /// Sets a device's point. The result comes when the device has confirmed it, or it has failed.
    pub fn write(&self, point: &str, value: Value) -> Result<Receiver<Result<(), String>>> {
        let (owner, name) = point.split_once('.').unwrap_or_default();
        let on_bus = |(bus, settings): (usize, &Arc<plant::Bus>)| {
            Some((bus, settings.devices.iter().position(|it| it.config.name == owner)?))
        };
        let (bus, device) = self
            .plant
            .buses
            .iter()
            .enumerate()
            .find_map(on_bus)
            .ok_or_else(|| Failure::Input(format!("{point} is no device's point")))?;
        let (result, receiver) = bounded(1);
        let sent = self.writes.0.try_send(Write { bus, device, point: name.into(), value, result });
        self.writes.1.ring();
        sent.map(|()| receiver).map_err(|_| Failure::Plant("too many writes are waiting".into()))
    }

    /// Starts the given consumers, and then the alarms, whose changes they hear.
    fn start_consumers(
        &mut self,
        consumers: Vec<(&'static str, Box<dyn Consumer>)>,
        layout: &Layout,
        runner: &dyn Runner,
    ) -> Result<Vec<(&'static str, Outlet)>> {
        let mut start =
            |name, consumer: Box<dyn Consumer>, bell: Bell, alarms: Receiver<Arc<Change>>| {
                let (sender, updates) = bounded(capacity(layout.points().len()));
                let outlet = Outlet::new(sender, bell.clone(), consumer.interest());
                self.parts.push(runner.start(
                    name,
                    Box::new(Fed { consumer, updates, alarms }),
                    bell,
                )?);
                Result::<_>::Ok((name, outlet))
            };
        let (mut outlets, mut announcer) = (Vec::new(), Announcer::default());
        for (name, consumer) in consumers {
            let bell = Bell::default();
            outlets.push(start(name, consumer, bell.clone(), announcer.listen(name, bell))?);
        }
        if !layout.plant().alarms.is_empty() {
            outlets.push(start(
                "the alarms",
                Box::new(Alarms::new(announcer)),
                Bell::default(),
                never(),
            )?);
        }
        Ok(outlets)
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        self.stop_lines.store(true, Ordering::Relaxed);
        // Along the way of a value, so that each part still hears all that the one before has said.
        while self.parts.pop().is_some() {}
    }
}
