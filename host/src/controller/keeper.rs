//! Does for the scan what it must not do itself: builds and frees images, and logs.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
use scanloop_sdk::{Instant, driver::PointInfo};

use crate::{
    bus::Learned,
    clock::Now,
    logic,
    point::Layout,
    runner::{Bell, Part},
    scan::{Image, ScanStatus},
};

const LOOK_EVERY: Duration = Duration::from_secs(5);
const WAIT_FOR_THE_SCAN: Duration = Duration::from_millis(10);

pub struct Keeper {
    pub layout: Arc<Layout>,
    pub modules: Vec<logic::Module>,
    pub learned: HashMap<Arc<str>, Vec<PointInfo>>,
    pub requests: Receiver<Learned>,
    pub successors: (Sender<Box<Image>>, Bell),
    pub retired: Receiver<Box<Image>>,
    pub status: Arc<ScanStatus>,
    pub overruns: Trouble,
    /// Each consumer's name, and the cycles for which it was behind.
    pub consumers: Vec<(&'static str, Arc<AtomicU64>, Trouble)>,
    pub look_at: Instant,
}

/// Watches a counter of troubles, so that they are logged when they start and end.
#[derive(Default)]
pub struct Trouble {
    count: u64,
    started_at_count: Option<u64>,
}

impl Trouble {
    fn look(&mut self, count: u64, who: &str, start: &str, end: &str) {
        let before = std::mem::replace(&mut self.count, count);
        if count > before && self.started_at_count.is_none() {
            self.started_at_count = Some(before);
            log::warn!("{who} {start}");
        } else if let Some(first) = self.started_at_count.take_if(|_| count == before) {
            log::info!("{who} {end} {} cycles", count - first);
        }
    }
}

impl Keeper {
    pub fn image(&self, now: Now) -> Box<Image> {
        let logic = self.modules.iter().map(|module| module.wire(&self.layout)).collect();
        Box::new(Image::new(self.layout.clone(), logic, self.consumers.len(), now.wall))
    }

    fn take_in_learned_points(&mut self, now: Now) {
        let mut waiting = Vec::new();
        for Learned { device, points, answer } in self.requests.try_iter() {
            self.learned.insert(device, points);
            waiting.push(answer);
        }
        self.layout = Arc::new(self.layout.successor(&self.learned));
        let _ = self.successors.0.try_send(self.image(now));
        self.successors.1.ring();
        for (bus, bell) in waiting {
            let _ = bus.try_send(self.layout.clone());
            bell.ring();
        }
    }
}

impl Part for Keeper {
    fn step(&mut self, now: Now) -> Instant {
        self.retired.try_iter().for_each(drop);
        if !self.requests.is_empty() {
            if self.successors.0.is_full() {
                return now.instant + WAIT_FOR_THE_SCAN;
            }
            self.take_in_learned_points(now);
        }
        if now.instant >= self.look_at {
            self.look_at = now.instant + LOOK_EVERY;
            let overruns = "misses cycles. Lengthen `cycle`, or set `realtime_priority`";
            self.overruns.look(
                self.status.overruns.load(Relaxed),
                "the scan",
                overruns,
                "is on time again, after missing",
            );
            for (name, behind, trouble) in &mut self.consumers {
                trouble.look(
                    behind.load(Relaxed),
                    name,
                    "is too slow, and gets only the latest values",
                    "has caught up, after",
                );
            }
        }
        self.look_at
    }
}
