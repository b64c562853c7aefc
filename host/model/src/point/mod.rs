//! Points: their names, their states, and the set of them that a plant has.

mod id;
mod json;
mod layout;

use std::sync::Arc;

pub use id::{DeviceId, PointId};
pub use json::JsonPoint;
pub use layout::{DevicePoints, Layout, PointsByDevice};
use scanloop_sdk::{ValueKind, driver::PointInfo};

/// A named value in the process image.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    /// Its place in the process image.
    pub id: PointId,
    /// `DEVICE.NAME`, `LOGIC.OUTPUT` or a variable's name.
    pub name: Arc<str>,
    /// Shared between devices of one model.
    pub info: Arc<PointInfo>,
}

impl Point {
    /// True if its device is sound without it: a meter may lack a number without a unit, such as its
    /// tariff.
    pub fn is_optional(&self) -> bool {
        self.info.unit.is_empty() && self.info.kind == ValueKind::Number
    }
}

/// The points that the host adds to every device's own, in this order.
pub fn status_points() -> [PointInfo; 2] {
    [PointInfo::bool("online"), PointInfo::bool("fault")]
}

/// Refuses a driver's points unless each has a name of its own that users can write.
pub fn check_device_points(points: &[PointInfo]) -> Result<(), String> {
    const MOST: usize = 10_000;
    let taken = status_points();
    let mut names: std::collections::HashSet<_> = taken.iter().map(|point| &point.name).collect();
    match points
        .iter()
        .find(|point| !scanloop_base::input::is_name(&point.name) || !names.insert(&point.name))
    {
        _ if points.len() > MOST => Err(format!("the driver gives it more than {MOST} points")),
        Some(point) => Err(format!(
            "its model has a point `{}`. Give each point a name of its own, of letters, digits, `_` and `-`, other than `online` and `fault`",
            point.name
        )),
        None => Ok(()),
    }
}
