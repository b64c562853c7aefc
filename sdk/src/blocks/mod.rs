//! The control blocks that PLC programmers know. Timers, edges, latches and counters behave as
//! IEC 61131-3 says.
//!
//! Make a block with `default()`, keep it in your struct, and call its `update` once in each cycle.
//! A block holds only its state, so it can be [retained](crate::retain), and its settings are
//! arguments, so a changed param counts at once.
//!
//! ```
//! # use std::time::Duration;
//! use scanloop_sdk::{Instant, blocks::Ton};
//!
//! let (mut delay, ten) = (Ton::default(), Duration::from_secs(10));
//! assert!(!delay.update(true, ten, Instant::ZERO));    // in logic, `cycle.now()`
//! assert!(delay.update(true, ten, Instant::ZERO + ten));
//! ```

mod average;
mod binary;
mod counter;
mod pid;
mod schedule;
mod timer;

pub use average::MovingAverage;
pub use binary::{FTrig, Hysteresis, RTrig, Rs, Sr};
pub use counter::{Ctd, Ctu};
pub use pid::{Pid, Tuning};
pub use schedule::WeeklySchedule;
pub use timer::{Tof, Ton, Tp};

/// Timing diagrams, a character for each cycle: `#` is true and `_` is false.
#[cfg(test)]
mod diagram {
    pub(crate) fn levels(trace: &str) -> impl Iterator<Item = bool> {
        trace.chars().map(|level| level == '#')
    }

    pub(crate) fn drawn(levels: impl Iterator<Item = bool>) -> String {
        levels.map(|level| if level { '#' } else { '_' }).collect()
    }
}
