//! Compares a value that was published as good with what its simulated device really sent.

use std::time::Duration;

use scanloop_model::point::Layout;
use scanloop_sdk::{Decimal, Value};
use scanloop_sim::Truth;

use super::site::Site;
use crate::simulate::Place;

/// Allows for a slow reply, and for a late one that answers its own retry.
const REPLY_DELAYS: Duration = Duration::from_secs(4);
/// The bytes on the wire for a reading of a few telegrams.
const READING_BYTES: usize = 600;

#[derive(Clone, Copy)]
enum ValueSource {
    Meter(usize, Truth),
    /// With the point's index in its readings.
    Other(usize, usize),
    Unknown,
}

/// What a point is to its device.
#[derive(Clone, Copy)]
pub(crate) struct Role {
    pub device: usize,
    /// `None` for `fault`, which every reading sets.
    source: Option<ValueSource>,
    /// What the device sends is to be multiplied by this.
    ratio: Decimal,
}

pub(crate) enum Judgement {
    Right,
    Unchecked,
    /// Wrong, after damage that the protocol's checksum passes.
    Undetectable,
    /// Wrong, with the value that was last sent.
    Wrong(Option<Value>),
}

/// Each point's role, by [`PointId`](scanloop_model::point::PointId).
pub(crate) fn roles(layout: &Layout, site: &Site) -> Vec<Option<Role>> {
    let mut roles = vec![None; layout.point_slots()];
    for (device, (points, soaked)) in layout.devices().iter().zip(&site.devices).enumerate() {
        for (index, point) in points.values.iter().filter_map(|id| layout.point(*id)).enumerate() {
            let source = match (&site.buses[soaked.bus].simulated, soaked.place) {
                (Some(bus), Some(Place::Meter(meter))) => {
                    Truth::of(bus.meters()[meter].model, &point.info.name)
                        .map_or(ValueSource::Unknown, |truth| ValueSource::Meter(meter, truth))
                }
                (_, Some(Place::Other(other))) => ValueSource::Other(other, index),
                _ => ValueSource::Unknown,
            };
            let ratio = layout.ratio_of(point).factor();
            roles[point.id.index()] = Some(Role { device, source: Some(source), ratio });
        }
        roles[points.fault.index()] = Some(Role { device, source: None, ratio: Decimal::ONE });
    }
    roles
}

impl Role {
    pub(crate) fn is_value(&self) -> bool {
        self.source.is_some()
    }

    /// A float counts as its shortest digits. The bus's own code for this is not used, since a mistake
    /// in it would then cancel itself out.
    fn multiplied(&self, sent: Value) -> Option<Value> {
        match sent {
            _ if self.ratio == Decimal::ONE => Some(sent),
            Value::Float(number) => {
                let (digits, exponent) =
                    format!("{number:e}").split_once('e').and_then(|(digits, exponent)| {
                        Some((digits.parse::<Decimal>().ok()?, exponent.to_owned()))
                    })?;
                let product = format!("{}e{exponent}", digits.checked_mul(self.ratio)?);
                product.parse::<f64>().ok().map(Value::from)
            }
            _ => sent.as_decimal()?.checked_mul(self.ratio).map(Value::from),
        }
    }

    /// `age` is that of the simulation when the value was read.
    pub(crate) fn judge(&self, value: &Value, age: Duration, site: &Site) -> Judgement {
        let bus = &site.buses[site.devices[self.device].bus];
        let (Some(devices), config) = (&bus.simulated, &bus.settings.config) else {
            return Judgement::Unchecked;
        };
        let tries = config.timeout.unwrap_or_default() * (bus.settings.retries + 1);
        let from =
            age.saturating_sub(REPLY_DELAYS + tries + config.line_state().wire_time(READING_BYTES));
        let compare = |sent: &mut dyn Iterator<Item = Option<Value>>| {
            let mut sent = sent.map(|sent| self.multiplied(sent?));
            let last = sent.next().flatten();
            let is_same = |sent: &Value| match (sent, value) {
                (Value::Float(_), _) | (_, Value::Float(_)) => sent.as_f64() == value.as_f64(),
                _ => sent == value,
            };
            let is_right = last.as_ref().is_some_and(is_same)
                || sent.flatten().any(|earlier| is_same(&earlier));
            if is_right { Ok(()) } else { Err(last) }
        };
        let compared = match self.source {
            Some(ValueSource::Meter(meter, truth)) => compare(
                &mut devices.meters()[meter].sent.since(from).map(|shown| truth.value(shown)),
            ),
            Some(ValueSource::Other(other, point)) => {
                let others = devices.others();
                // A simulated device need not tell the truth about every point.
                if others[other]
                    .sent
                    .since(from)
                    .all(|reading| reading.values.iter().all(|(told, _)| *told != point))
                    && others[other].sent.since(from).next().is_some()
                {
                    return Judgement::Unchecked;
                }
                compare(
                    &mut others[other].sent.since(from).map(|reading| reading.get(point).cloned()),
                )
            }
            _ => return Judgement::Unchecked,
        };
        match compared {
            Ok(()) => Judgement::Right,
            Err(_) if devices.faults().undetectable_at.is_some_and(|at| at >= from) => {
                Judgement::Undetectable
            }
            Err(last) => Judgement::Wrong(last),
        }
    }
}
