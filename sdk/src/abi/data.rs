//! Values and errors in their frozen layouts, and the JSON that carries everything else.

use abi_stable::{
    StableAbi,
    std_types::{RResult, RString},
};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Decimal, Error, ErrorKind, Quality, Result, Sample, Timestamp, Value};

pub(super) type RawResult<T> = RResult<T, RawError>;

pub(super) fn to_raw<T>(result: Result<T>) -> RawResult<T> {
    result.map_err(RawError::from).into()
}

pub(super) fn from_raw<T>(result: RawResult<T>) -> Result<T> {
    result.into_result().map_err(Error::from)
}

pub(super) fn to_json(value: &impl Serialize) -> Result<RString> {
    serde_json::to_string(value).map(RString::from).map_err(json_error)
}

pub(super) fn from_json<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(json_error)
}

fn json_error(error: serde_json::Error) -> Error {
    Error::new(ErrorKind::Other, format!("plugin and host don't understand each other: {error}"))
}

#[repr(C)]
#[derive(StableAbi)]
pub struct RawError {
    kind: u32,
    message: RString,
    key: RString,
}

/// A kind's position is its tag, so new ones go last.
const ERROR_KINDS: [ErrorKind; 9] = [
    ErrorKind::Other,
    ErrorKind::NoReply,
    ErrorKind::BadFrame,
    ErrorKind::Refused,
    ErrorKind::WrongDevice,
    ErrorKind::Line,
    ErrorKind::Invalid,
    ErrorKind::Unsupported,
    ErrorKind::Panicked,
];

impl From<Error> for RawError {
    fn from(error: Error) -> Self {
        Self {
            kind: ERROR_KINDS.iter().position(|kind| *kind == error.kind()).unwrap_or(0) as u32,
            message: error.message().into(),
            key: error.key().unwrap_or_default().into(),
        }
    }
}

impl From<RawError> for Error {
    fn from(raw: RawError) -> Self {
        let kind = ERROR_KINDS.get(raw.kind as usize).copied().unwrap_or(ErrorKind::Other);
        let error = Error::new(kind, raw.message);
        if raw.key.is_empty() { error } else { error.at_key(raw.key) }
    }
}

/// An `Option<Value>`. A tag that this side doesn't know reads as no value.
#[repr(C)]
#[derive(Clone, Default, StableAbi)]
pub struct RawValue {
    tag: u32,
    exponent: i32,
    bits: [u8; 16],
    text: RString,
}

impl RawValue {
    const DECIMAL: u32 = 1;
    const FLOAT: u32 = 2;
    const BOOL: u32 = 3;
    const TEXT: u32 = 4;

    fn number(tag: u32, bits: i128, exponent: i32) -> Self {
        Self { tag, exponent, bits: bits.to_le_bytes(), text: RString::new() }
    }

    pub(super) fn text(text: &str) -> Self {
        Self { tag: Self::TEXT, text: text.into(), ..Self::default() }
    }

    pub(super) fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn value(&self) -> Option<Value> {
        let bits = i128::from_le_bytes(self.bits);
        match self.tag {
            Self::DECIMAL => Decimal::scaled(bits, self.exponent).map(Value::Decimal),
            Self::FLOAT => Some(Value::Float(f64::from_bits(bits as u64))),
            Self::BOOL => Some(Value::Bool(bits != 0)),
            Self::TEXT => Some(self.as_str().into()),
            _ => None,
        }
    }
}

impl From<&Value> for RawValue {
    fn from(value: &Value) -> Self {
        match value {
            Value::Decimal(number) => {
                let (digits, exponent) = number.parts();
                Self::number(Self::DECIMAL, digits, exponent)
            }
            Value::Float(number) => Self::number(Self::FLOAT, number.to_bits().into(), 0),
            Value::Bool(on) => Self::number(Self::BOOL, (*on).into(), 0),
            Value::Text(text) => Self::text(text),
        }
    }
}

/// The sample of the input or output with this index.
#[repr(C)]
#[derive(StableAbi)]
pub struct RawSample {
    index: u32,
    quality: u32,
    time: i64,
    value: RawValue,
    reason: RString,
}

/// A quality's position is its tag. One that this side doesn't know reads as bad.
const QUALITIES: [Quality; 4] = [Quality::Good, Quality::Uncertain, Quality::Stale, Quality::Bad];

/// The tag of an uncertain sample that is an estimate. SDK 1.0 doesn't know it.
const ESTIMATE: u32 = 4;

impl RawSample {
    /// `knows_estimates` is said of the other side.
    pub(super) fn pack(index: usize, sample: &Sample, knows_estimates: bool) -> Self {
        let quality = QUALITIES.iter().take_while(|quality| **quality != sample.quality).count();
        Self {
            index: u32::try_from(index).unwrap_or(u32::MAX),
            quality: if knows_estimates && sample.is_estimate() {
                ESTIMATE
            } else {
                quality as u32
            },
            time: sample.time.unix_millis(),
            value: sample.value.as_ref().map(RawValue::from).unwrap_or_default(),
            reason: sample.reason.as_deref().unwrap_or_default().into(),
        }
    }

    /// Whatever the other side sent, the sample has a value unless it is bad, and a reason unless it
    /// is good.
    pub(super) fn unpack(&self) -> (usize, Sample) {
        let time = Timestamp::from_unix_millis(self.time);
        let quality = QUALITIES.get(self.quality as usize).copied().unwrap_or(Quality::Bad);
        let reason = if self.reason.is_empty() { "no reason given" } else { self.reason.as_str() };
        let sample = match self.value.value() {
            Some(value) if self.quality == ESTIMATE => Sample::estimate(value, reason, time),
            Some(value) => Sample::good(value, time).degraded(quality, reason),
            None => Sample::bad(reason, time),
        };
        (self.index as usize, sample)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_crosses_unchanged() {
        let decimal = Decimal::scaled(-912_351, -2).unwrap();
        for value in [decimal.into(), (-0.1).into(), true.into(), Value::from("Zürich")] {
            assert_eq!(RawValue::from(&value).value(), Some(value));
        }
    }

    #[test]
    fn every_kind_of_error_crosses_unchanged() {
        for kind in ERROR_KINDS {
            let error = Error::new(kind, "why").at_key("id");
            assert_eq!(Error::from(RawError::from(error.clone())), error);
        }
    }
}
