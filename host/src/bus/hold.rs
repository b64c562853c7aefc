//! Keeps driven points at the states that logic wants. Only the present state is ever kept.

use std::collections::{BTreeMap, VecDeque};

use scanloop_sdk::{Value, driver::Reading};

use crate::point::PointId;

#[derive(Default)]
pub struct Holds {
    held: BTreeMap<PointId, Held>,
    /// The points to write next.
    queue: VecDeque<PointId>,
}

struct Held {
    value: Value,
    is_written: bool,
    /// What the device has made of a number, which it may round.
    read_back: Option<Value>,
    /// Nothing drives the point any more, so it is let go once it has this value.
    is_last: bool,
}

impl Holds {
    /// Without a value the point is let go.
    pub fn set(&mut self, point: PointId, value: Option<Value>, is_last: bool) {
        match (value, self.held.get_mut(&point)) {
            (None, _) => drop(self.held.remove(&point)),
            (Some(value), Some(held)) if held.value == value && !is_last => held.is_last = false,
            (Some(value), _) => {
                self.held
                    .insert(point, Held { value, is_written: false, read_back: None, is_last });
                enqueue(&mut self.queue, point);
            }
        }
    }

    pub fn has_next(&self) -> bool {
        !self.queue.is_empty()
    }

    /// One that is not then [`written`](Self::written) comes up again after its device's next reading.
    pub fn next(&mut self) -> Option<(PointId, Value)> {
        std::iter::from_fn(|| self.queue.pop_front())
            .find_map(|point| Some((point, self.held.get(&point)?.value.clone())))
    }

    pub fn written(&mut self, point: PointId) {
        match self.held.get_mut(&point) {
            Some(held) if !held.is_last => (held.is_written, held.read_back) = (true, None),
            _ => drop(self.held.remove(&point)),
        }
    }

    /// Looks whether a device has lost a state, as in a power cut. Only a scheduled poll leads to a
    /// write, or a device that ignores writes would take up the bus.
    pub fn compare(&mut self, points: &[PointId], reading: &Reading, is_scheduled: bool) {
        for (index, point) in points.iter().enumerate() {
            let Some(held) = self.held.get_mut(point) else { continue };
            let found = reading.get(index);
            if held.is_written && held.read_back.is_none() && held.value.as_f64().is_some() {
                held.read_back = found.cloned();
            }
            let is_lost =
                found.is_some_and(|it| *it != *held.read_back.as_ref().unwrap_or(&held.value));
            if is_scheduled && (is_lost || !held.is_written) {
                enqueue(&mut self.queue, *point);
            }
        }
    }

    pub fn retain(&mut self, exists: impl Fn(PointId) -> bool) {
        self.held.retain(|point, _| exists(*point));
    }
}

fn enqueue(queue: &mut VecDeque<PointId>, point: PointId) {
    if !queue.contains(&point) {
        queue.push_back(point);
    }
}
