//! How a bus is doing, for whoever asks.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use scanloop_line::RecentFrames;
use scanloop_sdk::Instant;
use serde_json::json;

#[derive(Default)]
pub struct BusStatus {
    pub name: String,
    /// Tries, each of which may be more than one frame.
    pub requests: AtomicU64,
    pub timeouts: AtomicU64,
    pub bad_frames: AtomicU64,
    /// The polls that gave values.
    pub readings: AtomicU64,
    /// The time that the line has been in use, and that the bus has run.
    pub(super) busy_nanos: AtomicU64,
    pub(super) age_nanos: AtomicU64,
    /// When the poll that is under way began, or 0.
    pub(super) polling_since_nanos: AtomicU64,
    pub frames: Arc<RecentFrames>,
}

/// Longer than any poll with the longest `timeout`.
pub(super) const HUNG_AFTER: Duration = Duration::from_secs(300);

impl BusStatus {
    pub fn is_hung(&self, now: Instant) -> bool {
        let since = self.polling_since_nanos.load(Relaxed);
        since > 0 && now - Instant::from_nanos(since) > HUNG_AFTER
    }

    /// The share of the time since its start, up to its last transaction, that the line was in use.
    pub fn load(&self) -> f64 {
        let load =
            self.busy_nanos.load(Relaxed) as f64 / self.age_nanos.load(Relaxed).max(1) as f64;
        (load.min(1.0) * 1e4).round() / 1e4
    }

    pub fn json(&self) -> serde_json::Value {
        let [requests, timeouts, bad_frames, readings] =
            [&self.requests, &self.timeouts, &self.bad_frames, &self.readings]
                .map(|counter| counter.load(Relaxed));
        json!({
            "name": self.name, "requests": requests, "timeouts": timeouts, "bad_frames": bad_frames,
            "readings": readings, "load": self.load(),
        })
    }
}
