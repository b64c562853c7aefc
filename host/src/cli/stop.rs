//! What ends a run: Ctrl-C, SIGTERM, `--for`, or an output that nobody reads any more.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread::{self, Thread},
    time::Duration,
};

use scanloop_base::{
    clock::monotonic,
    failure::{Failure, Result},
};
use scanloop_sdk::Instant;
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
};

#[derive(Clone)]
pub(super) struct Stop {
    is_signalled: Arc<AtomicBool>,
    is_output_closed: Arc<AtomicBool>,
    wants_reload: Arc<AtomicBool>,
    waiter: Thread,
}

impl Stop {
    /// The calling thread is the one that may [`wait`](Self::wait).
    pub(super) fn on_signals() -> Result<Self> {
        Self::on(&[SIGINT, SIGTERM])
    }

    /// SIGHUP then asks for a reload, and ends a wait.
    pub(super) fn on_signals_with_reload() -> Result<Self> {
        Self::on(&[SIGINT, SIGTERM, SIGHUP])
    }

    fn on(signals: &[i32]) -> Result<Self> {
        let stop = Self {
            is_signalled: Arc::default(),
            is_output_closed: Arc::default(),
            wants_reload: Arc::default(),
            waiter: thread::current(),
        };
        let Self { is_signalled, wants_reload, waiter, .. } = stop.clone();
        let listen = move |mut signals: Signals| {
            thread::Builder::new().name("signals".into()).spawn(move || {
                for signal in &mut signals {
                    if signal == SIGHUP { &wants_reload } else { &is_signalled }
                        .store(true, SeqCst);
                    waiter.unpark();
                }
            })
        };
        let listening = Signals::new(signals).and_then(listen);
        listening
            .map(|_| stop)
            .map_err(|error| Failure::Plant(format!("can't handle signals: {error}")))
    }

    pub(super) fn signal_flag(&self) -> Arc<AtomicBool> {
        self.is_signalled.clone()
    }

    /// Ends the run as a signal would.
    pub(super) fn request(&self) {
        self.is_signalled.store(true, SeqCst);
        self.waiter.unpark();
    }

    pub(super) fn output_closed(&self) {
        self.is_output_closed.store(true, SeqCst);
        self.waiter.unpark();
    }

    /// True if the program should end without another word.
    pub(super) fn is_quiet(&self) -> bool {
        self.is_output_closed.load(SeqCst)
    }

    pub(super) fn is_due(&self) -> bool {
        self.is_signalled.load(SeqCst) || self.is_quiet()
    }

    pub(super) fn take_reload(&self) -> bool {
        self.wants_reload.swap(false, SeqCst)
    }

    pub(super) fn wait(&self, at_most: Option<Duration>) {
        let end = at_most.map_or(Instant::NEVER, |duration| monotonic() + duration);
        while !self.is_due() && !self.wants_reload.load(SeqCst) && monotonic() < end {
            thread::park_timeout(end - monotonic());
        }
    }
}
