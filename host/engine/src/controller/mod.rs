//! Puts a plant's tasks together, starts them, and stops them in order.

mod bus_end;
mod commands;
mod coordinator;
mod handle;
mod health;
mod setup;
mod tasks;

use std::sync::{Arc, Mutex, atomic::AtomicU64};

use coordinator::Coordinator;
use crossbeam_channel::{bounded, never};
pub use handle::{Command, Handle, Pending, Roster};
use health::Health;
use scanloop_base::{
    failure::Result,
    runner::{Running, Waker, lock},
};
use scanloop_store::retained::Retained;
use setup::Consuming;
pub use setup::Setup;
use tasks::Builder;

use crate::{
    alarm::Alarms,
    bus,
    scan::{self, Scan},
};

const WAITING_COMMANDS: usize = 256;

/// A running plant. Dropping it stops it cleanly.
pub struct Controller {
    pub handle: Handle,
    coordinator: Arc<Mutex<Coordinator>>,
    coordinating: Option<Running>,
    scanning: Option<Running>,
    /// The alarms are the last, since the others hear of their changes.
    consuming: Vec<Running>,
}

impl Controller {
    pub fn start(setup: Setup) -> Result<Self> {
        let Setup { plant, layout, store, polls_once, handle, runner, mut consumers, .. } = setup;
        let (notices, coordinator_waker) = (handle.notices.clone(), handle.requests.1.clone());
        // Writing what nobody will read would take most of a virtual soak's time.
        let lasting = store.clone().filter(|store| !(store.is_scratch() && runner.is_virtual()));
        let retained = Retained::open(lasting, &notices, coordinator_waker.clone())?;
        let alarms_waker = setup.inbox.waker.clone();
        let alarms =
            Alarms::new(store.as_deref(), (&notices, setup.inbox), setup.announcer, runner.now());
        consumers.push(Consuming::new("the alarms", alarms, never(), alarms_waker, &plant).0);

        let (learned, driven_variables) = (bounded(WAITING_COMMANDS), bounded(WAITING_COMMANDS));
        let (commands, executed) = (bounded(WAITING_COMMANDS), Arc::<AtomicU64>::default());
        let (successors, retired, scan_waker) = (bounded(1), bounded(1), Waker::default());
        let builder = Builder {
            runner: runner.clone(),
            ports: setup.ports,
            context: bus::BusContext { notices, retained, polls_once },
            learned: learned.0,
            driven_variables: driven_variables.0,
            coordinator_waker: coordinator_waker.clone(),
            scan_waker: scan_waker.clone(),
            consumers: consumers.len(),
        };
        let channels = coordinator::CoordinatorChannels {
            requests: setup.requests,
            learned: learned.1,
            driven_variables: driven_variables.1,
            commands: commands.0,
            executed: executed.clone(),
            successors: successors.0,
            retired: retired.1,
        };
        let health = Health::new(
            consumers
                .iter()
                .map(|consumer| (consumer.name, consumer.subscription.cycles_behind.clone())),
        );
        let mut coordinator =
            Coordinator::new(layout.clone(), builder, handle.clone(), channels, health);
        coordinator.builder.reconcile(&mut coordinator.tasks, &layout)?;
        let wiring = coordinator.builder.wire(&coordinator.tasks, &layout, runner.now());

        let coordinator = Arc::new(Mutex::new(coordinator));
        let mut controller =
            Self { handle, coordinator, coordinating: None, scanning: None, consuming: Vec::new() };
        let mut subscriptions = Vec::new();
        for Consuming { name, subscription, task, waker } in consumers {
            controller.consuming.push(runner.start(name, task, waker)?);
            subscriptions.push(subscription);
        }
        let channels = scan::ScanChannels {
            subscriptions,
            commands: commands.1,
            executed,
            successors: successors.1,
            retired: retired.0,
        };
        let scan = Scan::new(wiring, channels, runner.clone(), controller.handle.scan.clone());
        controller.scanning =
            Some(runner.start_scan(Box::new(scan), scan_waker, plant.scan.punctuality)?);
        lock(&controller.coordinator).run_tasks()?;
        controller.coordinating = Some(runner.start(
            "coordinator",
            Box::new(controller.coordinator.clone()),
            coordinator_waker,
        )?);
        Ok(controller)
    }
}

impl Drop for Controller {
    /// Along the way of a value, so that each task still hears all that the one before has said.
    fn drop(&mut self) {
        self.coordinating = None;
        // A coordinator that is stuck on the disk has been left behind.
        if let Ok(mut coordinator) = self.coordinator.try_lock() {
            coordinator.tasks.stop_buses();
            self.scanning = None;
            coordinator.tasks.modules.clear();
            coordinator.let_variables_go(None);
            let now = coordinator.builder.runner.now();
            let _ = coordinator.write_retained(now);
        }
        self.scanning = None;
        while self.consuming.pop().is_some() {}
    }
}
