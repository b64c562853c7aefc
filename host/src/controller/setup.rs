//! What a controller is started with: its plant, its ports, its store and its consumers.

use std::sync::{Arc, Mutex};

use crossbeam_channel::{Receiver, bounded};

use super::{Handle, handle::Request};
use crate::{
    alarm::{Announcer, Change},
    feed::{Consumer, Fed, Interest},
    line::Ports,
    notice::{self, Inbox},
    plant::{self, Plant},
    point::Layout,
    runner::{Bell, Part, Runner},
    scan::Outlet,
    store::{Store, history::Recorder},
};

const WAITING_ORDERS: usize = 64;

pub struct Setup {
    pub plant: Arc<Plant>,
    /// The first that the scan will publish.
    pub layout: Arc<Layout>,
    /// Without one, nothing is kept.
    pub(super) store: Option<Arc<Store>>,
    /// Each device is polled once, as for `scanloop read`.
    pub polls_once: bool,
    /// Orders wait until the controller has started.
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
    pub outlet: Outlet,
    pub part: Box<dyn Part>,
    pub bell: Bell,
}

impl Setup {
    pub fn new(plant: Arc<Plant>, runner: Arc<dyn Runner>, ports: impl Ports + 'static) -> Self {
        let ((notices, inbox), (orders, requests)) = (notice::channel(), bounded(WAITING_ORDERS));
        let (scan, roster, announcer, consumers) = Default::default();
        let handle = Handle { notices, scan, requests: (orders, Bell::default()), roster };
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
            self.feed("the history", Recorder::new(&store, self.handle.notices.clone()));
        }
        self.store = Some(store);
    }

    /// Adds a consumer, which logs call `name`. Others may look at it between its steps.
    pub fn feed<C: Consumer + 'static>(
        &mut self,
        name: &'static str,
        consumer: C,
    ) -> Arc<Mutex<Fed<C>>> {
        self.feed_with_bell(name, consumer, Bell::default())
    }

    /// As [`Self::feed`], for a consumer that something besides the scan wakes with `bell`.
    pub fn feed_with_bell<C: Consumer + 'static>(
        &mut self,
        name: &'static str,
        consumer: C,
        bell: Bell,
    ) -> Arc<Mutex<Fed<C>>> {
        let alarms = self.announcer.listen(name, bell.clone());
        let (consuming, fed) = Consuming::new(name, consumer, alarms, bell, &self.plant);
        self.consumers.push(consuming);
        fed
    }
}

impl Consuming {
    pub fn new<C: Consumer + 'static>(
        name: &'static str,
        consumer: C,
        alarms: Receiver<Arc<Change>>,
        bell: Bell,
        plant: &Plant,
    ) -> (Self, Arc<Mutex<Fed<C>>>) {
        let interest = consumer.interest();
        let (sender, updates) =
            bounded(if interest == Interest::Alarms { 4 } else { capacity(plant) });
        let fed = Arc::new(Mutex::new(Fed { consumer, updates, alarms }));
        let outlet = Outlet::new(sender, bell.clone(), interest);
        (Self { name, outlet, part: Box::new(fed.clone()), bell }, fed)
    }
}

/// Room for a second's readings, or two cycles': a full channel loses nothing but history.
fn capacity(plant: &Plant) -> usize {
    let (cycle, devices) = (plant.scan.cycle, plant.buses.iter().flat_map(|bus| &bus.devices));
    let rate =
        |it: &plant::Device| (it.info.points.len() + 3) as f64 / it.period.max(cycle).as_secs_f64();
    let seconds = (2.0 * cycle.as_secs_f64()).max(1.0);
    ((devices.map(rate).sum::<f64>() * seconds) as usize).clamp(1024, 32_768)
}
