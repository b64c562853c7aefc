//! What every interface shows: the present points and the open alarms.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    sync::{Arc, LazyLock},
};

use scanloop_base::clock::Now;
use scanloop_sdk::{Quality, Sample};

use crate::{
    alarm::{AlarmChange, AlarmKey, AlarmState},
    mirror::Mirror,
    point::{DevicePoints, Layout, Point, PointId},
    subscriber::{Consumer, Interest},
};

/// The present, as a consumer has been told it. Each change has a version, so whoever follows the view
/// needs to remember one number, however far behind it is.
pub struct View {
    layout: Arc<Layout>,
    mirror: Mirror,
    /// What is shown in place of `mirror` while the scan is stalled.
    stalled: Option<Mirror>,
    /// The alarms that are not normal.
    open_alarms: BTreeMap<AlarmKey, AlarmChange>,
    versions: Versions,
    point_versions: Vec<u64>,
}

/// The versions of a view's latest changes. They start at 1.
#[derive(Clone, Copy)]
pub struct Versions {
    /// Of any change.
    pub latest: u64,
    /// Of the layout.
    pub layout: u64,
    /// Of the open alarms.
    pub alarms: u64,
}

impl View {
    /// `layout` stands in, without any sample, until the scan has published its own.
    pub fn new(layout: Arc<Layout>) -> Self {
        Self {
            layout,
            mirror: Mirror::default(),
            stalled: None,
            open_alarms: BTreeMap::new(),
            versions: Versions { latest: 1, layout: 1, alarms: 1 },
            point_versions: Vec::new(),
        }
    }

    /// The points that there are.
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// False until the scan has published its first layout.
    pub fn has_started(&self) -> bool {
        self.mirror.layout().is_some()
    }

    /// True while the scan publishes nothing. No sample is good then.
    pub fn is_stalled(&self) -> bool {
        self.stalled.is_some()
    }

    /// When it last changed.
    pub fn versions(&self) -> Versions {
        self.versions
    }

    /// `None` for a point that has not been published yet.
    pub fn sample(&self, id: PointId) -> Option<&Sample> {
        self.stalled.as_ref().unwrap_or(&self.mirror).sample(id)
    }

    /// The point's sample, if it is newer than `version`.
    pub fn sample_since(&self, id: PointId, version: u64) -> Option<&Sample> {
        self.sample(id).filter(|_| self.point_versions[id.index()] > version)
    }

    /// The points that have been published, in the plant file's order.
    pub fn points(&self) -> impl Iterator<Item = (&Point, &Sample)> {
        self.layout.points().iter().filter_map(|point| Some((point, self.sample(point.id)?)))
    }

    /// The sample that gives a device its quality: the worst of [`Layout::quality_points`].
    pub fn worst_sample(&self, device: &DevicePoints) -> Option<&Sample> {
        let samples =
            self.layout.quality_points(device).into_iter().filter_map(|id| self.sample(id));
        // Of several that are as bad, the first has the reason that matters most.
        samples.min_by_key(|sample| Reverse(sample.quality))
    }

    /// The alarms that are not normal, the most urgent first.
    pub fn open_alarms(&self) -> Vec<&AlarmChange> {
        let mut alarms = Vec::from_iter(self.open_alarms.values());
        alarms.sort_by_key(|alarm| (alarm.state as u8, Reverse((alarm.priority, alarm.time))));
        alarms
    }

    fn next_version(&mut self) -> u64 {
        self.versions.latest += 1;
        self.versions.latest
    }
}

impl Consumer for View {
    /// So that a value's time is that of its last reading.
    fn interest(&self) -> Interest {
        Interest::Readings
    }

    fn layout(&mut self, layout: &Arc<Layout>, _: Now) {
        self.mirror.set_layout(layout);
        self.stalled.iter_mut().for_each(|stalled| stalled.set_layout(layout));
        self.point_versions.resize(layout.point_slots(), 0);
        (self.layout, self.versions.layout) = (layout.clone(), self.next_version());
    }

    fn point(&mut self, id: PointId, sample: Sample, _: Now) {
        if let Some(stalled) = &mut self.stalled {
            stalled.set(id, as_stalled(&sample));
        }
        self.mirror.set(id, sample);
        let version = self.next_version();
        if let Some(slot) = self.point_versions.get_mut(id.index()) {
            *slot = version;
        }
    }

    fn alarm(&mut self, change: &AlarmChange) {
        match change.state {
            AlarmState::Normal => self.open_alarms.remove(&change.key()),
            _ => self.open_alarms.insert(change.key(), change.clone()),
        };
        self.versions.alarms = self.next_version();
    }

    fn scan_stalled(&mut self, is_stalled: bool, _: Now) {
        self.stalled = is_stalled.then(|| {
            let mut stalled = self.mirror.clone();
            self.mirror
                .points()
                .for_each(|(point, sample)| stalled.set(point.id, as_stalled(sample)));
            stalled
        });
        let version = self.next_version();
        self.point_versions.fill(version);
    }

    fn restart(&mut self, _: &str, _: Now) -> bool {
        let latest = self.next_version();
        let versions = Versions { latest, layout: latest, alarms: latest };
        *self = Self { versions, ..Self::new(self.layout.clone()) };
        true
    }
}

fn as_stalled(sample: &Sample) -> Sample {
    static REASON: LazyLock<Arc<str>> = LazyLock::new(|| "the scan has stalled".into());
    sample.clone().degraded(Quality::Stale, REASON.clone())
}
