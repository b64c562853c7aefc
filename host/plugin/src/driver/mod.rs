//! A driver plugin, called in the same way in this process and in a child.
//!
//! A [`Driver`] is the library, and an [`Instance`] serves one bus. The host always keeps the line: a
//! child's calls to its `Line` and its `Progress` come back to the host, which carries them out.

mod call;
mod guest;
mod instance;
mod isolated;
mod library;
mod line_limit;
mod local;
mod message;
mod simulated;
mod watchdog;

pub(crate) use guest::serve;
pub use instance::{DeviceHandle, Instance, Supervision};
pub use library::Driver;
pub use simulated::simulate;
pub use watchdog::Watchdog;
