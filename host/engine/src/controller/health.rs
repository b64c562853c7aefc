//! Logs and raises what the scan can only count.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use scanloop_model::{notice::AlarmFlag, system_alarm::SystemAlarm};
use scanloop_sdk::Instant;

use super::Handle;

pub(super) const LOOK_EVERY: Duration = Duration::from_secs(5);
/// Overruns in so many looks in a row are an alarm, which as many calm ones end.
const REPEATED: i32 = 3;

pub(super) struct Health {
    overruns: Counter,
    /// The looks in a row that found overruns, or if negative that found none.
    streak: i32,
    alarm: AlarmFlag,
    /// Each consumer's name, and the cycles for which it was behind.
    consumers: Vec<(&'static str, Arc<AtomicU64>, Counter)>,
}

/// A count of missed cycles, which is logged when it starts and ceases to grow.
#[derive(Default)]
struct Counter {
    count: u64,
    started_at_count: Option<u64>,
}

impl Counter {
    /// True if it has grown.
    fn look(&mut self, count: u64, who: &str, start: &str, end: &str) -> bool {
        let before = std::mem::replace(&mut self.count, count);
        if count > before && self.started_at_count.is_none() {
            self.started_at_count = Some(before);
            log::warn!("{who} {start}");
        } else if let Some(first) = self.started_at_count.take_if(|_| count == before) {
            log::info!("{who} {end} {} cycles", count - first);
        }
        count > before
    }
}

impl Health {
    pub(super) fn new(consumers: impl Iterator<Item = (&'static str, Arc<AtomicU64>)>) -> Self {
        Self {
            overruns: Counter::default(),
            streak: 0,
            alarm: AlarmFlag::new(SystemAlarm::ScanOverruns, "scan"),
            consumers: consumers.map(|(name, behind)| (name, behind, Counter::default())).collect(),
        }
    }

    pub(super) fn look(&mut self, handle: &Handle, now: Instant) {
        let advice = "misses cycles. Lengthen `cycle`, or set `realtime_priority`";
        let count = handle.scan.overruns.load(Relaxed);
        self.streak = match self.overruns.look(
            count,
            "the scan",
            advice,
            "is on time again, after missing",
        ) {
            true => self.streak.clamp(0, REPEATED - 1) + 1,
            false => self.streak.clamp(1 - REPEATED, 0) - 1,
        };
        // A scan that stands still can't even count what it misses.
        if handle.scan.cycles.load(Relaxed) > 0 && !handle.scan.is_alive(now) {
            self.streak = REPEATED;
            self.alarm
                .set(&handle.notices, Some("the scan has stalled. Shorten the logic's `budget`"));
        } else if self.streak.abs() == REPEATED {
            let reason = (self.streak > 0).then(|| format!("the scan {advice}"));
            self.alarm.set(&handle.notices, reason.as_deref());
        }
        for (name, behind, counter) in &mut self.consumers {
            let start = "is too slow, and gets only the latest values";
            counter.look(behind.load(Relaxed), name, start, "has caught up, after");
        }
        for module in handle.roster().modules.iter().filter(|module| module.is_hung.load(Relaxed)) {
            let name = module.name.as_str().into();
            handle.notices.system_alarm(SystemAlarm::LogicFailed, name, module.failure());
        }
    }
}
