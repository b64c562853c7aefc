//! Virtual time: every task on the caller's thread, in a fixed order, as fast as it computes.

use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use scanloop_sdk::{Instant, Timestamp};

use super::{Punctuality, Runner, Running, Stoppable, Task, Waker, lock};
use crate::{clock::Now, failure::Result};

/// A clock that stands still until [`VirtualTime::run_for`] is called.
pub struct VirtualTime {
    nanos: AtomicU64,
    /// The wall clock at the monotonic clock's origin.
    origin_millis: AtomicI64,
    slots: Mutex<Vec<TaskSlot>>,
    /// Tasks may start others while `slots` is in use.
    newcomers: Mutex<Vec<TaskSlot>>,
    has_newcomers: AtomicBool,
}

struct TaskSlot {
    task: Arc<Mutex<Option<Box<dyn Task>>>>,
    waker: Waker,
    next: Instant,
}

impl VirtualTime {
    /// Its monotonic clock starts at zero, and its wall clock at `wall`.
    pub fn starting_at(wall: Timestamp) -> Arc<Self> {
        Arc::new(Self {
            nanos: AtomicU64::new(0),
            origin_millis: wall.unix_millis().into(),
            slots: Mutex::default(),
            newcomers: Mutex::default(),
            has_newcomers: AtomicBool::new(false),
        })
    }

    /// The present on both clocks.
    pub fn clock(&self) -> Now {
        Now {
            instant: Instant::ZERO,
            wall: Timestamp::from_unix_millis(self.origin_millis.load(Relaxed)),
        }
        .at(Instant::from_nanos(self.nanos.load(Relaxed)))
    }

    /// Steps every task that is due within `duration`, and leaves the clock at its end.
    pub fn run_for(&self, duration: Duration) {
        let end = self.clock().instant + duration;
        let mut slots = lock(&self.slots);
        loop {
            let next = self.settle(&mut slots);
            self.nanos.store(next.min(end).as_nanos(), Relaxed);
            if next > end {
                return;
            }
        }
    }

    /// Steps tasks until none is due at the present time, and says when the next one is.
    fn settle(&self, slots: &mut Vec<TaskSlot>) -> Instant {
        let now = self.clock();
        loop {
            if self.has_newcomers.load(Relaxed) {
                self.has_newcomers.store(false, Relaxed);
                slots.retain(|slot| lock(&slot.task).is_some());
                slots.append(&mut lock(&self.newcomers));
            }
            let (mut stepped, mut next) = (false, Instant::NEVER);
            for slot in slots.iter_mut() {
                if slot.waker.take_wake() | (slot.next <= now.instant) {
                    slot.next =
                        lock(&slot.task).as_mut().map_or(Instant::NEVER, |task| task.step(now));
                    stepped = true;
                }
                next = next.min(slot.next);
            }
            if !stepped {
                return next;
            }
        }
    }
}

impl Runner for Arc<VirtualTime> {
    fn is_virtual(&self) -> bool {
        true
    }

    fn now(&self) -> Now {
        self.clock()
    }

    fn shift_wall_clock(&self, millis: i64) {
        self.origin_millis.fetch_add(millis, Relaxed);
    }

    fn start(&self, _name: &str, task: Box<dyn Task>, waker: Waker) -> Result<Running> {
        let task = Arc::new(Mutex::new(Some(task)));
        lock(&self.newcomers).push(TaskSlot { task: task.clone(), waker, next: Instant::ZERO });
        self.has_newcomers.store(true, Relaxed);
        Ok(Running(Box::new(SteppedTask { task, time: Arc::downgrade(self) })))
    }

    fn start_scan(&self, scan: Box<dyn Task>, waker: Waker, _: Punctuality) -> Result<Running> {
        self.start("scan", scan, waker)
    }
}

struct SteppedTask {
    task: Arc<Mutex<Option<Box<dyn Task>>>>,
    time: Weak<VirtualTime>,
}

impl Stoppable for SteppedTask {
    fn ask_to_stop(&mut self) {
        let task = lock(&self.task).take();
        if let Some((mut task, time)) = task.zip(self.time.upgrade()) {
            task.stop(time.clock());
        }
    }

    fn wait(&mut self, _: Duration) -> bool {
        true
    }
}
