//! What a bus reports to the scan, and how.

use std::{collections::VecDeque, sync::Arc};

use scanloop_base::{queue::Queue, runner::Waker};
use scanloop_model::point::{DeviceId, PointId};
use scanloop_sdk::{Instant, Sample};

/// News of a device. Its texts are [pooled](scanloop_base::text_pool).
pub enum Report {
    /// A point's new state.
    Sample(PointId, Sample),
    /// The device's values turn stale at this time, unless it is read again.
    FreshUntil(DeviceId, Instant),
    /// The device has gone offline, for this reason.
    Offline(DeviceId, Arc<str>),
}

/// The scan's end of a bus's reports.
pub type InputQueue = Queue<Report>;

/// The bus's end.
pub struct Reporter {
    /// Nobody else may push onto it.
    pub queue: InputQueue,
    /// Only virtual time needs the scan woken.
    pub scan: Waker,
}

impl Reporter {
    /// Moves `reports` into the queue once there is room for all, so that no cycle sees half a reading.
    /// Only more than the whole queue holds go in parts. What has not been moved stays.
    pub fn send(&self, reports: &mut VecDeque<Report>) {
        if !reports.is_empty() && reports.len().min(self.queue.capacity()) <= self.queue.room() {
            self.queue.push_from(std::iter::from_fn(|| reports.pop_front()));
            self.scan.wake();
        }
    }
}
