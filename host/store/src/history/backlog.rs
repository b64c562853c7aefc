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

/// What may wait while the disk fails.
pub(super) const MOST_BYTES: usize = 640 << 10;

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
    pub(super) fn push(&mut self, mut batch: Batch) {
        batch.shrink();
        self.batches.push_back(batch);
    }

    /// Drops what matters least for a bill until the rest fits. True if anything was dropped.
    pub(super) fn trim(&mut self, most_bytes: usize, zone: &TimeZone) -> bool {
        let lost_before = self.lost;
        // The newest go first, so that what remains has one gap and not many.
        for tier in [Tier::Changes, Tier::Quarters] {
            for place in (0..self.batches.len()).rev() {
                if self.batches[place].column(tier).count() > 0 && self.size() > most_bytes {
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
        while self.size() > most_bytes && self.thinned < self.batches.len() {
            self.lose(self.thinned, Tier::Readings, |batch| {
                batch.column(Tier::Readings).retain(is_needed)
            });
            self.thinned += 1;
            self.drop_empty_batches();
        }
        while self.size() > most_bytes {
            self.lose(0, Tier::Readings, |batch| *batch = Batch::default());
            self.drop_empty_batches();
        }
        if lost_before == [0; 3] && self.lost != lost_before {
            log::error!("the history can't be written, and drops what matters least for a bill");
        }
        self.lost != lost_before
    }

    fn size(&self) -> usize {
        self.batches.iter().map(Batch::size).sum()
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

#[cfg(test)]
mod tests {
    use scanloop_sdk::Decimal;

    use super::{
        super::{
            DAY, QUARTER,
            record::{ChangeRecord, Quarter, RecordedState},
        },
        *,
    };

    /// Two days, with a batch for each quarter hour that has one record of each tier.
    fn two_days() -> Backlog {
        let mut backlog = Backlog::default();
        for time in (0..2 * DAY).step_by(QUARTER as usize) {
            let (mut batch, value, state) = (Batch::default(), Decimal::ONE, RecordedState::Good);
            let change =
                ChangeRecord { time, value: None, state, is_repeat: false, is_resumed: false };
            batch.push(0, &change);
            batch.push(0, &Quarter { end: time, levels: [value; 3], covered: 1 });
            batch.push(
                0,
                &Reading {
                    time,
                    value,
                    meter: "".into(),
                    ratio: Default::default(),
                    source: 0,
                    mark: Mark::Quarter,
                    flag: None,
                },
            );
            backlog.push(batch);
        }
        backlog
    }

    fn waiting(backlog: &mut Backlog) -> [usize; 3] {
        Tier::ALL
            .map(|tier| backlog.batches.iter_mut().map(|batch| batch.column(tier).count()).sum())
    }

    #[test]
    fn at_any_capacity_each_record_either_waits_or_is_reported() {
        for most_bytes in [0, 1, 1000, 20_000, two_days().size() - 1] {
            let mut backlog = two_days();
            assert!(backlog.trim(most_bytes, &TimeZone::UTC) && backlog.size() <= most_bytes);
            let [changes, quarters, readings] = waiting(&mut backlog).map(|count| 192 - count);
            let expected = format!(
                "{changes} samples, {quarters} quarter-hour summaries and {readings} counter"
            );
            assert!(backlog.clear().unwrap().contains(&expected), "{most_bytes}: {expected}");
        }
    }

    #[test]
    fn the_readings_at_midnight_are_the_last_to_go() {
        let mut backlog = two_days();
        backlog.trim(2 * backlog.batches[100].size(), &TimeZone::UTC);
        assert_eq!(waiting(&mut backlog), [0, 0, 2]);
        let times = backlog.batches.iter().map(|batch| batch.span.unwrap().first);
        assert_eq!(Vec::from_iter(times), [0, DAY]);
    }
}
