//! The time by which a driver must have returned.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use scanloop_sdk::Instant;

/// Runs during each call to a driver, and stands still while the driver is in a call to its line.
/// A child is killed when it expires. A driver in the host can't be, so another thread has to look.
pub struct Watchdog {
    due_nanos: AtomicU64,
}

impl Default for Watchdog {
    fn default() -> Self {
        Self { due_nanos: Instant::NEVER.as_nanos().into() }
    }
}

impl Watchdog {
    /// True while a call is under way that should have returned by `now`.
    pub fn has_expired(&self, now: Instant) -> bool {
        self.due() < now
    }

    pub(super) fn due(&self) -> Instant {
        Instant::from_nanos(self.due_nanos.load(Relaxed))
    }

    pub(super) fn set(&self, due: Instant) {
        self.due_nanos.store(due.as_nanos(), Relaxed);
    }
}
