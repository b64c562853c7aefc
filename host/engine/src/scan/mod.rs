//! The scan loop. Nothing here locks, allocates, frees or logs once it runs.

mod dirty;
mod image;
pub mod input_queue;
mod logic;
mod output;
mod subscription;
mod timing;
mod wiring;

use std::{
    sync::{
        Arc,
        atomic::{
            AtomicU64,
            Ordering::{Relaxed, Release},
        },
    },
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
pub use image::{Image, ImageCommand, MOST_FORCED, NOT_READ_YET};
use input_queue::InputQueue;
pub use input_queue::Report;
pub use logic::{LogicLink, LogicWiring};
pub use output::{OutputDemand, WiredOutput};
use scanloop_base::{
    clock::Now,
    runner::{Runner, Task},
};
use scanloop_sdk::Instant;
pub use subscription::Subscription;
use timing::Timing;
pub use timing::{LATENESS_BOUNDS_US, Quantiles, ScanStatus};
pub use wiring::Wiring;

const SUMMARISE_EVERY: Duration = Duration::from_secs(1);

pub struct ScanChannels {
    pub subscriptions: Vec<Subscription>,
    pub commands: Receiver<ImageCommand>,
    /// Counts the commands whose effect has been published.
    pub executed: Arc<AtomicU64>,
    /// The wirings of new layouts come in here, and the old ones go back to be dropped.
    pub successors: Receiver<Box<Wiring>>,
    pub retired: Sender<Box<Wiring>>,
}

pub struct Scan {
    wiring: Box<Wiring>,
    channels: ScanChannels,
    runner: Arc<dyn Runner>,
    /// When the next cycle is to start. The first is due when the scan's thread is ready.
    due: Option<Instant>,
    owes_outputs: bool,
    timing: Timing,
    summarise_at: Instant,
}

impl Scan {
    pub fn new(
        mut wiring: Box<Wiring>,
        channels: ScanChannels,
        runner: Arc<dyn Runner>,
        status: Arc<ScanStatus>,
    ) -> Self {
        wiring.image.take_over(None);
        let timing = Timing::new(status);
        Self {
            wiring,
            channels,
            runner,
            due: None,
            owes_outputs: false,
            timing,
            summarise_at: Instant::ZERO,
        }
    }

    fn cycle(&self) -> Duration {
        self.wiring.image.layout.plant().scan.cycle
    }

    fn run_cycle(&mut self, now: Now) {
        let ScanChannels { subscriptions, commands, executed, successors, retired } =
            &mut self.channels;
        let old = successors.try_recv().ok().map(|mut successor| {
            successor.image.take_over(Some(&mut self.wiring.image));
            subscriptions.iter_mut().for_each(|subscription| subscription.owes_layout = true);
            std::mem::replace(&mut self.wiring, successor)
        });
        // Counted first, so that a command follows every report that was sent before it.
        let waiting = commands.len();
        let Wiring { image, input_queues, .. } = &mut *self.wiring;
        input_queues.iter().flat_map(InputQueue::reports).for_each(|report| image.take_in(report));
        image.age(now.instant);
        commands.try_iter().take(waiting).for_each(|command| image.execute(command, now.wall));
        image.run_logic(now);
        self.owes_outputs = self.wiring.hand_on_outputs(now);
        subscription::publish(&mut self.wiring.image, subscriptions);
        if waiting > 0 || old.is_some() {
            executed.fetch_add(waiting as u64, Release);
            // The coordinator sends a successor only once it has the last wiring back, so there is room.
            old.map(|old| retired.try_send(old));
            self.wiring.coordinator.1.wake();
        }
    }

    /// The first deadline at or after `time`, and how many before it are passed over.
    fn deadline_from(&self, due: Instant, time: Instant) -> (Instant, u64) {
        let cycle = self.cycle().as_nanos() as u64;
        let passed = time.as_nanos().saturating_sub(due.as_nanos()).div_ceil(cycle);
        (due + Duration::from_nanos(passed.saturating_mul(cycle)), passed)
    }

    /// A cycle that has missed its time is counted and left out, never made up in a burst.
    fn step_in_real_time(&mut self, due: Instant, now: Now) -> Instant {
        if now.instant < due {
            return due;
        }
        self.run_cycle(now);
        let end = self.runner.now().instant;
        self.timing.record(now.instant - due, end - now.instant);
        let (next, missed) = self.deadline_from(due + self.cycle(), end);
        self.due = Some(next);
        self.timing.status.cycles.fetch_add(1, Relaxed);
        self.timing.status.overruns.fetch_add(missed, Relaxed);
        self.timing.status.next_due_nanos.store(next.as_nanos(), Relaxed);
        if end >= self.summarise_at {
            self.timing.summarise();
            self.summarise_at = end + SUMMARISE_EVERY;
        }
        next
    }

    /// Cycles in which nothing could happen are counted but not run.
    fn step_in_virtual_time(&mut self, due: Instant, now: Now) -> Instant {
        let (mut due, mut cycles) = self.deadline_from(due, now.instant);
        if due == now.instant {
            self.run_cycle(now);
            (due, cycles) = (due + self.cycle(), cycles + 1);
        }
        self.due = Some(due);
        self.timing.status.cycles.fetch_add(cycles, Relaxed);
        let has_input = self.owes_outputs
            || self.wiring.input_queues.iter().any(InputQueue::has_reports)
            || !self.channels.successors.is_empty()
            || !self.channels.commands.is_empty();
        if has_input { due } else { self.deadline_from(due, self.wiring.image.needs_cycle_at()).0 }
    }
}

impl Task for Scan {
    fn step(&mut self, now: Now) -> Instant {
        let due = *self.due.get_or_insert(now.instant);
        if self.runner.is_virtual() {
            self.step_in_virtual_time(due, now)
        } else {
            self.step_in_real_time(due, now)
        }
    }

    fn stop(&mut self, now: Now) {
        if let Some(due) = self.due.filter(|_| self.runner.is_virtual()) {
            self.timing.status.cycles.fetch_add(self.deadline_from(due, now.instant).1, Relaxed);
        }
        self.timing.summarise();
    }
}
