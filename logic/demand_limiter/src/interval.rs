//! The energy of the present demand interval.

use std::time::Duration;

use scanloop_sdk::{
    Timestamp,
    serde::{Deserialize, Serialize},
};

/// The wall clock only says where in which interval we are; energy is counted on the monotonic clock.
/// Time that was not watched, after a start, a silent meter or a jump of the clock, is taken to have
/// been at the limit, so that it neither earns nor costs anything.
#[derive(Default, Serialize, Deserialize)]
#[serde(crate = "scanloop_sdk::serde")]
pub(crate) struct Interval {
    /// The wall clock's milliseconds at its start and its end.
    bounds: (i64, i64),
    watched_seconds: f64,
    kilowatt_seconds: f64,
}

pub(crate) struct Outlook {
    /// The interval's mean power if the present power goes on.
    pub forecast: f64,
    /// The power for the rest of the interval that would just meet the limit.
    pub allowed: f64,
    /// The shares of the interval that are still to come, and that went unwatched.
    pub remaining: f64,
    pub unwatched: f64,
}

impl Interval {
    /// Counts `power` for the time `elapsed` before `time`.
    pub(crate) fn count(
        &mut self,
        power: f64,
        elapsed: Duration,
        time: Timestamp,
        length: Duration,
    ) {
        let (time, length) = (time.unix_millis(), length.as_millis() as i64);
        let start = time - time.rem_euclid(length);
        if self.bounds != (start, start + length) {
            *self = Self { bounds: (start, start + length), ..Self::default() };
        }
        // Power that is fed back counts as 0.
        self.kilowatt_seconds += power.max(0.0) * elapsed.as_secs_f64();
        self.watched_seconds += elapsed.as_secs_f64();
        let passed = (time - start) as f64 / 1000.0;
        if self.watched_seconds > passed {
            self.kilowatt_seconds *= passed / self.watched_seconds;
            self.watched_seconds = passed;
        }
    }

    pub(crate) fn outlook(&self, power: f64, limit: f64, time: Timestamp) -> Outlook {
        let (start, end) = self.bounds;
        let length = (end - start) as f64 / 1000.0;
        let remaining = (end - time.unix_millis()) as f64 / 1000.0 / length;
        let unwatched = 1.0 - remaining - self.watched_seconds / length;
        let so_far = self.kilowatt_seconds / length + unwatched * limit;
        let forecast = so_far + power.max(0.0) * remaining;
        Outlook { forecast, allowed: (limit - so_far) / remaining, remaining, unwatched }
    }
}
