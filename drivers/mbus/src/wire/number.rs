//! The numbers of EN 13757-3's data types A (BCD), B (signed), C (unsigned), D (bits) and H (float),
//! apart from their markers for "no value".

use scanloop_sdk::{Decimal, Value};

use super::record::{Coding, Record};

/// What a quantity's numbers can be. That decides which bit patterns are markers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Domain {
    /// Type B, whose lowest number is the marker. Meters also send the highest for an absent sensor.
    Signed,
    /// Type B for something that accumulates. Meters also fill an unused total with all ones, or with
    /// the highest number.
    Total,
    /// Type B for something that can't be negative, such as a duration.
    NotNegative,
    /// Type C, whose highest number is the marker.
    Unsigned,
    /// Type D, which has no marker.
    Bits,
}

pub(crate) const MARKER: &str = "the meter marks the value as invalid";

/// The record's number times `factor` and ten to the `exponent`, or why there is none.
pub(crate) fn scaled(
    record: &Record<'_>,
    domain: Domain,
    factor: i64,
    exponent: i32,
) -> Result<Value, String> {
    if record.coding == Coding::Float {
        // Through the float's shortest digits, so that 21.5 doesn't become 21.500000953.
        let digits = float_digits(&record.data).ok_or(MARKER)?;
        let number: f64 = format!("{digits}e{exponent}").parse().map_err(|_| MARKER)?;
        check_sign(number < 0.0, domain)?;
        return Ok(Value::Float(without_noise(number * factor as f64)));
    }
    Decimal::scaled(integer(record, domain)? * i128::from(factor), exponent)
        .map(Value::from)
        .ok_or_else(|| "its VIF and VIFEs scale it past 28 digits".into())
}

/// Rounds off the last bits, which scaling has made up: 33.385496 and not 33.385495999999996.
pub(crate) fn without_noise(number: f64) -> f64 {
    format!("{number:.14e}").parse().unwrap_or(number)
}

/// The number in a binary or BCD record, or why there is none.
pub(crate) fn integer(record: &Record<'_>, domain: Domain) -> Result<i128, String> {
    let number = match record.coding {
        Coding::Binary => binary(&record.data, domain).ok_or(MARKER)?,
        Coding::Bcd => signed_bcd(&record.data).ok_or(MARKER)?,
        Coding::NegativeBcd => -bcd(digits(&record.data)).ok_or(MARKER)?,
        Coding::Empty => return Err("the meter sends the record without a value".into()),
        Coding::Reserved(lvar) => return Err(format!("it has the reserved LVAR {lvar:02X}")),
        _ => return Err(format!("its DIF {:02X} gives no whole number", record.dib[0])),
    };
    let is_all_nines = record.coding == Coding::Bcd
        && record.data.len() > 2
        && record.data.iter().all(|pair| *pair == 0x99);
    if is_all_nines && domain == Domain::Total {
        return Err(MARKER.into());
    }
    check_sign(number < 0, domain).map(|()| number)
}

fn check_sign(is_negative: bool, domain: Domain) -> Result<(), String> {
    if is_negative && !matches!(domain, Domain::Signed | Domain::Total) {
        return Err("the meter sends a negative number, which this quantity can't be".into());
    }
    Ok(())
}

/// `data` has one to eight bytes.
fn binary(data: &[u8], domain: Domain) -> Option<i128> {
    let bits = data.iter().rfold(0, |sum, byte| sum << 8 | i128::from(*byte));
    let all_ones = (1 << (8 * data.len())) - 1;
    let (highest, lowest) = (all_ones / 2, all_ones / 2 + 1);
    let signed = if bits > highest { bits - all_ones - 1 } else { bits };
    let (number, is_marker) = match domain {
        Domain::Bits => (bits, false),
        Domain::Unsigned => (bits, bits == all_ones),
        Domain::Signed => (signed, bits == lowest || bits == highest && data.len() > 1),
        // A total or a duration of one or two bytes does pass through its highest number.
        Domain::Total | Domain::NotNegative => {
            (signed, bits == lowest || bits == all_ones || bits == highest && data.len() > 2)
        }
    };
    (!is_marker).then_some(number)
}

/// From the highest to the lowest.
fn digits(data: &[u8]) -> impl Iterator<Item = u8> {
    data.iter().rev().flat_map(|byte| [byte >> 4, byte & 0xF])
}

/// A digit above 9 signals an error.
fn bcd(mut digits: impl Iterator<Item = u8>) -> Option<i128> {
    digits.try_fold(0, |sum, digit| (digit <= 9).then(|| sum * 10 + i128::from(digit)))
}

/// A leading F is a minus sign.
fn signed_bcd(data: &[u8]) -> Option<i128> {
    match digits(data).next()? {
        0xF => bcd(digits(data).skip(1)).map(|magnitude| -magnitude),
        _ => bcd(digits(data)),
    }
}

/// The number from 0 to 99 in one byte of BCD.
pub(crate) fn bcd_pair(byte: u8) -> Option<u8> {
    bcd(digits(&[byte]))?.try_into().ok()
}

/// `None` for NaN, which is the standard's marker, and for the ends of the range.
fn float_digits(data: &[u8]) -> Option<String> {
    if let Ok(single) = data.try_into().map(f32::from_le_bytes) {
        return (single.abs() < f32::MAX).then(|| single.to_string());
    }
    let double = f64::from_le_bytes(data.try_into().ok()?);
    (double.abs() < f32::MAX.into()).then(|| double.to_string())
}
