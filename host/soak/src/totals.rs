//! Adds up the figures of the controllers that have run one after another, and judges their overruns.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use scanloop_engine::{controller::Handle, scan::LATENESS_BOUNDS_US};
use serde_json::Value as Json;

use super::{Finding, Outcome, Reason};

/// So many missed cycles never fail a test, since any machine stalls now and then.
const OVERRUNS_FORGIVEN: u64 = 10;
/// The keys of the status whose values are counted since a controller's start.
const COUNTS: [&str; 8] =
    ["cycles", "overruns", "requests", "timeouts", "bad_frames", "readings", "late", "failures"];
/// Those that can't be added up. The worst controller's stands for all.
const QUANTILES: [&str; 3] = ["p50", "p99", "max"];

#[derive(Clone, Default)]
pub(crate) struct Totals {
    /// The status object, for the whole time.
    pub status: Json,
    pub lateness_counts: [u64; LATENESS_BOUNDS_US.len()],
    uptime: Duration,
}

impl Totals {
    /// Adds a controller that has run for `uptime`.
    pub(crate) fn add(&mut self, handle: &Handle, uptime: Duration) {
        self.uptime += uptime;
        let share = if self.uptime.is_zero() { 1.0 } else { uptime.div_duration_f64(self.uptime) };
        let earlier = std::mem::replace(&mut self.status, handle.status());
        merge(&mut self.status, &earlier, share);
        for (sum, count) in self.lateness_counts.iter_mut().zip(&handle.scan.lateness_counts) {
            *sum += count.load(Relaxed);
        }
    }
}

/// `share` is the part of the whole time that `latest` is about.
fn merge(latest: &mut Json, earlier: &Json, share: f64) {
    if let Json::Array(entries) = latest {
        entries.iter_mut().zip(0..).for_each(|(entry, place)| merge(entry, &earlier[place], share));
    }
    for (key, value) in latest.as_object_mut().into_iter().flatten() {
        let old = &earlier[key];
        match (value.as_u64().zip(old.as_u64()), value.as_f64().zip(old.as_f64())) {
            (Some((new, old)), _) if COUNTS.contains(&key.as_str()) => *value = (new + old).into(),
            (Some((new, old)), _) if QUANTILES.contains(&key.as_str()) => {
                *value = new.max(old).into()
            }
            (_, Some((new, old))) if key == "load" => {
                *value = (((share * new + (1.0 - share) * old) * 1e4).round() / 1e4).into();
            }
            _ => merge(value, old, share),
        }
    }
}

fn allowed_overruns(cycles: u64, most: f64) -> u64 {
    if most > 0.0 { OVERRUNS_FORGIVEN.max((most * cycles as f64) as u64) } else { 0 }
}

/// False if the scan would have been allowed to miss all its cycles.
pub(crate) fn could_overrun(outcome: &Outcome, most: f64) -> bool {
    let all = ["cycles", "overruns"].iter().filter_map(|key| outcome.status[key].as_u64()).sum();
    all > allowed_overruns(all, most)
}

/// `most` is the share of the cycles that may be missed.
pub(crate) fn overruns(outcome: &Outcome, most: f64) -> Option<Finding> {
    let [cycles, overruns] = ["cycles", "overruns"].map(|key| outcome.status[key].as_u64());
    let (all, overruns) = (cycles? + overruns?, overruns?);
    (overruns > allowed_overruns(all, most)).then(|| {
        let text =
            format!("it has missed {overruns} of {all} cycles, and may miss {} %", 100.0 * most);
        Finding::new(Reason::Overruns, outcome.ran, "the scan", text)
    })
}
