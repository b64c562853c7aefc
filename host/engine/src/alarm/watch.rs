//! One configured alarm on one point: its condition, deadband and delays.

use std::{cmp::Ordering, collections::VecDeque, sync::Arc, time::Duration};

use scanloop_model::{
    alarm::AlarmKey,
    plant::{self, Condition, Limit},
};
use scanloop_sdk::{Decimal, Instant, Sample, Value};

/// A rate's window is kept in so many slices, each with its extremes.
const SLICES: u32 = 32;

pub(super) struct Watch {
    pub alarm: Arc<plant::AlarmSettings>,
    pub point: Arc<str>,
    pub is_active: bool,
    /// The last good value. It counts only while `is_good`.
    pub value: Option<Value>,
    is_good: bool,
    /// `None` while the point that gives it is not good.
    limit: Option<Value>,
    changed_at: Option<Instant>,
    /// The lowest and highest values that the point has left, and when it left the last of them.
    past: VecDeque<(Instant, Decimal, Decimal)>,
    /// When it turns, if the condition stays as it is.
    turns_at: Option<Instant>,
}

impl Watch {
    pub(super) fn new(alarm: Arc<plant::AlarmSettings>, point: Arc<str>) -> Self {
        let limit = match alarm.condition.limit() {
            Some(Limit::Fixed(limit)) => Some(limit.clone()),
            _ => None,
        };
        let (value, changed_at, turns_at, past) = (None, None, None, VecDeque::new());
        Self {
            alarm,
            point,
            is_active: false,
            value,
            is_good: false,
            limit,
            changed_at,
            past,
            turns_at,
        }
    }

    pub(super) fn key(&self) -> AlarmKey {
        (self.alarm.name.clone(), self.point.clone())
    }

    pub(super) fn set_limit(&mut self, sample: &Sample) {
        self.limit = sample.good_value().cloned();
    }

    pub(super) fn observe(&mut self, sample: &Sample, now: Instant) {
        let was_good = std::mem::replace(&mut self.is_good, sample.good_value().is_some());
        let Some(value) = sample.good_value() else { return self.past.clear() };
        let before = self.value.replace(value.clone());
        if before.as_ref() == Some(value) {
            // An alarm that has come through a restart has waited long enough.
            self.changed_at = self.changed_at.or((!self.is_active).then_some(now));
            return;
        }
        self.changed_at = Some(now);
        if let Condition::Rate { per, .. } = self.alarm.condition
            && let Some(before) =
                before.filter(|_| was_good).and_then(|previous| previous.as_decimal())
        {
            let slice = |at: Instant| at.as_nanos() / (per / SLICES).as_nanos() as u64;
            match self.past.back_mut().filter(|(at, ..)| slice(*at) == slice(now)) {
                Some((at, low, high)) => {
                    (*at, *low, *high) = (now, before.min(*low), before.max(*high))
                }
                None => self.past.push_back((now, before, before)),
            }
        }
    }

    /// Turns it if that is due, and says when time alone may change it. A value that is not good
    /// neither raises nor clears, and a delay starts afresh after it.
    pub(super) fn judge(&mut self, now: Instant) -> Instant {
        if let Condition::Rate { per, .. } = self.alarm.condition {
            self.past.retain(|(at, ..)| *at + per > now);
        }
        let delay = if self.is_active { self.alarm.off_delay } else { self.alarm.on_delay };
        let wants_to_turn = self.holds(now) == Some(!self.is_active);
        self.turns_at = wants_to_turn.then(|| self.turns_at.unwrap_or(now + delay));
        self.is_active ^= self.turns_at.take_if(|at| *at <= now).is_some();
        let by_itself = match self.alarm.condition {
            Condition::Rate { per, .. } => self.past.front().map(|(at, ..)| *at + per),
            Condition::UnchangedFor(length) => self.changed_at.map(|at| at + length),
            _ => None,
        };
        by_itself
            .into_iter()
            .chain(self.turns_at)
            .filter(|at| *at > now)
            .min()
            .unwrap_or(Instant::NEVER)
    }

    fn holds(&self, now: Instant) -> Option<bool> {
        let value = self.value.as_ref().filter(|_| self.is_good)?;
        let deadband = if self.is_active { self.alarm.deadband } else { Decimal::ZERO };
        let limit = self.limit.as_ref().and_then(Value::as_decimal);
        let (below, above) = (|| limit?.checked_sub(deadband), || limit?.checked_add(deadband));
        let compare = |limit| match value {
            Value::Decimal(value) => Some(value.cmp(&limit)),
            _ => value.as_f64()?.partial_cmp(&limit.to_f64()),
        };
        Some(match &self.alarm.condition {
            Condition::Above(_) => compare(below()?)? == Ordering::Greater,
            Condition::Below(_) => compare(above()?)? == Ordering::Less,
            Condition::Equals(_) if limit.is_some() => {
                compare(below()?)?.is_ge() && compare(above()?)?.is_le()
            }
            Condition::Equals(_) => value == self.limit.as_ref()?,
            Condition::Rate { .. } => {
                let (value, step) = (value.as_decimal()?, below()?);
                let is_far = |past: Decimal| {
                    value.checked_sub(past).is_none_or(|change| change.abs() > step)
                };
                self.past.iter().any(|(_, low, high)| is_far(*low) || is_far(*high))
            }
            Condition::UnchangedFor(length) => {
                self.changed_at.map_or(Duration::MAX, |at| now - at) >= *length
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use scanloop_sdk::{Quality, Timestamp};

    use super::*;
    use scanloop_base::pattern::Pattern;
    use scanloop_model::plant::Priority;

    fn fixed(limit: i32) -> Limit {
        Limit::Fixed(limit.into())
    }

    /// `A` or `-` after each value, a second apart. A negative value stands for a stale one.
    fn states(condition: Condition, delay: u64, values: &[i32]) -> String {
        let alarm = plant::AlarmSettings {
            name: "alarm".into(),
            point: Pattern::new("*"),
            condition,
            deadband: 3.into(),
            on_delay: Duration::from_secs(delay),
            off_delay: Duration::from_secs(delay),
            priority: Priority::High,
            latch: false,
            message: None,
        };
        let mut watch = Watch::new(Arc::new(alarm), "point".into());
        let step = |(second, value): (u64, &i32)| {
            let now = Instant::ZERO + Duration::from_secs(second);
            let quality = if *value < 0 { Quality::Stale } else { Quality::Good };
            watch.observe(
                &Sample::good(value.abs(), Timestamp::default()).degraded(quality, "old"),
                now,
            );
            watch.judge(now);
            if watch.is_active { 'A' } else { '-' }
        };
        (0..).zip(values).map(step).collect()
    }

    #[test]
    fn above_253_with_a_deadband_of_3_clears_at_250() {
        assert_eq!(states(Condition::Above(fixed(253)), 0, &[253, 254, 251, 250, 253]), "-AA--");
        assert_eq!(states(Condition::Below(fixed(207)), 0, &[207, 206, 209, 210, 207]), "-AA--");
        assert_eq!(states(Condition::Equals(fixed(10)), 0, &[9, 10, 13, 14, 11]), "-AA--");
    }

    #[test]
    fn a_delay_needs_the_condition_for_its_whole_length() {
        let values = [11, 11, 9, 11, 12, 11, 1, 1, 1];
        assert_eq!(states(Condition::Above(fixed(10)), 2, &values), "-----AAA-");
        assert_eq!(states(Condition::Above(fixed(10)), 2, &[11, -11, 11, 11, 11]), "----A");
    }

    #[test]
    fn a_value_that_is_not_good_neither_raises_nor_clears() {
        assert_eq!(states(Condition::Above(fixed(10)), 0, &[-20, 20, -1, 1]), "-AA-");
    }

    #[test]
    fn a_rate_counts_what_has_moved_within_its_window_in_either_direction() {
        let rate = || Condition::Rate { step: fixed(10), per: Duration::from_secs(2) };
        assert_eq!(states(rate(), 0, &[0, 5, 10, 15, 20, 25]), "------");
        assert_eq!(states(rate(), 0, &[50, 50, 44, 38, 38, 38, 38]), "---A---");
        assert_eq!(states(rate(), 0, &[0, -1, 50, 50, 70, 70, 70]), "----AA-");
    }

    #[test]
    fn a_counter_that_stands_still_is_raised_only_while_it_is_good() {
        let still = || Condition::UnchangedFor(Duration::from_secs(2));
        assert_eq!(states(still(), 0, &[7, 7, 8, 8, 8, 8, 9]), "----AA-");
        assert_eq!(states(still(), 0, &[7, -7, -7, -7, 7]), "----A");
    }
}
