//! Searching a bus and running commands on it.

use serde::{Deserialize, Serialize};

use super::{DeviceConfig, Settings};
use crate::{Error, ErrorKind, Result};

/// What `scanloop discover` asks for, at the line's present rate.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Search {
    /// The addresses to try.
    pub addresses: Vec<u32>,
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

impl Command {
    /// The device, which most commands can't do without.
    pub fn device(&self) -> Result<&DeviceConfig> {
        self.device.as_ref().ok_or_else(|| Error::invalid("name the device with --address or --id"))
    }

    /// Refuses a device whose `model` is not the one that the user has named, if they have.
    pub fn check_model(&self, model: &str) -> Result<()> {
        match self.device()?.model.as_deref().filter(|named| !named.eq_ignore_ascii_case(model)) {
            Some(named) => Err(Error::wrong_device(format!(
                "the meter's model is {model}, not {named}. Nothing was changed"
            ))),
            None => Ok(()),
        }
    }

    /// The argument with this name, if it is a whole number.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.arguments.get(name)?.as_decimal()?.to_integer()?.try_into().ok()
    }

    /// Whether the flag with this name was given.
    pub fn flag(&self, name: &str) -> bool {
        self.arguments.get(name).and_then(crate::Value::as_bool) == Some(true)
    }
}

/// Calls `attempt` up to `tries` times, for as long as the reply is missing or garbled.
pub fn persist<T>(tries: u32, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    for _ in 1..tries {
        match attempt() {
            Err(error) if matches!(error.kind(), ErrorKind::NoReply | ErrorKind::BadFrame) => {}
            result => return result,
        }
    }
    attempt()
}

/// The user who waits for a search or a command. On Ctrl-C the line fails, which ends the work.
pub trait Progress {
    /// Says how far the work is, from 0 to 1, and what it is doing.
    fn advance(&mut self, fraction: f64, doing: &str);

    /// Reports a device. Reporting one twice does no harm.
    fn found(&mut self, device: &Found);

    /// Reports a problem that doesn't end the work.
    fn warn(&mut self, message: &str);
}
