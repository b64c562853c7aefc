//! Runs a plant through the production code under faults, and judges what it publishes.
//!
//! - [`simulate`] puts simulated devices behind the buses, for soak tests and for `--sim`.
//! - [`Soak`] is one test. A fault injector plays the [`FaultLevel`] and the plant's scenario, and a checker
//!   holds each value against what the devices really sent. Both outlive a restart of the controller, as do the
//!   checks of the plant's expectations and of the bill.
//! - The result is an [`Outcome`], which [`report`] makes into a page.
//! - [`supervise`] runs a test in a child process, so that a crash is a finding too.

mod availability;
mod bill;
mod checker;
mod continuity;
mod coverage;
mod device_status;
mod episode;
mod expectations;
mod fault_injector;
mod good_values;
mod growth;
mod logic_errors;
mod lost_points;
mod observer;
mod oracle;
mod outcome;
mod proof;
pub mod report;
mod restarts;
mod review;
mod scenario;
pub mod simulate;
mod site;
mod soak;
mod spared;
mod stopwatch;
mod stray_writes;
pub mod supervise;
mod switchings;
mod totals;
mod trends;
mod writes;

use std::time::Duration;

pub use availability::{Availability, Outages};
pub use bill::BillOutcome;
pub use expectations::{ClaimResult, ExpectationOutcome};
pub use fault_injector::FaultLevel;
pub use growth::Growth;
pub use outcome::{DeviceOutcome, Finding, Outcome, Reason, SeedOutcome};
use scanloop_sdk::Timestamp;
pub use scenario::{SoakSection, unplayable_steps};
pub use soak::{Equip, Soak};
pub use switchings::{RelayOutcome, RelaySlice};
pub use trends::{Trend, TrendStep};

/// On which clock and which devices a test runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// On simulated devices, by the real clock.
    RealTime,
    /// On simulated devices, as fast as the processor allows.
    Virtual {
        /// History is recorded too.
        history: bool,
    },
    /// On the real ports.
    Live {
        /// Logic may write to the real devices.
        outputs: bool,
    },
}

/// How a test is run.
#[derive(Clone, Copy)]
pub struct Options {
    /// How long it runs, on its own clock.
    pub length: Duration,
    /// Its clock and its devices.
    pub mode: Mode,
    /// How many faults are injected.
    pub fault_level: FaultLevel,
    /// The same seed gives the same loads and faults.
    pub seed: u64,
    /// It counts only in virtual time.
    pub start: VirtualStart,
}

/// What the clocks show when a test in virtual time starts.
#[derive(Clone, Copy)]
pub struct VirtualStart {
    /// The date and time.
    pub wall: Timestamp,
    /// The monotonic clock, since its origin.
    pub uptime: Duration,
}

/// The first of January 2026, so that a digest doesn't depend on the day of the run.
impl Default for VirtualStart {
    fn default() -> Self {
        Self { wall: Timestamp::from_unix_millis(1_767_225_600_000), uptime: Duration::ZERO }
    }
}
