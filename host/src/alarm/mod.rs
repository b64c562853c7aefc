//! Alarms: a consumer that watches points against limits.

mod announcer;
mod limit;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

pub use announcer::Announcer;
use limit::Limit;
use scanloop_sdk::{Instant, Sample, Timestamp, Value};
use serde::Serialize;

use crate::{
    clock::Now,
    feed::Consumer,
    json::{JsonTime, JsonValue},
    plant,
    point::{Layout, Point, PointId},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Active,
    /// Back to normal, but not acknowledged.
    Cleared,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Cleared => "cleared",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub time: Timestamp,
    pub alarm: String,
    pub point: Arc<str>,
    pub state: State,
    pub priority: &'static str,
    pub value: Option<Value>,
}

impl Change {
    pub fn json(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct Json<'a> {
            time: JsonTime,
            alarm: &'a str,
            point: &'a str,
            state: &'a str,
            priority: &'a str,
            value: JsonValue<'a>,
        }
        let Self { time, alarm, point, state, priority, value } = self;
        Json {
            time: JsonTime(*time),
            alarm,
            point,
            state: state.name(),
            priority,
            value: JsonValue(value.as_ref()),
        }
    }
}

/// The points that an alarm watches. The plant's check and the running controller use the same rules.
pub fn watched_points<'a>(
    alarm: &plant::Alarm,
    layout: &'a Layout,
) -> Result<Vec<&'a Point>, String> {
    let points = layout
        .resolve(&alarm.point)
        .or_else(|cause| if layout.awaits(&alarm.point) { Ok(Vec::new()) } else { Err(cause) })?;
    let kind = alarm.condition.kind();
    let fitting: Vec<_> = points.iter().copied().filter(|point| point.info.kind == kind).collect();
    match points.first().filter(|_| fitting.is_empty()) {
        Some(odd) => Err(format!(
            "{} is {}, but the alarm compares it with {kind}. Use `equals` with a value of its type",
            odd.name, odd.info.kind
        )),
        None => Ok(fitting),
    }
}

/// A point, and an alarm's position in the plant.
type Key = (PointId, usize);

pub struct Alarms {
    announcer: Announcer,
    layout: Option<Arc<Layout>>,
    watches: BTreeMap<Key, (Limit, Option<Value>)>,
    timers: BTreeSet<(Instant, Key)>,
}

impl Alarms {
    pub fn new(announcer: Announcer) -> Self {
        Self { announcer, layout: None, watches: BTreeMap::new(), timers: BTreeSet::new() }
    }
}

impl Consumer for Alarms {
    fn layout(&mut self, layout: &Arc<Layout>, _: Now) {
        let mut old = std::mem::take(&mut self.watches);
        for (index, alarm) in layout.plant().alarms.iter().enumerate() {
            let points = watched_points(alarm, layout)
                .inspect_err(|cause| log::warn!("alarm {}: {cause}", alarm.name));
            for key in points.iter().flatten().map(|point| (point.id, index)) {
                self.watches.insert(key, old.remove(&key).unwrap_or_default());
            }
        }
        self.layout = Some(layout.clone());
    }

    fn point(&mut self, id: PointId, sample: Sample, now: Now) {
        let Some(layout) = &self.layout else { return };
        for (key, (limit, value)) in self.watches.range_mut((id, 0)..=(id, usize::MAX)) {
            limit.turns_at.map(|at| self.timers.remove(&(at, *key)));
            limit.observe(&layout.plant().alarms[key.1], &sample, now.instant);
            self.timers.extend(limit.turns_at.map(|at| (at, *key)));
            value.clone_from(&sample.value);
        }
        // At once, or a later update of the same batch could hide a short excursion.
        self.step(now);
    }

    fn step(&mut self, now: Now) -> Instant {
        while self.timers.first().is_some_and(|(at, _)| *at <= now.instant)
            && let Some((_, key)) = self.timers.pop_first()
        {
            if let Some((limit, value)) = self.watches.get_mut(&key)
                && let Some(layout) = &self.layout
                && let Some(point) = layout.point(key.0)
                && limit.turn_if_due(now.instant)
            {
                let alarm = &layout.plant().alarms[key.1];
                self.announcer.announce(Change {
                    time: now.wall,
                    alarm: alarm.name.clone(),
                    point: point.name.clone(),
                    state: if limit.is_active { State::Active } else { State::Cleared },
                    priority: alarm.priority,
                    value: value.clone(),
                });
            }
        }
        self.timers.first().map_or(Instant::NEVER, |(at, _)| *at)
    }
}
