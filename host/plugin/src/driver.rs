//! A driver plugin, as a plant uses it.

use std::sync::Arc;

use scanloop_sdk::{abi::DriverFactory, driver::DriverInfo};

use super::Origin;

/// A loaded driver plugin.
#[derive(Clone)]
pub struct Driver {
    /// The plugin's own name.
    pub name: String,
    /// Differs between any two builds of the library.
    pub build: u64,
    /// Where its library was read.
    pub origin: Origin,
    /// Makes its instances.
    pub factory: DriverFactory,
    /// Its models, rates, settings and commands.
    pub info: Arc<DriverInfo>,
}
