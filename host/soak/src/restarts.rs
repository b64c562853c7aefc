//! When the controller is restarted or reloaded, and for how long it has been off.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use fastrand::Rng;
use scanloop_sdk::Instant;

use super::{
    FaultLevel, Options,
    scenario::{Action, ControllerAction, ControllerStep, Scenario},
};

const LEAST_MEAN_GAP: Duration = Duration::from_secs(30 * 60);
const LONGEST_OFF_SECONDS: u64 = 300;
/// The plant gets this long to settle between a restart that nobody has asked for and the scenario.
const SETTLING_TIME: Duration = Duration::from_secs(15 * 60);
/// No time limit of a test reaches further back than this many restarts.
const MOST_REMEMBERED: usize = 1024;

/// The scenario's steps for the controller, and those that `harsh` adds.
pub(crate) struct Restarts {
    scenario: Scenario,
    scripted: VecDeque<ControllerStep>,
    /// Apart from the fault injector's, so that it changes no other fault.
    rng: Rng,
    drawn: Option<ControllerStep>,
    counts: BTreeMap<String, u64>,
}

impl Restarts {
    pub(crate) fn new(scenario: &Scenario, options: &Options) -> Self {
        let mut restarts = Self {
            scenario: scenario.clone(),
            scripted: scenario.controller_steps.iter().copied().collect(),
            rng: Rng::with_seed(!options.seed),
            drawn: None,
            counts: BTreeMap::new(),
        };
        restarts.drawn =
            (options.fault_level == FaultLevel::Harsh).then(|| restarts.draw_after(Duration::ZERO));
        restarts
    }

    /// The time of the next step, since the test's start.
    pub(crate) fn next_due(&self) -> Option<Duration> {
        self.scripted.front().into_iter().chain(&self.drawn).map(|step| step.at).min()
    }

    pub(crate) fn take_due(&mut self, now: Duration) -> Option<ControllerStep> {
        let step = self.scripted.pop_front_if(|step| step.at <= now).or_else(|| {
            let step = self.drawn.filter(|step| step.at <= now)?;
            self.drawn = Some(self.draw_after(step.at + step.length));
            Some(step)
        })?;
        *self.counts.entry(step.action.name().into()).or_default() += 1;
        Some(step)
    }

    pub(crate) fn unplayed_steps(&self) -> usize {
        self.scripted.len()
    }

    /// How often each has happened, by its name as a fault.
    pub(crate) fn counts(&self) -> &BTreeMap<String, u64> {
        &self.counts
    }

    /// The gaps grow with the test's age. A restart hides a leak or an overflow that takes weeks, so a
    /// long test must have long lives too.
    fn draw_after(&mut self, mut at: Duration) -> ControllerStep {
        loop {
            at += Duration::from_secs(self.rng.u64(1..2 * LEAST_MEAN_GAP.max(at / 3).as_secs()));
            let off = Duration::from_secs(self.rng.u64(..LONGEST_OFF_SECONDS));
            let (action, length) = match self.rng.u8(..5) {
                0 | 1 => (ControllerAction::Restart, off),
                2 | 3 => (ControllerAction::PowerCut, off),
                _ => (ControllerAction::Reload, Duration::ZERO),
            };
            if !self.scenario_needs_controller(at, at + length + SETTLING_TIME) {
                return ControllerStep { at, action, length };
            }
        }
    }

    fn scenario_needs_controller(&self, from: Duration, to: Duration) -> bool {
        let Scenario { steps, controller_steps, .. } = &self.scenario;
        let sets = steps.iter().filter(|step| matches!(step.action, Action::Set(_)));
        let mut times = sets.map(|step| step.at).chain(self.scenario.expected_times());
        times.any(|at| at <= to && from < at + SETTLING_TIME)
            || controller_steps
                .iter()
                .any(|step| step.at <= to && from < step.at + step.length + SETTLING_TIME)
    }
}

/// The times for which the controller was off.
#[derive(Default)]
pub(crate) struct Downtime {
    /// The latest ends at [`Instant::NEVER`] while it lasts.
    latest: VecDeque<(Instant, Instant)>,
    forgotten: Duration,
}

impl Downtime {
    pub(crate) fn begin(&mut self, now: Instant) {
        if self.latest.len() == MOST_REMEMBERED {
            self.forgotten +=
                self.latest.pop_front().map_or(Duration::ZERO, |(from, to)| to - from);
        }
        self.latest.push_back((now, Instant::NEVER));
    }

    pub(crate) fn end(&mut self, now: Instant) {
        self.latest.back_mut().into_iter().for_each(|(_, to)| *to = now.min(*to));
    }

    /// The time from `since` to `now` for which the controller was running.
    pub(crate) fn uptime(&self, since: Instant, now: Instant) -> Duration {
        (now - since).saturating_sub(self.between(since, now))
    }

    pub(crate) fn total(&self, now: Instant) -> Duration {
        self.forgotten + self.between(Instant::ZERO, now)
    }

    fn between(&self, since: Instant, now: Instant) -> Duration {
        let recent = self.latest.iter().rev().take_while(|(_, to)| *to > since);
        recent.map(|(from, to)| now.min(*to) - since.max(*from)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_time_for_which_the_controller_was_off_is_left_out() {
        let at = |seconds| Instant::ZERO + Duration::from_secs(seconds);
        let mut downtime = Downtime::default();
        downtime.begin(at(10));
        downtime.end(at(30));
        downtime.begin(at(100));
        let uptimes = [(0, 5), (0, 50), (20, 50), (40, 50), (0, 150), (120, 150)]
            .map(|(since, now)| downtime.uptime(at(since), at(now)).as_secs());
        assert_eq!(uptimes, [5, 30, 20, 10, 80, 0]);
        assert_eq!(downtime.total(at(150)).as_secs(), 70);
    }
}
