//! What a controller is started with: its plant, its ports, its store and its consumers.

use std::sync::{Arc, Mutex};

use crossbeam_channel::{Receiver, bounded};
use scanloop_base::runner::{Runner, Task, Waker};
use scanloop_line::Ports;
use scanloop_model::{
    alarm::AlarmChange,
    notice::{self, Inbox},
    plant::{self, Plant},
    point::Layout,
    subscriber::{Consumer, Interest, Subscriber},
};
use scanloop_store::{Store, history::Recorder};

use super::{Handle, handle::Request};
use crate::{alarm::Announcer, scan::Subscription};

const WAITING_REQUESTS: usize = 64;

pub struct Setup {
    pub plant: Arc<Plant>,
    /// The first that the scan will publish.
    pub layout: Arc<Layout>,
    /// Without one, nothing is kept.
    pub(super) store: Option<Arc<Store>>,
    /// Each device is polled once, as for `scanloop read`.
    pub polls_once: bool,
    /// Commands wait until the controller has started.
    pub handle: Handle,
    pub(super) runner: Arc<dyn Runner>,
    pub(super) ports: Box<dyn Ports>,
    pub(super) requests: Receiver<Request>,
    pub(super) inbox: Inbox,
    pub(super) announcer: Announcer,
    pub(super) consumers: Vec<Consuming>,
}

pub(super) struct Consuming {
    pub name: &'static str,
    pub subscription: Subscription,
    pub task: Box<dyn Task>,
    pub waker: Waker,
}

impl Setup {
    pub fn new(plant: Arc<Plant>, runner: Arc<dyn Runner>, ports: impl Ports + 'static) -> Self {
        let ((notices, inbox), (commands, requests)) =
            (notice::channel(), bounded(WAITING_REQUESTS));
        let (scan, roster, announcer, consumers) = Default::default();
        let handle = Handle { notices, scan, requests: (commands, Waker::default()), roster };
        let (store, polls_once, ports) = (None, false, Box::new(ports));
        Self {
            layout: Arc::new(Layout::new(plant.clone())),
            plant,
            store,
            polls_once,
            handle,
            runner,
            ports,
            requests,
            inbox,
            announcer,
            consumers,
        }
    }

    /// Keeps state and the journal in `store`, and the history if the plant wants one.
    pub fn keep_in(&mut self, store: Arc<Store>) {
        if self.plant.store.history {
            self.subscribe("the history", Recorder::new(&store, self.handle.notices.clone()));
        }
        self.store = Some(store);
    }

    /// Adds a consumer, which logs call `name`. Others may look at it between its steps.
    pub fn subscribe<C: Consumer + 'static>(
        &mut self,
        name: &'static str,
        consumer: C,
    ) -> Arc<Mutex<Subscriber<C>>> {
        self.subscribe_with_waker(name, consumer, Waker::default())
    }

    /// As [`Self::subscribe`], for a consumer that something besides the scan wakes with `waker`.
    pub fn subscribe_with_waker<C: Consumer + 'static>(
        &mut self,
        name: &'static str,
        consumer: C,
        waker: Waker,
    ) -> Arc<Mutex<Subscriber<C>>> {
        let alarms = self.announcer.listen(name, waker.clone());
        let (consuming, subscriber) = Consuming::new(name, consumer, alarms, waker, &self.plant);
        self.consumers.push(consuming);
        subscriber
    }
}

impl Consuming {
    pub(super) fn new<C: Consumer + 'static>(
        name: &'static str,
        consumer: C,
        alarms: Receiver<Arc<AlarmChange>>,
        waker: Waker,
        plant: &Plant,
    ) -> (Self, Arc<Mutex<Subscriber<C>>>) {
        let interest = consumer.interest();
        let (sender, updates) =
            bounded(if interest == Interest::Alarms { 4 } else { capacity(plant) });
        let subscriber = Arc::new(Mutex::new(Subscriber { consumer, updates, alarms }));
        let subscription = Subscription::new(sender, waker.clone(), interest);
        (Self { name, subscription, task: Box::new(subscriber.clone()), waker }, subscriber)
    }
}

/// Room for a second's readings, or two cycles': a full channel loses nothing but history.
fn capacity(plant: &Plant) -> usize {
    let (cycle, devices) = (plant.scan.cycle, plant.buses.iter().flat_map(|bus| &bus.devices));
    let rate = |device: &plant::DeviceSettings| {
        (device.info.points.len() + 3) as f64 / device.period.max(cycle).as_secs_f64()
    };
    let seconds = (2.0 * cycle.as_secs_f64()).max(1.0);
    ((devices.map(rate).sum::<f64>() * seconds) as usize).clamp(1024, 32_768)
}
