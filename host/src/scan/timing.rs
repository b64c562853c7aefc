//! How punctual the scan is, measured on its thread and read from others without a lock.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use hdrhistogram::Histogram;

#[derive(Default)]
pub struct ScanStatus {
    pub cycles: AtomicU64,
    /// Cycles that were left out, because their time had passed.
    pub overruns: AtomicU64,
    pub lateness_us: Quantiles,
    pub work_us: Quantiles,
}

#[derive(Default)]
pub struct Quantiles {
    p50: AtomicU64,
    p99: AtomicU64,
    max: AtomicU64,
}

impl std::fmt::Display for Quantiles {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [p50, p99, max] = [&self.p50, &self.p99, &self.max].map(|it| it.load(Relaxed));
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

pub struct Timing {
    pub status: Arc<ScanStatus>,
    lateness: Histogram<u64>,
    work: Histogram<u64>,
}

impl Timing {
    pub fn new(status: Arc<ScanStatus>) -> Self {
        // Fixed bounds, since a histogram that grows allocates.
        let histogram = || Histogram::new_with_max(60_000_000, 2).expect("the bounds are valid");
        Self { status, lateness: histogram(), work: histogram() }
    }

    pub fn record(&mut self, lateness: Duration, work: Duration) {
        self.lateness.saturating_record(lateness.as_micros() as u64);
        self.work.saturating_record(work.as_micros() as u64);
    }

    /// This walks the histograms, so it is not for every cycle.
    pub fn summarise(&self) {
        for (histogram, out) in
            [(&self.lateness, &self.status.lateness_us), (&self.work, &self.status.work_us)]
        {
            out.p50.store(histogram.value_at_quantile(0.5), Relaxed);
            out.p99.store(histogram.value_at_quantile(0.99), Relaxed);
            out.max.store(histogram.max(), Relaxed);
        }
    }
}
