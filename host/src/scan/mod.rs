//! The scan loop. Nothing here locks, allocates, frees or logs once it runs.

mod dirty;
mod image;
pub mod inlet;
mod logic;
mod outlet;
mod timing;

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
pub use image::{Image, NOT_READ_YET};
use inlet::Inlet;
pub use inlet::Report;
pub use logic::{LogicLink, LogicWiring};
pub use outlet::Outlet;
use scanloop_sdk::Instant;
pub use timing::ScanStatus;
use timing::Timing;

use crate::{
    bus::Write,
    clock::Now,
    runner::{Bell, Part, Runner},
};

const SUMMARISE_EVERY: Duration = Duration::from_secs(1);

pub struct Channels {
    pub inlets: Vec<Inlet>,
    pub outlets: Vec<Outlet>,
    pub writes: Receiver<Write>,
    pub buses: Vec<(Sender<Write>, Bell)>,
    /// Images for new layouts come in here, and the old ones go back to be dropped.
    pub successors: Receiver<Box<Image>>,
    pub retired: Sender<Box<Image>>,
}

pub struct Scan {
    image: Box<Image>,
    channels: Channels,
    runner: Arc<dyn Runner>,
    cycle: Duration,
    /// When the next cycle is to start. The first is due when the scan's thread is ready.
    due: Option<Instant>,
    timing: Timing,
    summarise_at: Instant,
}

impl Scan {
    pub fn new(
        mut image: Box<Image>,
        channels: Channels,
        runner: Arc<dyn Runner>,
        status: Arc<ScanStatus>,
    ) -> Self {
        image.take_over(None);
        let cycle = image.layout.plant().scan.cycle;
        Self {
            image,
            channels,
            runner,
            cycle,
            due: None,
            timing: Timing::new(status),
            summarise_at: Instant::ZERO,
        }
    }

    fn run_cycle(&mut self, now: Now) {
        let Channels { inlets, outlets, writes, buses, successors, retired } = &mut self.channels;
        // Claimed first: a report on a new point is sent after the layout that has it.
        inlets.iter_mut().for_each(Inlet::claim);
        if let Ok(mut successor) = successors.try_recv() {
            successor.take_over(Some(&mut self.image));
            outlets.iter_mut().for_each(|outlet| outlet.owes_layout = true);
            // The sender of successors empties this channel first, so there is room.
            let _ = retired.try_send(std::mem::replace(&mut self.image, successor));
        }
        for report in inlets.iter().flat_map(Inlet::claimed) {
            self.image.take_in(report);
        }
        self.image.age(now.instant);
        self.image.run_logic(now);
        // A write waits here until there is room for it, since the scan must not drop one.
        while !writes.is_empty()
            && buses.iter().all(|(queue, _)| !queue.is_full())
            && let Ok(write) = writes.try_recv()
        {
            let (queue, bell) = &buses[write.bus];
            let _ = queue.try_send(write);
            bell.ring();
        }
        outlet::publish(&mut self.image, outlets);
    }

    /// The first deadline at or after `time`, and how many before it are passed over.
    fn deadline_from(&self, due: Instant, time: Instant) -> (Instant, u64) {
        let cycle = self.cycle.as_nanos() as u64;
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
        let (next, missed) = self.deadline_from(due + self.cycle, end);
        self.due = Some(next);
        self.timing.status.cycles.fetch_add(1, Relaxed);
        self.timing.status.overruns.fetch_add(missed, Relaxed);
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
            (due, cycles) = (due + self.cycle, cycles + 1);
        }
        self.due = Some(due);
        self.timing.status.cycles.fetch_add(cycles, Relaxed);
        let has_input = self.channels.inlets.iter().any(Inlet::has_reports)
            || !self.channels.successors.is_empty()
            || !self.channels.writes.is_empty();
        if has_input { due } else { self.deadline_from(due, self.image.needs_cycle_at()).0 }
    }
}

impl Part for Scan {
    fn step(&mut self, now: Now) -> Instant {
        let due = *self.due.get_or_insert(now.instant);
        if self.runner.is_virtual() {
            self.step_in_virtual_time(due, now)
        } else {
            self.step_in_real_time(due, now)
        }
    }

    fn stop(&mut self, _: Now) {
        self.timing.summarise();
    }
}
