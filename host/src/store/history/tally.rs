//! Follows one counter, and records the readings that billing needs.

use std::{sync::Arc, time::Duration};

use scanloop_sdk::{Decimal, Instant, driver::Counter};

use super::{
    MINUTE,
    batch::Batch,
    billing::can_count,
    millis,
    record::{Mark, Reading},
};

/// A good reading stands for a quarter-hour mark for this long. Battery meters are read that rarely.
const FRESH: i64 = 20 * MINUTE;
const REBOUND_WITHIN: Duration = Duration::from_secs(86_400);

pub struct Tally {
    track: u32,
    /// It is sent again at each poll. A logic output is sent only when it changes.
    is_polled: bool,
    last: Option<Seen>,
    /// The time of its last record.
    recorded: i64,
    /// At least this mark is due to the next reading. With `Passing`, the counter is good now.
    due: Mark,
    fall: Option<Fall>,
}

pub struct Seen {
    pub value: Decimal,
    pub meter: Arc<str>,
    pub time: i64,
    pub at: Instant,
}

struct Fall {
    from: Decimal,
    depth: f64,
    at: Instant,
}

impl Tally {
    pub fn new(track: u32, is_polled: bool) -> Self {
        Self { track, is_polled, last: None, recorded: i64::MIN, due: Mark::Resumed, fall: None }
    }

    /// With `is_sparing`, it records only what must be kept for good.
    pub fn see(&mut self, seen: Seen, counter: &Counter, is_sparing: bool, out: &mut Batch) {
        let mark = self.judge(&seen, counter).max(self.due);
        let has_changed = self.last.as_ref().is_none_or(|last| last.value != seen.value);
        if mark != Mark::Passing {
            self.record_last(out);
        }
        let time = seen.time.max(self.recorded + 1);
        (self.last, self.due) = (Some(seen), Mark::Passing);
        if mark != Mark::Passing || has_changed && !is_sparing {
            self.record(time, mark, out);
        }
    }

    fn judge(&mut self, seen: &Seen, counter: &Counter) -> Mark {
        let Some(last) = &self.last else { return Mark::Resumed };
        if last.meter != seen.meter {
            self.fall = None;
            return Mark::Edge;
        }
        if last.value == seen.value {
            return Mark::Passing;
        }
        let step = seen.value.to_f64() - last.value.to_f64();
        if seen.value < last.value {
            self.fall = Some(Fall { from: last.value, depth: -step, at: seen.at });
            return Mark::Edge;
        }
        // Without a known limit, this alone tells a return to the old level from consumption.
        let is_rebound = self
            .fall
            .take_if(|fall| seen.value >= fall.from)
            .is_some_and(|fall| step > fall.depth / 2.0 && seen.at - fall.at < REBOUND_WITHIN);
        if is_rebound || !can_count(counter, step, millis(seen.at - last.at)) {
            Mark::Leap
        } else if last.value == Decimal::ZERO {
            Mark::Edge
        } else {
            Mark::Passing
        }
    }

    fn record(&mut self, time: i64, mark: Mark, out: &mut Batch) {
        if let Some(Seen { value, meter, .. }) = &self.last {
            out.push(self.track, &Reading { time, value: *value, meter: meter.clone(), mark });
            self.recorded = time;
        }
    }

    fn record_last(&mut self, out: &mut Batch) {
        let last = self.last.as_ref().filter(|_| self.due == Mark::Passing);
        if let Some(time) = last.map(|it| it.time).filter(|time| *time > self.recorded) {
            self.record(time, Mark::Passing, out);
        }
    }

    /// Its value may not be billed from now on.
    pub fn interrupt(&mut self, out: &mut Batch) {
        self.record_last(out);
        self.due = self.due.max(Mark::Edge);
    }

    /// The counter or its clock ends here.
    pub fn pause(&mut self, out: &mut Batch) {
        self.record_last(out);
        (self.due, self.recorded) = (Mark::Resumed, i64::MIN);
    }

    pub fn close_quarter(&mut self, end: i64, out: &mut Batch) {
        let is_fresh =
            self.last.as_ref().is_some_and(|it| end - it.time <= FRESH || !self.is_polled);
        if !is_fresh {
            self.interrupt(out);
        } else if self.due == Mark::Passing && end > self.recorded {
            self.record(end, Mark::Quarter, out);
        }
    }
}
