//! A whole plant in virtual time, through the real plugins, on simulated meters.

use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use scanloop::{
    alarm::Change,
    clock::Now,
    controller::{Controller, Setup},
    feed::{Consumer, Interest},
    plant,
    plugin::Plugins,
    point::{Layout, PointId},
    runner::VirtualTime,
    scan::ScanStatus,
    simulate,
};
use scanloop_sdk::{Quality, Sample, Timestamp};
use scanloop_sim::Meter;

#[derive(Default)]
pub struct Log {
    layout: Option<Arc<Layout>>,
    /// Each with the time of the cycle that published it.
    pub samples: Vec<(Timestamp, Arc<str>, Sample)>,
    pub alarms: Vec<Change>,
}

struct Recorder(Arc<Mutex<Log>>);

impl Consumer for Recorder {
    fn interest(&self) -> Interest {
        Interest::Readings
    }

    fn layout(&mut self, layout: &Arc<Layout>, _: Now) {
        self.0.lock().unwrap().layout = Some(layout.clone());
    }

    fn point(&mut self, id: PointId, sample: Sample, now: Now) {
        let mut log = self.0.lock().unwrap();
        let name = log.layout.as_ref().unwrap().point(id).map(|point| point.name.clone());
        log.samples.extend(name.map(|name| (now.wall, name, sample)));
    }

    fn alarm(&mut self, change: &Change) {
        self.0.lock().unwrap().alarms.push(change.clone());
    }
}

/// Its wall clock starts at 0, so a timestamp is also the time since the start.
pub struct Rig {
    pub controller: Controller,
    pub scan: Arc<ScanStatus>,
    time: Arc<VirtualTime>,
    pub buses: Vec<scanloop_sim::Bus>,
    log: Arc<Mutex<Log>>,
}

impl Rig {
    pub fn new(plant: &str) -> Self {
        let plugins = Plugins::probing_with(env!("CARGO_BIN_EXE_scanloop").into(), &[]);
        let plant = Arc::new(plant::parse(plant, Some("plant"), Path::new(""), plugins).unwrap());
        let time = VirtualTime::starting_at(Timestamp::default());
        let (mut buses, log, scan) =
            (Vec::new(), Arc::<Mutex<Log>>::default(), Arc::<ScanStatus>::default());
        let controller = Controller::start(Setup {
            plant,
            runner: Arc::new(time.clone()),
            ports: &mut |bus| {
                let devices = simulate::devices(bus)?;
                buses.push(devices.clone());
                Ok(simulate::port(devices, &time))
            },
            consumers: vec![("the recorder", Box::new(Recorder(log.clone())))],
            scan_status: scan.clone(),
            polls_once: false,
        });
        Self { controller: controller.unwrap(), scan, time, buses, log }
    }

    pub fn run(&self, seconds: u64) {
        self.time.run_for(Duration::from_secs(seconds));
    }

    /// Changes a meter of the first bus.
    pub fn change(&self, index: usize, change: impl FnOnce(&mut Meter)) {
        change(&mut self.buses[0].meters()[index]);
    }

    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap()
    }

    pub fn history(&self, point: &str) -> Vec<Sample> {
        self.log()
            .samples
            .iter()
            .filter(|(_, name, _)| **name == *point)
            .map(|(.., sample)| sample.clone())
            .collect()
    }

    /// The present value and quality, such as "230 good".
    pub fn state(&self, point: &str) -> String {
        let sample = self.history(point).pop().unwrap();
        assert_eq!(sample.reason.is_none(), sample.quality == Quality::Good, "{sample:?}");
        format!("{} {}", sample.value.map_or("null".into(), |it| it.to_string()), sample.quality)
    }

    /// The seconds at which the device's polls ended, whether it answered or not.
    pub fn polls(&self, device: &str) -> Vec<f64> {
        let tried = self
            .history(&format!("{device}.online"))
            .into_iter()
            .filter(|it| it.quality == Quality::Good);
        tried.map(|sample| sample.time.unix_millis() as f64 / 1000.0).collect()
    }
}
