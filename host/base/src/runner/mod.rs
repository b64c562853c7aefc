//! Runs the tasks of a controller: each on its own thread in real time, or all on the caller's in
//! virtual time. No other module sleeps or starts a thread for a task.

mod real;
mod virtual_time;

use std::{
    sync::{
        Arc, Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    thread::Thread,
};

pub use real::RealTime;
use scanloop_sdk::Instant;
pub use virtual_time::VirtualTime;

use crate::{clock::Now, failure::Result};

/// A bus, a logic module or a consumer.
pub trait Task: Send {
    /// Does what is due, and says when to be called next. A ring of its waker calls it sooner.
    fn step(&mut self, now: Now) -> Instant;

    /// Called once, before the task is dropped on a clean stop.
    fn stop(&mut self, now: Now) {
        let _ = now;
    }
}

/// A task that others may look at between its steps.
impl<P: Task> Task for Arc<Mutex<P>> {
    fn step(&mut self, now: Now) -> Instant {
        lock(self).step(now)
    }

    fn stop(&mut self, now: Now) {
        lock(self).stop(now);
    }
}

/// A panic on another thread is no reason to stop this one.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Tells a task that something waits in its channel. Ringing neither locks nor allocates, whereas a
/// send to a receiver that blocks in `recv` would lock.
#[derive(Clone, Default)]
pub struct Waker(Arc<WakerState>);

#[derive(Default)]
struct WakerState {
    is_woken: AtomicBool,
    sleeper: OnceLock<Thread>,
}

impl Waker {
    pub fn wake(&self) {
        if !self.0.is_woken.swap(true, Ordering::SeqCst)
            && let Some(sleeper) = self.0.sleeper.get()
        {
            sleeper.unpark();
        }
    }

    /// Whether the waker has rung since this was last asked.
    fn take_wake(&self) -> bool {
        self.0.is_woken.load(Ordering::Relaxed) && self.0.is_woken.swap(false, Ordering::SeqCst)
    }
}

/// What the scan's thread asks of the system, so that its cycles start on time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Punctuality {
    /// The `SCHED_FIFO` priority to ask for.
    pub realtime_priority: Option<u8>,
    /// The program's memory is never paged out.
    pub lock_memory: bool,
}

/// Starts tasks.
pub trait Runner: Send + Sync {
    /// True where time is virtual, and nothing may wait for another thread.
    fn is_virtual(&self) -> bool;

    fn now(&self) -> Now;

    /// Makes the wall clock jump, for this process alone.
    fn shift_wall_clock(&self, millis: i64);

    fn start(&self, name: &str, task: Box<dyn Task>, waker: Waker) -> Result<Running>;

    /// Starts the scan. In real time it keeps to its deadlines and doesn't hear its waker.
    fn start_scan(
        &self,
        scan: Box<dyn Task>,
        waker: Waker,
        punctuality: Punctuality,
    ) -> Result<Running>;
}

/// A task that runs until this is dropped. Dropping waits until it has stopped.
pub struct Running(Option<Box<dyn FnOnce() + Send>>);

impl Running {
    fn until_dropped(stop: impl FnOnce() + Send + 'static) -> Self {
        Self(Some(Box::new(stop)))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(stop) = self.0.take() {
            stop();
        }
    }
}
