//! What the scan publishes, and the consumers that it feeds: alarms, history, displays and doors.

use std::sync::Arc;

use crossbeam_channel::Receiver;
use scanloop_sdk::Instant;

use crate::{
    clock::Now,
    event::Event,
    point::{Layout, PointId, PointState},
    runner::Part,
};

pub enum Update {
    /// From here on these are the points. The states of the new ones follow.
    Layout(Arc<Layout>),
    Point(PointId, PointState),
}

/// Which updates a consumer gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interest {
    /// A point whose value, quality, reason or forcing changed.
    Changes,
    /// Also a point that was read again and is the same.
    Readings,
}

/// Something behind its own channel from the scan. It may take its time, and hurts only itself: when
/// its channel is full, it later gets each point's present state in place of the changes that it
/// missed. It is first given a layout, and then every point.
pub trait Consumer: Send {
    fn interest(&self) -> Interest {
        Interest::Changes
    }

    fn layout(&mut self, layout: &Arc<Layout>, now: Now);

    fn point(&mut self, id: PointId, state: PointState, now: Now);

    /// An event comes before the updates that were caused after it was published.
    fn event(&mut self, event: &Arc<Event>, now: Now) {
        let _ = (event, now);
    }

    /// Called after each batch of updates, when the consumer's bell is rung, and at the time that it
    /// returned last.
    fn step(&mut self, now: Now) -> Instant {
        let _ = now;
        Instant::NEVER
    }

    /// Called once on a clean stop, after the last update.
    fn stop(&mut self, now: Now) {
        let _ = now;
    }
}

/// A consumer at the far end of its channels.
pub struct Fed {
    pub consumer: Box<dyn Consumer>,
    pub updates: Receiver<Update>,
    pub events: Receiver<Arc<Event>>,
}

impl Part for Fed {
    fn step(&mut self, now: Now) -> Instant {
        // Counted first, so that no update overtakes an event that came before it.
        let updates = self.updates.len();
        for event in self.events.try_iter().take(self.events.len()) {
            self.consumer.event(&event, now);
        }
        for update in self.updates.try_iter().take(updates) {
            match update {
                Update::Layout(layout) => self.consumer.layout(&layout, now),
                Update::Point(id, state) => self.consumer.point(id, state, now),
            }
        }
        self.consumer.step(now)
    }

    fn stop(&mut self, now: Now) {
        self.step(now);
        self.consumer.stop(now);
    }
}
