//! The watches of a layout, found by the points that concern them.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use scanloop_model::{
    alarm::AlarmKey,
    binding::watched_points,
    point::{Layout, PointId},
};
use scanloop_sdk::{Instant, Sample};

use super::{builtin, watch::Watch};

#[derive(Default)]
pub(super) struct Watches {
    /// Each with the time of its timer.
    all: Vec<(Watch, Instant)>,
    /// A point, a watch that it concerns, and whether as its limit; sorted.
    readers: Vec<(PointId, u32, bool)>,
    is_read: Vec<bool>,
    timers: BTreeSet<(Instant, u32)>,
}

impl Watches {
    /// A watch whose alarm is unchanged goes on. `adopt` is called for each that is new.
    pub(super) fn rebuild(&mut self, layout: &Layout, mut adopt: impl FnMut(&mut Watch)) {
        let mut old: HashMap<_, _> =
            self.all.drain(..).map(|old_watch| (old_watch.0.key(), old_watch)).collect();
        *self = Self { is_read: vec![false; layout.point_slots()], ..Self::default() };
        let plant = layout.plant();
        let meter_fault = builtin::meter_fault(plant).map(Arc::new);
        for alarm in plant.alarms.iter().chain(&meter_fault) {
            let (points, limit) =
                if meter_fault.as_ref().is_some_and(|built_in| Arc::ptr_eq(built_in, alarm)) {
                    (
                        layout
                            .devices()
                            .iter()
                            .filter_map(|device| layout.point(device.fault))
                            .collect(),
                        None,
                    )
                } else {
                    let bound = watched_points(alarm, layout);
                    bound
                        .inspect_err(|cause| log::warn!("alarm {}: {cause}", alarm.name))
                        .unwrap_or_default()
                };
            for point in points {
                let (place, mut watch) =
                    (self.all.len() as u32, Watch::new(alarm.clone(), point.name.clone()));
                let kept = old.remove(&watch.key()).filter(|(old, _)| old.alarm == *alarm);
                let (watch, timer) = kept.unwrap_or_else(|| {
                    adopt(&mut watch);
                    (watch, Instant::NEVER)
                });
                self.timers.extend((timer != Instant::NEVER).then_some((timer, place)));
                self.all.push((watch, timer));
                self.readers.push((point.id, place, false));
                self.readers.extend(limit.map(|limit| (limit.id, place, true)));
            }
        }
        self.readers.sort_unstable();
        self.readers.iter().for_each(|(point, ..)| self.is_read[point.index()] = true);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Watch> {
        self.all.iter().map(|(watch, _)| watch)
    }

    /// Judged at once, or a later update of the same batch could hide a short excursion.
    pub(super) fn observe(
        &mut self,
        point: PointId,
        sample: &Sample,
        now: Instant,
        turned: &mut impl FnMut(&Watch),
    ) {
        if self.is_read.get(point.index()) != Some(&true) {
            return;
        }
        let mut next = self.readers.partition_point(|(read, ..)| *read < point);
        while let Some(&(_, place, is_limit)) =
            self.readers.get(next).filter(|reader| reader.0 == point)
        {
            let (watch, _) = &mut self.all[place as usize];
            if is_limit {
                watch.set_limit(sample)
            } else {
                watch.observe(sample, now)
            }
            self.judge(place, now, turned);
            next += 1;
        }
    }

    /// Judges those whose timers are due.
    pub(super) fn pass_time(&mut self, now: Instant, turned: &mut impl FnMut(&Watch)) {
        while let Some(&(_, place)) = self.timers.first().filter(|(at, _)| *at <= now) {
            self.judge(place, now, turned);
        }
    }

    pub(super) fn next_timer(&self) -> Instant {
        self.timers.first().map_or(Instant::NEVER, |(at, _)| *at)
    }

    /// Takes these as active from before a restart, and judges whether they still are.
    pub(super) fn activate(
        &mut self,
        keys: &HashSet<AlarmKey>,
        now: Instant,
        turned: &mut impl FnMut(&Watch),
    ) {
        for place in 0..self.all.len() {
            if keys.contains(&self.all[place].0.key()) {
                self.all[place].0.is_active = true;
                self.judge(place as u32, now, turned);
            }
        }
    }

    fn judge(&mut self, place: u32, now: Instant, turned: &mut impl FnMut(&Watch)) {
        let (watch, timer) = &mut self.all[place as usize];
        let (was_active, next) = (watch.is_active, watch.judge(now));
        if next != *timer {
            self.timers.remove(&(std::mem::replace(timer, next), place));
            self.timers.extend((next != Instant::NEVER).then_some((next, place)));
        }
        if watch.is_active != was_active {
            turned(watch);
        }
    }
}
