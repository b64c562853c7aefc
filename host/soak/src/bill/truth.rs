//! What one counter has shown and consumed, as far as its samples tell.

use std::{io, ops::RangeInclusive};

use scanloop_sdk::Timestamp;
use scanloop_sim::Count;

use super::{clock::Clock, spool::Spool};

/// Amounts are the installation's, after any ratio. Times are seconds.
pub(super) struct Truth<'a> {
    pub samples: &'a Spool,
    pub column: usize,
    /// From one sample to the next. The last may come sooner.
    pub interval: f64,
    pub clock: &'a Clock,
    /// How far a reading may be from the time that it stands for.
    pub tolerance: f64,
    pub ratio: f64,
    /// By how much the meter's own register falls when it rolls over.
    pub range: Option<f64>,
    /// What a new meter shows, before the ratio.
    pub first_count: f64,
}

impl Truth<'_> {
    /// Amounts of this size may differ by so much and be the same, since they are floats here.
    pub(super) fn noise(&self, size: f64) -> f64 {
        1e-6 * self.ratio + 1e-11 * size.abs()
    }

    /// The least and the most that had been consumed when the clock showed `wall`.
    pub(super) fn consumed_at(&self, wall: Timestamp) -> io::Result<RangeInclusive<f64>> {
        let (first, last) = self.outermost(wall).into_inner();
        Ok(self.sample(first)?.consumed..=self.sample(last)?.consumed)
    }

    /// What had been consumed each time that the meter showed `reading`, at about `wall`.
    pub(super) fn consumed_when_showing(
        &self,
        reading: f64,
        wall: Timestamp,
    ) -> io::Result<Vec<f64>> {
        let (mut found, noise) = (Vec::new(), self.noise(reading));
        for window in self.windows(wall) {
            let mut before = self.sample(*window.start())?;
            for place in window {
                let after = self.sample(place)?;
                let possible = -noise..=after.consumed - before.consumed + noise;
                // The meter may have been replaced between the two, so each is tried.
                let since =
                    Some(self.rise(before.shown, reading)).filter(|rise| possible.contains(rise));
                let until =
                    Some(self.rise(reading, after.shown)).filter(|rise| possible.contains(rise));
                found.extend(since.map(|rise| before.consumed + rise));
                found.extend(until.map(|rise| after.consumed - rise));
                before = after;
            }
        }
        found.dedup_by(|one, other| (*one - *other).abs() <= noise);
        Ok(found)
    }

    /// How far a fault has set the register back between these times, in steps that are smaller than
    /// what it has counted then. The meter has not counted that much, and no reading need show it.
    pub(super) fn hidden_setbacks(&self, start: Timestamp, end: Timestamp) -> io::Result<f64> {
        let (first, last) = (*self.outermost(start).start(), *self.outermost(end).end());
        let mut before = self.sample(first)?;
        let (counted, mut sum) = (self.sample(last)?.consumed - before.consumed, 0.0);
        for place in first..=last {
            let after = self.sample(place)?;
            let setback = self.rise(after.shown, before.shown + after.consumed - before.consumed);
            sum += if (0.0..=counted).contains(&setback) { setback } else { 0.0 };
            before = after;
        }
        Ok(sum)
    }

    /// From one reading to another, the shorter way round.
    fn rise(&self, from: f64, to: f64) -> f64 {
        let range = self.range.map(|range| range * self.ratio);
        range.map_or(to - from, |range| to - from - range * ((to - from) / range).round())
    }

    fn sample(&self, place: usize) -> io::Result<Count> {
        let [shown, consumed] = self.samples.get(place, self.column)?;
        Ok(Count { shown: shown * self.ratio, consumed: consumed * self.ratio })
    }

    /// The samples around each moment that `wall` may mean.
    fn windows(&self, wall: Timestamp) -> impl Iterator<Item = RangeInclusive<usize>> {
        let place = |samples: f64| (samples as usize).min(self.samples.rows().saturating_sub(1));
        self.clock.ages(wall, self.tolerance).map(move |age| {
            let [from, to] =
                [age - self.tolerance, age + self.tolerance].map(|age| age / self.interval);
            place(from.floor())..=place(to.ceil())
        })
    }

    fn outermost(&self, wall: Timestamp) -> RangeInclusive<usize> {
        let both = |one: RangeInclusive<usize>, other: RangeInclusive<usize>| {
            *one.start().min(other.start())..=*one.end().max(other.end())
        };
        self.windows(wall).reduce(both).unwrap_or(0..=0)
    }
}
