//! A record's value, in the form that its VIF and VIFEs call for.

use scanloop_sdk::{Value, ValueKind};

use super::{
    date::date,
    number::{Domain, bcd_pair, scaled},
    record::{Coding, Record},
    vif::{Form, Meaning},
};

pub(crate) fn hex(bytes: &[u8], between: &str) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(between)
}

/// Text has its last character first, and is in ISO 8859-1.
pub(crate) fn text(bytes: &[u8]) -> String {
    let padded: String = bytes.iter().rev().map(|byte| char::from(*byte)).collect();
    padded.trim_matches(['\0', ' ']).into()
}

/// What the record holds, whether or not its value is valid now.
pub(crate) fn kind(record: &Record<'_>, meaning: &Meaning) -> ValueKind {
    match (meaning.form, record.coding) {
        (_, Coding::Text | Coding::Bytes) => ValueKind::Text,
        (Form::Number(_) | Form::Opaque, _) => ValueKind::Number,
        (Form::Date | Form::Obis | Form::Profile, _) => ValueKind::Text,
    }
}

/// The record's value, or why it has none.
pub(crate) fn value(record: &Record<'_>, meaning: &Meaning) -> Result<Value, String> {
    if let Some(error) = &meaning.record_error {
        return Err(error.clone());
    }
    let data = &*record.data;
    let number = |domain| scaled(record, domain, meaning.factor, meaning.exponent);
    match (meaning.form, record.coding) {
        (Form::Obis, _) => obis(record).map(Value::from),
        (Form::Profile, _) | (Form::Opaque, Coding::Text) => Ok(hex(data, " ").into()),
        (_, Coding::Text) => {
            let text = text(data);
            Ok(if text.contains(char::is_control) { hex(data, " ") } else { text }.into())
        }
        (Form::Date, _) => date(record).map(Value::from),
        (Form::Number(_), Coding::Bytes) if !meaning.unit.is_empty() => {
            Err("it has more than eight bytes, which no measurement has".into())
        }
        (_, Coding::Bytes) => Ok(hex(data, " ").into()),
        (Form::Opaque, _) => number(Domain::Bits),
        (Form::Number(domain), _) => number(domain),
    }
}

/// Six groups, of which the last comes first. In BCD, the digits AA stand for 255.
fn obis(record: &Record<'_>) -> Result<String, String> {
    let group = |byte: &u8| match (record.coding, *byte) {
        (Coding::Binary | Coding::Text, group) => Some(group),
        (Coding::Bcd, 0xAA | 0xFF) => Some(255),
        (Coding::Bcd, pair) => bcd_pair(pair),
        _ => None,
    };
    match record.data.iter().map(group).collect::<Option<Vec<_>>>().as_deref() {
        Some([f, e, d, c, b, a]) => Ok(format!("{a}-{b}:{c}.{d}.{e}*{f}")),
        _ => Err("its VIFE 3F announces an OBIS code, but its data is none".into()),
    }
}
