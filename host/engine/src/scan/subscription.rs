//! The scan's end of a consumer's feed.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use scanloop_model::{
    point::Layout,
    subscriber::{Feed, Interest, Update},
};
use scanloop_sdk::{Instant, Sample};

use super::{dirty::DirtySet, image::Image};

/// One consumer, and how far behind it is.
pub struct Subscription {
    feed: Feed,
    interest: Interest,
    pub(super) owes_layout: bool,
    /// It has had every point of the present layout.
    is_in_step: bool,
    /// The cycles at whose end the consumer's queue had no room for all that it was owed.
    pub(crate) cycles_behind: Arc<AtomicU64>,
}

impl Subscription {
    /// It is owed the layout first.
    pub fn new(feed: Feed, interest: Interest) -> Self {
        Self { feed, interest, owes_layout: true, is_in_step: false, cycles_behind: Arc::default() }
    }

    /// True if the consumer is owed something that no backlog holds.
    pub(super) fn needs_cycle(&self) -> bool {
        self.owes_layout || self.feed.wants_everything()
    }

    fn send(&mut self, backlog: &mut DirtySet, layout: &Arc<Layout>, samples: &[Sample]) {
        if self.feed.take_wish_for_everything() {
            self.owes_layout = true;
            let identities = layout.devices().iter().map(|device| device.identity);
            let known = identities.filter(|id| samples[id.index()].value.is_some());
            known
                .chain(layout.points().iter().map(|point| point.id))
                .for_each(|id| backlog.insert(id.index()));
        }
        if self.interest == Interest::Alarms {
            backlog.for_each(drop);
        }
        if backlog.is_clean() && !self.owes_layout {
            return;
        }
        let updates = &self.feed.updates;
        // Sending every point, as after a new layout, may take a few cycles without anyone being slow.
        self.is_in_step &= !self.owes_layout;
        let was_behind = if self.is_in_step { !updates.is_empty() } else { updates.room() == 0 };
        self.owes_layout =
            self.owes_layout && updates.try_push(Update::Layout(layout.clone())).is_err();
        if !self.owes_layout {
            let update = |index| Some(Update::Point(layout.id_at(index)?, samples[index].clone()));
            updates.push_from(backlog.filter_map(update));
        }
        if was_behind && !backlog.is_clean() {
            self.cycles_behind.fetch_add(1, Ordering::Relaxed);
        }
        self.is_in_step |= backlog.is_clean();
        self.feed.waker.wake();
    }
}

/// Sends each consumer what it is owed. A backlog names points and not values, so a consumer that is
/// behind gets only the present.
pub(super) fn publish(image: &mut Image, subscriptions: &mut [Subscription]) {
    for index in &mut image.touched {
        let changed = std::mem::take(&mut image.changed[index]);
        for (subscription, backlog) in subscriptions.iter().zip(&mut image.backlogs) {
            if subscription.interest >= if changed { Interest::Changes } else { Interest::Readings }
            {
                backlog.insert(index);
            }
        }
    }
    for (subscription, backlog) in subscriptions.iter_mut().zip(&mut image.backlogs) {
        subscription.send(backlog, &image.layout, &image.samples);
    }
}

/// Tells the consumers that the cycle which began at `start` holds until `until`. After a stall, a
/// consumer is told so only once it has been sent all that has changed meanwhile.
pub(super) fn vouch(image: &Image, subscriptions: &[Subscription], start: Instant, until: Instant) {
    for (subscription, backlog) in subscriptions.iter().zip(&image.backlogs) {
        if backlog.is_clean() && !subscription.owes_layout
            || start < subscription.feed.vouched_until()
        {
            subscription.feed.vouch_until(until);
        }
    }
}
