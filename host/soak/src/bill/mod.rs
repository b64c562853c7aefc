//! Checks the bill against what the simulated meters have counted.
//!
//! While the test runs, each counter's true count and the wall clock's jumps go into files. At the end
//! the history is billed by the hour, and each row is held against them. Nothing here looks at a
//! published value, or shares a judgement with the bill.

mod audit;
mod clock;
mod counters;
mod spool;
mod truth;

use std::{io, path::Path, sync::Arc, time::Duration};

use audit::Audit;
use clock::ClockLog;
use counters::Counter;
use scanloop_base::{
    failure::{Failure, Result},
    pattern::Pattern,
};
use scanloop_model::{
    plant::Plant,
    point::{Layout, PointId},
};
use scanloop_sdk::{Quality, Sample, Timestamp};
use scanloop_store::history::{ALL_TIME, Consumption, Entry, Every, History, Intervals};
use serde::{Deserialize, Serialize};
use spool::{BYTES_OF_A_PAIR, Spool};
use truth::Truth;

use super::{Finding, Reason, simulate::Simulation};

const USUAL_INTERVAL: Duration = Duration::from_secs(60);
/// A test that would need a larger file takes its samples further apart.
const MOST_BYTES: f64 = 256e6;
/// A test may end while its clock is ahead. Ten years of rows for that last hour would show nothing.
const BILLED_PAST_THE_END: Duration = Duration::from_secs(2 * 86_400);
/// A counter that was good for this long must have a row.
const LONG_ENOUGH_TO_BILL: Duration = Duration::from_secs(300);

/// How much of the bill has been checked.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct BillOutcome {
    /// The counters that have any row.
    pub counters: u64,
    /// The rows that the bill calls exact.
    pub exact_rows: u64,
    /// The rows that it calls estimates.
    pub estimated_rows: u64,
    /// The times for which it bills nothing: between two rows, and at the test's start or end.
    pub gaps: u64,
    /// The share of all counters' time that is in no gap.
    pub billed_share: f64,
    /// The sum of one counter's gaps, for the counter that has the most.
    pub most_unbilled_s: u64,
}

/// Every time is counted from the test's start.
pub(crate) struct BillCheck {
    counters: Vec<Counter>,
    /// For each point's slot, its place among the counters.
    by_slot: Vec<Option<usize>>,
    /// For each counter, its first and its latest good value since the last power cut.
    good: Vec<Option<[Duration; 2]>>,
    samples: Spool,
    interval: Duration,
    start: Timestamp,
    clock: ClockLog,
    plant: Arc<Plant>,
    /// The history is meant to keep every reading of the test.
    keeps_all: bool,
    /// Why the truth is not whole.
    failure: Option<io::Error>,
}

fn failed(error: io::Error) -> Failure {
    Failure::Plant(format!(
        "can't keep the meters' true counts in a temporary file: {error}. Check TMPDIR"
    ))
}

impl BillCheck {
    /// For a test of this `length`, which starts while the wall clock shows `start`.
    pub(crate) fn new(
        plant: &Arc<Plant>,
        simulation: &Simulation,
        length: Duration,
        start: Timestamp,
    ) -> Result<Self> {
        let counters = counters::of_plant(plant, simulation);
        let least_interval = length.mul_f64((counters.len() * BYTES_OF_A_PAIR) as f64 / MOST_BYTES);
        Ok(Self {
            by_slot: Vec::new(),
            good: vec![None; counters.len()],
            samples: Spool::new(counters.len()).map_err(failed)?,
            interval: USUAL_INTERVAL.max(least_interval),
            clock: ClockLog::new(start).map_err(failed)?,
            plant: plant.clone(),
            keeps_all: plant.store.keep_counters > length,
            failure: None,
            start,
            counters,
        })
    }

    pub(crate) fn layout(&mut self, layout: &Layout) {
        self.by_slot = vec![None; layout.point_slots()];
        for (place, counter) in self.counters.iter_mut().enumerate() {
            counter
                .find_in(layout)
                .into_iter()
                .for_each(|id| self.by_slot[id.index()] = Some(place));
        }
    }

    pub(crate) fn point(&mut self, id: PointId, sample: &Sample, now: Duration) {
        if let Some(place) =
            self.by_slot[id.index()].filter(|_| sample.quality == Quality::Good && !sample.forced)
        {
            self.good[place].get_or_insert([now; 2])[1] = now;
        }
    }

    /// The readings that the history had not written yet are lost.
    pub(crate) fn power_was_cut(&mut self) {
        self.good.fill(None);
    }

    /// Takes the samples that are due, and says when the next is.
    pub(crate) fn step(&mut self, now: Duration, wall: Timestamp) -> Duration {
        let noted = self.clock.note(now.as_secs_f64(), wall);
        self.failure = self.failure.take().or(noted.err());
        while self.next_due() <= now {
            self.sample(now);
        }
        self.next_due()
    }

    fn next_due(&self) -> Duration {
        let count = u32::try_from(self.samples.rows()).ok().filter(|_| self.failure.is_none());
        count.map_or(Duration::MAX, |count| self.interval.saturating_mul(count))
    }

    fn sample(&mut self, now: Duration) {
        let counts = self.counters.iter_mut().map(|counter| counter.read(now));
        let pushed = self.samples.push(counts.map(|count| [count.shown, count.consumed]));
        self.failure = self.failure.take().or(pushed.err());
    }

    /// Bills the history in `store`, once the last controller has stopped at `now`. It calls `is_alive`
    /// often, since a year's bill takes a while.
    pub(crate) fn conclude(
        &mut self,
        store: &Path,
        now: Duration,
        is_alive: &dyn Fn(),
    ) -> (BillOutcome, Vec<Finding>) {
        self.sample(now);
        let (mut outcome, mut findings) = (BillOutcome::default(), Vec::new());
        let checked = match self.failure.take() {
            Some(error) => Err(failed(error)),
            None => self.check(store, now, &mut outcome, &mut findings, is_alive),
        };
        if let Err(failure) = checked {
            let text = format!("it could not be checked: {failure}");
            findings.push(Finding::new(Reason::WrongBill, now, "the bill", text));
        }
        (outcome, findings)
    }

    fn with_doubts(&self, mistake: String, row: &Consumption) -> String {
        let doubts = row.doubts.iter().map(|doubt| doubt.explain(&self.plant.timezone));
        doubts.fold(mistake, |text, doubt| format!("{text}. The bill notes: \"{doubt}\""))
    }

    fn check(
        &self,
        store: &Path,
        now: Duration,
        outcome: &mut BillOutcome,
        findings: &mut Vec<Finding>,
        is_alive: &dyn Fn(),
    ) -> Result<()> {
        let known = self.counters.iter().enumerate().filter(|(_, counter)| counter.is_known());
        let known = Vec::from_iter(
            known.filter_map(|(column, counter)| Some((column, counter, counter.name.as_ref()?))),
        );
        let (history, clock) =
            (History::open(store)?, self.clock.read(now.as_secs_f64()).map_err(failed)?);
        let points =
            history.points(&Vec::from_iter(known.iter().map(|(.., name)| Pattern::new(name))))?;
        let end = self.start + now + BILLED_PAST_THE_END;
        let ledger = history.ledger(&points)?;
        let hours =
            Intervals::new(Every::Step(Duration::from_secs(3600)), self.plant.timezone.clone());
        let (length, count, mut all_unbilled) = (now.as_secs_f64(), known.len(), 0.0);
        for (column, counter, name) in known {
            let truth = Truth {
                samples: &self.samples,
                column,
                interval: self.interval.as_secs_f64(),
                clock: &clock,
                tolerance: counter.tolerance.as_secs_f64(),
                ratio: counter.ratio,
                range: counter.range,
                first_count: counter.first_count(),
            };
            let own = Vec::from_iter(points.iter().filter(|point| *point.name == **name).cloned());
            let mut audit =
                Audit::new(&truth, own.first().map_or("", |point| &point.unit), ALL_TIME.start);
            let (mut first_mistake, mut has_rows) = (None, false);
            // No reading falls on the test's very start or end.
            let usual_margin = (counter.period + counter.tolerance).as_secs_f64();
            let (mut unbilled_seconds, age) = (0.0, |time| clock.true_age(time).clamp(0.0, length));
            ledger.consumption(&own, ALL_TIME.start..end, &hours, |entry| {
                is_alive();
                let (time, mistake) = match &entry {
                    Entry::Row(_, row) => {
                        *if row.doubts.is_empty() {
                            &mut outcome.exact_rows
                        } else {
                            &mut outcome.estimated_rows
                        } += 1;
                        has_rows = true;
                        (
                            row.end,
                            audit.row(row).map_err(failed)?.map(|text| self.with_doubts(text, row)),
                        )
                    }
                    Entry::Gap(gap) => {
                        let from = if has_rows { age(gap.start) } else { 0.0 };
                        let to = if gap.end < end { age(gap.end) } else { length };
                        if has_rows && gap.end < end || to - from > usual_margin {
                            outcome.gaps += 1;
                            unbilled_seconds += (to - from).max(0.0);
                        }
                        (gap.start, audit.gap(gap))
                    }
                };
                first_mistake =
                    first_mistake.take().or(mistake.map(|text| (clock.true_age(time), text)));
                Ok(())
            })?;
            if own.is_empty() && length > usual_margin {
                (outcome.gaps, unbilled_seconds) = (outcome.gaps + 1, length);
            }
            outcome.counters += u64::from(has_rows);
            outcome.most_unbilled_s = outcome.most_unbilled_s.max(unbilled_seconds as u64);
            all_unbilled += unbilled_seconds;
            let is_owed =
                self.good[column].is_some_and(|[first, last]| last - first >= LONG_ENOUGH_TO_BILL);
            let unbilled = (is_owed && self.keeps_all && !has_rows)
                .then(|| "it was good, but the bill has no row for it".into());
            let at_the_end =
                audit.cover(end..end).or(unbilled).map(|text| (now.as_secs_f64(), text));
            findings.extend(first_mistake.or(at_the_end).map(|(at, text)| {
                Finding::new(Reason::WrongBill, Duration::from_secs_f64(at), name, text)
            }));
        }
        if outcome.counters > 0 {
            outcome.billed_share = (1.0 - all_unbilled / (count as f64 * length)).max(0.0);
        }
        Ok(())
    }
}
