//! The value that each point should have for a meter's reply, according to the data sheets.

use scanloop_sdk::{Decimal, Value};

use crate::{
    Model, Shown,
    model::{LOGGED_MONTHS, SECOND_TARIFF, logged_total},
};

type Count = fn(&Shown) -> i64;

/// How to get one point's value from a reply.
#[derive(Clone, Copy)]
pub struct Truth {
    /// `None` for a point whose record never holds a value.
    count: Option<Count>,
    is_energy: bool,
    plus: i64,
    times: i64,
    exponent: i32,
}

impl Truth {
    /// The rule for `point` on `model`, or `None` if the simulator doesn't know that point.
    pub fn of(model: Model, point: &str) -> Option<Self> {
        let phase = ["_l1", "_l2", "_l3"].iter().position(|suffix| point.ends_with(suffix));
        let quantity = &point[..point.len() - phase.map_or(0, |_| 3)];
        let times = if model == Model::Ale3 && phase.is_none() { 3 } else { 1 };
        let is_energy = point.starts_with("energy");
        let truth = |count, plus, times, exponent| {
            Some(Self { count: Some(count), is_energy, plus, times, exponent })
        };
        let total: Count = |shown| shown.values.total.into();
        let partial: Count = |shown| shown.values.partial.into();
        let power: Count = |shown| shown.values.active_power.into();
        match (model, quantity) {
            (Model::Heat, "energy") => truth(total, 0, 1, -2),
            (Model::Heat, "volume") => truth(partial, 0, 1, -3),
            (Model::Heat, "flow_temperature") => truth(|_| 655, 0, 1, -1),
            (Model::Water, "volume") => truth(total, 0, 1, -3),
            (Model::Water, "volume_flow") => truth(power, 0, 1, -3),
            (Model::Water, "volume_s1" | "volume_s2" | "date_s1" | "flow_temperature_error") => {
                Some(Self { count: None, is_energy, plus: 0, times: 1, exponent: 0 })
            }
            (Model::Logger, "energy_t1") => truth(total, 0, 1, -2),
            (Model::Logger, "energy_t2") => truth(|_| SECOND_TARIFF.into(), 0, 1, -2),
            (Model::Logger, "energy_total") => truth(total, SECOND_TARIFF.into(), 1, -2),
            (Model::Logger, "power") => truth(power, 0, 1, -2),
            (Model::Logger, _) => {
                let month = point.strip_prefix("energy_s")?.parse().ok();
                truth(
                    |_| 0,
                    logged_total(month.filter(|month| *month <= LOGGED_MONTHS)?).into(),
                    1,
                    -2,
                )
            }
            (Model::Heat | Model::Water, _) => None,
            (Model::Ale3, "energy_total") => truth(total, SECOND_TARIFF.into(), 1, -2),
            (_, "energy_total" | "energy_total_t1") => truth(total, 0, 1, -2),
            (_, "energy_partial" | "energy_partial_t1" | "energy_export") => {
                truth(partial, 0, 1, -2)
            }
            (_, "energy_total_t2") => truth(|_| SECOND_TARIFF.into(), 0, 1, -2),
            (_, "energy_partial_t2") => truth(|shown| shown.second_partial.into(), 0, 1, -2),
            (_, "voltage") => {
                truth(|shown| shown.values.voltage.into(), phase.unwrap_or(0) as i64, 1, 0)
            }
            (_, "current") => truth(|shown| shown.values.current.into(), 0, 1, -1),
            (_, "active_power") => truth(power, 0, times, -2),
            (_, "reactive_power") => {
                truth(|shown| shown.values.reactive_power.into(), 0, times, -2)
            }
            (_, "cos_phi") => truth(|shown| shown.values.cos_phi.into(), 0, 1, -2),
            (_, "tariff") => truth(|_| 1, 0, 1, 0),
            _ => None,
        }
    }

    /// False for a point whose record never holds a value.
    pub fn can_have_value(&self) -> bool {
        self.count.is_some()
    }

    /// The point's value for this reply, or `None` if it must not be good.
    pub fn value(&self, shown: &Shown) -> Option<Value> {
        let is_marked = shown.is_disowned || self.is_energy && shown.lacks_counters;
        let count = self.count.filter(|_| !is_marked)?(shown);
        // A sum of phases stops at the end of its register.
        let count = if self.times > 1 {
            (count * self.times).clamp(i16::MIN.into(), i16::MAX.into())
        } else {
            count
        };
        Decimal::scaled((count + self.plus).into(), self.exponent).map(Value::from)
    }
}
