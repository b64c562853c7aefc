//! What a meter remembers from one request to the next, for each protocol.

use std::time::Duration;

use crate::Shown;

#[derive(Default)]
pub(crate) struct MBusState {
    pub is_selected: bool,
    pub access_number: u8,
    pub sends_second_telegram: bool,
    /// The frame count bit of the last request, and the reply to it.
    pub last_reply: Option<(bool, Vec<u8>)>,
    pub last_shown: Option<Shown>,
    /// True if `last_reply` answered a request that was meant for another meter. A master can't
    /// tell that a repeat of it is old, so that repeat is recorded as newly sent.
    pub was_misheard: bool,
    /// The rate that it has been set to. `None` means the bus's.
    pub baud: Option<u32>,
    /// A new rate, and the time until which the master must speak at it.
    pub on_trial: Option<(u32, Duration)>,
}

#[derive(Default)]
pub(crate) struct ModbusState {
    pub baud: Option<u32>,
    pub requests_at_another_rate: u8,
    /// After a jump from 2400 to 115200 Bd only a restart helps.
    pub is_stranded: bool,
}
