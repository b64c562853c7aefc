//! Inputs for counters, with what it takes to tell consumption from any other step.

use serde::{Deserialize, Serialize};

use super::{Cycle, Setup};
use crate::{Decimal, Error, Quality, Result, Sample, Value, ValueKind, driver::Counter};

/// An input that is bound to counters. Since SDK 1.1.
#[derive(Debug)]
pub struct Totals(usize);

/// One counter of a [`Totals`] input. The difference of two counts is consumption only while
/// `meter_id` and the counter's `source` stay the same. Since SDK 1.1.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Total<'a> {
    /// The point's name.
    pub name: &'a str,
    /// Its present sample.
    pub sample: &'a Sample,
    /// The serial number of the meter that gave the sample, if it has one.
    pub meter_id: Option<&'a str>,
    /// Its limits. The `source` changes with the device's `ratio` too, but not with the device's name.
    pub counter: &'a Counter,
}

impl Total<'_> {
    /// The count, if a bill may rest on it: it is good, or an [estimate](Sample::estimate).
    pub fn count(&self) -> Option<Decimal> {
        let is_billable = self.sample.quality == Quality::Good || self.sample.is_estimate();
        self.sample.value.as_ref().filter(|_| is_billable)?.as_decimal()
    }
}

/// What the host tells a plugin that has [`Totals`] of its bound points.
#[doc(hidden)]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BoundTotals {
    /// For each bound point, unless its input is an ordinary one.
    pub points: Vec<Option<BoundTotal>>,
    /// The inputs that the plant file binds, but whose points are not known yet.
    pub awaited: Vec<usize>,
}

#[doc(hidden)]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BoundTotal {
    pub counter: Counter,
    /// The bound point that holds its meter's serial number. Those follow the points of all inputs.
    pub meter_id: Option<usize>,
}

impl Setup {
    /// Declares an input for one or more counters, all in one unit. Since SDK 1.1.
    pub fn totals(&mut self, name: &str, unit: &str) -> Totals {
        let place = self.add_input(name, unit, ValueKind::Number, true);
        self.info.inputs[place].takes_counters = true;
        Totals(place)
    }

    /// Declares an input for counters that the plant file may leave out, in the unit of whatever the
    /// input named `input` is bound to. Since SDK 1.1.
    pub fn optional_totals_in_unit_of(&mut self, name: &str, input: &str) -> Totals {
        let totals = self.totals(name, "");
        let declared = &mut self.info.inputs[totals.0];
        (declared.unit_of, declared.is_optional) = (Some(input.into()), true);
        totals
    }
}

impl Cycle {
    /// The input's counters, which lower no output's quality. It is an error while they are not all
    /// known, as before a generic meter's first reply. Since SDK 1.1.
    pub fn totals(&self, totals: &Totals) -> Result<Vec<Total<'_>>> {
        static UNKNOWN: Counter = Counter { rollover: None, max_per_hour: None, source: None };
        let places = self.bound(totals.0);
        if places.is_empty() && self.totals.awaited.contains(&totals.0) {
            return Err(Error::other("an input is bound to no point"));
        }
        let total = |place: usize| {
            let (name, sample) = &self.points[place];
            let bound = self.totals.points.get(place).and_then(Option::as_ref);
            let meter_id = bound.and_then(|bound| self.points.get(bound.meter_id?));
            let meter_id = meter_id.and_then(|(_, id)| id.value.as_ref()).and_then(Value::as_text);
            Total {
                name,
                sample,
                meter_id,
                counter: bound.map_or(&UNKNOWN, |bound| &bound.counter),
            }
        };
        Ok(places.map(total).collect())
    }
}
