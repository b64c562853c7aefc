//! Holds the devices' good values to account: each as it comes, and those that merely stay good.

use scanloop_base::input::Spoken;
use scanloop_model::point::PointId;
use scanloop_sdk::{Instant, Sample, Value};
use scanloop_sim::Transcript;

use super::{
    Reason,
    checker::{Checker, REVIEW_EVERY},
    oracle::{Judgement, Mismatch, Role, ValueSource},
};

const UNJUDGED_DAMAGE: &str = ". A fault had struck, and the simulated device doesn't say whether the \
    checksum still fitted. If no driver could have noticed, give it `checksum_fits`, or set `max_undetectable`";

impl Checker {
    pub(super) fn judge_sample(
        &mut self,
        (id, role): (PointId, Role),
        sample: &Sample,
        now: Instant,
    ) {
        if matches!(role.source, ValueSource::Fault) {
            self.newly_reported.push(role.device);
        }
        let Some(value) = sample.good_value().filter(|_| !sample.forced) else { return };
        match role.source {
            ValueSource::Fault | ValueSource::SerialNumber => {
                self.judge_status((id, role), value, sample, now);
            }
            ValueSource::Online if *value == Value::Bool(true) => {
                self.judge_online(role.device, now)
            }
            ValueSource::Online => {}
            _ => self.judge_value(id, role, value, sample, now),
        }
    }

    fn judge_value(
        &mut self,
        id: PointId,
        role: Role,
        value: &Value,
        sample: &Sample,
        now: Instant,
    ) {
        self.site.devices[role.device].note_good_value(now);
        self.site.devices[role.device].look_up_poll(sample.time, self.batch);
        let judgement = role.judge(value, &self.site);
        self.evidence[id.index()].was_checked |=
            matches!(judgement, Judgement::Right | Judgement::Wrong(Mismatch::Sent(_)));
        match judgement {
            Judgement::Right => self.outcome.checked += 1,
            Judgement::Unchecked => self.outcome.unchecked += 1,
            _ => self.count_wrong(judgement, (id, role.device), value, now),
        }
    }

    /// Fails the test for a wrong value, unless damage excuses it.
    pub(super) fn count_wrong(
        &mut self,
        judgement: Judgement,
        (id, device): (PointId, usize),
        value: &Value,
        now: Instant,
    ) {
        let (cause, advice) = match judgement {
            Judgement::Right | Judgement::Unchecked => return,
            Judgement::Undetectable => return self.outcome.undetectable += 1,
            Judgement::MaybeUndetectable(_) if self.outcome.allowed < self.most_undetectable => {
                self.outcome.allowed += 1;
                return self.outcome.undetectable += 1;
            }
            Judgement::MaybeUndetectable(cause) => (cause, UNJUDGED_DAMAGE),
            Judgement::Wrong(cause) => (cause, ""),
        };
        self.outcome.wrong_good += 1;
        let point = self.mirror.layout().and_then(|layout| layout.point(id));
        let (name, what) = match point {
            Some(point) => (point.name.clone(), ""),
            None => (self.site.devices[device].name().into(), "the serial number "),
        };
        let text = format!("{what}{value} was shown as good, but {cause}{advice}");
        self.find(Reason::WrongGood, &name, Some(device), text, now);
    }

    /// Finds values that stay good although their device's poll has failed, or none has been made.
    pub(super) fn review_ages(&mut self, now: Instant) {
        let Some(layout) = self.mirror.shared_layout() else { return };
        for (index, points) in layout.devices().iter().enumerate() {
            let Some(device) = self.site.devices.get_mut(index) else { return };
            let age = self.site.downtime.uptime(device.waiting_since, now);
            let has_failed = || device.transcript.as_ref().is_some_and(Transcript::has_failed_poll);
            let is_overdue = age > device.stale_after.unwrap_or(2 * device.patience)
                || age > REVIEW_EVERY && has_failed();
            let is_good = |id: &&PointId| {
                let sample = self.mirror.sample(**id).filter(|sample| !sample.forced);
                sample.is_some_and(|sample| sample.good_value().is_some())
            };
            let old = is_overdue.then(|| points.values.iter().find(is_good)).flatten();
            device.too_old_since = old.map(|_| device.too_old_since.unwrap_or(now));
            // The scan gets time to age them.
            let grace = REVIEW_EVERY + 2 * self.cycle;
            if device.too_old_since.is_some_and(|at| self.site.downtime.uptime(at, now) >= grace)
                && let Some(point) = old.and_then(|id| layout.point(*id))
            {
                let text = format!("it is still good, but has not been read for {}", Spoken(age));
                self.find(Reason::WrongGood, &point.name, Some(index), text, now);
            }
        }
    }
}
