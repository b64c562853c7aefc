//! The whole life of a child process: it loads one plugin, and answers the host's calls.

use std::{io, process};

use scanloop_sdk::abi::DriverFactory;

use crate::{
    child::{ARGUMENT, Host},
    driver, logic,
};

/// Returns only if this process was not started as a plugin's child. Call it first in `main`, so
/// that a child spends no memory on the rest of the program.
pub fn serve_if_child() {
    if std::env::args_os().nth(1).is_none_or(|argument| argument != ARGUMENT) {
        return;
    }
    // The connection stays open until the exit, which is how the host learns of that.
    let mut host = Host::connect();
    let is_served = host.as_mut().is_ok_and(|host| serve(host).is_ok());
    process::exit(if is_served { 0 } else { 1 })
}

fn serve(host: &mut Host) -> io::Result<()> {
    let Some(module) = host.load_plugin()? else { return Ok(()) };
    match DriverFactory::of(module) {
        Some(factory) => driver::serve(host, factory),
        None => logic::serve(host, module),
    }
}
