//! Follows a point for an expectation about the whole test.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use scanloop_sdk::Value;

use super::{ClaimResult, Decision, held};
use crate::coverage::{LEAST_SHARE, NEARLY_ALL};

/// What one point has done, as far as its expectation needs to know.
#[derive(Default)]
pub(super) struct Track {
    pub expectation: usize,
    pub point: Arc<str>,
    pub last_good: Option<Value>,
    pub good_since: Option<Duration>,
    longest_good: Duration,
    /// The sum of the good stretches that have ended.
    earlier_good: Duration,
    /// Those within the window of `per`.
    pub changes: VecDeque<Duration>,
}

impl Track {
    pub(super) fn new(expectation: usize, point: Arc<str>) -> Self {
        Self { expectation, point, ..Self::default() }
    }

    pub(super) fn interrupt(&mut self, now: Duration) {
        self.longest_good = self.longest_good(now);
        self.earlier_good = self.total_good(now);
        self.good_since = None;
    }

    pub(super) fn longest_good(&self, now: Duration) -> Duration {
        self.longest_good.max(self.present_good(now))
    }

    fn total_good(&self, now: Duration) -> Duration {
        self.earlier_good + self.present_good(now)
    }

    fn present_good(&self, now: Duration) -> Duration {
        now.saturating_sub(self.good_since.unwrap_or(now))
    }
}

/// For an expectation that nothing has broken. The point that was good for the least time decides.
pub(super) fn by_watched_share<'a>(
    tracks: impl Iterator<Item = &'a Track>,
    now: Duration,
) -> Decision {
    let least = tracks.min_by_key(|track| track.total_good(now));
    let least = least.map(|track| (track, track.total_good(now).div_duration_f64(now)));
    let Some((track, share)) = least.filter(|(_, share)| *share < NEARLY_ALL) else {
        return held();
    };
    let result = if share < LEAST_SHARE { ClaimResult::NotTested } else { ClaimResult::Held };
    let percent = match share * 100.0 {
        ..1.0 => "less than 1".into(),
        percent => format!("{percent:.0}"),
    };
    let text = format!("it was good, and could be watched, for {percent} % of the test");
    (result, track.point.clone(), text)
}
