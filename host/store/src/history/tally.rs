//! Follows one counter, and records the readings that billing needs.

use std::{sync::Arc, time::Duration};

use scanloop_model::point::Ratio;
use scanloop_sdk::{Decimal, Instant, driver::Counter};
use xxhash_rust::xxh3::xxh3_64;

use super::{
    MINUTE, QUARTER,
    batch::Batch,
    billing::{NEAR, can_count},
    millis, next_quarter,
    record::{Mark, Reading},
};

/// Readings further apart have a gap between them. Battery meters are read every 15 minutes.
const LONGEST_PERIOD: i64 = 20 * MINUTE;
const REBOUND_WITHIN: Duration = Duration::from_secs(86_400);

pub(super) struct Tally {
    track: u32,
    origin: Origin,
    /// A meter's counter comes again at each poll, but a logic output only when it changes.
    is_polled: bool,
    last: Option<Seen>,
    /// The time of its last record.
    recorded: i64,
    /// The lowest mark that the next reading may get. It is `Passing` while the counter is good.
    due: Mark,
    fall: Option<Fall>,
}

/// The ratio and the source that all its readings have.
type Origin = (Ratio, u32);

pub(super) struct Seen {
    pub value: Decimal,
    pub meter: Arc<str>,
    /// The problem that the meter has flagged with it.
    pub flag: Option<Arc<str>>,
    pub time: i64,
    pub at: Instant,
}

impl Seen {
    fn reading(&self, time: i64, (ratio, source): Origin, mark: Mark) -> Reading {
        Reading {
            time,
            value: self.value,
            meter: self.meter.clone(),
            ratio,
            source,
            mark,
            flag: self.flag.clone(),
        }
    }
}

struct Fall {
    from: Decimal,
    depth: f64,
    at: Instant,
}

impl Tally {
    pub(super) fn new(track: u32, ratio: Ratio, counter: &Counter, is_polled: bool) -> Self {
        let hash = |source: &String| (xxh3_64(source.as_bytes()) as u32).max(1);
        Self {
            track,
            origin: (ratio, counter.source.as_ref().map_or(0, hash)),
            is_polled,
            last: None,
            recorded: i64::MIN,
            due: Mark::Resumed,
            fall: None,
        }
    }

    /// Takes a good or a flagged reading. With `is_sparing`, it records no `Passing` ones.
    pub(super) fn see(&mut self, seen: Seen, counter: &Counter, is_sparing: bool, out: &mut Batch) {
        let mark = self.judge(&seen, counter).max(self.due);
        let mut is_news = self.last.as_ref().is_none_or(|last| last.value != seen.value);
        if mark == Mark::Passing {
            let before = self.recorded;
            self.record_quarters_up_to(&seen, out);
            is_news &= self.recorded == before || self.recorded < seen.time;
        } else {
            self.record_last(out);
        }
        let time = seen.time.max(self.recorded + 1);
        (self.last, self.due) = (Some(seen), Mark::Passing);
        if mark != Mark::Passing || is_news && !is_sparing {
            self.record(time, mark, out);
        }
    }

    /// For a meter that is read rarely, the nearer of two readings stands for a mark between them.
    fn record_quarters_up_to(&mut self, next: &Seen, out: &mut Batch) {
        let Some(last) = &self.last else { return };
        let first = next_quarter(self.recorded.max(last.time));
        for time in (first..=next.time).step_by(QUARTER as usize) {
            let nearer = if time - last.time <= next.time - time { last } else { next };
            out.push(self.track, &nearer.reading(time, self.origin, Mark::Quarter));
            self.recorded = time;
        }
    }

    fn judge(&mut self, seen: &Seen, counter: &Counter) -> Mark {
        let Some(last) = &self.last else { return Mark::Resumed };
        if last.meter != seen.meter {
            self.fall = None;
            return Mark::Edge;
        }
        let is_gap = self.is_polled && seen.time - last.time > LONGEST_PERIOD;
        let plain = if is_gap || last.flag != seen.flag { Mark::Edge } else { Mark::Passing };
        if last.value == seen.value {
            return plain;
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
            plain
        }
    }

    fn record(&mut self, time: i64, mark: Mark, out: &mut Batch) {
        if let Some(last) = &self.last {
            out.push(self.track, &last.reading(time, self.origin, mark));
            self.recorded = time;
        }
    }

    fn record_last(&mut self, out: &mut Batch) {
        let last = self.last.as_ref().filter(|_| self.due == Mark::Passing);
        if let Some(time) = last.map(|seen| seen.time).filter(|time| *time > self.recorded) {
            self.record(time, Mark::Passing, out);
        }
    }

    /// The counter has stopped being good, so its next reading follows a gap.
    pub(super) fn interrupt(&mut self, out: &mut Batch) {
        self.record_last(out);
        self.due = self.due.max(Mark::Edge);
    }

    /// The counter or its clock ends here.
    pub(super) fn pause(&mut self, out: &mut Batch) {
        self.record_last(out);
        (self.due, self.recorded) = (Mark::Resumed, i64::MIN);
    }

    pub(super) fn close_quarter(&mut self, end: i64, out: &mut Batch) {
        let Some(last) = self.last.as_ref().filter(|_| self.due == Mark::Passing) else { return };
        let age = if self.is_polled { end - last.time } else { 0 };
        if age > LONGEST_PERIOD {
            self.interrupt(out);
        } else if age <= NEAR && end > self.recorded {
            self.record(end, Mark::Quarter, out);
        }
    }
}
