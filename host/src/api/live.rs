//! The API's own copy of the points and alarms, fed like any other consumer. Each change has a version,
//! so a client's backlog is one number however far behind it is.

use std::{cell::OnceCell, collections::BTreeMap, sync::Arc};

use axum::body::Bytes;
use scanloop_sdk::Sample;

use super::{description::describe, to_json};
use crate::{
    alarm::{AlarmChange, AlarmState},
    clock::Now,
    point::{Layout, PointId},
    store::journal::AlarmKey,
    subscriber::{Consumer, Interest, Mirror},
};

pub struct Live {
    pub layout: Arc<Layout>,
    pub mirror: Mirror,
    /// Those that are not normal.
    alarms: BTreeMap<AlarmKey, AlarmChange>,
    /// That of the latest change of any kind.
    pub version: u64,
    pub layout_version: u64,
    pub alarms_version: u64,
    point_versions: Vec<u64>,
    /// Made once, and shared by all clients.
    plant_json: OnceCell<Bytes>,
    alarms_json: OnceCell<Bytes>,
}

impl Live {
    /// `layout` stands in until the scan has published its own.
    pub fn new(layout: Arc<Layout>) -> Self {
        Self {
            layout,
            mirror: Mirror::default(),
            alarms: BTreeMap::new(),
            version: 1,
            layout_version: 1,
            alarms_version: 1,
            point_versions: Vec::new(),
            plant_json: OnceCell::new(),
            alarms_json: OnceCell::new(),
        }
    }

    /// Those that are not normal, the most urgent first.
    pub fn alarms(&self) -> Vec<&AlarmChange> {
        let mut alarms = Vec::from_iter(self.alarms.values());
        alarms.sort_by_key(|it| (it.state as u8, std::cmp::Reverse((it.priority, it.time))));
        alarms
    }

    pub fn alarms_json(&self) -> Bytes {
        let make = || to_json(&Vec::from_iter(self.alarms().into_iter().map(AlarmChange::json)));
        self.alarms_json.get_or_init(make).clone()
    }

    pub fn plant_json(&self) -> Bytes {
        self.plant_json.get_or_init(|| to_json(&describe(&self.layout))).clone()
    }

    /// The point's sample, if it is newer than `version`.
    pub fn sample_since(&self, id: PointId, version: u64) -> Option<&Sample> {
        self.mirror.sample(id).filter(|_| self.point_versions[id.index()] > version)
    }

    fn next_version(&mut self) -> u64 {
        self.version += 1;
        self.version
    }
}

impl Consumer for Live {
    /// So that a value's time is that of its last reading.
    fn interest(&self) -> Interest {
        Interest::Readings
    }

    fn layout(&mut self, layout: &Arc<Layout>, _: Now) {
        self.mirror.set_layout(layout);
        self.point_versions.resize(layout.point_slots(), 0);
        (self.layout, self.layout_version) = (layout.clone(), self.next_version());
        self.plant_json.take();
    }

    fn point(&mut self, id: PointId, sample: Sample, _: Now) {
        self.mirror.set(id, sample);
        let version = self.next_version();
        if let Some(slot) = self.point_versions.get_mut(id.index()) {
            *slot = version;
        }
    }

    fn alarm(&mut self, change: &AlarmChange) {
        let key = (change.alarm.clone(), change.point.clone());
        match change.state {
            AlarmState::Normal => self.alarms.remove(&key),
            _ => self.alarms.insert(key, change.clone()),
        };
        self.alarms_version = self.next_version();
        self.alarms_json.take();
    }
}
