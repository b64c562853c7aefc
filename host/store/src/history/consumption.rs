//! Finds the readings that a range's consumption depends on, and decides what each step between two of
//! them means.

use std::ops::Range;

use scanloop_base::failure::Result;
use scanloop_sdk::{Decimal, Timestamp, driver::Counter};

use super::{
    Consumption, DAY, HOUR, History, Intervals, StoredPoint,
    billing::{Bill, CounterStep, can_count},
    block::unpack,
    in_millis,
    record::{Mark, Reading},
    view::View,
};

/// A counter that shows 0 for longer has really been reset.
const LONGEST_FALSE_ZERO: i64 = 7 * DAY;

impl History {
    /// Visits each counter's rows, one counter after the other, and skips other points. A row
    /// covers only time between two readings of one meter, so the first and the last may be shorter
    /// than their interval, and an interval with a reset or a new meter has a row for each side.
    /// `docs/reference/export.md` has the rules.
    pub fn consumption(
        &self,
        points: &[StoredPoint],
        range: Range<Timestamp>,
        intervals: &Intervals,
        mut visit: impl FnMut(&StoredPoint, Consumption) -> Result<()>,
    ) -> Result<()> {
        let range = in_millis(&range);
        // The clocks are judged on the whole history, so that a row doesn't depend on the range.
        let view = self.view::<Reading>(points, &(i64::MIN..i64::MAX))?.map(View::believed);
        let Some(view) = view.filter(|_| !range.is_empty()) else { return Ok(()) };
        for (point, counter) in
            points.iter().filter_map(|point| Some((point, point.counter.as_ref()?)))
        {
            let range = range.start.max(point.billed_in.start)..range.end.min(point.billed_in.end);
            if range.is_empty() {
                continue;
            }
            let mut visit = |row| visit(point, row);
            let bill = Bill::new(intervals, range.clone(), &mut visit);
            let mut walk = Walk { counter, bill, last: None, zeros: None, skipped: None };
            for part in &view.parts[self.first_part(&view, point, range.start)?..] {
                if walk.last.as_ref().is_some_and(|last| last.time >= range.end) {
                    break;
                }
                unpack(&self.checked(view.block(part, point.series))?)
                    .try_for_each(|reading| walk.take(reading))?;
            }
            walk.believe_zeros()?;
            walk.bill.finish()?;
        }
        Ok(())
    }

    /// The time of the counter's first reading after `time`.
    pub(super) fn first_reading_after(
        &self,
        view: &View<'_>,
        point: &StoredPoint,
        time: i64,
    ) -> Result<Option<i64>> {
        for part in view.parts.iter().filter(|part| part.span.last > time) {
            let block = self.checked(view.block(part, point.series))?;
            if let Some(first) = unpack::<Reading>(&block).find(|reading| reading.time > time) {
                return Ok(Some(first.time));
            }
        }
        Ok(None)
    }

    /// The part in which to begin: the last one that opens, by `start`, with a reading that can be
    /// judged by itself. A recent zero can't, since it may be a false one.
    fn first_part(&self, view: &View<'_>, point: &StoredPoint, start: i64) -> Result<usize> {
        let begun = view.parts.iter().take_while(|part| part.span.first <= start).count();
        let mut last_zero = None;
        for (place, part) in view.parts[..begun].iter().enumerate().rev() {
            let block = self.checked(view.block(part, point.series))?;
            let Some(first) =
                unpack::<Reading>(&block).next().filter(|reading| reading.time <= start)
            else {
                continue;
            };
            let zero_until = *last_zero.get_or_insert(first.time);
            if first.value != Decimal::ZERO
                || zero_until.saturating_sub(first.time) > LONGEST_FALSE_ZERO
            {
                return Ok(place);
            }
        }
        Ok(0)
    }
}

struct Walk<'a> {
    /// The meter's own limits.
    counter: &'a Counter,
    bill: Bill<'a>,
    last: Option<Reading>,
    /// The first and the last of the zeros since `last`. What follows them tells whether they are true.
    zeros: Option<(Reading, Reading)>,
    /// The highest mark among the readings since `last` that were skipped, because their time was
    /// not later than the one before.
    skipped: Option<Mark>,
}

impl Walk<'_> {
    fn take(&mut self, mut reading: Reading) -> Result<()> {
        let Some(last) = &self.last else { return self.go_to(reading) };
        if reading.time <= self.zeros.as_ref().map_or(last.time, |(_, newest)| newest.time) {
            self.skipped = self.skipped.max(Some(reading.mark.max(Mark::Resumed)));
            return Ok(());
        }
        reading.mark = self.skipped.take().map_or(reading.mark, |mark| mark.max(reading.mark));
        let is_same_meter = reading.continues(last);
        if reading.value == Decimal::ZERO && last.value > Decimal::ZERO && is_same_meter {
            let first = self.zeros.take().map_or_else(|| reading.clone(), |(first, _)| first);
            let is_true = reading.time.saturating_sub(first.time) > LONGEST_FALSE_ZERO;
            self.zeros = Some((first, reading));
            return if is_true { self.believe_zeros() } else { Ok(()) };
        }
        if self.zeros.is_some() {
            let is_back = reading.value >= last.value
                || reading.mark == Mark::Leap && self.rollover(last, &reading).is_some();
            if is_same_meter && is_back {
                let step = reading.value.to_f64() - last.value.to_f64();
                let is_plausible = can_count(&self.limits(last), step, reading.time - last.time);
                (self.zeros, reading.mark) =
                    (None, if is_plausible { Mark::Edge } else { Mark::Leap });
            }
            self.believe_zeros()?;
        }
        self.go_to(reading)
    }

    fn believe_zeros(&mut self) -> Result<()> {
        let Some((first, newest)) = self.zeros.take() else { return Ok(()) };
        self.go_to(first)?;
        self.bill.go(&newest, CounterStep::Still)?;
        self.last = Some(newest);
        Ok(())
    }

    fn go_to(&mut self, next: Reading) -> Result<()> {
        let step = self.last.as_ref().map_or(CounterStep::Unknown, |last| self.judge(last, &next));
        self.bill.go(&next, step)?;
        self.last = Some(next);
        Ok(())
    }

    fn judge(&self, last: &Reading, next: &Reading) -> CounterStep {
        let elapsed = next.time.saturating_sub(last.time);
        let counter = self.limits(last);
        if !next.continues(last) || next.mark == Mark::Leap {
            CounterStep::Unknown
        } else if next.value < last.value {
            let (before, after) = (last.value.to_f64(), next.value.to_f64());
            let most = counter
                .max_per_hour
                .map_or(0.0, |rate| rate.to_f64() * elapsed as f64 / HOUR as f64);
            let is_reset = (0.0..=most.min(before / 2.0)).contains(&after);
            let otherwise = if is_reset { CounterStep::Reset } else { CounterStep::Unknown };
            self.rollover(last, next).map_or(otherwise, CounterStep::Rollover)
        } else if next.mark != Mark::Resumed
            || can_count(&counter, next.value.to_f64() - last.value.to_f64(), elapsed)
        {
            CounterStep::Counted
        } else if next.meter.is_empty() || last.value == Decimal::ZERO {
            CounterStep::Unknown
        } else {
            // The same meter has counted on, while a clock without a battery stood still.
            CounterStep::Untimely
        }
    }

    /// The counter's limits at the time of this reading.
    fn limits(&self, reading: &Reading) -> Counter {
        reading.ratio.limits_to_primary(self.counter)
    }

    /// The counter's range, if it can have passed its end between the two.
    fn rollover(&self, last: &Reading, next: &Reading) -> Option<Decimal> {
        let counter = self.limits(last);
        counter.rollover.filter(|range| {
            let step = next.value.to_f64() + range.to_f64() - last.value.to_f64();
            (0.0..range.to_f64() / 10.0).contains(&step)
                && can_count(&counter, step, next.time.saturating_sub(last.time))
        })
    }
}
