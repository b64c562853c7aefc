//! Spreads what a counter has counted over intervals. Each row starts with the reading that the one
//! before ended with, so the rows add up exactly however the readings between them were estimated.

use std::{ops::Range, sync::Arc};

use scanloop_base::failure::{Failure, Result};
use scanloop_sdk::{Decimal, Timestamp, driver::Counter};

use super::{HOUR, Intervals, MINUTE, QUARTER, record::Reading};

/// A reading still stands for a moment that is this much later.
pub(super) const NEAR: i64 = MINUTE;

/// What one meter has counted from `start` to `end`.
#[derive(Clone, Debug, PartialEq)]
pub struct Consumption {
    /// The time of `start_reading`.
    pub start: Timestamp,
    /// The time of `end_reading`.
    pub end: Timestamp,
    /// The serial number, or empty.
    pub meter_id: Arc<str>,
    /// The counter at `start`.
    pub start_reading: Decimal,
    /// The counter at `end`.
    pub end_reading: Decimal,
    /// The difference of the readings, and the counter's range for each rollover.
    pub amount: Decimal,
    /// A reading is interpolated or flagged, or the row borders on time in which nothing could be
    /// counted.
    pub is_estimated: bool,
    /// The first problem that the meter has flagged in this time.
    pub flag: Option<Arc<str>>,
}

/// How a counter got from one reading to the next.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CounterStep {
    Counted,
    /// It has counted more than it could have by the clock.
    Untimely,
    /// It is known not to have moved.
    Still,
    /// It has passed the end of this range.
    Rollover(Decimal),
    /// It has started again from 0.
    Reset,
    /// Nothing can be billed for the time between.
    Unknown,
}

/// A meter's total may lag behind its counting, hence the extra quarter of an hour.
pub(super) fn can_count(counter: &Counter, amount: f64, elapsed: i64) -> bool {
    let hours = elapsed.saturating_add(QUARTER) as f64 / HOUR as f64;
    counter.max_per_hour.is_none_or(|most| amount <= most.to_f64() * hours)
}

pub(super) struct Bill<'a> {
    intervals: &'a Intervals,
    range: Range<i64>,
    visit: &'a mut dyn FnMut(Consumption) -> Result<()>,
    /// The open row, which ends at the last reading. Its `amount` holds only the rollovers so far.
    row: Option<Consumption>,
    /// Where the row has to end.
    limit: i64,
    /// What the meter has flagged with the last reading.
    flag: Option<Arc<str>>,
}

fn exact(number: Option<Decimal>) -> Result<Decimal> {
    number.ok_or_else(|| Failure::Plant("a counter's readings are too large to be billed".into()))
}

impl<'a> Bill<'a> {
    pub(super) fn new(
        intervals: &'a Intervals,
        range: Range<i64>,
        visit: &'a mut dyn FnMut(Consumption) -> Result<()>,
    ) -> Self {
        Self { intervals, range, visit, row: None, limit: i64::MAX, flag: None }
    }

    pub(super) fn go(&mut self, next: &Reading, step: CounterStep) -> Result<()> {
        self.step_to(next, step)?;
        self.flag.clone_from(&next.flag);
        self.note_flag(next.flag.as_ref());
        Ok(())
    }

    fn note_flag(&mut self, flag: Option<&Arc<str>>) {
        if let Some((row, flag)) = self.row.as_mut().zip(flag) {
            row.is_estimated = true;
            row.flag.get_or_insert_with(|| flag.clone());
        }
    }

    fn step_to(&mut self, next: &Reading, step: CounterStep) -> Result<()> {
        let Some(row) = &mut self.row else {
            self.open(next.time, next.value, &next.meter, false);
            return Ok(());
        };
        row.is_estimated |=
            matches!(step, CounterStep::Untimely | CounterStep::Reset | CounterStep::Unknown);
        let since = row.end.unix_millis();
        match step {
            CounterStep::Unknown => {
                self.finish()?;
                self.open(next.time, next.value, &next.meter, true);
                return Ok(());
            }
            CounterStep::Reset => {
                self.finish()?;
                self.open(since, Decimal::ZERO, &next.meter, true);
            }
            _ => {}
        }
        let mut rollover = if let CounterStep::Rollover(range) = step { Some(range) } else { None };
        if self.limit <= next.time {
            self.cross_limits(next, step, &mut rollover)?;
        }
        self.extend(next.time, next.value, rollover)
    }

    /// Closes a row at each interval's end up to `next`. If the rollover falls into one of those
    /// rows, it is taken out of `rollover`.
    fn cross_limits(
        &mut self,
        next: &Reading,
        step: CounterStep,
        rollover: &mut Option<Decimal>,
    ) -> Result<()> {
        let Some((since, from)) =
            self.row.as_ref().map(|row| (row.end.unix_millis(), row.end_reading))
        else {
            return Ok(());
        };
        let range = rollover.unwrap_or_default();
        let amount = exact(
            next.value.checked_sub(from).and_then(|difference| difference.checked_add(range)),
        )?;
        let places = from.parts().1.min(next.value.parts().1).unsigned_abs();
        while self.limit <= next.time && self.limit < i64::MAX {
            let (limit, whole) = (self.limit, next.time.saturating_sub(since));
            let (part, is_estimated) = if limit == next.time {
                (amount, false)
            } else if step == CounterStep::Still || limit - since <= NEAR {
                (Decimal::ZERO, false)
            } else {
                let part = amount.checked_mul((limit - since).into());
                (
                    exact(part.and_then(|product| product.checked_div(whole.into())))?
                        .round(places),
                    true,
                )
            };
            let mut reading = exact(from.checked_add(part))?;
            let has_rolled_over = reading >= range;
            if has_rolled_over {
                reading = exact(reading.checked_sub(range))?;
            }
            self.extend(limit, reading, rollover.take_if(|_| has_rolled_over))?;
            self.row.iter_mut().for_each(|row| row.is_estimated |= is_estimated);
            // The reading at the limit comes from the flagged ones around it.
            let flag = self.flag.clone().filter(|_| limit < next.time);
            let flag = flag.or(next.flag.clone().filter(|_| limit == next.time || is_estimated));
            self.note_flag(flag.as_ref());
            self.finish()?;
            let is_doubted =
                limit < next.time && matches!(step, CounterStep::Untimely | CounterStep::Reset);
            self.open(limit, reading, &next.meter, is_estimated || is_doubted);
            self.note_flag(flag.as_ref());
        }
        Ok(())
    }

    fn extend(&mut self, time: i64, reading: Decimal, rollover: Option<Decimal>) -> Result<()> {
        if let Some(row) = &mut self.row {
            (row.end, row.end_reading) = (Timestamp::from_unix_millis(time), reading);
            if let Some(range) = rollover {
                row.amount = exact(row.amount.checked_add(range))?;
            }
        }
        Ok(())
    }

    fn open(&mut self, time: i64, reading: Decimal, meter: &Arc<str>, is_estimated: bool) {
        self.limit = match time {
            _ if time < self.range.start => self.range.start,
            _ if time >= self.range.end => i64::MAX,
            _ => self.intervals.containing_millis(time).end.min(self.range.end),
        };
        let time = Timestamp::from_unix_millis(time);
        self.row = Some(Consumption {
            start: time,
            end: time,
            meter_id: meter.clone(),
            start_reading: reading,
            end_reading: reading,
            amount: Decimal::ZERO,
            is_estimated,
            flag: None,
        });
    }

    /// Hands on the open row.
    pub(super) fn finish(&mut self) -> Result<()> {
        let is_wanted = |row: &Consumption| {
            row.start < row.end && self.range.contains(&row.start.unix_millis())
        };
        let Some(row) = self.row.take().filter(is_wanted) else { return Ok(()) };
        let counted = row.end_reading.checked_sub(row.start_reading);
        let amount = exact(counted.and_then(|difference| difference.checked_add(row.amount)))?;
        (self.visit)(Consumption { amount, ..row })
    }
}
