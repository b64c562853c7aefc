//! How a logic plugin is started.

use std::{sync::Arc, time::Duration};

use scanloop_sdk::driver::Settings;

use super::Code;

/// All that an instance of a logic plugin is made from.
#[derive(Clone, PartialEq)]
pub struct Launch {
    pub code: Arc<Code>,
    pub params: Settings,
    /// The IANA name, or nothing for the system's.
    pub timezone: String,
    /// It runs in a child process.
    pub is_isolated: bool,
    pub watchdog: Duration,
    pub memory_bytes: u64,
}
