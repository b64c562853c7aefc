//! The protocols that a simulated bus can speak.

use std::time::Duration;

use scanloop_sdk::driver::LineState;

use crate::bcd::bcd;

/// What the devices on a bus speak.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Wired M-Bus.
    MBus,
    /// Modbus on a serial line, or through a transparent gateway.
    ModbusRtu,
    /// Modbus meters behind a Modbus TCP gateway.
    ModbusTcp,
    /// A driver's own protocol, which only its devices know. Each write is a whole request.
    Other,
}

impl Protocol {
    /// The id for a meter at `address`. A master reads it as 100000 plus the address, on either bus.
    pub fn default_id(self, address: u8) -> u32 {
        let number = 100_000 + u32::from(address);
        if self == Self::MBus { u32::from_le_bytes(bcd(number)) } else { number }
    }

    /// The sheets give up to 60 ms for M-Bus, and typically five characters for Modbus.
    pub(crate) fn reply_delay(self, line: &LineState) -> Duration {
        line.wire_time(5).max(if self == Self::MBus {
            Duration::from_millis(40)
        } else {
            Duration::ZERO
        })
    }
}
