//! The coordinator's end of a bus: its channels, its start and its stop.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use crossbeam_channel::{Receiver, Sender, bounded};
use scanloop_base::{
    failure::Result,
    runner::{Runner, Running, Waker},
};
use scanloop_line::{HostLine, Port};
use scanloop_model::{plant, point::Layout};

use crate::{
    bus::{self, Bus, BusStatus, LearnedPoints, Write},
    scan::{OutputDemand, input_queue},
};

const WAITING_WRITES: usize = 64;

/// Dropping it stops the bus, after its fallbacks.
pub(super) struct BusEnd {
    pub settings: Arc<plant::BusSettings>,
    pub status: Arc<BusStatus>,
    pub input_queue: input_queue::InputQueue,
    pub demands: Sender<OutputDemand>,
    pub writes: Sender<Write>,
    pub waker: Waker,
    layouts: (Sender<Arc<Layout>>, Receiver<Arc<Layout>>),
    stop_line: Arc<AtomicBool>,
    unstarted: Option<Bus>,
    _running: Option<Running>,
}

/// Room for what the line can bring in a few cycles. A full channel only makes the bus wait.
fn capacity(bus: &plant::BusSettings, plant: &plant::Plant) -> usize {
    let points = |device: &plant::DeviceSettings| device.info.points.len() + 4;
    let cycle = plant.scan.cycle.as_secs_f64();
    let asked: f64 =
        bus.devices.iter().map(|device| points(device) as f64 / device.period.as_secs_f64()).sum();
    let per_second = if bus.config.network { asked } else { f64::from(bus.config.baud) / 22.0 };
    let largest = bus.devices.iter().map(points).max().unwrap_or(0);
    ((2.0 * per_second * cycle) as usize).max(2 * largest).clamp(512, 32_768)
}

impl BusEnd {
    pub(super) fn new(
        (layout, index): (&Arc<Layout>, usize),
        port: Box<dyn Port>,
        context: bus::BusContext,
        learned: (Sender<LearnedPoints>, Waker),
        scan: Waker,
    ) -> Self {
        let settings = layout.plant().buses[index].clone();
        let (reporter, input_queue) =
            input_queue::channel(capacity(&settings, layout.plant()), scan);
        let (demands, writes, layouts) =
            (bounded(WAITING_WRITES), bounded(WAITING_WRITES), bounded(1));
        let channels = bus::BusChannels {
            reporter,
            writes: writes.1,
            demands: demands.1,
            layouts: layouts.1.clone(),
            learned,
        };
        let stop_line = Arc::<AtomicBool>::default();
        let line = HostLine::new(port, &settings.config, stop_line.clone());
        let bus = Bus::new(layout, index, line, channels, context);
        Self {
            settings,
            status: bus.status(),
            input_queue,
            demands: demands.0,
            writes: writes.0,
            waker: Waker::default(),
            layouts,
            stop_line,
            unstarted: Some(bus),
            _running: None,
        }
    }

    /// Starts it, or tells it of the layout that the scan has now.
    pub(super) fn run_under(&mut self, layout: &Arc<Layout>, runner: &dyn Runner) -> Result<()> {
        if let Some(bus) = self.unstarted.take() {
            let name = format!("bus {}", self.status.name);
            self._running = Some(runner.start(&name, Box::new(bus), self.waker.clone())?);
        } else {
            // One that the bus has not fetched is out of date.
            let _ = self.layouts.1.try_recv();
            let _ = self.layouts.0.try_send(layout.clone());
            self.waker.wake();
        }
        Ok(())
    }

    /// Cuts its transaction short, so that many buses can be stopped in the time of one.
    pub(super) fn interrupt(&self) {
        self.stop_line.store(true, Ordering::Relaxed);
    }
}
