//! Follows one counter, and records the readings that billing needs.

use std::{cmp::Ordering, sync::Arc, time::Duration};

use scanloop_model::point::Ratio;
use scanloop_sdk::{Decimal, Instant, driver::Counter};
use xxhash_rust::xxh3::xxh3_64;

use super::{
    QUARTER,
    batch::Batch,
    billing::{LONGEST_PERIOD, NEAR, can_count, rate},
    millis, next_quarter,
    record::{Mark, Reading},
};

const REBOUND_WITHIN: Duration = Duration::from_secs(86_400);
/// A rise that is this much steeper than those before is stored with the polls on both its sides. The
/// bill is more lenient, so it finds a second reading wherever it wants one.
const STEEP: f64 = 4.0;
/// What is left of the highest rate after a quarter of an hour. It is forgotten within about a week.
const PEAK_KEPT: f64 = 0.995;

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
    /// The value and the time of its last record that stays in the history.
    kept: (f64, i64),
    /// The highest recent rate between two such records.
    peak: f64,
    /// The next poll is recorded whatever it shows.
    keeps_next: bool,
    /// It has fallen, leapt or started since the audit last heard of it.
    pub is_suspect: bool,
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
            kept: (0.0, i64::MIN),
            peak: 0.0,
            keeps_next: false,
            is_suspect: false,
        }
    }

    pub(super) fn has_seen_any(&self) -> bool {
        self.last.is_some()
    }

    /// Has the next poll recorded, so that a bill can be divided there.
    pub(super) fn keep_next(&mut self) {
        self.keeps_next = true;
    }

    /// Takes a reading. With `is_sparing`, it records no `Passing` ones.
    pub(super) fn see(&mut self, seen: Seen, counter: &Counter, is_sparing: bool, out: &mut Batch) {
        let is_new_level = self.is_new_level(&seen) || self.due == Mark::Resumed;
        let mut mark = self.judge(&seen, counter).max(self.due);
        let mut is_news = self.last.as_ref().is_none_or(|last| last.value != seen.value);
        let (before, is_second) =
            (self.recorded, std::mem::replace(&mut self.keeps_next, is_new_level));
        if !self.is_polled && is_second && self.due == Mark::Passing && seen.time - 1 > before {
            // No second poll will say that it has held until now.
            self.record(seen.time - 1, Mark::Edge, out);
        }
        if mark == Mark::Passing {
            self.record_quarters_up_to(&seen, is_new_level || is_second, out);
            is_news &= self.recorded == before || self.recorded < seen.time;
        }
        if mark != Mark::Passing || is_new_level {
            self.record_last(out);
        }
        if is_new_level || is_second {
            (mark, self.is_suspect) = (mark.max(Mark::Edge), true);
        }
        let time = seen.time.max(self.recorded + 1);
        (self.last, self.due) = (Some(seen), Mark::Passing);
        if mark != Mark::Passing || is_news && !is_sparing {
            self.record(time, mark, out);
        }
    }

    /// Whether the reading is off the counter's course, so that the next should confirm it.
    fn is_new_level(&self, seen: &Seen) -> bool {
        let Some(last) = self.last.as_ref().filter(|last| last.meter == seen.meter) else {
            return true;
        };
        match seen.value.cmp(&last.value) {
            Ordering::Less => !self.is_falling(),
            Ordering::Equal => false,
            Ordering::Greater => self.rate_to(seen.value, seen.time) > STEEP * self.peak,
        }
    }

    /// Whether the last poll was lower than the one before.
    fn is_falling(&self) -> bool {
        self.fall.as_ref().zip(self.last.as_ref()).is_some_and(|(fall, last)| fall.at == last.at)
    }

    fn rate_to(&self, value: Decimal, time: i64) -> f64 {
        rate(value.to_f64() - self.kept.0, time.saturating_sub(self.kept.1))
    }

    /// For a meter that is read rarely, the nearer of two readings stands for a mark between them.
    fn record_quarters_up_to(&mut self, next: &Seen, is_next_kept: bool, out: &mut Batch) {
        let Some(last) = self.last.take() else { return };
        let first = next_quarter(self.recorded.max(last.time));
        for time in (first..=next.time - i64::from(is_next_kept)).step_by(QUARTER as usize) {
            let nearer = if time - last.time <= next.time - time { &last } else { next };
            self.push(&nearer.reading(time, self.origin, Mark::Quarter), out);
        }
        self.last = Some(last);
    }

    fn judge(&mut self, seen: &Seen, counter: &Counter) -> Mark {
        let Some(last) = &self.last else { return Mark::Resumed };
        if last.meter != seen.meter {
            (self.fall, self.peak, self.kept) = (None, 0.0, (seen.value.to_f64(), seen.time));
            return Mark::Edge;
        }
        let is_gap = self.is_polled && seen.time - last.time > LONGEST_PERIOD;
        let plain = if is_gap || last.flag != seen.flag { Mark::Edge } else { Mark::Passing };
        if last.value == seen.value {
            return plain;
        }
        let step = seen.value.to_f64() - last.value.to_f64();
        if seen.value < last.value {
            // A counter that runs backwards would otherwise fill the history with its every poll.
            let mark = if self.is_falling() { plain } else { Mark::Edge };
            self.fall = Some(Fall { from: last.value, depth: -step, at: seen.at });
            return mark;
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
            self.push(&last.reading(time, self.origin, mark), out);
        }
    }

    fn push(&mut self, reading: &Reading, out: &mut Batch) {
        out.push(self.track, reading);
        self.recorded = reading.time;
        if reading.mark != Mark::Passing {
            let rate = self.rate_to(reading.value, reading.time);
            let is_counted = rate >= 0.0 && reading.mark <= Mark::Edge;
            self.peak = if is_counted { self.peak.max(rate) } else { 0.0 };
            self.kept = (reading.value.to_f64(), reading.time);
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

    /// The counter or its clock ends at `time`.
    pub(super) fn pause(&mut self, time: i64, out: &mut Batch) {
        if let Some(last) = self.last.as_mut().filter(|_| !self.is_polled) {
            last.time = time;
        }
        self.record_last(out);
        (self.due, self.recorded) = (Mark::Resumed, i64::MIN);
    }

    pub(super) fn close_quarter(&mut self, end: i64, out: &mut Batch) {
        self.peak *= PEAK_KEPT;
        let Some(last) = self.last.as_ref().filter(|_| self.due == Mark::Passing) else { return };
        let age = if self.is_polled { end - last.time } else { 0 };
        if age > LONGEST_PERIOD {
            self.interrupt(out);
        } else if age <= NEAR && end > self.recorded {
            self.record(end, Mark::Quarter, out);
        }
    }
}
