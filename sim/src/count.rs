//! What a meter has really counted, for checking a bill.

use std::time::Duration;

use crate::{
    Meter, Model,
    meter::{COUNTER_RANGE, JOULES_PER_COUNT},
    model::SECOND_TARIFF,
};

/// One counter at one moment, in its point's unit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Count {
    /// What its register holds, whatever a fault makes the meter send.
    pub shown: f64,
    /// All that has flowed through it. This goes on over a rollover and a replacement.
    pub consumed: f64,
}

/// A counter that bills are made from.
#[derive(Clone, Copy)]
pub struct BilledCounter {
    /// The name of its point.
    pub point: &'static str,
    /// What one count is in that point's unit.
    pub step: f64,
    counts_export: bool,
    /// The counts of a tariff that stands still.
    plus: u32,
}

impl BilledCounter {
    /// The main total of this model, and its export counter if it has one.
    pub fn all_of(model: Model) -> Vec<Self> {
        let total = Self { point: "energy_total", step: 0.01, counts_export: false, plus: 0 };
        match model {
            Model::Ald1 => vec![total],
            Model::Ald1b5 => {
                vec![total, Self { point: "energy_export", counts_export: true, ..total }]
            }
            Model::Ale3 | Model::Logger => vec![Self { plus: SECOND_TARIFF, ..total }],
            Model::Heat => vec![Self { point: "energy", ..total }],
            Model::Water => vec![Self { point: "volume", step: 0.001, ..total }],
        }
    }

    /// By how much it falls when it rolls over.
    pub fn range(&self) -> f64 {
        COUNTER_RANGE as f64 * self.step
    }

    /// Its count in `meter`, as of the last refresh before `age`.
    pub fn read(&self, meter: &mut Meter, age: Duration) -> Count {
        meter.advance(age);
        let (joules, consumed) = match self.counts_export {
            true => (meter.load.joules_fed_back, meter.load.counts_fed_back),
            false => (meter.load.joules, meter.load.counts_drawn),
        };
        let shown = joules / JOULES_PER_COUNT % COUNTER_RANGE + u64::from(self.plus);
        Count { shown: shown as f64 * self.step, consumed: consumed as f64 * self.step }
    }
}
