//! Doubts a total that falls or leaps. A meter that has just restarted may read 0 for a poll or two,
//! and its rebound must never look like consumption.

use std::time::Duration;

use scanloop_sdk::{Decimal, Instant, driver::Counter};

pub(super) const HOLD_READINGS: u32 = 3;
const HOLD_TIME: Duration = Duration::from_secs(60);

/// A meter's total may lag behind its counting, so only a leap far past its limit is doubted.
const SLACK: Duration = Duration::from_secs(900);

#[derive(Clone, Copy, Default)]
pub(super) struct CounterWatch {
    good: Option<Level>,
    doubted: Option<Doubted>,
    /// Its values were multiplied by another ratio when it was last good.
    has_new_ratio: bool,
    /// Set by a good value after a rollover, until it is cleared.
    pub has_rolled_over: bool,
}

#[derive(Clone, Copy)]
struct Level {
    value: f64,
    at: Instant,
}

#[derive(Clone, Copy)]
struct Doubted {
    last: Level,
    since: Instant,
    readings: u32,
}

impl Level {
    fn can_follow(self, earlier: Self, counter: &Counter) -> bool {
        let hours = (self.at - earlier.at + SLACK).as_secs_f64() / 3600.0;
        let most = counter.max_per_hour.map(|limit| limit.to_f64() * hours);
        let step = self.value - earlier.value;
        match counter.rollover.zip(most) {
            // A true 0 after a rollover is followed by more soon enough.
            Some((range, most)) if step < 0.0 => self.value > 0.0 && step + range.to_f64() <= most,
            _ => step >= 0.0 && most.is_none_or(|most| step <= most),
        }
    }
}

impl CounterWatch {
    /// For a counter that we have just reset.
    pub(super) fn at_zero(at: Instant) -> Self {
        Self { good: Some(Level { value: 0.0, at }), ..Self::default() }
    }

    /// For a counter that has leapt because its ratio has changed.
    pub(super) fn after_new_ratio() -> Self {
        Self { has_new_ratio: true, ..Self::default() }
    }

    pub(super) fn was_never_good(&self) -> bool {
        self.good.is_none()
    }

    /// Why `value` is in doubt, if it is. `may_have_restarted` casts doubt on a first reading too.
    pub(super) fn judge(
        &mut self,
        value: Decimal,
        counter: &Counter,
        may_have_restarted: bool,
        at: Instant,
    ) -> Option<&'static str> {
        let level = Level { value: value.to_f64(), at };
        let doubt = match self.good {
            None if self.has_new_ratio => {
                Some("the total has another `ratio` than before, and must hold for a minute")
            }
            None if may_have_restarted && value == Decimal::ZERO => {
                Some("the total is 0, as after a meter's restart, and must hold for a minute")
            }
            Some(good) if !level.can_follow(good, counter) => Some(if level.value < good.value {
                "the total is lower than the last good one, and must hold for a minute"
            } else {
                "the total is higher than the meter could have counted, and must hold for a minute"
            }),
            _ => None,
        };
        self.has_rolled_over |=
            doubt.is_none() && self.good.is_some_and(|good| level.value < good.value);
        let doubted =
            match self.doubted.take().filter(|earlier| level.can_follow(earlier.last, counter)) {
                Some(earlier) => Doubted {
                    last: level,
                    since: earlier.since,
                    readings: earlier.readings.saturating_add(1),
                },
                None => Doubted { last: level, since: at, readings: 1 },
            };
        let doubt =
            doubt.filter(|_| doubted.readings < HOLD_READINGS || at - doubted.since < HOLD_TIME);
        match doubt {
            Some(_) => self.doubted = Some(doubted),
            None => self.good = Some(level),
        }
        doubt
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `g` for good and `u` for uncertain, for totals in kWh that are read `period` seconds apart.
    fn verdicts(period: u64, totals: &[u32]) -> String {
        let (mut watch, counter) = (CounterWatch::default(), Counter::new(1_000_000, 17));
        let times = (0..).map(|poll| Instant::ZERO + Duration::from_secs(poll * period));
        let doubts = totals
            .iter()
            .zip(times)
            .map(|(total, at)| watch.judge((*total).into(), &counter, true, at));
        doubts.map(|doubt| if doubt.is_some() { 'u' } else { 'g' }).collect()
    }

    #[test]
    fn a_passing_zero_or_leap_is_uncertain_and_the_rebound_is_good() {
        assert_eq!(verdicts(10, &[500, 0, 0, 500, 9000, 501]), "guugug");
        assert_eq!(verdicts(10, &[0, 0, 500]), "uug");
    }

    #[test]
    fn a_new_level_must_hold_for_three_readings_and_a_minute() {
        assert_eq!(verdicts(20, &[500, 7, 7, 7, 7, 8]), "guuugg");
        assert_eq!(verdicts(900, &[500, 7, 7, 7]), "guug");
        assert_eq!(verdicts(900, &[500, 9, 8, 7, 7, 7]), "guuuug");
    }

    #[test]
    fn a_rollover_and_the_count_of_a_long_gap_are_good() {
        assert_eq!(verdicts(10, &[999_999, 1]), "gg");
        assert_eq!(verdicts(86_400, &[500, 700]), "gg");
    }
}
