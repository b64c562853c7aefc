//! The scan's end of a logic module's channels.

use std::{
    ops::Range,
    sync::{Arc, Mutex, PoisonError, atomic::Ordering},
    thread,
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
use scanloop_sdk::{Instant, Sample, Timestamp};

use super::worker::{Binding, Request, Shared, Worker};
use crate::{
    clock::{Now, monotonic},
    point::text::pooled,
    runner::{Bell, Part},
    scan::LogicLink,
};

/// The outputs of a module that has not answered for this long can no longer be trusted.
const WATCHDOG: Duration = Duration::from_secs(1);

/// How the worker is made to run.
#[derive(Clone)]
pub enum Call {
    /// It has a thread, and the scan waits for it no longer than `budget`.
    Thread { bell: Bell, budget: Duration },
    /// In virtual time.
    Inline(Arc<Mutex<Worker>>),
}

pub struct Link {
    call: Call,
    requests: Sender<Request>,
    outputs: Receiver<(usize, Sample)>,
    shared: Arc<Shared>,
    output_count: usize,
    hung_at: Instant,
    hung: Sample,
    /// The outputs that have yet to be given `hung`.
    hung_outputs: Range<usize>,
}

pub fn link(
    call: Call,
    module: &str,
    names: Vec<Vec<String>>,
    output_count: usize,
) -> (Link, Binding) {
    let inputs = names.iter().map(Vec::len).sum::<usize>();
    let (request_sender, requests) = crossbeam_channel::bounded(inputs + 1);
    let (outputs, output_receiver) = crossbeam_channel::bounded(2 * output_count + 1);
    let shared = Arc::<Shared>::default();
    let link = Link {
        call,
        requests: request_sender,
        outputs: output_receiver,
        shared: shared.clone(),
        output_count,
        hung_at: Instant::NEVER,
        hung: Sample::bad(
            pooled(&format!("logic {module} has not answered for a second")),
            Timestamp::default(),
        ),
        hung_outputs: 0..0,
    };
    (link, Binding { names, samples: vec![None; inputs], requests, outputs, shared })
}

impl Link {
    fn is_busy(&self) -> bool {
        self.shared.is_busy.load(Ordering::Acquire)
    }
}

impl LogicLink for Link {
    fn run(&mut self, now: Now, changed: &mut dyn ExactSizeIterator<Item = (usize, &Sample)>) {
        if self.is_busy() {
            if now.instant >= self.hung_at {
                (self.hung_at, self.hung.time, self.hung_outputs) =
                    (Instant::NEVER, now.wall, 0..self.output_count);
            }
            return;
        }
        if changed.len() == 0 && now.instant < self.needs_cycle_at() {
            return;
        }
        self.shared.is_busy.store(true, Ordering::Release);
        self.hung_at = now.instant + WATCHDOG;
        let inputs = changed.map(|(place, sample)| Request::Input(place, sample.clone()));
        for request in inputs.chain([Request::Run(now, thread::current())]) {
            // An idle worker has emptied the channel, which has room for all of this.
            let _ = self.requests.try_send(request);
        }
        match &self.call {
            Call::Inline(worker) => {
                worker.lock().unwrap_or_else(PoisonError::into_inner).step(now);
            }
            Call::Thread { bell, budget } => {
                let deadline = monotonic() + *budget;
                bell.ring();
                while self.is_busy() && monotonic() < deadline {
                    thread::park_timeout(deadline - monotonic());
                }
            }
        }
    }

    fn next_output(&mut self) -> Option<(usize, Sample)> {
        let hung = self.hung_outputs.next().map(|output| (output, self.hung.clone()));
        hung.or_else(|| self.outputs.try_recv().ok())
    }

    fn needs_cycle_at(&self) -> Instant {
        Instant::from_nanos(self.shared.needs_cycle_at_nanos.load(Ordering::Relaxed))
    }
}
