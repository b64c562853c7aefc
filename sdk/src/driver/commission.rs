//! Searching a bus and running commands on it.

use serde::{Deserialize, Serialize};

use super::{DeviceConfig, Settings};

/// What `scanloop discover` asks for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Search {
    /// The addresses to try.
    pub addresses: Vec<u32>,
    /// The rates to try, likeliest first. The line starts at the first; the driver changes it, in
    /// an order that is safe for its devices.
    pub bauds: Vec<u32>,
    /// True to search by id and not by address.
    pub secondary: bool,
    /// How often to ask an address that stays silent.
    pub tries: u32,
}

/// A device that a search found, or several that answer as one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Found {
    /// Its address.
    pub address: Option<u32>,
    /// Its serial number.
    pub id: Option<String>,
    /// Its maker's code.
    pub manufacturer: Option<String>,
    /// The driver's model that reads it, if one does.
    pub model: Option<String>,
    /// The rate at which it answered.
    pub baud: u32,
    /// True if several devices answered at once.
    pub collision: bool,
    /// What else the user should know, such as what to do about a collision.
    pub note: Option<String>,
}

/// One of the driver's commands, as `scanloop device` was asked to run it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Command {
    /// The command's name.
    pub name: String,
    /// The device, if the user named one.
    pub device: Option<DeviceConfig>,
    /// The command's own arguments.
    pub arguments: Settings,
}

/// The user who waits for a search or a command. On Ctrl-C the line fails, which ends the work.
pub trait Progress {
    /// Says how far the work is, from 0 to 1, and what it is doing.
    fn advance(&mut self, fraction: f64, doing: &str);

    /// Reports a device.
    fn found(&mut self, device: &Found);

    /// Reports a problem that doesn't end the work.
    fn warn(&mut self, message: &str);
}
