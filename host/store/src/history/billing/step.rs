//! Decides what the step between two believed readings means.

use std::ops::Range;

use scanloop_sdk::{Decimal, Timestamp};

use super::{
    Break, Doubt, Rise,
    course::{Course, Level, can_count, count_alike},
};
use crate::history::{HOUR, record::Mark};

/// No meter counts so far, and below this no sum can overflow.
const LARGEST_COUNT: f64 = 1e18;
/// A wild step is still believed if the counter also runs at this share of its rate before or after it.
const SHARE_THAT_BEARS_OUT: f64 = 1.0 / 50.0;
/// A clock without a battery is believed to have stood still for up to this many hours.
const LONGEST_STANDSTILL: f64 = 90.0 * 24.0;
/// Some meters renew their total only once a day.
const LONGEST_LAG: i64 = 25 * HOUR;
/// A meter that shows 0 in more stored readings than this is believed to have nothing to count.
const FEW_ZEROS: usize = 12;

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
    /// It has started again from 0, at some time in this span.
    Reset(Range<Timestamp>),
    Unbilled(Break),
}

/// The step to the reading at `place` in `run`, which is not the first.
pub(super) fn judge_step(run: &[Level], place: usize) -> Step {
    let (last, next) = (&run[place - 1], &run[place]);
    if last.value.abs().max(next.value.abs()) >= LARGEST_COUNT {
        return Step::Unbilled(Break::TooLarge);
    } else if next.value < last.value {
        return judge_fall(run, place);
    }
    judge_steepness(run, place).unwrap_or_else(|| {
        let of_zeros = || zeros_after_a_reset(run, place - 1).map(Doubt::Reset);
        next.doubt.as_deref().cloned().or_else(of_zeros).map_or(Step::Counted, Step::Doubted)
    })
}

/// `None` for a rise that the meter has simply counted.
fn judge_steepness(run: &[Level], place: usize) -> Option<Step> {
    let (last, next) = (&run[place - 1], &run[place]);
    let (before, after) = (Course::before(&run[..place]), Course::after(&run[place + 1..]));
    let rise = Rise { from: last.reading.value, to: next.reading.value };
    let verdict = |is_billed| match is_billed {
        true => Step::Doubted(Doubt::Steep { rise, between: last.until(next) }),
        false => Step::Unbilled(Break::Leap(rise)),
    };
    let is_resumed = next.reading.mark == Mark::Resumed;
    if next.reading.mark == Mark::Leap {
        return Some(verdict(catches_up(&run[..place], next)));
    } else if next.limits.max_per_hour.is_some() {
        // Within a run of the controller, the recorder has held each poll against the limit.
        if is_resumed && !next.is_possible_from(last) {
            return Some(verdict(may_be_untimely(last, next, before)));
        }
    } else if next.value > last.value {
        let is_borne_out = || {
            [before, after]
                .iter()
                .any(|course| course.reaches(next.rate_from(last) * SHARE_THAT_BEARS_OUT))
        };
        let is_young = !before.is_established();
        if (before.rules_out(last, next) || is_young && after.rules_out(last, next))
            && !is_borne_out()
        {
            return Some(verdict(!next.multiplies(last) || may_be_untimely(last, next, before)));
        } else if is_young && next.dwarfs(last) && !is_borne_out() {
            return Some(verdict(true));
        }
    }
    let is_odd = is_resumed && before.contradicts(last, next) && !after.allows(last, next);
    is_odd.then(|| verdict(true))
}

/// Whether the meter can have counted up to `next` in the time for which its total has stood still.
fn catches_up(before: &[Level], next: &Level) -> bool {
    let still = &before[before.len() - count_alike(before.iter().rev())];
    let lag = next.since(still).min(LONGEST_LAG);
    next.limits.max_per_hour.is_some()
        && still.value > 0.0
        && lag > HOUR
        && can_count(&next.limits, next.rise_from(still), lag)
}

/// If the reading at `place` is one of a few zeros after a fall: the time from the reading before them to
/// the one after. They may be false ones, which hide what was counted until the real reset.
fn zeros_after_a_reset(run: &[Level], place: usize) -> Option<Range<Timestamp>> {
    if run[place].value != 0.0 {
        return None;
    }
    let start = place + 1 - count_alike(run[..=place].iter().rev().take(FEW_ZEROS + 1));
    let end = start + count_alike(run[start..].iter().take(FEW_ZEROS + 1));
    let before = &run[start.checked_sub(1)?];
    let is_reset = before.value > 0.0 && run[start].rollover_from(before).is_none();
    (is_reset && end - start <= FEW_ZEROS).then(|| before.until(&run[end.min(run.len() - 1)]))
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

fn judge_fall(run: &[Level], place: usize) -> Step {
    let (last, next, before) = (&run[place - 1], &run[place], Course::before(&run[..place]));
    if let Some(range) = next.rollover_from(last) {
        return Step::Rollover(range);
    }
    let hours = next.since(last) as f64 / HOUR as f64;
    let most = next.limits.max_per_hour.map_or(0.0, |rate| rate.to_f64() * hours);
    let (level, later) = run[place..].split_at(count_alike(&run[place..]));
    let is_confirmed = before.is_confirmed_by(level)
        || later
            .first()
            .is_some_and(|later| later.value > next.value && later.is_possible_from(next));
    match is_confirmed && (0.0..=most.min(last.value / 2.0)).contains(&next.value) {
        true => Step::Reset(zeros_after_a_reset(run, place).unwrap_or(last.until(next))),
        false => Step::Unbilled(Break::Fall),
    }
}
