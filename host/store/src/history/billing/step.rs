//! Decides what the step between two believed readings means.

use scanloop_sdk::Decimal;

use super::{
    Break, Doubt,
    course::{Course, Level, count_alike},
};
use crate::history::{HOUR, record::Mark};

/// No meter counts so far, and below this no sum can overflow.
const LARGEST_COUNT: f64 = 1e18;
/// A step that rules itself out is still believed if the counter goes on at this share of its rate.
const SHARE_THAT_BEARS_OUT: f64 = 1.0 / 50.0;
/// A clock without a battery is believed to have stood still for up to this many hours.
const LONGEST_STANDSTILL: f64 = 90.0 * 24.0;

/// How a counter got from one reading to the next.
#[derive(Clone, PartialEq)]
pub(super) enum Step {
    /// There is no reading before it.
    First,
    Counted,
    /// It is billed as an estimate.
    Doubted(Doubt),
    /// It has passed the end of this range.
    Rollover(Decimal),
    /// It has started again from 0.
    Reset,
    Unbilled(Break),
}

/// The step to the reading at `place` in `run`, which is not the first.
pub(super) fn judge_step(run: &[Level], place: usize) -> Step {
    let (last, next) = (&run[place - 1], &run[place]);
    let (before, after) = (Course::before(&run[..place]), Course::after(&run[place + 1..]));
    if last.value.abs().max(next.value.abs()) >= LARGEST_COUNT {
        return Step::Unbilled(Break::TooLarge);
    } else if next.value < last.value {
        return judge_fall(last, &run[place..], before);
    }
    let counted = || next.doubt.as_deref().cloned().map_or(Step::Counted, Step::Doubted);
    let (has_limit, is_resumed) =
        (next.limits.max_per_hour.is_some(), next.reading.mark == Mark::Resumed);
    // Within a run of the controller, the recorder has held each poll against the limit.
    let is_too_much = (is_resumed || !has_limit)
        && before.rules_out(last, next)
        && (has_limit || !after.reaches(next.rate * SHARE_THAT_BEARS_OUT));
    if next.reading.mark == Mark::Leap || is_too_much && !may_be_untimely(last, next, before) {
        Step::Unbilled(Break::Leap)
    } else if is_too_much
        || is_resumed && before.contradicts(last, next) && !after.allows(last, next)
    {
        Step::Doubted(Doubt::Untimely(last.until(next)))
    } else {
        counted()
    }
}

/// Whether the same meter may have counted on while the controller was off and its clock stood still.
fn may_be_untimely(last: &Level, next: &Level, before: Course<'_>) -> bool {
    let rate = next.rise_from(last) / LONGEST_STANDSTILL;
    let is_in_reach = match before.is_established() && before.has_moved() {
        true => before.reaches(rate),
        false => next.limits.max_per_hour.is_some_and(|most| rate <= most.to_f64()),
    };
    next.reading.mark == Mark::Resumed
        && !next.reading.meter.is_empty()
        && last.value > 0.0
        && is_in_reach
}

/// `rest` starts with the reading that is lower than `last`.
fn judge_fall(last: &Level, rest: &[Level], before: Course<'_>) -> Step {
    let next = &rest[0];
    if let Some(range) = next.rollover_from(last) {
        return Step::Rollover(range);
    }
    let hours = next.since(last) as f64 / HOUR as f64;
    let most = next.limits.max_per_hour.map_or(0.0, |rate| rate.to_f64() * hours);
    let (level, later) = rest.split_at(count_alike(rest));
    let is_confirmed = before.is_confirmed_by(level)
        || later
            .first()
            .is_some_and(|later| later.value > next.value && later.is_possible_from(next));
    match is_confirmed && (0.0..=most.min(last.value / 2.0)).contains(&next.value) {
        true => Step::Reset,
        false => Step::Unbilled(Break::Fall),
    }
}
