//! One alarm on one point: its condition, deadband and delays.

use std::cmp::Ordering;

use scanloop_sdk::{Instant, Sample, Value};

use crate::plant::{self, Condition};

#[derive(Clone, Copy, Debug, Default)]
pub struct Limit {
    pub is_active: bool,
    /// When it turns, if the value stays as it is.
    pub turns_at: Option<Instant>,
}

impl Limit {
    /// A value that is not good neither raises nor clears, and a delay starts afresh after it.
    pub fn observe(&mut self, alarm: &plant::Alarm, sample: &Sample, now: Instant) {
        let holds = sample.good_value().and_then(|value| holds(alarm, value, self.is_active));
        let delay = if self.is_active { alarm.off_delay } else { alarm.on_delay };
        self.turns_at =
            (holds == Some(!self.is_active)).then(|| self.turns_at.unwrap_or(now + delay));
    }

    /// True if it has turned.
    pub fn turn_if_due(&mut self, now: Instant) -> bool {
        let is_due = self.turns_at.take_if(|at| *at <= now).is_some();
        self.is_active ^= is_due;
        is_due
    }
}

fn holds(alarm: &plant::Alarm, value: &Value, is_active: bool) -> Option<bool> {
    let deadband = if is_active { alarm.deadband } else { Default::default() };
    let compare = |limit| match value {
        Value::Decimal(value) => Some(value.cmp(&limit)),
        _ => value.as_f64()?.partial_cmp(&limit.to_f64()),
    };
    Some(match &alarm.condition {
        Condition::Above(limit) => compare(limit.checked_sub(deadband)?)? == Ordering::Greater,
        Condition::Below(limit) => compare(limit.checked_add(deadband)?)? == Ordering::Less,
        Condition::Equals(Value::Decimal(wanted)) => {
            compare(wanted.checked_sub(deadband)?)?.is_ge()
                && compare(wanted.checked_add(deadband)?)?.is_le()
        }
        Condition::Equals(wanted) => value == wanted,
    })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use scanloop_sdk::{Quality, Timestamp};

    use super::*;
    use crate::point::Pattern;

    /// `A` or `-` after each value, a second apart. A negative value stands for a stale one.
    fn states(condition: Condition, delay: u64, values: &[i32]) -> String {
        let (on_delay, off_delay) = (Duration::from_secs(delay), Duration::from_secs(delay));
        let (name, point, priority) = ("alarm".into(), Pattern::new("*"), "high");
        let alarm = plant::Alarm {
            name,
            point,
            condition,
            deadband: 3.into(),
            on_delay,
            off_delay,
            priority,
        };
        let mut limit = Limit::default();
        let step = |(second, value): (u64, &i32)| {
            let now = Instant::ZERO + Duration::from_secs(second);
            let quality = if *value < 0 { Quality::Stale } else { Quality::Good };
            limit.observe(
                &alarm,
                &Sample::good(value.abs(), Timestamp::default()).degraded(quality, "old"),
                now,
            );
            limit.turn_if_due(now);
            if limit.is_active { 'A' } else { '-' }
        };
        (0..).zip(values).map(step).collect()
    }

    #[test]
    fn above_253_with_a_deadband_of_3_clears_at_250() {
        assert_eq!(states(Condition::Above(253.into()), 0, &[253, 254, 251, 250, 253]), "-AA--");
        assert_eq!(states(Condition::Below(207.into()), 0, &[207, 206, 209, 210, 207]), "-AA--");
        assert_eq!(states(Condition::Equals(10.into()), 0, &[9, 10, 13, 14, 11]), "-AA--");
    }

    #[test]
    fn a_delay_needs_the_condition_for_its_whole_length() {
        assert_eq!(
            states(Condition::Above(10.into()), 2, &[11, 11, 9, 11, 12, 11, 1, 1, 1]),
            "-----AAA-"
        );
        assert_eq!(states(Condition::Above(10.into()), 2, &[11, -11, 11, 11, 11]), "----A");
    }

    #[test]
    fn a_value_that_is_not_good_neither_raises_nor_clears() {
        assert_eq!(states(Condition::Above(10.into()), 0, &[-20, 20, -1, 1]), "-AA-");
    }
}
