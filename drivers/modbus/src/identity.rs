//! The registers in which a device tells its type and its serial number.

use scanloop_sdk::{Error, Result, driver::DeviceConfig};
use serde::Deserialize;

use crate::block::Block;

/// Holding registers with the device's type as text, and its serial number.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Identity {
    pub address: u16,
    pub count: u16,
    pub starts_with: Vec<String>,
    /// The highest word first.
    #[serde(default)]
    pub serial: Vec<u16>,
}

impl Identity {
    pub(crate) fn block(&self) -> Block {
        let start = usize::from(self.address);
        let all = || {
            self.serial
                .iter()
                .map(|address| usize::from(*address))
                .chain(start..start + usize::from(self.count))
        };
        Block::holding(all().min().unwrap_or(0)..all().max().map_or(0, |last| last + 1))
    }

    /// The type and the serial number in the words of [`Self::block`].
    pub(crate) fn read(&self, words: &[u16]) -> (String, Option<String>) {
        let first = self.block().addresses.start;
        let word = |address: usize| words.get(address - first).copied().unwrap_or(0);
        let letters = (0..self.count)
            .flat_map(|place| word(usize::from(self.address) + usize::from(place)).to_be_bytes());
        let serial = self
            .serial
            .iter()
            .fold(0, |sum, address| sum << 16 | u64::from(word((*address).into())));
        (
            letters.filter(u8::is_ascii_graphic).map(char::from).collect(),
            (!self.serial.is_empty()).then(|| format_id(serial)),
        )
    }

    pub(crate) fn accepts(&self, type_name: &str) -> bool {
        self.starts_with.iter().any(|start| type_name.starts_with(start))
    }
}

fn format_id(serial: u64) -> String {
    format!("{serial:08}")
}

/// The serial number that the user has given, in the form in which [`Identity::read`] gives one.
pub(crate) fn parse_id(config: &DeviceConfig) -> Result<Option<String>> {
    let invalid = |id| {
        Error::invalid(format!("`{id}` is not a serial number. Give its digits only")).at_key("id")
    };
    config
        .id
        .as_ref()
        .map(|id| id.trim().parse().map(format_id).map_err(|_| invalid(id)))
        .transpose()
}
