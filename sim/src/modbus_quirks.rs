//! What keeps a Modbus device from giving what it is asked for.

use std::{collections::BTreeMap, time::Duration};

use scanloop_sdk::driver::LineState;

use crate::{Fault, Faults, request::Heard};

const ILLEGAL_ADDRESS: u8 = 0x02;
const DEVICE_BUSY: u8 = 0x06;

/// What [`Fault::Pause`] asks for.
const FAULT_PAUSE: Duration = Duration::from_millis(40);
/// What [`Fault::Refuse`] refuses: the ALD1's R39, its reactive power.
const FAULT_ADDRESS: u16 = 38;

/// How a bus differs from a plain serial line with willing devices.
#[derive(Default)]
pub struct ModbusQuirks {
    /// The devices are on the network itself, so their bytes take no time on a serial line.
    pub is_native: bool,
    /// A gateway that [queues](Fault::Queue) sends no exception when it gives up.
    pub gateway_is_silent: bool,
    /// By address. They apply to the simulator's own meters and to those of a driver alike.
    pub devices: BTreeMap<u8, DeviceQuirks>,
}

/// How one device is awkward, and what it has been asked.
#[derive(Default)]
pub struct DeviceQuirks {
    /// It ignores a request that starts sooner than this after its last reply.
    pub pause: Duration,
    /// It refuses a read of registers that includes one of these addresses.
    pub refused: Vec<u16>,
    /// Until the bus has this age, it answers that it is busy.
    pub busy_until: Duration,
    /// How many requests have reached it.
    pub requests: u64,
    silent_since: Option<Duration>,
}

/// What a device does in place of answering a request.
pub(crate) enum Obstacle {
    Silence,
    Exception(u8),
}

impl DeviceQuirks {
    /// `request` is an address and a PDU.
    pub(crate) fn obstacle(
        &mut self,
        request: &[u8],
        heard: Heard,
        faults: &mut Faults,
    ) -> Option<Obstacle> {
        self.requests += 1;
        let began =
            heard.age.saturating_sub(LineState::new(heard.baud).wire_time(request.len() + 2));
        let pause =
            if faults.strikes(Fault::Pause) { self.pause.max(FAULT_PAUSE) } else { self.pause };
        if !pause.is_zero() && self.silent_since.is_some_and(|since| began < since + pause) {
            return Some(Obstacle::Silence);
        }
        if heard.age >= self.busy_until && faults.strikes(Fault::Busy) {
            self.busy_until = heard.age + faults.draw_delay(50..500);
        }
        if heard.age < self.busy_until {
            return Some(Obstacle::Exception(DEVICE_BUSY));
        }
        let &[_, 3 | 4, start_high, start_low, count_high, count_low] = request else {
            return None;
        };
        let start = u16::from_be_bytes([start_high, start_low]);
        let count = u16::from_be_bytes([count_high, count_low]);
        let by_fault = faults.strikes(Fault::Refuse).then_some(FAULT_ADDRESS);
        let is_read = |address: u16| address.checked_sub(start).is_some_and(|place| place < count);
        let is_refused = self.refused.iter().copied().chain(by_fault).any(is_read);
        is_refused.then_some(Obstacle::Exception(ILLEGAL_ADDRESS))
    }

    /// It has answered with so many bytes on the serial line, after the time of five.
    pub(crate) fn note_reply(&mut self, bytes: usize, heard: Heard) {
        self.silent_since = Some(heard.age + LineState::new(heard.baud).wire_time(5 + bytes));
    }
}
