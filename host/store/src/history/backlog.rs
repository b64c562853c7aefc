//! The batches that wait for the disk, in bounded memory.

use std::collections::VecDeque;

use jiff::tz::TimeZone;
use scanloop_base::json::JsonTime;

use super::{
    batch::Batch,
    interval::{Every, Intervals},
    record::{Mark, Reading, Tier},
    timeline::Span,
};

const MOST_BYTES: usize = 640 << 10;

#[derive(Default)]
pub(super) struct Backlog {
    pub batches: VecDeque<Batch>,
    /// How many of the oldest batches have been thinned to the readings that daily bills need.
    thinned: usize,
    /// The records that were dropped, by [`Tier`], and their times.
    lost: [usize; 3],
    lost_span: Option<Span>,
}

impl Backlog {
    /// Drops what is least precious until the rest fits. True if anything was dropped.
    pub(super) fn push(&mut self, mut batch: Batch, zone: &TimeZone) -> bool {
        batch.shrink();
        self.batches.push_back(batch);
        let lost_before = self.lost;
        // The newest go first, so that what remains has one gap and not many.
        for tier in [Tier::Changes, Tier::Quarters] {
            for place in (0..self.batches.len()).rev() {
                if self.batches[place].column(tier).count() > 0 && self.is_over() {
                    self.lose(place, tier, |batch| *batch.column(tier) = Default::default());
                }
            }
        }
        self.drop_empty_batches();
        let days = Intervals::new(Every::Day, zone.clone());
        let is_needed = |reading: &Reading| {
            reading.mark != Mark::Quarter
                || days.containing_millis(reading.time).start == reading.time
        };
        while self.is_over() && self.thinned < self.batches.len() {
            self.lose(self.thinned, Tier::Readings, |batch| {
                batch.column(Tier::Readings).retain(is_needed)
            });
            self.thinned += 1;
        }
        while self.is_over() {
            self.lose(0, Tier::Readings, |batch| *batch = Batch::default());
            self.drop_empty_batches();
        }
        self.lost != lost_before
    }

    fn is_over(&self) -> bool {
        self.batches.iter().map(Batch::size).sum::<usize>() > MOST_BYTES
    }

    fn lose(&mut self, place: usize, tier: Tier, drop: impl FnOnce(&mut Batch)) {
        let batch = &mut self.batches[place];
        let count = batch.column(tier).count();
        self.lost_span = self.lost_span.into_iter().chain(batch.span).reduce(Span::with);
        drop(batch);
        batch.shrink();
        self.lost[tier as usize] += count - batch.column(tier).count();
    }

    fn drop_empty_batches(&mut self) {
        for place in (0..self.batches.len()).rev() {
            if Tier::ALL.iter().all(|tier| self.batches[place].column(*tier).count() == 0) {
                self.batches.remove(place);
                self.thinned -= usize::from(place < self.thinned);
            }
        }
    }

    /// Counts all that still waits as lost.
    pub(super) fn give_up(&mut self) {
        for place in 0..self.batches.len() {
            for tier in Tier::ALL {
                self.lose(place, tier, |batch| *batch.column(tier) = Default::default());
            }
        }
    }

    /// Empties the backlog after a write, and describes the records that were dropped, if any.
    pub(super) fn clear(&mut self) -> Option<String> {
        let Self { lost: [changes, quarters, readings], lost_span, .. } = std::mem::take(self);
        let [from, to] = lost_span.map(|span| [span.first, span.last])?.map(JsonTime::from_millis);
        Some(format!(
            "while it could not be written, {changes} samples, {quarters} quarter-hour summaries \
             and {readings} counter readings from between {from} and {to} were lost"
        ))
    }
}
