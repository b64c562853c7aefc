//! The times and the counters that random faults spare, so that bad luck breaks no expectation.

use std::{ops::Range, time::Duration};

use scanloop_base::pattern::Pattern;
use scanloop_model::plant::DeviceSettings;
use scanloop_sdk::Instant;

use super::{
    episode::Episode,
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

/// For each device, until when an expectation looks at one of its counters.
pub(crate) struct SparedCounters(Vec<Option<Instant>>);

impl SparedCounters {
    pub(crate) fn new(scenario: &Scenario, site: &Site) -> Self {
        let until = |device: &DeviceSettings| {
            let claims = scenario.expectations.iter().map(|expectation| &expectation.claim);
            claims
                .filter(|claim| {
                    claim.subject().is_some_and(|(pattern, _)| may_match_counter(pattern, device))
                })
                .map(|claim| claim.time().map_or(Instant::NEVER, |at| site.start + at))
                .max()
        };
        let devices = site.buses.iter().flat_map(|bus| &bus.settings.devices);
        Self(devices.map(until).collect())
    }

    /// Whether the episode would give such a counter another count.
    pub(crate) fn would_be_changed(&self, episode: Episode, now: Instant) -> bool {
        matches!(episode, Episode::Replacement(device) | Episode::Rollover(device) if Some(now) <= self.0[device])
    }
}

/// Any point that a device has yet to learn may be a counter.
fn may_match_counter(pattern: &Pattern, device: &DeviceSettings) -> bool {
    let name = &device.config.name;
    let owner = pattern.as_str().split('.').next().unwrap_or_default();
    let mut counters = device.info.points.iter().filter(|point| point.counter.is_some());
    counters.any(|point| pattern.matches(&format!("{name}.{}", point.name)))
        || device.info.learns_points && Pattern::new(owner).matches(name)
}
