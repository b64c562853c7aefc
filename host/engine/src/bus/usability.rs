//! Raises `device_unusable` for a device that answers, but can't be billed.

use std::{sync::Arc, time::Duration};

use scanloop_model::{
    notice::{AlarmFlag, Notices},
    system_alarm::SystemAlarm,
};
use scanloop_sdk::{Instant, Quality, Sample};

use super::counter::HOLD_READINGS;

const RAISED_AFTER: Duration = Duration::from_secs(60);
/// One bad poll raises nothing, however long the period.
const RAISED_AFTER_POLLS: u32 = 2;

/// Why an answer gave nothing exact to bill.
pub(super) struct Unusable {
    message: String,
    /// How many polls in a row it takes to raise the alarm.
    polls: u32,
}

impl Unusable {
    fn new(cause: &str, consequence: &str) -> Self {
        let message = format!("{}. {consequence}", cause.trim_end_matches('.'));
        Self { message, polls: RAISED_AFTER_POLLS }
    }

    /// The whole poll was refused.
    pub(super) fn refused(reason: &str) -> Self {
        let advice = "Check that the device's `model` and `address` are this meter's";
        Self::new(reason, &format!("Nothing is billed. {advice}"))
    }

    /// Another meter answers than the one that `id` names. The reason says how to accept it.
    pub(super) fn wrong_id(reason: &str) -> Self {
        Self::new(reason, "Until then, nothing is billed")
    }

    pub(super) fn lost_total(name: &str) -> Self {
        let advice = "Nothing is billed. Name another point as `main_total`, or give the device another \
                      `name` if it is no meter any more";
        Self::new(&format!("it no longer sends its main total `{name}`"), advice)
    }

    /// `None` if the main total `name` is good.
    pub(super) fn of_total(name: &str, sample: &Sample) -> Option<Self> {
        let (quality, reason) = (sample.quality, sample.reason.as_deref()?);
        let cause = format!("its main total `{name}` is {quality}: {reason}");
        Some(match quality {
            _ if sample.is_estimate() => {
                Self::new(&cause, "It is billed as estimated. Compare it with the meter's display")
            }
            // A new level that holds is believed by then.
            Quality::Uncertain => {
                let advice =
                    "Nothing is billed while it keeps leaping. Check the meter and its `model`";
                Self { polls: HOLD_READINGS, ..Self::new(&cause, advice) }
            }
            _ => {
                let advice = "Nothing is billed. Check the meter's display and its `model`, or name \
                              another point as `main_total`";
                Self::new(&cause, advice)
            }
        })
    }
}

/// Until its first verdict it tells nothing, so an alarm from before a restart stays as it is.
pub(super) struct Usability {
    alarm: AlarmFlag,
    verdict: Verdict,
}

enum Verdict {
    Usable,
    /// For `polls` answers in a row.
    Doubted {
        since: Instant,
        polls: u32,
    },
    Unusable(String),
}

impl Usability {
    pub(super) fn new(device: Arc<str>) -> Self {
        Self {
            alarm: AlarmFlag::new(SystemAlarm::DeviceUnusable, device),
            verdict: Verdict::Usable,
        }
    }

    /// Takes the result of a poll that was answered.
    pub(super) fn note(&mut self, found: Option<Unusable>, now: Instant) {
        let Some(found) = found else { return self.verdict = Verdict::Usable };
        let (since, polls) = match self.verdict {
            Verdict::Usable => (now, 1),
            Verdict::Doubted { since, polls } => (since, polls.saturating_add(1)),
            // The wait for a new level to hold doesn't replace the cause that is ending.
            Verdict::Unusable(_) if found.polls > RAISED_AFTER_POLLS => return,
            Verdict::Unusable(_) => return self.verdict = Verdict::Unusable(found.message),
        };
        self.verdict = match now - since >= RAISED_AFTER && polls >= found.polls {
            true => Verdict::Unusable(found.message),
            false => Verdict::Doubted { since, polls },
        };
    }

    /// After a poll that was answered.
    pub(super) fn tell(&mut self, notices: &Notices) {
        match &self.verdict {
            Verdict::Usable => _ = self.alarm.set(notices, None),
            Verdict::Doubted { .. } => {}
            Verdict::Unusable(message) => _ = self.alarm.set(notices, Some(message)),
        }
    }

    /// `device_offline` takes its place, and time without answers doesn't count.
    pub(super) fn give_way(&mut self, notices: &Notices) {
        self.alarm.set(notices, None);
        if matches!(self.verdict, Verdict::Doubted { .. }) {
            self.verdict = Verdict::Usable;
        }
    }
}
