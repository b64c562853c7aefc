//! Adds up the time for which something has held.

use std::time::Duration;

use scanloop_sdk::Instant;

#[derive(Clone, Copy, Default)]
pub(crate) struct Stopwatch {
    /// `None` while it stands still.
    pub running_since: Option<Instant>,
    earlier: Duration,
}

impl Stopwatch {
    pub(crate) fn set_running(&mut self, is_running: bool, now: Instant) {
        if is_running {
            self.running_since.get_or_insert(now);
        } else if let Some(since) = self.running_since.take() {
            self.earlier += now - since;
        }
    }

    pub(crate) fn total(&self, now: Instant) -> Duration {
        self.earlier + (now - self.running_since.unwrap_or(now))
    }
}
