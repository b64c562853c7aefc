//! The way into a running controller, for the API, the interfaces and tests.

use std::{
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
    time::Duration,
};

use crossbeam_channel::Sender;
use scanloop_base::{
    failure::{Failure, Result},
    process,
    runner::{Waker, lock},
};
use scanloop_model::{
    alarm::AlarmCommand,
    notice::{Notice, Notices, Reply},
    plant::Plant,
};
use scanloop_sdk::Value;
use serde_json::json;
use tokio::sync::oneshot;

use crate::{bus::BusStatus, logic::ModuleStatus, scan::ScanStatus};

/// A value may be given as text, which is read as the point's type.
pub enum Command {
    Set { point: String, value: Value },
    Force { point: String, value: Value },
    Release { point: String },
    Reload(Arc<Plant>),
}

pub(super) struct Request {
    pub command: Command,
    pub who: String,
    pub reply: Reply,
    /// Its device has confirmed the value.
    pub is_written: bool,
}

/// The result of a command, once it has taken effect and is in the journal.
pub struct Pending(oneshot::Receiver<Result<()>>);

fn refused() -> Failure {
    Failure::Plant("the controller is stopping, or too many commands are waiting".into())
}

impl Pending {
    pub async fn result(self) -> Result<()> {
        self.0.await.map_err(|_| refused())?
    }

    pub fn wait(self) -> Result<()> {
        self.0.blocking_recv().map_err(|_| refused())?
    }

    /// `None` while it is under way.
    pub fn try_result(&mut self) -> Option<Result<()>> {
        match self.0.try_recv() {
            Err(oneshot::error::TryRecvError::Empty) => None,
            result => Some(result.unwrap_or_else(|_| Err(refused()))),
        }
    }
}

/// The tasks that run at present, in the plant file's order.
#[derive(Clone, Default)]
pub struct Roster {
    pub buses: Vec<Arc<BusStatus>>,
    pub modules: Vec<Arc<ModuleStatus>>,
}

#[derive(Clone)]
pub struct Handle {
    pub notices: Notices,
    pub scan: Arc<ScanStatus>,
    pub(super) requests: (Sender<Request>, Waker),
    pub(super) roster: Arc<Mutex<Roster>>,
}

impl Handle {
    /// `who` is for the journal.
    pub fn command(&self, command: Command, who: &str) -> Pending {
        let (reply, result) = oneshot::channel();
        self.submit(Request { command, who: who.into(), reply, is_written: false });
        Pending(result)
    }

    pub(super) fn submit(&self, request: Request) {
        let _ = self.requests.0.try_send(request);
        self.requests.1.wake();
    }

    pub fn command_alarms(&self, command: AlarmCommand, who: &str) -> Pending {
        let (reply, result) = oneshot::channel();
        self.notices.send(Notice::AlarmCommand(command, who.into(), reply));
        Pending(result)
    }

    pub fn roster(&self) -> Roster {
        lock(&self.roster).clone()
    }

    /// The status object of the command line and the API.
    pub fn status(&self) -> serde_json::Value {
        let (scan, Roster { buses, modules }) = (&self.scan, self.roster());
        json!({
            "cycles": scan.cycles.load(Relaxed),
            "overruns": scan.overruns.load(Relaxed),
            "cycle_ms": Duration::from_nanos(scan.cycle_nanos.load(Relaxed)).as_secs_f64() * 1e3,
            "lateness_us": scan.lateness_us.json(),
            "work_us": scan.work_us.json(),
            "rss_kb": process::usage(std::process::id()).map(|usage| usage.rss_kb),
            "buses": Vec::from_iter(buses.iter().map(|bus| bus.json())),
            "logic": Vec::from_iter(modules.iter().map(|module| module.json())),
        })
    }
}
