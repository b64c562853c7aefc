//! Write driver and logic plugins for scanloop in safe, ordinary Rust.
//!
//! A plugin is a `cdylib` that implements one trait and calls one export macro:
//! [`driver::Driver`] with [`export_driver!`], or [`logic::Logic`] with [`export_logic!`].
//!
//! The SDK only grows. A plugin built against any 1.x loads in every later host, and its source
//! keeps compiling.

#[doc(hidden)]
pub mod abi;
pub mod blocks;
mod decimal;
pub mod driver;
mod error;
mod export;
pub mod logic;
mod sample;
mod time;
mod value;
mod zone;

pub use decimal::Decimal;
pub use error::{Error, ErrorKind, Result};
/// The logging macros. What a plugin logs appears in the host's log.
pub use log;
pub use sample::{Quality, Sample};
/// For a struct in retained state: `#[derive(serde::Serialize, serde::Deserialize)]` with
/// `#[serde(crate = "scanloop_sdk::serde")]`.
pub use serde;
pub use time::{Instant, Timestamp};
pub use value::{Value, ValueKind};
pub use zone::{LocalTime, TimeZone};

/// The version of this SDK, which is also the version of the plugin ABI.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
