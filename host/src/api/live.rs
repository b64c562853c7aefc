//! The API's own copy of the points and alarms, fed like any other consumer.

use std::{collections::BTreeMap, sync::Arc};

use scanloop_sdk::Sample;

use crate::{
    alarm::{Change, State},
    clock::Now,
    feed::{Consumer, Interest, Mirror},
    point::{Layout, PointId},
    store::journal::AlarmKey,
};

#[derive(Default)]
pub struct Live {
    pub mirror: Mirror,
    /// Those that are not normal.
    alarms: BTreeMap<AlarmKey, Change>,
}

impl Live {
    /// Those that are not normal, the most urgent first.
    pub fn alarms(&self) -> Vec<&Change> {
        let mut alarms = Vec::from_iter(self.alarms.values());
        alarms.sort_by_key(|it| (it.state as u8, std::cmp::Reverse((it.priority, it.time))));
        alarms
    }
}

impl Consumer for Live {
    /// So that a value's time is that of its last reading.
    fn interest(&self) -> Interest {
        Interest::Readings
    }

    fn layout(&mut self, layout: &Arc<Layout>, _: Now) {
        self.mirror.set_layout(layout);
    }

    fn point(&mut self, id: PointId, sample: Sample, _: Now) {
        self.mirror.set(id, sample);
    }

    fn alarm(&mut self, change: &Change) {
        let key = (change.alarm.clone(), change.point.clone());
        match change.state {
            State::Normal => self.alarms.remove(&key),
            _ => self.alarms.insert(key, change.clone()),
        };
    }
}
