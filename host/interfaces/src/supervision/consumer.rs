//! Puts an interface's consumer right after a panic.

use std::{mem::take, sync::Arc};

use scanloop_base::clock::Now;
use scanloop_model::{
    alarm::AlarmChange,
    point::{Layout, PointId},
    subscriber::{Consumer, Interest},
};
use scanloop_sdk::{Instant, Sample};

use super::{Health, panicked};

type Renew<C> = Box<dyn FnMut(&mut C, &str, Now) + Send>;

/// A consumer whose interfaces are down from its panic until it has stepped again.
pub(crate) struct Renewing<C> {
    pub consumer: C,
    interfaces: Vec<Health>,
    renew: Renew<C>,
    has_panicked: bool,
}

impl<C> Renewing<C> {
    /// `renew` is given the consumer that has panicked, and the cause.
    pub(crate) fn new(
        consumer: C,
        interfaces: Vec<Health>,
        renew: impl FnMut(&mut C, &str, Now) + Send + 'static,
    ) -> Self {
        Self { consumer, interfaces, renew: Box::new(renew), has_panicked: false }
    }
}

impl<C: Consumer> Consumer for Renewing<C> {
    fn interest(&self) -> Interest {
        self.consumer.interest()
    }

    fn layout(&mut self, layout: &Arc<Layout>, now: Now) {
        self.consumer.layout(layout, now);
    }

    fn point(&mut self, id: PointId, sample: Sample, now: Now) {
        self.consumer.point(id, sample, now);
    }

    fn alarm(&mut self, change: &AlarmChange) {
        self.consumer.alarm(change);
    }

    fn scan_stalled(&mut self, is_stalled: bool, now: Now) {
        self.consumer.scan_stalled(is_stalled, now);
    }

    fn restart(&mut self, cause: &str, now: Now) -> bool {
        self.has_panicked = true;
        for health in &self.interfaces {
            health.begin_fault(panicked("its consumer", cause));
        }
        (self.renew)(&mut self.consumer, cause, now);
        true
    }

    fn step(&mut self, now: Now) -> Instant {
        let next = self.consumer.step(now);
        if take(&mut self.has_panicked) {
            self.interfaces.iter().for_each(Health::end_fault);
        }
        next
    }

    fn stop(&mut self, now: Now) {
        self.consumer.stop(now);
    }
}
