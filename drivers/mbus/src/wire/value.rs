//! A record's value, in any of EN 13757-3's data types.

use scanloop_sdk::{Decimal, Value};

use super::{
    record::{CODING, Record},
    vif::{Meaning, Scale, hex, text},
};

/// True if the record holds text, whether or not its value is valid now.
pub(crate) fn is_text(record: &Record<'_>, meaning: &Meaning) -> bool {
    meaning.scale == Scale::Date || record.lvar.is_some_and(|lvar| !matches!(lvar, 0xC0..=0xE8))
}

/// `None` for a value that the meter marks as invalid.
pub(crate) fn value(record: &Record<'_>, meaning: &Meaning) -> Option<Value> {
    let data = record.data;
    let (factor, exponent) = match (record.lvar, meaning.scale) {
        _ if meaning.is_invalid => return None,
        (Some(0x00..=0xBF), _) => return Some(text(data).into()),
        (Some(0xE9..), _) => return Some(hex(data, " ").into()),
        (_, Scale::Date) => return date(data).map(Value::from),
        (_, Scale::Unsigned) => (1, 0),
        (_, Scale::Number(factor, exponent)) => (factor, exponent),
    };
    if record.dib[0] & CODING == 0x5 {
        // Through the float's shortest digits, so that 21.5 doesn't become 21.500000953.
        let float = f32::from_le_bytes(data.try_into().ok()?);
        let scaled: f64 = format!("{float}e{exponent}").parse().ok()?;
        return Some(Value::Float(scaled * factor as f64));
    }
    let mut number = i128::from(record.integer()?);
    if meaning.scale == Scale::Unsigned && number < 0 && record.is_binary() {
        number += 1 << (8 * data.len());
    }
    Decimal::scaled(number * i128::from(factor), exponent).map(Value::from)
}

/// The types G (date), J (time), F and I (both).
fn date(data: &[u8]) -> Option<String> {
    let clock = |hour: u8, minute: u8, second: u8| {
        let (is_invalid, hour, minute, second) =
            (minute & 0x80 != 0, hour & 0x1F, minute & 0x3F, second & 0x3F);
        (!is_invalid && hour < 24 && minute < 60 && second < 60)
            .then(|| format!("{hour:02}:{minute:02}:{second:02}"))
    };
    let calendar = |low: u8, high: u8| {
        let (day, month, year) = (low & 0x1F, high & 0x0F, u16::from(low >> 5 | high >> 4 << 3));
        let days = match month {
            2 => 28 + u8::from(year % 4 == 0),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        let is_valid = (1..=12).contains(&month) && (1..=days).contains(&day) && year < 127;
        // Years from 81 are of the last century; some meters count on past 99.
        is_valid
            .then(|| format!("{}-{month:02}-{day:02}", year + if year < 81 { 2000 } else { 1900 }))
    };
    match *data {
        [low, high] => calendar(low, high),
        [second, minute, hour] => clock(hour, minute, second),
        [minute, hour, low, high] => {
            Some(format!("{}T{}", calendar(low, high)?, clock(hour, minute, 0)?))
        }
        [second, minute, hour, low, high, _] => {
            Some(format!("{}T{}", calendar(low, high)?, clock(hour, minute, second)?))
        }
        _ => None,
    }
}
