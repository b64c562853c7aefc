//! The models of meter, and the values that they show.

use crate::Protocol;

/// What a meter shows, in the steps of its registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Values {
    /// The total energy, in 0.01 kWh.
    pub total: u32,
    /// The energy since the last reset, in 0.01 kWh.
    pub partial: u32,
    /// In V.
    pub voltage: u16,
    /// In 0.1 A.
    pub current: u16,
    /// In 0.01 kW.
    pub active_power: i16,
    /// In 0.01 kvar.
    pub reactive_power: i16,
    /// In steps of 0.01.
    pub cos_phi: i16,
}

/// All that a meter's reply says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shown {
    /// The values that every model has.
    pub values: Values,
    /// An ALE3's partial counter for tariff 2, in 0.01 kWh.
    pub second_partial: u32,
    /// The reply has markers in place of these numbers, or flags them. None of them is good then.
    pub is_disowned: bool,
    /// The reply has markers in place of the energies only.
    pub lacks_counters: bool,
}

/// A kind of simulated meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    /// A single-phase electricity meter.
    Ald1,
    /// An ALD1 whose second counter is the energy fed back.
    Ald1b5,
    /// A three-phase meter. Every phase carries the load's values, each at one volt more than the
    /// phase before. Tariff 2 stands still.
    Ale3,
    /// A heat meter with two telegrams.
    Heat,
    /// A water meter, whose unused records hold markers.
    Water,
    /// An electricity meter with sixteen telegrams: the first tariff, a total for each of the last
    /// fourteen months, and the second tariff, which stands still. It sends no sum of the tariffs.
    Logger,
}

pub(crate) const LOGGED_MONTHS: u8 = 14;

/// What a [`Model::Logger`] showed so many months ago, in 0.01 kWh.
pub(crate) fn logged_total(month: u8) -> u32 {
    50_000 - 1234 * u32::from(month)
}

/// What an ALE3's second tariff shows, in 0.01 kWh.
pub(crate) const SECOND_TARIFF: u32 = 123_400;

impl Model {
    /// The model that a plant file calls `name`, if it exists for this protocol.
    pub fn named(name: &str, protocol: Protocol) -> Option<Self> {
        match (name, protocol) {
            (_, Protocol::Other) | ("ald1b5", Protocol::MBus) => None,
            ("ald1", _) => Some(Self::Ald1),
            ("ald1b5", _) => Some(Self::Ald1b5),
            ("ale3", _) => Some(Self::Ale3),
            ("generic" | "heat", Protocol::MBus) => Some(Self::Heat),
            ("water", Protocol::MBus) => Some(Self::Water),
            ("logger", Protocol::MBus) => Some(Self::Logger),
            _ => None,
        }
    }
}
