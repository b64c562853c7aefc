//! Decides which side of a fall is wrong: the readings before it, which are a spike, or those after
//! it, which are a dip. Either is an excursion only if the counter returns to its old course.

use scanloop_sdk::Decimal;

use super::{
    Doubt, LONGEST_PERIOD,
    course::{Course, Level, can_count},
};
use crate::history::record::Mark;

/// Readings that are dropped.
#[derive(Clone, Copy)]
pub(in crate::history) struct Excursion {
    /// The last reading before them.
    pub from: Decimal,
    /// The one among them that is furthest from that.
    pub to: Decimal,
    pub start: i64,
    /// The time of the first reading after them.
    pub end: i64,
}

impl Excursion {
    pub(super) fn new(before: &Level, dropped: &[Level], after: &Level) -> Self {
        let distance = |level: &&Level| (level.value - before.value).abs();
        let furthest = dropped.iter().max_by(|a, b| distance(a).total_cmp(&distance(b)));
        Self {
            from: before.reading.value,
            to: furthest.unwrap_or(before).reading.value,
            start: dropped.first().unwrap_or(after).time(),
            end: after.time(),
        }
    }
}

/// How many readings are wrong on each side of a fall.
#[derive(Default)]
pub(super) struct Verdict {
    pub spike: usize,
    pub dip: usize,
    /// What is then doubtful about the step across them.
    pub doubt: Option<Doubt>,
}

/// One explanation of a fall.
struct Suspect {
    count: usize,
    /// The time from the first of its readings to the last.
    length: i64,
    /// The rate of the rise that leads into the spike, or out of the dip.
    rate: f64,
    /// The meter can't have counted that rise.
    is_impossible: bool,
    /// It reads 0 throughout, as a meter does that has just restarted.
    are_zeros: bool,
    /// A reset would explain the fall too.
    doubt: Option<Doubt>,
}

impl Suspect {
    fn is_brief(&self) -> bool {
        self.length <= LONGEST_PERIOD
    }
}

/// The first of `ahead` is lower than the last of `kept`. The first `settled` of `kept` have to stay.
pub(super) fn judge_fall(kept: &[Level], settled: usize, ahead: &[Level]) -> Verdict {
    let dip = dip(kept, ahead);
    let (spike, dip) = match (spike(kept, settled, ahead, dip.is_some()), dip) {
        (Some(spike), Some(dip)) if dip.are_zeros && !spike.is_impossible => (None, Some(dip)),
        (Some(spike), Some(dip)) if spike.is_brief() && dip.is_brief() => {
            // Where neither is clearly the stranger, neither is trusted.
            let is_wrong = |one: &Suspect, other: &Suspect| 4.0 * one.rate >= other.rate;
            let is_dip_wrong =
                is_wrong(&dip, &spike) && !ends_as_it_began(kept, &spike, ahead, &dip);
            (is_wrong(&spike, &dip).then_some(spike), is_dip_wrong.then_some(dip))
        }
        (Some(spike), Some(dip))
            if spike.length <= dip.length || spike.is_impossible && !dip.is_brief() =>
        {
            (Some(spike), None)
        }
        (Some(_), Some(dip)) => (None, Some(dip)),
        either => either,
    };
    let doubt = [&dip, &spike].into_iter().flatten().find_map(|side| side.doubt.clone());
    let [spike, dip] = [spike, dip].map(|side| side.map_or(0, |side| side.count));
    Verdict { spike, dip, doubt }
}

/// Whether the dip returns to a spike that was off course, and so is the truth between two spikes.
fn ends_as_it_began(kept: &[Level], spike: &Suspect, ahead: &[Level], dip: &Suspect) -> bool {
    let (before, spike) = kept.split_at(kept.len() - spike.count);
    let base = &before[before.len() - 1];
    let is_steep = |level: &Level| !Course::before(before).allows(base, level);
    is_steep(&spike[0]) && 4.0 * ahead[0].rise_from(base) < ahead[dip.count].rise_from(base)
}

/// The readings since a jump that the fall undoes.
fn spike(kept: &[Level], settled: usize, ahead: &[Level], has_dip: bool) -> Option<Suspect> {
    let (last, fallen) = (kept.last()?, ahead.first()?);
    let pairs = || (settled.max(1)..kept.len()).rev().map(|place| (place, &kept[place - 1]));
    let rising = || pairs().take_while(|(place, before)| before.value <= kept[*place].value);
    let (reached, _) = rising().find(|(_, before)| before.value <= fallen.value)?;
    let (start, before) =
        rising().take_while(|(place, _)| *place >= reached).find(|(place, before)| {
            kept[*place].value - before.value > (last.value - fallen.value) / 2.0
        })?;
    let (course, first) = (Course::before(&kept[..start]), &kept[start]);
    let may_be_reset = fallen.value <= last.value / 2.0
        && match fallen.limits.max_per_hour {
            Some(_) => can_count(&fallen.limits, fallen.value, fallen.since(last)),
            None => course.allows(before, first),
        };
    let is_impossible = course.rules_out(before, first);
    let spike = Suspect {
        count: kept.len() - start,
        length: last.since(first),
        rate: first.rate_from(before),
        is_impossible,
        are_zeros: false,
        doubt: (may_be_reset && !is_impossible).then(|| Doubt::MayBeReset(before.until(fallen))),
    };
    if spike.is_impossible {
        return Some(spike);
    }
    let is_reset = !spike.is_brief() && kept[reached - 1].value == 0.0;
    let next_other = ahead.iter().find(|level| level.value != fallen.value);
    let runs_backwards =
        course.allows(before, first) && next_other.is_some_and(|level| level.value < fallen.value);
    let is_borne_out = spike.is_brief() || has_dip || ahead.last()?.since(fallen) > LONGEST_PERIOD;
    (is_borne_out && !is_reset && !runs_backwards).then_some(spike)
}

/// The readings up to a jump that undoes the fall.
fn dip(kept: &[Level], ahead: &[Level]) -> Option<Suspect> {
    let (last, fallen, course) = (kept.last()?, ahead.first()?, Course::before(kept));
    let has_rolled_over = fallen.rollover_from(last).is_some();
    let (mut before, mut lowest, mut are_zeros) = (fallen, fallen.value, fallen.value == 0.0);
    // The largest rise on the way back, and the largest that is off course.
    let (mut largest, mut steepest) = (0.0_f64, 0.0_f64);
    for (count, level) in ahead.iter().enumerate().skip(1) {
        // A counter that counts on after its rollover has really rolled over.
        if has_rolled_over && !are_zeros {
            return None;
        }
        let is_steep = || !course.allows(before, level);
        // Just before a rollover, a false 0 looks like one.
        let is_back = level.value >= last.value
            || level.rollover_from(last).is_some()
                && (!has_rolled_over || is_steep() || level.reading.mark == Mark::Leap)
                && course.allows(last, level);
        let falls_again = || {
            let next_other = ahead[count..].iter().find(|next| next.value != level.value);
            next_other.is_some_and(|next| next.value < last.value)
        };
        let overshoots =
            || level.value - last.value > last.value - lowest && course.rules_out(last, level);
        if level.value >= last.value
            && !course.allows(last, level)
            && (overshoots() || falls_again())
        {
            continue;
        }
        let rise = level.value - before.value;
        largest = largest.max(rise);
        if rise > steepest && is_steep() {
            steepest = rise;
        }
        if is_back {
            let may_be_reset = fallen.value <= last.value / 2.0
                && level.value > last.value
                && level.since(fallen) > LONGEST_PERIOD
                && !is_steep();
            let dip = Suspect {
                count,
                length: before.since(fallen),
                rate: level.rate_from(before),
                is_impossible: course.rules_out(before, level),
                are_zeros,
                doubt: may_be_reset.then(|| Doubt::MayBeReset(last.until(level))),
            };
            let jump = if dip.is_brief() || are_zeros { largest } else { steepest };
            let is_dip =
                level.value < last.value || jump > (last.value - lowest) / 2.0 || dip.is_impossible;
            return is_dip.then_some(dip);
        }
        (before, lowest, are_zeros) =
            (level, lowest.min(level.value), are_zeros && level.value == 0.0);
    }
    None
}
