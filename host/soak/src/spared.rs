//! The times around which random faults spare the plant, so that bad luck breaks no expectation.

use std::{ops::Range, time::Duration};

use scanloop_sdk::Instant;

use super::{
    scenario::{Action, Scenario},
    site::Site,
};

/// For a `set` to reach its device.
const AFTERWARDS: Duration = Duration::from_secs(10);

/// Each begins a recovery time before an expectation looks at the plant, or a point is set for that.
pub(crate) struct SparedTimes(Vec<Range<Instant>>);

impl SparedTimes {
    pub(crate) fn new(scenario: &Scenario, site: &Site) -> Self {
        let recovery = site.devices.iter().map(|device| device.patience).max().unwrap_or_default();
        let last = scenario.expected_times().max();
        let sets = scenario.steps.iter().filter(|step| matches!(step.action, Action::Set(_)));
        let sets = sets.map(|step| step.at).filter(|at| Some(*at) <= last);
        let around =
            |at: Duration| site.start + at.saturating_sub(recovery)..site.start + at + AFTERWARDS;
        Self(scenario.expected_times().chain(sets).map(around).collect())
    }

    /// Whether a fault that begins `now` and lasts for `length` would reach into one.
    pub(crate) fn would_be_reached(&self, now: Instant, length: Duration) -> bool {
        self.0.iter().any(|spared| spared.start <= now + length && now < spared.end)
    }

    /// When one next begins or ends.
    pub(crate) fn next_change(&self, now: Instant) -> Instant {
        let changes = self.0.iter().flat_map(|spared| [spared.start, spared.end]);
        changes.filter(|at| *at > now).min().unwrap_or(Instant::NEVER)
    }
}
