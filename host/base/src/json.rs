//! How values and times appear in JSON, wherever they leave the program.

use std::fmt;

use scanloop_sdk::{Decimal, Timestamp, Value};
use serde::{Serialize, Serializer, ser::Error};
use serde_json::value::RawValue;

/// A value as its exact decimal, or `null`.
#[derive(Clone, Copy)]
pub struct JsonValue<'a>(pub Option<&'a Value>);

impl Serialize for JsonValue<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            None => serializer.serialize_none(),
            Some(Value::Bool(on)) => serializer.serialize_bool(*on),
            Some(Value::Float(number)) => serializer.serialize_f64(*number),
            Some(Value::Decimal(number)) => JsonDecimal(*number).serialize(serializer),
            Some(text) => serializer.collect_str(text),
        }
    }
}

/// A number with its exact digits.
#[derive(Clone, Copy)]
pub struct JsonDecimal(pub Decimal);

impl Serialize for JsonDecimal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        RawValue::from_string(self.0.to_string()).map_err(S::Error::custom)?.serialize(serializer)
    }
}

/// The value that JSON gives. A number keeps its digits, so that no float comes between.
pub fn value_of(json: &RawValue) -> Result<Value, String> {
    match serde_json::from_str(json.get()) {
        Ok(serde_json::Value::Bool(on)) => Some(on.into()),
        Ok(serde_json::Value::String(text)) => Some(text.into()),
        Ok(serde_json::Value::Number(number)) => json
            .get()
            .parse()
            .ok()
            .or(number.as_f64().and_then(Decimal::from_f64))
            .map(Value::Decimal),
        _ => None,
    }
    .ok_or("a value must be a number of at most 28 digits, true, false or text".into())
}

/// A time as RFC 3339 in UTC, with milliseconds.
#[derive(Clone, Copy)]
pub struct JsonTime(pub Timestamp);

impl JsonTime {
    /// From the milliseconds since 1970.
    pub fn from_millis(unix_millis: i64) -> Self {
        Self(Timestamp::from_unix_millis(unix_millis))
    }
}

impl fmt::Display for JsonTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_millisecond(self.0.unix_millis());
        write!(f, "{:.3}", time.unwrap_or(jiff::Timestamp::MAX))
    }
}

impl Serialize for JsonTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
