//! A Modbus TCP device that holds whatever registers a test gives it.

use std::collections::BTreeMap;

use scanloop_sdk::{
    Instant,
    driver::{Reading, SimulatedDevice},
};
use scanloop_sim::{Bus, Other, Protocol};

pub(crate) const HOLDING: u8 = 3;
pub(crate) const INPUT: u8 = 4;

#[derive(Clone, Default)]
pub(crate) struct TcpDevice {
    /// `None` for a device that answers at every unit.
    unit: Option<u8>,
    /// By the function that reads them, and their address.
    registers: BTreeMap<(u8, u16), u16>,
}

impl TcpDevice {
    pub(crate) fn at(unit: u8) -> Self {
        Self { unit: Some(unit), ..Self::default() }
    }

    pub(crate) fn with(mut self, table: u8, start: u16, words: &[u16]) -> Self {
        self.registers.extend(words.iter().zip(start..).map(|(word, at)| ((table, at), *word)));
        self
    }

    pub(crate) fn with_float(self, table: u8, start: u16, value: f32) -> Self {
        self.with(table, start, &[(value.to_bits() >> 16) as u16, value.to_bits() as u16])
    }

    pub(crate) fn into_other(self) -> Other {
        Other::new(Box::new(self))
    }
}

/// A bus with these devices, and no serial line.
pub(crate) fn network_of(devices: impl IntoIterator<Item = TcpDevice>) -> Bus {
    let bus = Bus::new(Protocol::ModbusTcp, 19_200);
    bus.modbus_quirks().is_native = true;
    bus.others().extend(devices.into_iter().map(TcpDevice::into_other));
    bus
}

impl SimulatedDevice for TcpDevice {
    fn respond(&mut self, request: &[u8], _: Instant) -> Option<Vec<u8>> {
        let &[.., unit, function, start_high, start_low, _, count] = request else { return None };
        if self.unit.is_some_and(|own| own != unit) {
            return None;
        }
        let start = u16::from_be_bytes([start_high, start_low]);
        let word = |place| self.registers.get(&(function, start.checked_add(place)?));
        let words: Option<Vec<_>> =
            (0..count.into()).map(|place| word(place).map(|word| word.to_be_bytes())).collect();
        let body = match words {
            Some(words) => [&[unit, function, 2 * count], words.as_flattened()].concat(),
            None => vec![unit, function | 0x80, 2],
        };
        Some([&request[..4], &[0, body.len() as u8], &body].concat())
    }

    fn values(&self, _: &mut Reading) {}
}
