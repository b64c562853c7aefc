//! The result of one poll.

use super::{Marks, PointInfo};
use crate::Value;

/// What one poll found. A point that gets no value is `bad`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// For a point's index, its value or why it has none.
    pub values: Vec<(usize, Result<Value, String>)>,
    /// Set while the device reports an error of its own. Its `fault` point is then true.
    pub fault: Option<String>,
    /// Why all the values are only `uncertain`. A counter that still counts plausibly is billed, as
    /// an estimate with this reason.
    pub doubt: Option<String>,
    /// Why the points that are not in `values` have none, such as "the meter is initialising".
    pub missing: Option<String>,
    /// The device's serial number. The host checks it against the plant file, and notices a change.
    pub id: Option<String>,
    /// The device's points, when the driver has just learned them or they have changed. The indices
    /// of this reading and of later ones refer to this list.
    pub learned: Option<Vec<PointInfo>>,
    /// The device's marks, when the driver has just learned them or they have changed: set them
    /// whenever `learned` is set. They replace all earlier marks, those from `attach` too.
    /// Since SDK 1.1.
    pub marks: Option<Marks>,
}

impl Reading {
    /// Gives the point with this index a value.
    pub fn set(&mut self, point: usize, value: impl Into<Value>) {
        self.values.push((point, Ok(value.into())));
    }

    /// Says why the point with this index has no value.
    pub fn set_bad(&mut self, point: usize, reason: impl Into<String>) {
        self.values.push((point, Err(reason.into())));
    }

    /// The value of the point with this index, if it has one.
    pub fn get(&self, point: usize) -> Option<&Value> {
        self.values.iter().rfind(|(index, _)| *index == point)?.1.as_ref().ok()
    }

    /// Empties the reading, and keeps its memory.
    pub fn clear(&mut self) {
        self.values.clear();
        *self = Self { values: std::mem::take(&mut self.values), ..Self::default() };
    }
}
