//! Marks what a run was too short or too quiet to show.

use std::time::Duration;

use scanloop_base::input::Spoken;

use super::{FaultLevel, Outcome, Reason, checker::Checker};

/// A claim about the whole test is not tested if less than this share of it could be watched.
pub(crate) const LEAST_SHARE: f64 = 0.25;
/// Below this, the share is worth telling.
pub(crate) const NEARLY_ALL: f64 = 0.95;

/// Adds the claims that could not have failed to `untested`, and the caveats about the run as a whole.
pub(crate) fn qualify(outcome: &mut Outcome, checker: &Checker) {
    let has_faults = checker.fault_level != FaultLevel::None;
    // Under faults, an overdue device gets as long again on a sound line.
    let chances = if has_faults { 2 } else { 1 };
    let uptime = outcome.ran.saturating_sub(outcome.downtime);
    let limits = checker.site.devices.iter().map(|device| chances * device.patience);
    let could_be_overdue = outcome.devices.iter().zip(limits.clone()).any(|(device, limit)| {
        device.recoveries > 0
            || uptime.saturating_sub(device.disturbed).max(device.available) > limit
    });
    if !could_be_overdue {
        outcome.untested.push(Reason::NoRecovery);
    }
    outcome.is_too_short = limits.min().is_some_and(|limit| uptime <= limit);
    if !outcome.is_concluded {
        return;
    }
    if has_faults && outcome.fault_count() == 0 && !outcome.devices.is_empty() {
        let text = "Faults were asked for, but none struck. Run the test for longer.";
        outcome.caveats.push(text.into());
    }
    if outcome.downtime > uptime {
        let [on, all] = [uptime, outcome.ran].map(in_whole_seconds);
        outcome.caveats.push(format!("The controller ran for only {on} of the test's {all}."));
    }
}

fn in_whole_seconds(length: Duration) -> Spoken {
    Spoken(Duration::from_secs(length.as_secs_f64().round() as u64))
}
