//! How fast a counter has been counting. For a counter without known limits, this is all that tells a
//! wrong reading from a right one.

use std::{ops::Range, rc::Rc};

use scanloop_sdk::{Decimal, Timestamp, driver::Counter};

use super::{Break, Doubt, LONGEST_PERIOD, NEAR};
use crate::history::{
    HOUR, QUARTER,
    record::{Mark, Reading},
};

/// The readings on either side that a reading is judged by. That is eight days of quarter hours.
pub(super) const WINDOW: usize = 768;
/// A step that is this much steeper than the course needs a second reading.
const STEEP: f64 = 8.0;
/// A step that is this much steeper is doubted, however long the counter stays there.
const WILD: f64 = 1000.0;

/// A meter's total may lag behind its counting, hence the extra quarter of an hour.
fn hours(elapsed: i64) -> f64 {
    elapsed.max(0).saturating_add(QUARTER) as f64 / HOUR as f64
}

/// The least hourly rate that explains `amount`.
pub(in crate::history) fn rate(amount: f64, elapsed: i64) -> f64 {
    amount / hours(elapsed)
}

pub(in crate::history) fn can_count(counter: &Counter, amount: f64, elapsed: i64) -> bool {
    counter.max_per_hour.is_none_or(|most| amount <= most.to_f64() * hours(elapsed))
}

/// A reading on its way to the bill.
#[derive(Clone)]
pub(super) struct Level {
    pub reading: Reading,
    pub value: f64,
    /// The place of its point among those that are billed together.
    pub point: usize,
    /// The series that it is stored in, which changes with the device's name.
    pub series: u32,
    /// The counter's limits at the reading's ratio.
    pub limits: Rc<Counter>,
    /// The rate of the step to it, or 0 for one that says nothing of the course.
    pub rate: f64,
    /// What is doubtful about the step to it.
    pub doubt: Option<Box<Doubt>>,
}

impl Level {
    pub(super) fn time(&self) -> i64 {
        self.reading.time
    }

    pub(super) fn since(&self, earlier: &Self) -> i64 {
        self.time().saturating_sub(earlier.time())
    }

    pub(super) fn until(&self, later: &Self) -> Range<Timestamp> {
        Timestamp::from_unix_millis(self.time())..Timestamp::from_unix_millis(later.time())
    }

    /// Why the difference from `earlier` means nothing, if it doesn't.
    pub(super) fn break_from(&self, earlier: &Self) -> Option<Break> {
        let (new, old) = (&self.reading, &earlier.reading);
        // A source may hold the address, which is apt to change along with the name. A new scale
        // would move the count by far more than this.
        let is_only_moved = || {
            self.series != earlier.series
                && (earlier.value..=1.1 * earlier.value).contains(&self.value)
        };
        let is_same_source = new.source == old.source || new.source == 0 || old.source == 0;
        if new.meter != old.meter {
            Some(Break::NewMeter)
        } else if self.point != earlier.point {
            Some(Break::NewCounter)
        } else if new.ratio != old.ratio {
            Some(Break::NewRatio)
        } else {
            (!is_same_source && !is_only_moved()).then_some(Break::NewSource)
        }
    }

    /// The counter's range, if it can have passed its end on the way from `earlier`.
    pub(super) fn rollover_from(&self, earlier: &Self) -> Option<Decimal> {
        self.limits.rollover.filter(|range| {
            let rise = self.value + range.to_f64() - earlier.value;
            self.value < earlier.value
                && (0.0..range.to_f64() / 10.0).contains(&rise)
                && can_count(&self.limits, rise, self.since(earlier))
        })
    }

    /// What was counted since `earlier`. It is negative for a fall that is no rollover.
    pub(super) fn rise_from(&self, earlier: &Self) -> f64 {
        self.value - earlier.value + self.rollover_from(earlier).map_or(0.0, Decimal::to_f64)
    }

    pub(super) fn rate_from(&self, earlier: &Self) -> f64 {
        rate(self.rise_from(earlier), self.since(earlier))
    }

    /// Whether the counter's limit allows the step from `earlier`. One without a limit allows all.
    pub(super) fn is_possible_from(&self, earlier: &Self) -> bool {
        can_count(&self.limits, self.rise_from(earlier), self.since(earlier))
    }

    /// Whether the rise leads to or from a value such as FFFFFFFF, which needs no course to be told.
    pub(super) fn is_marker_from(&self, earlier: &Self) -> bool {
        let is_huge = earlier.value > 0.0 && self.rise_from(earlier) > WILD * earlier.value;
        (is_huge || earlier.value < 0.0) && self.digits_from(earlier) > 1e7
    }

    /// Whether the rise is of the size that another scale or another meter gives.
    pub(super) fn multiplies(&self, earlier: &Self) -> bool {
        self.rise_from(earlier) > earlier.value / 2.0
    }

    /// Whether the rise is many times all that was counted before, and no few steps of the last digit.
    pub(super) fn dwarfs(&self, earlier: &Self) -> bool {
        earlier.value > 0.0
            && self.rise_from(earlier) > 5.0 * earlier.value
            && self.digits_from(earlier) > WILD
    }

    /// The rise since `earlier`, in units of the last digit.
    fn digits_from(&self, earlier: &Self) -> f64 {
        let exponent = self.reading.value.parts().1.min(earlier.reading.value.parts().1);
        self.rise_from(earlier) / 10f64.powi(exponent)
    }
}

/// Some readings of one meter that follow each other.
#[derive(Clone, Copy)]
pub(super) struct Course<'a>(&'a [Level]);

impl<'a> Course<'a> {
    /// The last of `levels`.
    pub(super) fn before(levels: &'a [Level]) -> Self {
        Self(&levels[levels.len().saturating_sub(WINDOW)..])
    }

    /// The first of `levels`.
    pub(super) fn after(levels: &'a [Level]) -> Self {
        Self(&levels[..levels.len().min(WINDOW)])
    }

    /// It is long enough that a counter which has not moved in it is known to stand still.
    pub(super) fn is_established(self) -> bool {
        matches!(self.0, [first, .., last] if self.0.len() >= 24 && last.since(first) >= 6 * HOUR)
    }

    /// It takes two steps, since a single one may be wrong itself.
    pub(super) fn reaches(self, rate: f64) -> bool {
        self.0.iter().rev().filter(|level| level.rate >= rate).nth(1).is_some()
    }

    pub(super) fn has_moved(self) -> bool {
        self.reaches(f64::MIN_POSITIVE)
    }

    /// Whether the step is far steeper than what the counter is known to do.
    pub(super) fn contradicts(self, from: &Level, to: &Level) -> bool {
        !self.reaches(to.rate_from(from) / STEEP)
            && to.digits_from(from) > 1.5
            && self.is_established()
            && self.has_moved()
    }

    /// Whether this rise may be believed on the word of one reading.
    pub(super) fn allows(self, from: &Level, to: &Level) -> bool {
        if to.digits_from(from) <= 1.5 {
            return true;
        } else if !to.is_possible_from(from) {
            return false;
        }
        // The recorder gives a higher mark to a step that was steep from one poll to the next.
        let was_watched = to.reading.mark <= Mark::Quarter;
        self.reaches(to.rate_from(from) / STEEP)
            || !self.is_established()
                && match to.limits.max_per_hour {
                    Some(_) => {
                        was_watched || can_count(&to.limits, to.rise_from(from), LONGEST_PERIOD)
                    }
                    None => was_watched && to.rise_from(from) <= from.value,
                }
    }

    /// Whether this rise is beyond the counter's limit, or without one far beyond this course.
    pub(super) fn rules_out(self, from: &Level, to: &Level) -> bool {
        let rise = to.rise_from(from);
        if to.limits.max_per_hour.is_some() {
            return !to.is_possible_from(from);
        } else if rise <= 0.0 || self.reaches(to.rate_from(from) / WILD) {
            return false;
        }
        let digits = to.digits_from(from);
        let is_beyond = match (self.is_established(), self.has_moved()) {
            (true, true) => true,
            (true, false) => to.multiplies(from) && to.since(from) <= 24 * HOUR,
            (false, has_moved) => has_moved && to.dwarfs(from),
        };
        to.is_marker_from(from) || digits > WILD && is_beyond
    }

    /// Whether these readings, which all have one value, come from more than one poll. A counter whose
    /// course is known must also have stayed there for a minute.
    pub(super) fn is_confirmed_by(self, levels: &[Level]) -> bool {
        let [first, .., last] = levels else { return false };
        // A quarter hour's reading is a copy of the poll before or after it.
        let polls = levels.iter().filter(|level| level.reading.mark != Mark::Quarter).count();
        let held = last.since(first);
        held > LONGEST_PERIOD || polls > 1 && (held >= NEAR || !self.is_established())
    }
}

/// How many of the first `levels` have one value.
pub(super) fn count_alike<'a>(levels: impl IntoIterator<Item = &'a Level>) -> usize {
    let mut values = levels.into_iter().map(|level| level.value).peekable();
    let first = values.peek().copied();
    values.take_while(|value| Some(*value) == first).count()
}
