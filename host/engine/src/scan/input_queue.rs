//! The channel from a bus into the scan.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use crossbeam_channel::{Receiver, Sender};
use scanloop_base::runner::Waker;
use scanloop_model::point::{DeviceId, PointId};
use scanloop_sdk::{Instant, Sample};

/// Its texts are [pooled](scanloop_base::text_pool).
pub enum Report {
    Sample(PointId, Sample),
    /// The device's values turn stale at this time, unless it is read again.
    FreshUntil(DeviceId, Instant),
    /// The device has gone offline, for this reason.
    Offline(DeviceId, Arc<str>),
}

pub fn channel(capacity: usize, scan: Waker) -> (Reporter, InputQueue) {
    let (sender, receiver) = crossbeam_channel::bounded(capacity);
    let complete = Arc::<AtomicUsize>::default();
    (Reporter { sender, complete: complete.clone(), scan }, InputQueue { receiver, complete })
}

pub struct Reporter {
    sender: Sender<Report>,
    /// How many reports the scan may take. A reading counts only when all of it is in the channel, so
    /// that no cycle sees half of one.
    complete: Arc<AtomicUsize>,
    scan: Waker,
}

impl Reporter {
    /// Moves `reports` into the channel. Those for which there is no room yet stay.
    pub fn send(&self, reports: &mut VecDeque<Report>) {
        let capacity = self.sender.capacity().unwrap_or_default();
        let count = reports.len().min(capacity);
        if count > 0 && count <= capacity - self.sender.len() {
            let sent = reports
                .drain(..count)
                .filter_map(|report| self.sender.try_send(report).ok())
                .count();
            self.complete.fetch_add(sent, Ordering::Release);
            self.scan.wake();
        }
    }
}

#[derive(Clone)]
pub struct InputQueue {
    receiver: Receiver<Report>,
    complete: Arc<AtomicUsize>,
}

impl InputQueue {
    pub fn has_reports(&self) -> bool {
        self.complete.load(Ordering::Relaxed) > 0
    }

    /// Those that belong to this cycle. All must be taken.
    pub fn reports(&self) -> impl Iterator<Item = Report> {
        let count = if self.has_reports() { self.complete.swap(0, Ordering::Acquire) } else { 0 };
        self.receiver.try_iter().take(count)
    }
}
