//! Counts how often each relay switches, and when.

use std::{collections::HashMap, time::Duration};

use scanloop_model::point::{Layout, Point, PointId};
use scanloop_sdk::{Sample, Value, ValueKind, driver::Access};
use serde::{Deserialize, Serialize};

/// Past this, each two slices of a timeline become one.
const MOST_SLICES: usize = 120;
const FIRST_SLICE: Duration = Duration::from_secs(1);

/// What one relay has done, as far as the controller has read it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RelayOutcome {
    /// The name of its point.
    pub name: String,
    /// How often it has gone on or off.
    pub switchings: u64,
    /// The shortest time between two switchings.
    pub shortest_interval: Option<Duration>,
    /// The length of each slice of the timeline. The last slice may be shorter.
    pub slice: Duration,
    /// The test from its start to its end, in at most 120 slices.
    pub timeline: Vec<RelaySlice>,
}

/// What a relay has done in one slice of time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RelaySlice {
    /// How often it has gone on or off.
    pub switchings: u32,
    /// The time for which it was known to be on.
    pub on: Duration,
    /// The time for which it was known to be off. For the rest, its point was not good.
    pub off: Duration,
}

struct Relay {
    outcome: RelayOutcome,
    is_driven: bool,
    /// What it was last seen to be, and whether that still holds.
    was_on: Option<bool>,
    is_known: bool,
    switched_at: Option<Duration>,
    /// Where its timeline ends.
    until: Duration,
}

/// Every time is counted from the test's start.
#[derive(Default)]
pub(crate) struct Switchings {
    relays: Vec<Relay>,
    /// For each point's slot, its place among the relays.
    by_slot: Vec<Option<usize>>,
}

/// Whether it is a device's writable true-or-false point.
pub(crate) fn is_relay(point: &Point, layout: &Layout) -> bool {
    (point.info.kind, point.info.access) == (ValueKind::Bool, Access::State)
        && layout.owner(point).is_some()
}

impl Relay {
    fn new(name: &str, is_driven: bool) -> Self {
        let outcome = RelayOutcome {
            name: name.into(),
            switchings: 0,
            shortest_interval: None,
            slice: FIRST_SLICE,
            timeline: vec![RelaySlice::default()],
        };
        Self {
            outcome,
            is_driven,
            was_on: None,
            is_known: false,
            switched_at: None,
            until: Duration::ZERO,
        }
    }

    /// Draws the timeline on to `now`.
    fn advance(&mut self, now: Duration) {
        let RelayOutcome { slice, timeline, .. } = &mut self.outcome;
        while self.until < now {
            if self.until == *slice * timeline.len() as u32 {
                if timeline.len() == MOST_SLICES {
                    *timeline = timeline.chunks(2).map(|pair| pair[0].with(pair[1])).collect();
                    *slice *= 2;
                }
                timeline.push(RelaySlice::default());
            }
            let end = now.min(*slice * timeline.len() as u32);
            match (timeline.last_mut(), self.was_on.filter(|_| self.is_known)) {
                (Some(last), Some(true)) => last.on += end - self.until,
                (Some(last), Some(false)) => last.off += end - self.until,
                _ => {}
            }
            self.until = end;
        }
    }

    fn see(&mut self, is_on: Option<bool>, now: Duration) {
        if is_on == self.was_on.filter(|_| self.is_known) {
            return;
        }
        self.advance(now);
        if is_on.zip(self.was_on).is_some_and(|(is_on, was_on)| is_on != was_on) {
            let RelayOutcome { switchings, shortest_interval, timeline, .. } = &mut self.outcome;
            let interval = self.switched_at.replace(now).map(|before| now.saturating_sub(before));
            *shortest_interval = shortest_interval.iter().copied().chain(interval).min();
            *switchings += 1;
            if let Some(last) = timeline.last_mut() {
                last.switchings = last.switchings.saturating_add(1);
            }
        }
        (self.was_on, self.is_known) = (is_on.or(self.was_on), is_on.is_some());
    }
}

impl RelaySlice {
    fn with(self, other: Self) -> Self {
        let switchings = self.switchings.saturating_add(other.switchings);
        Self { switchings, on: self.on + other.on, off: self.off + other.off }
    }
}

impl Switchings {
    pub(crate) fn layout(&mut self, layout: &Layout) {
        let names = self.relays.iter().map(|relay| relay.outcome.name.clone());
        let known: HashMap<_, usize> = names.zip(0..).collect();
        self.by_slot = vec![None; layout.point_slots()];
        for point in layout.points().iter().filter(|point| is_relay(point, layout)) {
            let place = known.get(&*point.name).copied().unwrap_or_else(|| {
                let is_driven = layout.plant().binding_to(&point.name).is_some();
                self.relays.push(Relay::new(&point.name, is_driven));
                self.relays.len() - 1
            });
            self.by_slot[point.id.index()] = Some(place);
        }
    }

    pub(crate) fn point(&mut self, id: PointId, sample: &Sample, now: Duration) {
        if let Some(place) = self.by_slot[id.index()] {
            self.relays[place].see(sample.good_value().and_then(Value::as_bool), now);
        }
    }

    pub(crate) fn controller_stopped(&mut self, now: Duration) {
        self.relays.iter_mut().for_each(|relay| relay.see(None, now));
    }

    pub(crate) fn outcomes(&mut self, now: Duration) -> Vec<RelayOutcome> {
        let in_use = |relay: &&mut Relay| relay.is_driven || relay.outcome.switchings > 0;
        let outcome = |relay: &mut Relay| {
            relay.advance(now);
            relay.outcome.clone()
        };
        self.relays.iter_mut().filter(in_use).map(outcome).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_year_of_switchings_adds_up_in_a_bounded_timeline() {
        let (mut relay, hour) = (Relay::new("relay", true), Duration::from_secs(3600));
        // Each day it is on for 6 hours and off for 17, and then not good for one.
        for day in 0..365 {
            for (at, is_on) in [(0, Some(true)), (6, Some(false)), (23, None)] {
                relay.see(is_on, hour * (24 * day + at));
            }
        }
        relay.advance(hour * 24 * 365);
        let RelayOutcome { switchings, shortest_interval, timeline, .. } = relay.outcome;
        assert_eq!((switchings, shortest_interval), (729, Some(6 * hour)));
        assert!((MOST_SLICES / 2..=MOST_SLICES).contains(&timeline.len()));
        let sum = timeline.into_iter().fold(RelaySlice::default(), RelaySlice::with);
        assert_eq!(sum, RelaySlice { switchings: 729, on: hour * 6 * 365, off: hour * 17 * 365 });
    }
}
