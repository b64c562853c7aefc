//! The consumer that a soak test adds. It outlives each controller, so that every check goes on over a
//! restart.

use std::{
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};

use scanloop_base::{
    clock::Now,
    runner::{Runner, Task, lock},
};
use scanloop_engine::controller::Handle;
use scanloop_model::{
    alarm::AlarmChange,
    point::{Layout, PointId},
    subscriber::{Consumer, Interest},
};
use scanloop_sdk::{Instant, Sample};

use super::{
    ClaimResult, Finding, Outcome, Reason,
    availability::AvailabilityLog,
    bill::BillCheck,
    checker::Checker,
    continuity::{Continuity, journal_admits_lost_fallback, relays_with_fallbacks},
    coverage::LEAST_SHARE,
    expectations::Expectations,
    simulate::Simulation,
    switchings::Switchings,
    trends::Trends,
};

pub(crate) struct Observer {
    pub checker: Checker,
    expectations: Expectations,
    switchings: Switchings,
    trends: Trends,
    continuity: Continuity,
    /// `None` without history, and on real ports.
    pub bill: Option<BillCheck>,
    runner: Arc<dyn Runner>,
    /// A controller has been started, and has not been asked to stop.
    is_running: bool,
    /// When the test has ended. What the controller does as it stops is no part of the scenario.
    end: Option<Instant>,
}

impl Observer {
    pub(crate) fn new(
        checker: Checker,
        expectations: Expectations,
        trends: Trends,
        bill: Option<BillCheck>,
        runner: Arc<dyn Runner>,
    ) -> Self {
        let (switchings, continuity) = Default::default();
        Self {
            checker,
            expectations,
            trends,
            switchings,
            continuity,
            bill,
            runner,
            is_running: true,
            end: None,
        }
    }

    /// The time since the test's start.
    pub(crate) fn age(&self, now: Instant) -> Duration {
        now - self.checker.site.start
    }

    /// Called before the controller is asked to stop for a restart.
    pub(crate) fn controller_stops(&mut self, now: Now) {
        self.step(now);
        self.checker.site.downtime.begin(now.instant);
        self.availability().for_each(|log| log.disturb(true, now.instant));
        self.is_running = false;
    }

    /// After a clean stop, each relay must be at its fallback, unless the journal in `store` says that
    /// it is not. The scan may not have published that switching.
    pub(crate) fn look_at_fallbacks(&mut self, simulation: &Simulation, store: &Path, now: Now) {
        let Some(layout) = self.checker.mirror.shared_layout() else { return };
        let age = self.age(now.instant);
        for (relay, fallback, held) in relays_with_fallbacks(&layout, simulation) {
            if held != *fallback && !journal_admits_lost_fallback(&relay.name, store) {
                let text =
                    format!("it is {held} after a clean stop, but its fallback is {fallback}");
                self.find(Finding::new(Reason::LostWrite, age, &relay.name, text));
            }
            if self.end.is_none() {
                let sample = Sample::good(held, now.wall);
                self.expectations.point(relay.id, &sample, age);
                self.switchings.point(relay.id, &sample, age);
            }
        }
    }

    /// Called once all that it has published has been taken in. `next` leads to its successor.
    pub(crate) fn controller_stopped(&mut self, next: Handle, now: Instant) {
        let age = self.age(now);
        self.expectations.controller_stopped(age);
        self.switchings.controller_stopped(age);
        self.trends.controller_stopped(age);
        self.continuity.controller_stopped(&self.checker.mirror, age);
        self.checker.controller_stopped(next, now);
    }

    pub(crate) fn controller_starts(&mut self, layout: &Arc<Layout>, now: Now) {
        self.checker.site.downtime.end(now.instant);
        self.availability().for_each(|log| log.disturb(false, now.instant));
        self.checker.controller_starts(layout, now);
        self.is_running = true;
    }

    /// Called before the last controller is asked to stop.
    pub(crate) fn test_ends(&mut self, now: Now) {
        self.step(now);
        self.end = Some(now.instant);
        self.availability().for_each(|log| log.test_ends(now.instant));
    }

    /// Makes the last checks, once the last controller has stopped. It calls `is_alive` meanwhile.
    pub(crate) fn conclude(&mut self, end: Instant, store: &Path, is_alive: &dyn Fn()) {
        self.checker.conclude(end);
        self.checker.outcome.is_concluded = true;
        self.expectations.conclude(self.age(end));
        self.hand_over_findings();
        let (now, outcome) = (self.age(self.runner.now().instant), &mut self.checker.outcome);
        if let Some((bill, findings)) =
            self.bill.as_mut().map(|bill| bill.conclude(store, now, is_alive))
        {
            outcome.bill = bill;
            findings.into_iter().for_each(|finding| outcome.add(finding));
        }
    }

    /// Adds a finding. One about a device's point gets the latest frames of its bus.
    pub(crate) fn find(&mut self, Finding { reason, at, subject, text, .. }: Finding) {
        let owner = subject.split_once('.').map(|(owner, _)| owner);
        let devices = self.checker.mirror.devices();
        let device = devices.iter().position(|device| Some(&*device.name) == owner);
        self.checker.find(reason, &subject, device, text, self.checker.site.start + at);
    }

    pub(crate) fn outcome(&mut self, now: Instant) -> Outcome {
        self.checker.sum_up(now);
        let (mut outcome, age) = (self.checker.outcome.clone(), self.age(self.end.unwrap_or(now)));
        outcome.expectations = self.expectations.outcomes(age);
        outcome.relays = self.switchings.outcomes(age);
        self.trends.follow(&outcome.findings, self.checker.mirror.layout());
        outcome.trends = self.trends.outcomes(age);
        outcome.downtime = self.checker.site.downtime.total(now);
        if outcome.expectations.iter().any(|each| each.result == ClaimResult::NotTested) {
            outcome.untested.push(Reason::Expectation);
        }
        if outcome.bill.counters == 0 || outcome.bill.billed_share < LEAST_SHARE {
            outcome.untested.push(Reason::WrongBill);
        }
        outcome
    }

    fn availability(&mut self) -> impl Iterator<Item = &mut AvailabilityLog> {
        self.checker.site.devices.iter_mut().map(|device| &mut device.availability)
    }

    fn hand_over_findings(&mut self) {
        let findings = [&mut self.expectations.findings, &mut self.continuity.findings];
        findings.map(std::mem::take).into_iter().flatten().for_each(|finding| self.find(finding));
    }

    fn step(&mut self, now: Now) -> Instant {
        let (age, checker_due) = (self.age(now.instant), self.checker.step(now));
        let plant = self.is_running.then_some((&self.checker.mirror, &self.continuity.open_alarms));
        let next = if self.end.is_none() { self.expectations.test_due(plant, age) } else { None };
        self.hand_over_findings();
        self.trends.follow(&self.checker.outcome.findings, self.checker.mirror.layout());
        // The fault injector may have just made the clock jump.
        let present = self.runner.now();
        let age = self.age(present.instant);
        let sample_due = self.bill.as_mut().map(|bill| bill.step(age, present.wall));
        let times = next.into_iter().chain(sample_due);
        times.map(|at| self.checker.site.start + at).fold(checker_due, Instant::min)
    }
}

/// Feeds the observer from one controller. As a task, it keeps the faults going while none runs.
pub(crate) struct ObserverFeed(pub Arc<Mutex<Observer>>);

impl Consumer for ObserverFeed {
    fn interest(&self) -> Interest {
        Interest::Readings
    }

    fn layout(&mut self, layout: &Arc<Layout>, now: Now) {
        let observer = &mut *lock(&self.0);
        observer.checker.layout(layout, now);
        observer.expectations.layout(layout);
        observer.switchings.layout(layout);
        observer.trends.layout(layout);
        observer.bill.iter_mut().for_each(|bill| bill.layout(layout));
    }

    fn point(&mut self, id: PointId, sample: Sample, now: Now) {
        let observer = &mut *lock(&self.0);
        if observer.end.is_none() {
            let age = observer.age(now.instant);
            observer.expectations.point(id, &sample, age);
            observer.switchings.point(id, &sample, age);
            observer.trends.point(id, &sample, observer.checker.mirror.sample(id), age);
            observer.bill.iter_mut().for_each(|bill| bill.point(id, &sample, age));
            observer.continuity.point(id, &sample, &observer.checker.mirror, age);
        }
        observer.checker.point(id, sample, now);
    }

    fn alarm(&mut self, change: &AlarmChange) {
        let observer = &mut *lock(&self.0);
        if let Some(change) = observer.continuity.alarm(change) {
            let age = observer.age(observer.runner.now().instant);
            observer.expectations.alarm(&change, age);
            observer.checker.alarm(&change);
        }
    }

    fn scan_stalled(&mut self, is_stalled: bool, now: Now) {
        lock(&self.0).checker.scan_stalled(is_stalled, now);
    }

    fn step(&mut self, now: Now) -> Instant {
        let observer = &mut *lock(&self.0);
        observer.continuity.miss_awaited_alarms(observer.age(now.instant));
        observer.step(now)
    }
}

impl Task for ObserverFeed {
    fn step(&mut self, now: Now) -> Instant {
        lock(&self.0).step(now)
    }
}
