//! The checks that look at how things stand, and not at one value.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use scanloop_base::{failure::Failure, input::Spoken};
use scanloop_model::alarm::{AlarmChange, AlarmState};
use scanloop_sdk::Instant;

use super::{FaultLevel, Reason, checker::Checker, writes::WatchedOutput};

/// No command takes longer, even at the longest cycle.
const COMMAND_PATIENCE: Duration = Duration::from_secs(600);

impl Checker {
    pub(super) fn review_alarm(&mut self, change: &AlarmChange, now: Instant) {
        self.outcome.alarm_changes += 1;
        if change.number != self.outcome.alarm_changes {
            let text =
                format!("change {} was announced, but never came", self.outcome.alarm_changes);
            self.find(Reason::LostAlarm, "the alarms", None, text, now);
        }
        if change.state != AlarmState::Active {
            return;
        }
        self.review_logic(now);
        self.review_drivers(now);
    }

    /// Finds devices and writes that are overdue. Under injected faults, an overdue device first
    /// gets a sound line for as long again, so that bad luck fails no test.
    pub(super) fn review_devices(&mut self, now: Instant) {
        let chances = if self.fault_level == FaultLevel::None { 1 } else { 2 };
        let mut calm = self.review_lost_points(chances, now);
        let silences = self
            .site
            .devices
            .iter()
            .enumerate()
            .map(|(index, device)| (index, device.waiting_since, None));
        let writes = self
            .outputs
            .iter()
            .filter_map(|output| Some((output.device, output.owed.as_ref()?.1, Some(output))));
        let mut found = Vec::new();
        for (index, since, write) in silences.chain(writes) {
            let device = &self.site.devices[index];
            let since = self.site.disowned_at(index, now).map_or(since, |at| at.max(since));
            let (waited, time) = (
                self.site.downtime.uptime(since.max(device.undisturbed_since), now),
                Spoken(device.patience),
            );
            if device.disturbances > 0 || waited <= device.patience {
                continue;
            }
            if waited <= chances * device.patience {
                calm.push(device.bus);
            } else if let Some(WatchedOutput { name, owed: Some((value, _)), .. }) = write {
                let text = format!("it has not become {value} within {time} on a sound line");
                found.extend(
                    (self.site.downtime.uptime(device.waiting_since, now) < device.patience)
                        .then(|| (Reason::LostWrite, name.clone(), index, text)),
                );
            } else {
                let text = format!(
                    "it has given no good value for {time} on a sound line{}",
                    self.problem_of(index)
                );
                found.push((Reason::NoRecovery, device.name().into(), index, text));
            }
        }
        found.into_iter().for_each(|(reason, name, device, text)| {
            self.find(reason, &name, Some(device), text, now)
        });
        if self
            .site
            .buses
            .iter()
            .enumerate()
            .any(|(index, bus)| bus.is_calm != calm.contains(&index))
        {
            self.site
                .buses
                .iter_mut()
                .enumerate()
                .for_each(|(index, bus)| bus.is_calm = calm.contains(&index));
            self.fault_injector.set_lines(&self.site);
        }
    }

    pub(super) fn problem_of(&self, device: usize) -> String {
        let mut points =
            self.mirror.devices().get(device).into_iter().flat_map(|device| device.points());
        points
            .find_map(|id| self.mirror.sample(id)?.reason.clone())
            .map_or(String::new(), |reason| format!(": {reason}"))
    }

    pub(super) fn review_commands(&mut self, now: Instant) {
        for (step, mut pending) in std::mem::take(&mut self.commands) {
            match pending.try_result() {
                None if now - self.site.start < step.at + COMMAND_PATIENCE => {
                    self.commands.push((step, pending))
                }
                None => self.find(
                    Reason::LostWrite,
                    &step.subject,
                    None,
                    "setting it gave no result".into(),
                    now,
                ),
                Some(Err(Failure::Input(cause))) => {
                    self.find(
                        Reason::Expectation,
                        &step.subject,
                        None,
                        format!("the scenario can't set it: {cause}"),
                        now,
                    );
                }
                // A write that has reported its failure is not lost.
                Some(_) => {}
            }
        }
    }

    pub(super) fn review_logic(&mut self, now: Instant) {
        for module in self.handle.roster().modules {
            if module.failures.load(Relaxed) > 0 || module.is_hung.load(Relaxed) {
                let text = module.failure().unwrap_or("it has failed, and was restarted".into());
                self.find(Reason::Logic, &module.name, None, text, now);
            }
        }
    }

    /// A restart keeps the plant running, but must not hide the failure from the test.
    pub(super) fn review_drivers(&mut self, now: Instant) {
        for bus in self.handle.roster().buses {
            if bus.driver.failures.load(Relaxed) > 0 {
                let text = bus.driver.last_failure().unwrap_or_default();
                self.find_failed_driver((&bus.driver.name, &bus.name), text, now);
            }
        }
    }

    pub(super) fn find_failed_driver(
        &mut self,
        (driver, bus): (&str, &str),
        text: String,
        now: Instant,
    ) {
        self.find(Reason::Crash, &format!("the driver {driver} on bus {bus}"), None, text, now);
    }

    /// The last checks: what was never good, or never checked, fails the test.
    pub(crate) fn conclude(&mut self, now: Instant) {
        let Some(layout) = self.mirror.shared_layout() else {
            let text = "it ended before the first cycle".into();
            return self.find(Reason::Unproven, "the test", None, text, now);
        };
        for (index, points) in layout.devices().iter().enumerate() {
            let (device, is_sound) =
                (&self.site.devices[index], self.fault_level == FaultLevel::None);
            let was_tried = self.evidence[points.online.index()].was_good
                && device.undisturbed_since == self.site.start
                && device.record().disowned_at.is_none();
            if is_sound && was_tried && device.disturbances == 0 && !device.has_given_values {
                let text = format!("it has never given a good value{}", self.problem_of(index));
                self.find(Reason::NoRecovery, &points.name, Some(index), text, now);
            }
        }
        self.review_logic(now);
        self.review_drivers(now);
        self.conclude_logic_errors(now);
        self.weigh_evidence(&layout, now);
    }
}
