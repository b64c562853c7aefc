//! What a meter remembers from one request to the next, for each protocol.

use std::time::Duration;

use crate::Shown;

#[derive(Default)]
pub(crate) struct MBusState {
    pub is_selected: bool,
    pub access_number: u8,
    /// The place of the next telegram among those of one read.
    pub next_telegram: u8,
    /// The values as of the first telegram of this read.
    pub latched: Option<Shown>,
    /// The subcode of the last application reset, until the read that follows it has ended.
    pub subcode: Option<u8>,
    /// When a meter that must be woken falls asleep.
    pub awake_until: Duration,
    /// A fault has struck, and the next telegram has markers, or the flag.
    pub owes_markers: bool,
    pub owes_flag: bool,
    /// The frame count bit of the last request, and the reply to it.
    pub last_reply: Option<(bool, Vec<u8>)>,
    pub last_shown: Option<Shown>,
    /// The rate that it has been set to. `None` means the bus's.
    pub baud: Option<u32>,
    /// A new rate, and the time until which the master must speak at it.
    pub on_trial: Option<(u32, Duration)>,
}

#[derive(Default)]
pub(crate) struct ModbusState {
    /// A fault has struck, and the next reply has markers in its counters.
    pub owes_markers: bool,
    pub baud: Option<u32>,
    pub requests_at_another_rate: u8,
    /// After a jump from 2400 to 115200 Bd only a restart helps.
    pub is_stranded: bool,
}
