//! What the scan publishes, and the consumers that it feeds.

use std::{
    sync::{
        Arc,
        atomic::{
            AtomicBool, AtomicU64,
            Ordering::{Acquire, Relaxed, Release},
        },
    },
    time::Duration,
};

use scanloop_base::{
    clock::Now,
    queue::Queue,
    runner::{Task, Waker},
};
use scanloop_sdk::{Instant, Sample};

use crate::{
    alarm::AlarmChange,
    announcer::AlarmListener,
    point::{Layout, PointId},
};

/// A message from the scan to a consumer.
pub enum Update {
    /// From here on these are the points. The samples of the new ones follow.
    Layout(Arc<Layout>),
    /// A point's present sample.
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
    /// Asked once, when it subscribes.
    fn interest(&self) -> Interest {
        Interest::Changes
    }

    /// From here on these are the points.
    fn layout(&mut self, layout: &Arc<Layout>, now: Now);

    /// A point's new sample.
    fn point(&mut self, id: PointId, sample: Sample, now: Now);

    /// An alarm's new state. It comes after the sample that caused it.
    fn alarm(&mut self, change: &AlarmChange) {
        let _ = change;
    }

    /// The scan has stopped publishing, or has taken it up again. Meanwhile no value ages, so none may
    /// be shown as good.
    fn scan_stalled(&mut self, is_stalled: bool, now: Now) {
        let _ = (is_stalled, now);
    }

    /// As [`Task::restart`]. After true it is given the layout, every point and every open alarm anew.
    fn restart(&mut self, cause: &str, now: Now) -> bool {
        let _ = (cause, now);
        false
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

/// What the scan and one subscriber share. Clones are the same feed.
#[derive(Clone)]
pub struct Feed {
    /// From the scan.
    pub updates: Queue<Update>,
    /// Wakes the subscriber.
    pub waker: Waker,
    state: Arc<FeedState>,
}

struct FeedState {
    vouched_until_nanos: AtomicU64,
    wants_everything: AtomicBool,
    scan: Waker,
}

impl Feed {
    /// With room for `capacity` updates.
    pub fn new(capacity: usize, subscriber: Waker, scan: Waker) -> Self {
        let vouched_until_nanos = Instant::NEVER.as_nanos().into();
        let state = FeedState { vouched_until_nanos, wants_everything: false.into(), scan };
        Self { updates: Queue::new(capacity), waker: subscriber, state: Arc::new(state) }
    }

    /// The updates so far hold until `time`. If no later cycle says more, the scan has stalled.
    pub fn vouch_until(&self, time: Instant) {
        self.state.vouched_until_nanos.store(time.as_nanos(), Release);
    }

    /// What was last given to [`Self::vouch_until`].
    pub fn vouched_until(&self) -> Instant {
        Instant::from_nanos(self.state.vouched_until_nanos.load(Acquire))
    }

    /// Whether the subscriber waits to be given the layout and every point anew.
    pub fn wants_everything(&self) -> bool {
        self.state.wants_everything.load(Relaxed)
    }

    /// As [`Self::wants_everything`], for the scan as it grants that.
    pub fn take_wish_for_everything(&self) -> bool {
        self.wants_everything() && self.state.wants_everything.swap(false, Relaxed)
    }
}

/// The task that hands a consumer its updates and alarm changes.
pub struct Subscriber<C> {
    /// Others may look at it between its steps.
    pub consumer: C,
    feed: Feed,
    alarms: AlarmListener,
    is_stalled: bool,
    /// Updates of points mean nothing without a layout before them.
    has_layout: bool,
}

impl<C> Subscriber<C> {
    /// How often a stalled scan is looked at, since it wakes nobody if nothing has changed.
    const WHILE_STALLED: Duration = Duration::from_millis(250);

    /// It does nothing until it is stepped.
    pub fn new(consumer: C, feed: Feed, alarms: AlarmListener) -> Self {
        Self { consumer, feed, alarms, is_stalled: false, has_layout: false }
    }
}

impl<C: Consumer> Task for Subscriber<C> {
    fn step(&mut self, now: Now) -> Instant {
        // Both are taken first, so that neither runs ahead of the values that it is about.
        let (alarms, vouched_until) = (self.alarms.take(), self.feed.vouched_until());
        for update in self.feed.updates.drain() {
            match update {
                Update::Layout(layout) => {
                    self.has_layout = true;
                    self.consumer.layout(&layout, now);
                }
                Update::Point(id, sample) if self.has_layout => {
                    self.consumer.point(id, sample, now)
                }
                Update::Point(..) => {}
            }
        }
        let is_stalled = now.instant >= vouched_until;
        if std::mem::replace(&mut self.is_stalled, is_stalled) != is_stalled {
            self.consumer.scan_stalled(is_stalled, now);
        }
        alarms.iter().for_each(|change| self.consumer.alarm(change));
        let look_at = if is_stalled { now.instant + Self::WHILE_STALLED } else { vouched_until };
        self.consumer.step(now).min(look_at)
    }

    fn restart(&mut self, cause: &str, now: Now) -> bool {
        (self.is_stalled, self.has_layout) = (false, false);
        self.alarms.start_afresh();
        self.feed.state.wants_everything.store(true, Relaxed);
        self.feed.state.scan.wake();
        self.consumer.restart(cause, now)
    }

    fn stop(&mut self, now: Now) {
        self.step(now);
        self.consumer.stop(now);
    }
}
