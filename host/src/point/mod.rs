//! Points: their names, their states, and the set of them that a plant has.

mod layout;
mod pattern;
pub mod text;

use std::sync::Arc;

pub use layout::{Device, Layout};
pub use pattern::Pattern;
use scanloop_sdk::{Sample, driver::PointInfo};

/// A point's place in the process image. A name keeps its id for as long as the controller runs, so
/// a message that is under way while the layout changes still means the same point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(pub u32);

/// A device's place in the layout, kept by its name as a [`PointId`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub u32);

impl PointId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl DeviceId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    pub id: PointId,
    /// `DEVICE.NAME`, `LOGIC.OUTPUT` or a variable's name.
    pub name: Arc<str>,
    /// Shared between devices of one model.
    pub info: Arc<PointInfo>,
    pub source: Source,
}

/// Where a point's values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Device(DeviceId),
    Logic,
    Variable,
}

/// What the process image holds for a point.
#[derive(Clone, Debug, PartialEq)]
pub struct PointState {
    pub sample: Sample,
    /// An operator's value stands in for the real one. It is never billed.
    pub forced: bool,
}

/// The points that the host adds to every device's own, in this order.
pub fn status_points() -> [PointInfo; 2] {
    [PointInfo::bool("online"), PointInfo::bool("fault")]
}
