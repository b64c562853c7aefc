//! Ctrl-C and SIGTERM.

use std::sync::{Arc, atomic::AtomicBool};

use signal_hook::{
    consts::{SIGINT, SIGTERM},
    flag,
};

use crate::failure::{Failure, Result};

/// A flag that SIGINT and SIGTERM set in place of ending the program.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    let stop = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM] {
        flag::register(signal, stop.clone())
            .map_err(|error| Failure::Plant(format!("can't handle signals: {error}")))?;
    }
    Ok(stop)
}
