//! Puts a plant's parts together, starts them, and stops them in order.

mod bus_end;
mod handle;
mod health;
mod keeper;
mod orders;
mod parts;
mod setup;

use std::sync::{Arc, Mutex, atomic::AtomicU64};

use crossbeam_channel::{bounded, never};
pub use handle::{Handle, Order, Pending, Roster};
use health::Health;
use keeper::Keeper;
use parts::Workshop;
use setup::Consuming;
pub use setup::Setup;

use crate::{
    alarm::Alarms,
    bus,
    failure::Result,
    runner::{Bell, Running, lock},
    scan::{self, Scan},
    store::retained::Retained,
};

const WAITING_COMMANDS: usize = 256;

/// A running plant. Dropping it stops it cleanly.
pub struct Controller {
    pub handle: Handle,
    keeper: Arc<Mutex<Keeper>>,
    keeping: Option<Running>,
    scanning: Option<Running>,
    /// The alarms are the last, since the others hear of their changes.
    consuming: Vec<Running>,
}

impl Controller {
    pub fn start(setup: Setup) -> Result<Self> {
        let Setup { plant, layout, store, polls_once, handle, runner, mut consumers, .. } = setup;
        let (notices, keepers_bell) = (handle.notices.clone(), handle.requests.1.clone());
        // Writing what nobody will read would take most of a virtual soak's time.
        let lasting = store.clone().filter(|store| !(store.is_scratch() && runner.is_virtual()));
        let retained = Retained::open(lasting, &notices, keepers_bell.clone())?;
        let alarms_bell = setup.inbox.bell.clone();
        let alarms =
            Alarms::new(store.as_deref(), (&notices, setup.inbox), setup.announcer, runner.now());
        consumers.push(Consuming::new("the alarms", alarms, never(), alarms_bell, &plant).0);

        let (learned, driven_variables) = (bounded(WAITING_COMMANDS), bounded(WAITING_COMMANDS));
        let (commands, obeyed) = (bounded(WAITING_COMMANDS), Arc::<AtomicU64>::default());
        let (successors, retired, scans_bell) = (bounded(1), bounded(1), Bell::default());
        let workshop = Workshop {
            runner: runner.clone(),
            ports: setup.ports,
            around: bus::Surroundings { notices, retained, polls_once },
            learned: learned.0,
            driven_variables: driven_variables.0,
            keepers_bell: keepers_bell.clone(),
            scans_bell: scans_bell.clone(),
            consumers: consumers.len(),
        };
        let channels = keeper::Channels {
            requests: setup.requests,
            learned: learned.1,
            driven_variables: driven_variables.1,
            commands: commands.0,
            obeyed: obeyed.clone(),
            successors: successors.0,
            retired: retired.1,
        };
        let health =
            Health::new(consumers.iter().map(|it| (it.name, it.outlet.cycles_behind.clone())));
        let mut keeper = Keeper::new(layout.clone(), workshop, handle.clone(), channels, health);
        keeper.workshop.refit(&mut keeper.parts, &layout)?;
        let wiring = keeper.workshop.wire(&keeper.parts, &layout, runner.now());

        let keeper = Arc::new(Mutex::new(keeper));
        let mut controller =
            Self { handle, keeper, keeping: None, scanning: None, consuming: Vec::new() };
        let mut outlets = Vec::new();
        for Consuming { name, outlet, part, bell } in consumers {
            controller.consuming.push(runner.start(name, part, bell)?);
            outlets.push(outlet);
        }
        let channels = scan::Channels {
            outlets,
            commands: commands.1,
            obeyed,
            successors: successors.1,
            retired: retired.0,
        };
        let scan = Scan::new(wiring, channels, runner.clone(), controller.handle.scan.clone());
        controller.scanning = Some(runner.start_scan(Box::new(scan), scans_bell, &plant.scan)?);
        lock(&controller.keeper).run_parts()?;
        controller.keeping =
            Some(runner.start("keeper", Box::new(controller.keeper.clone()), keepers_bell)?);
        Ok(controller)
    }
}

impl Drop for Controller {
    /// Along the way of a value, so that each part still hears all that the one before has said.
    fn drop(&mut self) {
        self.keeping = None;
        // A keeper that is stuck on the disk has been left behind.
        if let Ok(mut keeper) = self.keeper.try_lock() {
            keeper.parts.stop_buses();
            self.scanning = None;
            keeper.parts.modules.clear();
            keeper.let_variables_go(None);
            let now = keeper.workshop.runner.now();
            let _ = keeper.write_retained(now);
        }
        self.scanning = None;
        while self.consuming.pop().is_some() {}
    }
}
