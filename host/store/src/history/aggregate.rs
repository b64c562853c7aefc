//! The minimum, mean and maximum of a point in each interval.

use std::ops::Range;

use scanloop_base::failure::Result;
use scanloop_sdk::{Decimal, Timestamp};

use super::{
    History, Intervals, MINUTE, QUARTER, StoredPoint, in_millis, next_quarter,
    record::{ChangeRecord, Quarter},
    view::View,
};

/// A value that stands still is recorded again within this time.
const LONGEST_HOLD: i64 = 2 * QUARTER + MINUTE;

/// The good values of one interval. On counts as 1, and off as 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Aggregate {
    /// The interval's start, or the range's if that is later.
    pub start: Timestamp,
    /// The interval's end, or the range's if that is earlier.
    pub end: Timestamp,
    /// The lowest value.
    pub min: Decimal,
    /// Weighted by time, to two more places than the values have.
    pub mean: Decimal,
    /// The highest value.
    pub max: Decimal,
    /// The share of the interval in which the point was good, to four places and never rounded up.
    pub coverage: Decimal,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Summary {
    min: Decimal,
    max: Decimal,
    /// The sum of each mean times its duration.
    sum: Decimal,
    pub covered: i64,
    places: u8,
}

impl Summary {
    /// A number too large to be summed counts as a gap.
    pub(super) fn add(&mut self, [min, mean, max]: [Decimal; 3], duration: i64) {
        let sum =
            mean.checked_mul(duration.into()).and_then(|weighted| weighted.checked_add(self.sum));
        let Some(sum) = sum.filter(|_| duration > 0) else { return };
        (self.min, self.max) =
            if self.covered == 0 { (min, max) } else { (self.min.min(min), self.max.max(max)) };
        self.places = self.places.max(min.parts().1.min(max.parts().1).unsigned_abs() as u8);
        (self.sum, self.covered) = (sum, self.covered + duration);
    }

    pub(super) fn levels(&self) -> Option<[Decimal; 3]> {
        let places = u32::from(self.places) + 2;
        let mean =
            self.sum.checked_div(self.covered.into())?.round(places).clamp(self.min, self.max);
        // With the same number of places each time, it packs better.
        let (digits, exponent) = mean.parts();
        let padded = 10i128.checked_pow(places.saturating_sub(exponent.unsigned_abs()));
        let padded = padded
            .and_then(|factor| Decimal::scaled(factor.checked_mul(digits)?, -(places as i32)));
        Some([self.min, padded.filter(|padded| *padded == mean).unwrap_or(mean), self.max])
    }
}

impl History {
    /// Visits each point's intervals, one point after the other. An interval without a good value
    /// is left out. Steps of whole quarter hours reach back as far as `keep_quarters`, and others
    /// as far as `keep_raw`.
    pub fn aggregates(
        &self,
        points: &[StoredPoint],
        range: Range<Timestamp>,
        intervals: &Intervals,
        mut visit: impl FnMut(&StoredPoint, Aggregate) -> Result<()>,
    ) -> Result<()> {
        let range = in_millis(&range);
        let wide = range.start - LONGEST_HOLD..range.end + LONGEST_HOLD;
        let Some(changes) = self.view::<ChangeRecord>(points, &wide)?.map(View::believed) else {
            return Ok(());
        };
        let summed = if intervals.every.is_in_quarters() { points } else { &[] };
        let quarters = self.view::<Quarter>(summed, &wide)?.map(View::believed);
        for point in points.iter().filter(|point| !point.is_text) {
            let mut sums = Sums {
                intervals,
                range: range.clone(),
                done: range.start,
                open: None,
                visit: &mut |aggregate| visit(point, aggregate),
            };
            if let Some(quarters) = &quarters {
                self.add_quarters(quarters, &changes, point, &mut sums)?;
            }
            self.add_changes(&changes, point, range.end, &mut sums)?;
            sums.close()?;
        }
        Ok(())
    }

    /// Adds the stored quarter hours. Raw changes fill in for one that the range or a power cut has
    /// cut short.
    fn add_quarters(
        &self,
        quarters: &View<'_>,
        changes: &View<'_>,
        point: &StoredPoint,
        sums: &mut Sums<'_>,
    ) -> Result<()> {
        for part in &quarters.parts {
            for (_, Quarter { end, levels, covered }) in
                self.checked(quarters.records(part, point))?
            {
                let start = next_quarter(end.saturating_sub(1)) - QUARTER;
                if start >= sums.range.start && end > sums.done && end <= sums.range.end {
                    self.add_changes(changes, point, start, sums)?;
                    let covered = i64::from(covered).min(end - sums.done);
                    sums.at(start.max(sums.done))?.1.add(levels, covered);
                    sums.done = end;
                }
            }
        }
        Ok(())
    }

    /// Adds the raw changes from `sums.done` to `until`.
    fn add_changes(
        &self,
        view: &View<'_>,
        point: &StoredPoint,
        until: i64,
        sums: &mut Sums<'_>,
    ) -> Result<()> {
        if sums.done >= until {
            return Ok(());
        }
        let wide = sums.done - LONGEST_HOLD..until + LONGEST_HOLD;
        let (mut held, mut end) = (None, i64::MIN);
        for part in view.parts.iter().filter(|part| part.span.touches(&wide)) {
            for (_, change) in self.checked(view.records::<ChangeRecord>(part, point))? {
                if !change.is_resumed {
                    sums.hold(held, change.time, until)?;
                }
                held = change.state.level(change.value.as_ref()).map(|level| (change.time, level));
            }
            end = part.span.last;
        }
        sums.hold(held, end, until)
    }
}

struct Sums<'a> {
    intervals: &'a Intervals,
    range: Range<i64>,
    /// All before this time has been added.
    done: i64,
    open: Option<(Range<i64>, Summary)>,
    visit: &'a mut dyn FnMut(Aggregate) -> Result<()>,
}

impl Sums<'_> {
    fn hold(&mut self, held: Option<(i64, Decimal)>, end: i64, until: i64) -> Result<()> {
        let held = held.filter(|(since, _)| end.saturating_sub(*since) <= LONGEST_HOLD);
        let Some((since, level)) = held else { return Ok(()) };
        let (mut from, end) = (since.max(self.done), end.min(until));
        while from < end {
            let (interval, summary) = self.at(from)?;
            let to = interval.end.min(end);
            summary.add([level; 3], to - from);
            (from, self.done) = (to, to);
        }
        Ok(())
    }

    fn at(&mut self, time: i64) -> Result<&mut (Range<i64>, Summary)> {
        if self.open.as_ref().is_some_and(|(interval, _)| time >= interval.end) {
            self.close()?;
        }
        Ok(self.open.get_or_insert_with(|| {
            let Range { start, end } = self.intervals.containing_millis(time);
            (start.max(self.range.start)..end.min(self.range.end), Summary::default())
        }))
    }

    fn close(&mut self) -> Result<()> {
        let Some((interval, summary)) = self.open.take() else { return Ok(()) };
        let Some([min, mean, max]) = summary.levels() else { return Ok(()) };
        let share =
            i128::from(summary.covered) * 10_000 / i128::from(interval.end - interval.start);
        let [start, end] = [interval.start, interval.end].map(Timestamp::from_unix_millis);
        let coverage = Decimal::scaled(share, -4).unwrap_or_default();
        (self.visit)(Aggregate { start, end, min, mean, max, coverage })
    }
}
