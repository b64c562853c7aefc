//! The consumer that records history: it watches the clock, and decides when to write.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use scanloop_base::{clock::Now, json::JsonTime};
use scanloop_model::{
    notice::{Event, EventKind, Notices},
    point::{Layout, PointId},
    subscriber::{Consumer, Interest},
};
use scanloop_sdk::{Instant, Sample};

use super::{
    ALL_TIME, DAY, MINUTE, SCHEMA,
    audit::Audit,
    backlog::{self, Backlog},
    jumps::Jump,
    millis,
    timeline::Span,
    tracks::Tracks,
    writer::Writer,
};
use crate::Store;

/// A batch of this size is written without waiting for `flush`.
const FULL_BATCH: usize = 64 << 10;
/// The wall clock has jumped if it departs from the monotonic one by more than this at once.
const JUMP: u64 = 5000;
const SOONEST_RETRY: Duration = Duration::from_secs(1);

/// Records every point of a running plant in `history.db`.
pub struct Recorder {
    writer: Writer,
    audit: Audit,
    audit_due: Instant,
    notices: Notices,
    layout: Option<Arc<Layout>>,
    layout_since: i64,
    tracks: Tracks,
    backlog: Backlog,
    /// The time of the latest call.
    clock: Option<Now>,
    /// The wall time at the start, or after the clock's last jump.
    clock_since: i64,
    /// When the last batch was closed.
    closed: Instant,
    flush_at: Instant,
    is_failing: bool,
    /// The end of the last batch that was written.
    written_until: Option<i64>,
    /// The wall time at which this run started, until it has been compared with the history's end.
    started: Option<i64>,
}

impl Recorder {
    /// It touches no file until its first flush.
    pub fn new(store: &Store, notices: Notices) -> Self {
        Self {
            writer: Writer::new(store, notices.clone()),
            audit: Audit::new(store.dir(), notices.clone()),
            audit_due: Instant::NEVER,
            notices,
            layout: None,
            layout_since: 0,
            tracks: Tracks::default(),
            backlog: Backlog::default(),
            clock: None,
            clock_since: 0,
            closed: Instant::ZERO,
            flush_at: Instant::NEVER,
            is_failing: false,
            written_until: None,
            started: None,
        }
    }

    /// Moves on to `now`, and gives its wall time.
    fn advance(&mut self, now: Now) -> i64 {
        let time = wall_millis(now);
        match self.clock.replace(now) {
            Some(before) if before == now => {}
            Some(before) => {
                let expected = wall_millis(before.at(now.instant));
                if time.abs_diff(expected) > JUMP {
                    self.close_quarters(expected, now.instant);
                    self.tracks.pause(expected);
                    self.close_batch(now.instant);
                    self.tracks.resume(time);
                    self.audit.start(time);
                    let first = std::mem::replace(&mut self.clock_since, time);
                    self.tracks.batch.jump = Jump::new(Span { first, last: expected }, time);
                    let [from, to] = [expected, time].map(JsonTime::from_millis);
                    self.tell_of_clock(format!("the clock has jumped from {from} to {to}"));
                }
                self.close_quarters(time, now.instant);
            }
            None => {
                self.tracks.resume(time);
                self.audit.start(time);
                (self.closed, self.started, self.clock_since) = (now.instant, Some(time), time);
            }
        }
        time
    }

    fn close_quarters(&mut self, time: i64, at: Instant) {
        while self.tracks.quarter_end() <= time {
            self.tracks.close_quarter();
            self.close_batch_if_full(at);
        }
    }

    fn close_batch_if_full(&mut self, at: Instant) {
        if self.tracks.batch.size() >= FULL_BATCH {
            self.close_batch(at);
            if !self.is_failing {
                self.flush(at);
            }
        }
    }

    fn close_batch(&mut self, at: Instant) {
        if self.tracks.batch.span.is_none() {
            return;
        }
        let mut batch = std::mem::take(&mut self.tracks.batch);
        batch.ran = millis(at - std::mem::replace(&mut self.closed, at));
        self.backlog.push(batch);
        self.trim_backlog();
    }

    /// A sound disk takes any batch, however large, so only a failing one costs records.
    fn trim_backlog(&mut self) {
        if let Some(layout) = self.layout.as_ref().filter(|_| self.is_failing)
            && self.backlog.trim(backlog::MOST_BYTES, &layout.plant().timezone)
        {
            self.tracks.all.iter_mut().for_each(|track| track.is_resumed = true);
        }
    }

    fn flush(&mut self, at: Instant) {
        // While the disk fails the open batch goes on filling, so that few small ones wait.
        if !self.is_failing {
            self.close_batch(at);
        }
        let Some(layout) = self.layout.clone() else { return };
        let written = self.writer.write(
            &self.backlog.batches,
            &self.tracks.all,
            (&layout, self.layout_since),
        );
        let was_failing = std::mem::replace(&mut self.is_failing, written.is_err());
        let Ok(stored_until) = written else {
            self.trim_backlog();
            self.flush_at = at + layout.plant().store.flush.max(SOONEST_RETRY);
            return;
        };
        self.flush_at = Instant::NEVER;
        let is_another_file = self.written_until.is_some_and(|end| stored_until != Some(end));
        let newest = self.backlog.batches.back().and_then(|batch| batch.span);
        self.written_until = newest.map(|span| span.last).or(stored_until);
        self.tell_of_losses();
        self.tracks.note_written();
        // Its records so far continue others that it lacks, so each point starts in it anew.
        if let Some(time) = self.clock.filter(|_| is_another_file).map(wall_millis) {
            self.tracks.pause(time);
            self.tracks.resume(time);
        }
        if let Some((start, end)) = self.started.take().zip(stored_until)
            && !(-2 * MINUTE..365 * DAY).contains(&start.saturating_sub(end))
        {
            let [start, end] = [start, end].map(JsonTime::from_millis);
            self.tell_of_clock(format!(
                "the clock showed {start} at the start, and the history ended at {end}"
            ));
        }
        if was_failing {
            return self.flush(at);
        }
        for counter in self.tracks.take_suspects() {
            self.audit.suspect(counter, at);
        }
        self.audit_due = self.audit.next_due();
    }

    /// Audits the counters that are due by `due`.
    fn audit(&mut self, due: Instant, at: Instant) {
        if let Some(layout) = self.layout.as_ref().filter(|_| self.audit_due <= due) {
            self.audit.run(due, at, &layout.plant().timezone);
            self.audit_due = self.audit.next_due();
        }
    }

    /// Records all that is still open, and closes the batch.
    fn end_tracks(&mut self, now: Now) {
        let time = self.advance(now);
        self.tracks.settle(now.instant, false);
        self.tracks.end(time);
        self.close_batch(now.instant);
    }

    fn tell_of_losses(&mut self) {
        if let Some(text) = self.backlog.clear() {
            self.notices.event(Event::new(EventKind::Store, SCHEMA.file, text));
        }
    }

    fn tell_of_clock(&self, text: String) {
        self.notices.event(Event::new(EventKind::Clock, "", text));
    }
}

impl Consumer for Recorder {
    /// A counter that is read again and is the same proves that nothing was used.
    fn interest(&self) -> Interest {
        Interest::Readings
    }

    fn layout(&mut self, layout: &Arc<Layout>, now: Now) {
        let time = self.advance(now);
        self.tracks.set_layout(layout, time);
        self.layout_since = time;
        self.audit.retain(|counter| layout.find(counter).is_some());
        self.writer.tracks_changed();
        let before = self.layout.replace(layout.clone());
        if before.is_none_or(|before| !Arc::ptr_eq(before.plant(), layout.plant())) {
            self.flush_at = Instant::ZERO;
        }
    }

    fn point(&mut self, id: PointId, sample: Sample, now: Now) {
        let time = self.advance(now);
        self.tracks.take(id, sample, time);
    }

    fn step(&mut self, now: Now) -> Instant {
        let time = self.advance(now);
        self.tracks.settle(now.instant, self.is_failing);
        self.close_batch_if_full(now.instant);
        if now.instant >= self.flush_at {
            self.flush(now.instant);
        }
        self.audit(now.instant, now.instant);
        let has_news = self.tracks.batch.span.is_some() || !self.backlog.batches.is_empty();
        if let Some(layout) = self.layout.as_ref().filter(|_| has_news && !self.is_failing) {
            // A tenth of `flush` is left for the queue's delay and for the write itself.
            self.flush_at = self.flush_at.min(now.instant + layout.plant().store.flush * 9 / 10);
        }
        let to_quarter_end = Duration::from_millis(self.tracks.quarter_end().abs_diff(time));
        self.flush_at.min(self.audit_due).min(now.instant + to_quarter_end)
    }

    /// Saves what it holds, and then starts each point afresh. A step that panics again is skipped.
    fn restart(&mut self, cause: &str, now: Now) -> bool {
        let mut survives =
            |step: &dyn Fn(&mut Self)| catch_unwind(AssertUnwindSafe(|| step(self))).is_ok();
        // Nothing may be appended to a record that the panic has cut short.
        survives(&|recorder| recorder.close_batch(now.instant));
        survives(&|recorder| recorder.end_tracks(now));
        if !survives(&|recorder| recorder.flush(now.instant)) {
            self.backlog.give_up();
            self.tell_of_losses();
        }
        self.tracks.start_afresh(wall_millis(now));
        self.writer.tracks_changed();
        (self.clock, self.flush_at) = (Some(now), Instant::ZERO);
        let text = format!("the recorder has failed, and is restarted after a gap: {cause}");
        self.writer.raise_alarm(&text);
        self.notices.event(Event::new(EventKind::Store, SCHEMA.file, text));
        true
    }

    fn stop(&mut self, now: Now) {
        self.end_tracks(now);
        self.flush(now.instant);
        self.audit(Instant::NEVER, now.instant);
        self.backlog.give_up();
        self.tell_of_losses();
    }
}

fn wall_millis(now: Now) -> i64 {
    now.wall.clamp(ALL_TIME.start, ALL_TIME.end).unix_millis()
}
