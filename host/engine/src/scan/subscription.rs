//! The channel from the scan to a consumer.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use crossbeam_channel::Sender;
use scanloop_base::runner::Waker;
use scanloop_model::{
    point::PointId,
    subscriber::{Interest, Update},
};

use super::image::Image;

pub struct Subscription {
    sender: Sender<Update>,
    waker: Waker,
    interest: Interest,
    pub(super) owes_layout: bool,
    is_in_step: bool,
    /// The cycles at whose end the consumer's channel had no room for all that it was owed.
    pub cycles_behind: Arc<AtomicU64>,
}

impl Subscription {
    pub fn new(sender: Sender<Update>, waker: Waker, interest: Interest) -> Self {
        Self {
            sender,
            waker,
            interest,
            owes_layout: true,
            is_in_step: false,
            cycles_behind: Arc::default(),
        }
    }
}

/// A consumer's backlog names points and not values, so one that is behind gets only the present.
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
        if backlog.is_clean() && !subscription.owes_layout {
            continue;
        }
        if subscription.interest == Interest::Alarms {
            backlog.for_each(drop);
        }
        // All points at once, as after a layout, may take a few cycles without anyone being slow.
        subscription.is_in_step &= !subscription.owes_layout;
        let was_behind = if subscription.is_in_step {
            !subscription.sender.is_empty()
        } else {
            subscription.sender.is_full()
        };
        subscription.owes_layout = subscription.owes_layout
            && subscription.sender.try_send(Update::Layout(image.layout.clone())).is_err();
        while !subscription.owes_layout
            && !subscription.sender.is_full()
            && let Some(index) = backlog.next()
        {
            // Nobody else sends, so there is room, unless the consumer has gone.
            let _ = subscription
                .sender
                .try_send(Update::Point(PointId(index as u32), image.samples[index].clone()));
        }
        if was_behind && !backlog.is_clean() {
            subscription.cycles_behind.fetch_add(1, Ordering::Relaxed);
        }
        subscription.is_in_step |= backlog.is_clean();
        subscription.waker.wake();
    }
}
