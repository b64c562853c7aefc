//! A driver plugin, as a plant uses it.

use std::sync::Arc;

use scanloop_sdk::{abi::DriverFactory, driver::DriverInfo};

use super::Origin;

/// A loaded driver plugin.
#[derive(Clone)]
pub struct Driver {
    pub name: String,
    /// Another for each build of the library.
    pub build: u64,
    pub origin: Origin,
    pub factory: DriverFactory,
    pub info: Arc<DriverInfo>,
}
