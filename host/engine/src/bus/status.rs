//! How a bus is doing, for whoever asks.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use scanloop_line::RecentFrames;
use scanloop_model::plant::BusSettings;
use serde_json::json;

use super::driver_status::DriverStatus;

/// A bus's counts since its start, which any thread may read.
pub struct BusStatus {
    /// The bus's name.
    pub name: String,
    /// Tries, each of which may be more than one frame.
    pub requests: AtomicU64,
    /// The tries that got no reply.
    pub timeouts: AtomicU64,
    /// The tries whose reply was garbled, or was not provably theirs.
    pub bad_frames: AtomicU64,
    /// The polls that gave values.
    pub readings: AtomicU64,
    /// The time that the line has been in use, and that the bus has run.
    pub(super) busy_nanos: AtomicU64,
    pub(super) age_nanos: AtomicU64,
    /// The latest frames on its line.
    pub frames: Arc<RecentFrames>,
    /// How its driver is doing.
    pub driver: Arc<DriverStatus>,
}

impl BusStatus {
    pub(super) fn new(settings: &BusSettings, frames: Arc<RecentFrames>) -> Self {
        let (name, driver) = (settings.config.name.clone(), Arc::new(DriverStatus::new(settings)));
        let [requests, timeouts, bad_frames, readings, busy_nanos, age_nanos] = Default::default();
        Self {
            name,
            requests,
            timeouts,
            bad_frames,
            readings,
            busy_nanos,
            age_nanos,
            frames,
            driver,
        }
    }

    /// The share of the time since its start, up to its last transaction, that the line was in use.
    pub fn load(&self) -> f64 {
        let load =
            self.busy_nanos.load(Relaxed) as f64 / self.age_nanos.load(Relaxed).max(1) as f64;
        (load.min(1.0) * 1e4).round() / 1e4
    }

    /// The bus's entry in `status`.
    pub fn json(&self) -> serde_json::Value {
        let [requests, timeouts, bad_frames, readings] =
            [&self.requests, &self.timeouts, &self.bad_frames, &self.readings]
                .map(|counter| counter.load(Relaxed));
        let (driver, (state, reason)) = (&self.driver, self.driver.state());
        json!({
            "name": self.name, "requests": requests, "timeouts": timeouts, "bad_frames": bad_frames,
            "readings": readings, "load": self.load(),
            "driver": driver.name, "isolation": if driver.is_isolated { "process" } else { "none" },
            "state": state, "reason": reason, "failures": driver.failures.load(Relaxed),
        })
    }
}
