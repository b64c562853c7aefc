//! A copy of the process image.

use std::sync::Arc;

use scanloop_sdk::Sample;

use crate::point::{DevicePoints, Layout, Point, PointId};

/// The samples that a consumer has been given.
#[derive(Clone, Default)]
pub struct Mirror {
    layout: Option<Arc<Layout>>,
    samples: Vec<Option<Sample>>,
}

impl Mirror {
    /// Keeps the samples of the points that go on.
    pub fn set_layout(&mut self, layout: &Arc<Layout>) {
        self.samples.resize(layout.point_slots(), None);
        if let Some(old) = self.layout.replace(layout.clone()) {
            let slots = self.samples.iter_mut().enumerate();
            for (_, sample) in slots.filter(|(index, _)| old.id_at(*index) != layout.id_at(*index))
            {
                *sample = None;
            }
        }
    }

    /// An id that the layout doesn't have is ignored.
    pub fn set(&mut self, id: PointId, sample: Sample) {
        if self.layout().is_some_and(|layout| layout.has(id)) {
            self.samples[id.index()] = Some(sample);
        }
    }

    /// `None` until it has been given one.
    pub fn layout(&self) -> Option<&Layout> {
        self.layout.as_deref()
    }

    /// As [`Self::layout`], for a caller that changes the mirror meanwhile.
    pub fn shared_layout(&self) -> Option<Arc<Layout>> {
        self.layout.clone()
    }

    /// `None` for a point that has left, or has not been published yet.
    pub fn sample(&self, id: PointId) -> Option<&Sample> {
        self.samples
            .get(id.index())
            .filter(|_| self.layout().is_some_and(|layout| layout.has(id)))?
            .as_ref()
    }

    /// The layout's devices.
    pub fn devices(&self) -> &[DevicePoints] {
        self.layout().map_or(&[], Layout::devices)
    }

    /// The points that have been published, in the plant file's order.
    pub fn points(&self) -> impl Iterator<Item = (&Point, &Sample)> {
        let points = self.layout().into_iter().flat_map(Layout::points);
        points.filter_map(|point| Some((point, self.sample(point.id)?)))
    }
}
