//! The driver's own keys of a `[[bus.device]]`.

use std::ops::RangeInclusive;

use scanloop_sdk::{
    Error, Result, ValueKind,
    driver::{DeviceConfig, SettingInfo},
};

/// Enough for the optical interface's 2.2 s at 9600 Bd.
const MOST_WAKE_UP_BYTES: u32 = 4000;

/// Alternating bits, as EN 1434-3's optical interface wants them.
const USUAL_WAKE_UP_BYTE: u8 = 0x55;

#[derive(Clone, Debug, Default)]
pub(crate) struct MeterSettings {
    /// The status bits that mean nothing on this meter.
    pub ignored_status: u8,
    /// What is sent ahead of each read.
    pub wake_up: Vec<u8>,
    /// The subcode of the application reset before each read.
    pub application_reset: Option<u8>,
}

pub(crate) fn describe() -> Vec<SettingInfo> {
    let number = |name, about| SettingInfo::new(name, ValueKind::Number, about);
    let mut ignore_status =
        number("ignore_status", "Status bits that this meter sets for no good reason, such as [3]");
    ignore_status.is_list = true;
    vec![
        ignore_status,
        number("wake_up", "How many bytes to send ahead of each read, to wake the meter"),
        number("wake_up_byte", "The byte that wakes it: 0x55 unless this says otherwise"),
        number("application_reset", "The subcode that chooses what the meter sends, such as 0x10"),
    ]
}

impl MeterSettings {
    pub(crate) fn of(config: &DeviceConfig) -> Result<Self> {
        let one = |key, range| numbers(config, key, range).map(|numbers| numbers.first().copied());
        let bits = numbers(config, "ignore_status", 0..=7)?;
        let (count, byte) =
            (one("wake_up", 0..=MOST_WAKE_UP_BYTES)?, one("wake_up_byte", 0..=255)?);
        if byte.is_some() && count.is_none() {
            let message =
                "`wake_up_byte` needs a number of bytes. Add a line such as wake_up = 480";
            return Err(Error::invalid(message).at_key("wake_up_byte"));
        }
        let application_reset = one("application_reset", 0..=255)?.map(|subcode| subcode as u8);
        if application_reset.is_some() && config.model.as_deref() != Some("generic") {
            let message = "`application_reset` is only for model = \"generic\". On this model it would clear a counter";
            return Err(Error::invalid(message).at_key("application_reset"));
        }
        let byte = byte.map_or(USUAL_WAKE_UP_BYTE, |byte| byte as u8);
        Ok(Self {
            ignored_status: bits.iter().fold(0, |mask, bit| mask | 1 << bit),
            wake_up: vec![byte; count.unwrap_or(0) as usize],
            application_reset,
        })
    }
}

/// The whole numbers that `key` has: none if it is left out, and several if it is a list.
fn numbers(config: &DeviceConfig, key: &str, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
    let text = config.settings.get(key).map(ToString::to_string).unwrap_or_default();
    let number = |word: &str| {
        word.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
            let (least, most) = (range.start(), range.end());
            Error::invalid(format!(
                "`{key}` takes whole numbers from {least} to {most}, not {word}"
            ))
            .at_key(key)
        })
    };
    text.split_terminator(',').map(number).collect()
}
