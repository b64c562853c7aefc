//! A copy of the process image.

use std::sync::Arc;

use scanloop_sdk::Sample;

use crate::point::{DevicePoints, Layout, Point, PointId};

/// A consumer's own copy of the process image.
#[derive(Default)]
pub struct Mirror {
    layout: Option<Arc<Layout>>,
    samples: Vec<Option<Sample>>,
}

impl Mirror {
    pub fn set_layout(&mut self, layout: &Arc<Layout>) {
        self.samples.resize(layout.point_slots(), None);
        // A name may come back, or change its unit, and must not show its old value until its new one.
        for old in self.layout.iter().flat_map(|old| old.points()) {
            if layout.point(old.id).is_none_or(|new| new.info != old.info) {
                self.samples[old.id.index()] = None;
            }
        }
        self.layout = Some(layout.clone());
    }

    pub fn set(&mut self, id: PointId, sample: Sample) {
        if let Some(slot) = self.samples.get_mut(id.index()) {
            *slot = Some(sample);
        }
    }

    pub fn layout(&self) -> Option<&Layout> {
        self.layout.as_deref()
    }

    pub fn shared_layout(&self) -> Option<Arc<Layout>> {
        self.layout.clone()
    }

    pub fn sample(&self, id: PointId) -> Option<&Sample> {
        self.samples.get(id.index())?.as_ref()
    }

    pub fn devices(&self) -> &[DevicePoints] {
        self.layout().map_or(&[], Layout::devices)
    }

    /// In the plant file's order.
    pub fn points(&self) -> impl Iterator<Item = (&Point, &Sample)> {
        self.layout()
            .into_iter()
            .flat_map(Layout::points)
            .filter_map(|point| Some((point, self.sample(point.id)?)))
    }
}
