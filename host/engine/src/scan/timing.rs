//! How punctual the scan is, measured on its thread and read from others without a lock.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use hdrhistogram::Histogram;
use scanloop_sdk::Instant;

const STALLED_AFTER: Duration = Duration::from_secs(5);

/// The counts and quantiles are since the start.
#[derive(Default)]
pub struct ScanStatus {
    /// The cycles that have run.
    pub cycles: AtomicU64,
    /// Cycles that were left out, because their time had passed.
    pub overruns: AtomicU64,
    /// How long after its due time a cycle began.
    pub lateness_us: Quantiles,
    /// How long a cycle took.
    pub work_us: Quantiles,
    /// For each of [`LATENESS_BOUNDS_US`], the cycles that were late by more than the bound before it,
    /// and no more than this one.
    pub lateness_counts: [AtomicU64; LATENESS_BOUNDS_US.len()],
    /// The lateness of all cycles together.
    pub lateness_sum_us: AtomicU64,
    /// The length of a cycle in the present plant.
    pub cycle_nanos: AtomicU64,
    pub(super) next_due_nanos: AtomicU64,
}

/// The upper bounds of the classes in which lateness is counted.
pub const LATENESS_BOUNDS_US: [u64; 14] =
    [10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000, u64::MAX];

impl ScanStatus {
    /// True while the scan runs in real time, and is not overdue by seconds.
    pub fn is_alive(&self, now: Instant) -> bool {
        let due = self.next_due_nanos.load(Relaxed);
        due > 0 && now - Instant::from_nanos(due) < STALLED_AFTER
    }
}

impl Quantiles {
    /// p50, p99 and the maximum.
    pub fn get(&self) -> [u64; 3] {
        [&self.p50, &self.p99, &self.max].map(|counter| counter.load(Relaxed))
    }

    /// Its object in `status`.
    pub fn json(&self) -> serde_json::Value {
        let [p50, p99, max] = self.get();
        serde_json::json!({"p50": p50, "p99": p99, "max": max})
    }
}

/// The median, the 99th percentile and the maximum, in microseconds.
#[derive(Default)]
pub struct Quantiles {
    p50: AtomicU64,
    p99: AtomicU64,
    max: AtomicU64,
}

impl std::fmt::Display for Quantiles {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [p50, p99, max] = self.get();
        write!(f, "p50 {p50}, p99 {p99}, max {max} µs")
    }
}

impl std::fmt::Display for ScanStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (cycles, overruns) = (self.cycles.load(Relaxed), self.overruns.load(Relaxed));
        write!(
            f,
            "{cycles} cycles, {overruns} overruns; lateness {}; work {}",
            self.lateness_us, self.work_us
        )
    }
}

pub(super) struct Timing {
    pub status: Arc<ScanStatus>,
    lateness: Histogram<u64>,
    work: Histogram<u64>,
}

impl Timing {
    pub(super) fn new(status: Arc<ScanStatus>) -> Self {
        // Fixed bounds, since a histogram that grows allocates.
        let histogram = || Histogram::new_with_max(60_000_000, 2).expect("the bounds are valid");
        Self { status, lateness: histogram(), work: histogram() }
    }

    pub(super) fn record(&mut self, lateness: Duration, work: Duration) {
        let lateness = lateness.as_micros() as u64;
        let class = LATENESS_BOUNDS_US.partition_point(|bound| *bound < lateness);
        self.status.lateness_counts[class].fetch_add(1, Relaxed);
        self.status.lateness_sum_us.fetch_add(lateness, Relaxed);
        self.lateness.saturating_record(lateness);
        self.work.saturating_record(work.as_micros() as u64);
    }

    /// This walks the histograms, so it is not for every cycle.
    pub(super) fn summarise(&self) {
        for (histogram, out) in
            [(&self.lateness, &self.status.lateness_us), (&self.work, &self.status.work_us)]
        {
            out.p50.store(histogram.value_at_quantile(0.5), Relaxed);
            out.p99.store(histogram.value_at_quantile(0.99), Relaxed);
            out.max.store(histogram.max(), Relaxed);
        }
    }
}
