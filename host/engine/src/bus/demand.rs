//! Keeps driven points at the states that logic wants. Only the present state is ever kept.

use std::collections::{BTreeMap, VecDeque};

use scanloop_model::point::PointId;
use scanloop_sdk::{Value, driver::Reading};

#[derive(Default)]
pub(super) struct OutputDemands {
    demanded: BTreeMap<PointId, DemandedState>,
    /// The points to write next.
    queue: VecDeque<PointId>,
}

struct DemandedState {
    value: Value,
    is_written: bool,
    /// What the device has made of a number, which it may round.
    read_back: Option<Value>,
    /// Nothing drives the point any more, so it is let go once it has this value.
    is_last: bool,
}

impl OutputDemands {
    /// Without a value the point is let go.
    pub(super) fn set(&mut self, point: PointId, value: Option<Value>, is_last: bool) {
        match (value, self.demanded.get_mut(&point)) {
            (None, _) => drop(self.demanded.remove(&point)),
            (Some(value), Some(demanded)) if demanded.value == value && !is_last => {
                demanded.is_last = false
            }
            (Some(value), _) => {
                self.demanded.insert(
                    point,
                    DemandedState { value, is_written: false, read_back: None, is_last },
                );
                enqueue(&mut self.queue, point);
            }
        }
    }

    pub(super) fn has_next(&self) -> bool {
        !self.queue.is_empty()
    }

    /// One that is not then [`written`](Self::written) comes up again after its device's next reading.
    pub(super) fn next(&mut self) -> Option<(PointId, Value)> {
        std::iter::from_fn(|| self.queue.pop_front())
            .find_map(|point| Some((point, self.demanded.get(&point)?.value.clone())))
    }

    pub(super) fn written(&mut self, point: PointId) {
        match self.demanded.get_mut(&point) {
            Some(demanded) if !demanded.is_last => {
                (demanded.is_written, demanded.read_back) = (true, None)
            }
            _ => drop(self.demanded.remove(&point)),
        }
    }

    /// Looks whether a device has lost a state, as in a power cut. Only a scheduled poll leads to a
    /// write, or a device that ignores writes would take up the bus.
    pub(super) fn compare(&mut self, points: &[PointId], reading: &Reading, is_scheduled: bool) {
        for (index, point) in points.iter().enumerate() {
            let Some(demanded) = self.demanded.get_mut(point) else { continue };
            let found = reading.get(index);
            if demanded.is_written
                && demanded.read_back.is_none()
                && demanded.value.as_f64().is_some()
            {
                demanded.read_back = found.cloned();
            }
            let is_lost = found.is_some_and(|shown| {
                *shown != *demanded.read_back.as_ref().unwrap_or(&demanded.value)
            });
            if is_scheduled && (is_lost || !demanded.is_written) {
                enqueue(&mut self.queue, *point);
            }
        }
    }

    pub(super) fn retain(&mut self, exists: impl Fn(PointId) -> bool) {
        self.demanded.retain(|point, _| exists(*point));
    }
}

fn enqueue(queue: &mut VecDeque<PointId>, point: PointId) {
    if !queue.contains(&point) {
        queue.push_back(point);
    }
}
