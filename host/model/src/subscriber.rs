//! What the scan publishes, and the consumers that it feeds.

use std::sync::Arc;

use crossbeam_channel::Receiver;
use scanloop_base::{clock::Now, runner::Task};
use scanloop_sdk::{Instant, Sample};

use crate::{
    alarm::AlarmChange,
    point::{Layout, PointId},
};

pub enum Update {
    /// From here on these are the points. The samples of the new ones follow.
    Layout(Arc<Layout>),
    Point(PointId, Sample),
}

/// Which updates a consumer gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Interest {
    /// No points.
    Alarms,
    /// A point whose value, quality or reason changed.
    Changes,
    /// Also a point that was read again and is the same.
    Readings,
}

/// Something behind its own channel from the scan. It may take its time, and hurts only itself: when
/// its channel is full, it later gets each point's present sample in place of the changes that it
/// missed. It is first given a layout, and then every point.
pub trait Consumer: Send {
    fn interest(&self) -> Interest {
        Interest::Changes
    }

    fn layout(&mut self, layout: &Arc<Layout>, now: Now);

    fn point(&mut self, id: PointId, sample: Sample, now: Now);

    fn alarm(&mut self, change: &AlarmChange) {
        let _ = change;
    }

    /// Called after each batch of updates, and at the time that it returned last.
    fn step(&mut self, now: Now) -> Instant {
        let _ = now;
        Instant::NEVER
    }

    /// Called once on a clean stop, after the last step.
    fn stop(&mut self, now: Now) {
        let _ = now;
    }
}

/// A consumer at the far end of its channels.
pub struct Subscriber<C> {
    pub consumer: C,
    pub updates: Receiver<Update>,
    pub alarms: Receiver<Arc<AlarmChange>>,
}

impl<C: Consumer> Task for Subscriber<C> {
    fn step(&mut self, now: Now) -> Instant {
        // Counted first, so that an alarm doesn't overtake the value that raised it.
        let (alarms, updates) = (self.alarms.len(), self.updates.len());
        for update in self.updates.try_iter().take(updates) {
            match update {
                Update::Layout(layout) => self.consumer.layout(&layout, now),
                Update::Point(id, sample) => self.consumer.point(id, sample, now),
            }
        }
        self.alarms.try_iter().take(alarms).for_each(|change| self.consumer.alarm(&change));
        self.consumer.step(now)
    }

    fn stop(&mut self, now: Now) {
        self.step(now);
        self.consumer.stop(now);
    }
}
