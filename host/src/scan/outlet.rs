//! The channel from the scan to a consumer.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use crossbeam_channel::Sender;

use super::image::Image;
use crate::{
    feed::{Interest, Update},
    point::PointId,
    runner::Bell,
};

pub struct Outlet {
    sender: Sender<Update>,
    bell: Bell,
    interest: Interest,
    pub(super) owes_layout: bool,
    is_in_step: bool,
    /// The cycles at whose end the consumer's channel had no room for all that it was owed.
    pub cycles_behind: Arc<AtomicU64>,
}

impl Outlet {
    pub fn new(sender: Sender<Update>, bell: Bell, interest: Interest) -> Self {
        Self {
            sender,
            bell,
            interest,
            owes_layout: true,
            is_in_step: false,
            cycles_behind: Arc::default(),
        }
    }
}

/// A consumer's backlog names points and not values, so one that is behind gets only the present.
pub fn publish(image: &mut Image, outlets: &mut [Outlet]) {
    for index in &mut image.touched {
        let changed = std::mem::take(&mut image.changed[index]);
        for (outlet, backlog) in outlets.iter().zip(&mut image.backlogs) {
            if outlet.interest >= if changed { Interest::Changes } else { Interest::Readings } {
                backlog.insert(index);
            }
        }
    }
    for (outlet, backlog) in outlets.iter_mut().zip(&mut image.backlogs) {
        if backlog.is_clean() && !outlet.owes_layout {
            continue;
        }
        if outlet.interest == Interest::Alarms {
            backlog.for_each(drop);
        }
        // All points at once, as after a layout, may take a few cycles without anyone being slow.
        outlet.is_in_step &= !outlet.owes_layout;
        let was_behind =
            if outlet.is_in_step { !outlet.sender.is_empty() } else { outlet.sender.is_full() };
        outlet.owes_layout = outlet.owes_layout
            && outlet.sender.try_send(Update::Layout(image.layout.clone())).is_err();
        while !outlet.owes_layout
            && !outlet.sender.is_full()
            && let Some(index) = backlog.next()
        {
            // Nobody else sends, so there is room, unless the consumer has gone.
            let _ = outlet
                .sender
                .try_send(Update::Point(PointId(index as u32), image.samples[index].clone()));
        }
        if was_behind && !backlog.is_clean() {
            outlet.cycles_behind.fetch_add(1, Ordering::Relaxed);
        }
        outlet.is_in_step |= backlog.is_clean();
        outlet.bell.ring();
    }
}
