//! A child process that runs one plugin, whether logic or a driver.
//!
//! [`Child`] is the host's end, and [`Host`] the child's. The host sends on the child's standard
//! input, the child answers on its standard output, and what the plugin prints comes on its standard
//! error.

mod channel;
mod frame;
mod host;
mod limits;
mod printed;
mod process;

pub(crate) use host::Host;
pub(crate) use limits::default_memory;
pub(crate) use process::{ARGUMENT, Child, Loss, START_LIMIT, Start};
