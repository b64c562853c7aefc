//! Spreads what a counter has counted over intervals. Each row starts with the reading that the one
//! before ended with, so the rows add up exactly however the readings between them were estimated.

use std::{ops::Range, sync::Arc};

use scanloop_base::failure::Result;
use scanloop_sdk::{Decimal, Timestamp};

use super::{Break, Consumption, Doubt, Entry, Gap, GapCause, NEAR, course::Level, step::Step};
use crate::history::{Intervals, StoredPoint, meters::Labels};

pub(super) struct Rows<'a, 'p> {
    counters: &'p [StoredPoint],
    intervals: &'a Intervals,
    range: Range<i64>,
    labels: Labels,
    ends_at_labels: bool,
    visit: &'a mut dyn FnMut(Entry<'p>) -> Result<()>,
    /// The open row, which ends at the last reading. Its `amount` holds only the rollovers so far.
    row: Option<Consumption>,
    /// The place of its counter.
    point: usize,
    /// Where it has to end.
    limit: i64,
    /// The time from which it would have another label.
    relabelled: i64,
    /// What the meter has flagged with the last reading.
    flag: Option<Arc<str>>,
    /// The end of the last entry.
    done: i64,
    /// Why there has been no row since, if there hasn't.
    gap_cause: Option<GapCause>,
}

/// The counts that get here are far too small to overflow.
fn sum(one: Decimal, other: Decimal) -> Decimal {
    one.checked_add(other).unwrap_or(one)
}

/// `amount` × `part` / `whole`
fn share(amount: Decimal, part: i64, whole: i64) -> Decimal {
    let (part, whole) = (Decimal::from(part), Decimal::from(whole));
    let exactly = amount.checked_mul(part).and_then(|product| product.checked_div(whole));
    exactly.or_else(|| amount.checked_mul(part.checked_div(whole)?)).unwrap_or_default()
}

impl<'a, 'p> Rows<'a, 'p> {
    pub(super) fn new(
        counters: &'p [StoredPoint],
        range: Range<i64>,
        (intervals, ends_at_labels): (&'a Intervals, bool),
        visit: &'a mut dyn FnMut(Entry<'p>) -> Result<()>,
    ) -> Self {
        // A label that is changed as an interval begins is meant for all of it.
        let snapped = |since: i64| {
            let start = intervals.containing_millis(since).start;
            if since.saturating_sub(start) <= NEAR { start } else { since }
        };
        Self {
            labels: counters.first().map(|first| first.labels.moved(snapped)).unwrap_or_default(),
            counters,
            intervals,
            ends_at_labels,
            visit,
            row: None,
            point: 0,
            limit: i64::MAX,
            relabelled: i64::MAX,
            flag: None,
            done: range.start,
            range,
            gap_cause: None,
        }
    }

    pub(super) fn go(&mut self, next: &Level, step: Step) -> Result<()> {
        self.step_to(next, step)?;
        self.flag.clone_from(&next.reading.flag);
        self.note_flag(self.flag.clone());
        if next.time() >= self.relabelled {
            self.close()?;
            self.open(next.time(), next.reading.value, next, self.flag.clone().map(Doubt::Flagged));
        }
        Ok(())
    }

    fn note(&mut self, doubt: Option<Doubt>) {
        if let Some((row, doubt)) = self.row.as_mut().zip(doubt) {
            row.doubt(doubt);
        }
    }

    fn note_flag(&mut self, flag: Option<Arc<str>>) {
        self.note(flag.map(Doubt::Flagged));
    }

    fn step_to(&mut self, next: &Level, step: Step) -> Result<()> {
        let time = Timestamp::from_unix_millis(next.time());
        let between = self.row.as_ref().map_or(time, |row| row.end)..time;
        let (mut rollover, mut doubt) = (None, None);
        match step {
            Step::First => {
                self.gap_cause = Some(GapCause::NoEarlierReading(time));
                self.open(next.time(), next.reading.value, next, None);
                return Ok(());
            }
            Step::Unbilled(cause) => return self.skip_to(next, cause, between),
            Step::Counted => {}
            Step::Doubted(reason) => doubt = Some(reason),
            Step::Rollover(range) => rollover = Some(range),
            Step::Reset(span) => {
                doubt = Some(Doubt::Reset(span));
                self.note(doubt.clone());
                self.close()?;
                self.open(between.start.unix_millis(), Decimal::ZERO, next, None);
            }
        }
        self.note(doubt.clone());
        if self.limit <= next.time() {
            self.cross_limits(next, doubt, &mut rollover)?;
        }
        self.extend(next.time(), next.reading.value, rollover);
        Ok(())
    }

    fn skip_to(&mut self, next: &Level, cause: Break, between: Range<Timestamp>) -> Result<()> {
        let doubt = Doubt::Unbilled { cause, between: between.clone() };
        self.note(Some(doubt.clone()));
        self.close()?;
        if between.start.unix_millis() <= self.done || self.gap_cause.is_none() {
            self.gap_cause = Some(GapCause::Unbilled(cause));
        }
        self.open(next.time(), next.reading.value, next, Some(doubt));
        Ok(())
    }

    /// Closes a row at each interval's end up to `next`. If the rollover falls into one of those
    /// rows, it is taken out of `rollover`. `doubt` is about the whole step.
    fn cross_limits(
        &mut self,
        next: &Level,
        doubt: Option<Doubt>,
        rollover: &mut Option<Decimal>,
    ) -> Result<()> {
        let Some((start, from)) = self.row.as_ref().map(|row| (row.end, row.end_reading)) else {
            return Ok(());
        };
        let (since, until, to) = (start.unix_millis(), next.time(), &next.reading);
        let range = rollover.unwrap_or_default();
        let amount = sum(sum(to.value, -from), range);
        let places = from.parts().1.min(to.value.parts().1).unsigned_abs();
        while self.limit <= until && self.limit < i64::MAX {
            let limit = self.limit;
            let is_interpolated = limit < until && limit - since > NEAR;
            let part = match is_interpolated {
                true => share(amount, limit - since, until.saturating_sub(since)).round(places),
                false if limit == until => amount,
                false => Decimal::ZERO,
            };
            let reached = sum(from, part);
            let has_rolled_over = reached >= range;
            let reading = if has_rolled_over { sum(reached, -range) } else { reached };
            self.extend(limit, reading, rollover.take_if(|_| has_rolled_over));
            let interpolated = is_interpolated.then(|| Doubt::Interpolated {
                at: Timestamp::from_unix_millis(limit),
                between: start..Timestamp::from_unix_millis(until),
            });
            // The reading at the limit comes from the flagged ones around it.
            let flag = self.flag.clone().filter(|_| limit < until);
            let flag = flag.or(to.flag.clone().filter(|_| limit == until || is_interpolated));
            self.note_flag(flag.clone());
            self.note(interpolated.clone());
            self.close()?;
            self.open(limit, reading, next, interpolated);
            self.note(doubt.clone().filter(|_| limit < until));
            self.note_flag(flag);
        }
        Ok(())
    }

    fn extend(&mut self, time: i64, reading: Decimal, rollover: Option<Decimal>) {
        if let Some(row) = &mut self.row {
            (row.end, row.end_reading) = (Timestamp::from_unix_millis(time), reading);
            row.amount = rollover.map_or(row.amount, |range| sum(row.amount, range));
        }
    }

    /// The row is of the meter and the counter of `level`.
    fn open(&mut self, time: i64, reading: Decimal, level: &Level, doubt: Option<Doubt>) {
        self.limit = match time {
            _ if time < self.range.start => self.range.start,
            _ if time >= self.range.end => i64::MAX,
            _ => self.intervals.containing_millis(time).end.min(self.range.end),
        };
        let relabelled = self.labels.next_change(time).filter(|_| self.ends_at_labels);
        (self.point, self.relabelled) = (level.point, relabelled.unwrap_or(i64::MAX));
        let start = Timestamp::from_unix_millis(time);
        self.row = Some(Consumption {
            start,
            end: start,
            meter_id: level.reading.meter.clone(),
            label: self.labels.at(time),
            start_reading: reading,
            end_reading: reading,
            amount: Decimal::ZERO,
            doubts: doubt.into_iter().collect(),
        });
    }

    /// Hands on the open row.
    fn close(&mut self) -> Result<()> {
        let Some(row) = self.row.take().filter(|row| row.start < row.end) else { return Ok(()) };
        if row.start.unix_millis() >= self.range.end {
            return Ok(());
        }
        let cause = self.gap_cause.take();
        if row.start.unix_millis() < self.range.start {
            return Ok(());
        }
        self.skip_until(row.start.unix_millis(), cause.unwrap_or(GapCause::NoReadings))?;
        self.done = row.end.unix_millis();
        let amount = sum(sum(row.end_reading, -row.start_reading), row.amount);
        (self.visit)(Entry::Row(&self.counters[self.point], Consumption { amount, ..row }))
    }

    fn skip_until(&mut self, time: i64, cause: GapCause) -> Result<()> {
        let [start, end] = [self.done, time].map(Timestamp::from_unix_millis);
        if start < end { (self.visit)(Entry::Gap(Gap { start, end, cause })) } else { Ok(()) }
    }

    /// Hands on the last row, and the gap from there to the end of the range.
    pub(super) fn finish(mut self) -> Result<()> {
        let last = self.row.as_ref().map(|row| row.end);
        self.close()?;
        let cause = match (self.gap_cause, last) {
            (Some(cause @ GapCause::Unbilled(Break::Unconfirmed)), _) => cause,
            (_, Some(last)) if last.unix_millis() < self.range.end => {
                GapCause::NoLaterReading(last)
            }
            (cause, _) => cause.unwrap_or(GapCause::NoReadings),
        };
        self.skip_until(self.range.end, cause)
    }
}
