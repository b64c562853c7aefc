//! Compares a value that was published as good with what its simulated device sent for that poll.
//!
//! The controller only says where each poll begins and ends. What was sent, what a reply means and
//! whether a checksum fits all come from the simulated devices.

use std::fmt;

use scanloop_model::point::Layout;
use scanloop_sdk::{Decimal, Value};
use scanloop_sim::{Poll, Said, Truth};

use super::site::Site;
use crate::simulate::Place;

#[derive(Clone, Copy)]
pub(crate) enum ValueSource {
    Meter(Truth),
    /// With the point's index in its readings.
    Other(usize),
    Unknown,
    /// The point `fault`, which every reading sets.
    Fault,
    SerialNumber,
    Online,
}

/// What a point is to its device.
#[derive(Clone, Copy)]
pub(crate) struct Role {
    pub device: usize,
    pub source: ValueSource,
    /// What the device sends is to be multiplied by this.
    pub ratio: Decimal,
}

pub(crate) enum Judgement {
    Right,
    Unchecked,
    /// Wrong, from a reply that passes every check of the protocol.
    Undetectable,
    /// Wrong, after damage of which the simulated device can't say that.
    MaybeUndetectable(Mismatch),
    Wrong(Mismatch),
}

/// Why a value is wrong.
pub(crate) enum Mismatch {
    NoPoll,
    NoReply,
    NoValue,
    /// With the value that was last sent.
    Sent(Value),
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoPoll => f.write_str("no poll had given it"),
            Self::NoReply => f.write_str("the device had sent no reply for that poll"),
            Self::NoValue => f.write_str("the device had marked it as missing or unreliable"),
            Self::Sent(value) => write!(f, "the device had sent {value}"),
        }
    }
}

/// Each point's role, by [`PointId`](scanloop_model::point::PointId).
pub(crate) fn roles(layout: &Layout, site: &Site) -> Vec<Option<Role>> {
    let mut roles = vec![None; layout.point_slots()];
    for (device, (points, soaked)) in layout.devices().iter().zip(&site.devices).enumerate() {
        for (index, point) in points.values.iter().filter_map(|id| layout.point(*id)).enumerate() {
            let source = match (&site.buses[soaked.bus].simulated, soaked.place) {
                (Some(bus), Some(Place::Meter(meter))) => {
                    Truth::of(bus.meters()[meter].model, &point.info.name)
                        .map_or(ValueSource::Unknown, ValueSource::Meter)
                }
                (_, Some(Place::Other(_))) => ValueSource::Other(index),
                _ => ValueSource::Unknown,
            };
            let ratio = layout.ratio_of(point).factor();
            roles[point.id.index()] = Some(Role { device, source, ratio });
        }
        for (id, source) in [
            (points.fault, ValueSource::Fault),
            (points.identity, ValueSource::SerialNumber),
            (points.online, ValueSource::Online),
        ] {
            roles[id.index()] = Some(Role { device, source, ratio: Decimal::ONE });
        }
    }
    roles
}

impl Role {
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

    /// Whether the simulated device has a value for the point, or might. `None` on a real port.
    pub(crate) fn is_offered(&self, site: &Site) -> Option<bool> {
        let device = &site.devices[self.device];
        let bus = site.buses[device.bus].simulated.as_ref()?;
        Some(match (self.source, device.place) {
            (ValueSource::Meter(truth), _) => truth.can_have_value(),
            (ValueSource::Other(point), Some(Place::Other(other))) => {
                !bus.others()[other].withholds(point)
            }
            _ => false,
        })
    }

    /// What one reply says of the point, if anything.
    fn told_by(&self, said: &Said) -> Option<Result<Value, Mismatch>> {
        let sent = match (self.source, said) {
            (ValueSource::Meter(truth), Said::Meter(shown)) => truth.value(shown),
            (ValueSource::Other(point), Said::Other(reading)) => {
                let (_, value) = reading.values.iter().rfind(|(told, _)| *told == point)?;
                value.as_ref().ok().filter(|_| reading.doubt.is_none()).cloned()
            }
            (ValueSource::Fault, Said::Other(reading)) => Some(reading.fault.is_some().into()),
            (ValueSource::SerialNumber, Said::Other(reading)) => {
                Some(Value::Text(reading.id.as_deref()?.into()))
            }
            (ValueSource::Online, _) => Some(true.into()),
            _ => return None,
        };
        Some(sent.and_then(|sent| self.multiplied(sent)).ok_or(Mismatch::NoValue))
    }

    /// True if the device has sent a value for the point in each reply of its latest poll.
    pub(crate) fn was_sent(&self, site: &Site) -> bool {
        site.devices[self.device].poll.as_ref().is_some_and(|poll| {
            let has_value = |said| matches!(self.told_by(said), Some(Ok(_)));
            !poll.replies.is_empty() && poll.replies.iter().all(has_value)
        })
    }

    /// Holds `value` against the poll that the device's latest samples have come from.
    pub(crate) fn judge(&self, value: &Value, site: &Site) -> Judgement {
        let device = &site.devices[self.device];
        let poll = match (&device.transcript, &device.poll) {
            (None, _) => return Judgement::Unchecked,
            (_, None) => return Judgement::Wrong(Mismatch::NoPoll),
            (_, Some(poll)) => poll,
        };
        let mut mismatch = poll.replies.is_empty().then_some(Mismatch::NoReply);
        for told in poll.replies.iter().filter_map(|said| self.told_by(said)) {
            mismatch = Some(match told {
                Ok(sent) if is_same(&sent, value) => return Judgement::Right,
                Ok(sent) => Mismatch::Sent(sent),
                Err(mismatch) => mismatch,
            });
        }
        // A simulated device need not tell of every point.
        let Some(mismatch) = mismatch else { return Judgement::Unchecked };
        match self.has_forged_reply(poll, site) {
            Some(true) => Judgement::Undetectable,
            Some(false) => Judgement::Wrong(mismatch),
            None => Judgement::MaybeUndetectable(mismatch),
        }
    }

    /// Whether the master has received a damaged reply whose checksum fits. `None` if it has
    /// received damage, and the simulated device knows no checksum.
    fn has_forged_reply(&self, poll: &Poll, site: &Site) -> Option<bool> {
        let device = &site.devices[self.device];
        let bus = site.buses[device.bus].simulated.as_ref()?;
        let fits = |frame: &[u8]| match device.place? {
            Place::Meter(_) => Some(bus.checksum_fits(frame)),
            Place::Other(other) => bus.others()[other].checksum_fits(frame),
        };
        let mut frames = poll.disturbances.iter().flat_map(|received| received.damaged_frames());
        if frames.any(|frame| fits(frame) == Some(true)) {
            return Some(true);
        }
        let is_judged = (poll.disturbances.iter().filter(|heard| heard.has_damage()))
            .all(|heard| fits(heard.received()).is_some());
        is_judged.then_some(false)
    }
}

fn is_same(sent: &Value, shown: &Value) -> bool {
    match (sent, shown) {
        (Value::Float(_), _) | (_, Value::Float(_)) => sent.as_f64() == shown.as_f64(),
        _ => sent == shown,
    }
}
