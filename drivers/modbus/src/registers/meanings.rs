//! What a device's registers may mean: their values in each type, and where a known value may be.

use std::collections::BTreeMap;

use scanloop_sdk::{Decimal, Value, driver::Document};

/// A register map's names for the types, each with its count of registers.
const TYPES: [(&str, usize); 12] = [
    ("u16", 1),
    ("i16", 1),
    ("u32", 2),
    ("i32", 2),
    ("f32", 2),
    ("u64", 4),
    ("i64", 4),
    ("f64", 4),
    // These are rare, and get no column.
    ("u48", 3),
    ("i48", 3),
    ("bcd16", 1),
    ("bcd32", 2),
];
const TYPES_SHOWN: usize = 8;

/// A wider number or a float beyond these is no measurement, but registers that don't belong together.
const LARGEST: f64 = 1e13;
const SMALLEST: f64 = 1e-6;

/// How far a value may have moved since it was read off the display.
const DRIFT: f64 = 0.005;
const MOST_MATCHES: usize = 12;

type Words = BTreeMap<usize, u16>;

/// Each of `types` in each word order: its name, its width, and whether the low word comes first.
fn forms(types: &[(&'static str, usize)]) -> Vec<(&'static str, usize, bool)> {
    let in_order = |is_low_first: bool| {
        let types = types.iter().filter(move |(_, width)| !is_low_first || *width > 1);
        types.map(move |(name, width)| (*name, *width, is_low_first))
    };
    in_order(false).chain(in_order(true)).collect()
}

/// `None` if a register is missing, or the number is not plausible.
fn number(
    words: &Words,
    at: usize,
    (name, width, is_low_first): (&str, usize, bool),
) -> Option<Decimal> {
    let mut addresses = Vec::from_iter(at..at + width);
    if is_low_first {
        addresses.reverse();
    }
    let bits = addresses
        .iter()
        .try_fold(0, |bits: u64, at| Some(bits << 16 | u64::from(*words.get(at)?)))?;
    let unused = 64 - 16 * width;
    let float = |number: f64| {
        let is_plausible = number == 0.0 || (SMALLEST..LARGEST).contains(&number.abs());
        is_plausible.then(|| Decimal::from_f64(number))?
    };
    let number = match name {
        // Through its shortest digits, so that 0.1 stays 0.1.
        "f32" => float(f32::from_bits(bits as u32).to_string().parse().ok()?)?,
        "f64" => float(f64::from_bits(bits))?.round(6),
        "bcd16" | "bcd32" => format!("{bits:X}").parse::<u64>().ok()?.into(),
        _ if name.starts_with('i') => ((bits << unused) as i64 >> unused).into(),
        _ => bits.into(),
    };
    (number.to_f64().abs() < LARGEST).then_some(number)
}

/// A row for each address.
pub(super) fn rows(table: &str, has_bits: bool, words: &Words) -> Vec<Document> {
    let forms = forms(&TYPES[..TYPES_SHOWN]);
    let row = |(&at, &word): (&usize, &u16)| {
        let row = Document::new().with("table", table).with("address", at as u64);
        if has_bits {
            return row.with("value", word != 0);
        }
        let letters = word.to_be_bytes().map(char::from);
        let is_text = letters.iter().all(|letter| matches!(letter, ' '..='~'));
        let text = is_text.then(|| Value::from(String::from_iter(letters)));
        let row = row.with("hex", format!("{word:04X}")).with("text", text);
        forms.iter().fold(row, |row, &form @ (name, _, is_low_first)| {
            let key = if is_low_first { format!("{name}_low") } else { name.into() };
            row.with(key, number(words, at, form).map(Value::from))
        })
    };
    words.iter().map(row).collect()
}

pub(super) struct Match {
    /// How far it is from the wanted value.
    distance: f64,
    row: Document,
}

/// Where `wanted` may be, with any power of ten as its scale.
pub(super) fn find(table: &str, words: &Words, wanted: Decimal) -> Vec<Match> {
    let (target, last_digit) = (wanted.to_f64(), wanted.parts().1);
    let step = 10f64.powi(last_digit);
    let mut matches = Vec::new();
    for (&at, form @ (name, _, is_low_first)) in
        words.keys().flat_map(|at| forms(&TYPES).into_iter().map(move |form| (at, form)))
    {
        // A number that is not negative is the same in either type, so it is listed once.
        let raw = number(words, at, form).filter(|raw| {
            *raw != Decimal::ZERO && (!name.starts_with('i') || *raw < Decimal::ZERO)
        });
        // A float is in the display's unit, or a thousand times finer. No integer is coarser than that.
        let exponents =
            if name.starts_with('f') { vec![0, -3, 3] } else { (-6..=last_digit.max(0)).collect() };
        for exponent in exponents {
            let Some(scale) = Decimal::scaled(1, exponent) else { continue };
            let Some(value) = raw.and_then(|raw| raw.checked_mul(scale)) else { continue };
            let error = (value.to_f64() - target).abs();
            if error > (DRIFT * target.abs()).max(0.999 * step) {
                continue;
            }
            let mut keys = format!("address = {at}, table = \"{table}\", type = \"{name}\"");
            keys.extend(is_low_first.then_some(", word_order = \"low_first\""));
            keys.extend((exponent != 0).then(|| format!(", scale = {scale}")));
            let place = Document::new().with("table", table).with("address", at as u64);
            let row = place.with("value", value).with("keys", keys);
            matches.push(Match { distance: error, row });
        }
    }
    matches
}

/// The nearest first.
pub(super) fn best(mut matches: Vec<Match>) -> Vec<Document> {
    matches.sort_by(|one, other| one.distance.total_cmp(&other.distance));
    matches.into_iter().take(MOST_MATCHES).map(|found| found.row).collect()
}

#[cfg(test)]
mod tests {
    use scanloop_sdk::driver::Field;

    use super::*;

    fn text(row: &Document, key: &str) -> String {
        match row.get(key) {
            Some(Field::Value(value)) => value.to_string(),
            _ => "-".into(),
        }
    }

    #[test]
    fn each_type_and_word_order_is_shown_where_it_is_plausible() {
        // IEEE 754's 230.5, then -2 with its low word first.
        let rows = rows("input", false, &(0..).zip([0x4366, 0x8000, 0xFFFE, 0xFFFF]).collect());
        let cells = |at: usize, keys: [&str; 3]| keys.map(|key| text(&rows[at], key));
        assert_eq!(cells(0, ["f32", "u32", "text"]), ["230.5", "1130790912", "Cf"]);
        assert_eq!(cells(0, ["f32_low", "u64", "i16"]), ["-", "-", "17254"]);
        assert_eq!(cells(2, ["i32_low", "i16", "f32"]), ["-2", "-2", "-"]);
        assert_eq!(cells(3, ["u16", "u32", "hex"]), ["65535", "-", "FFFF"]);
    }

    #[test]
    fn a_value_from_the_display_is_found_with_the_keys_that_read_it() {
        // The ALD1 data sheet's 9123.51 kWh with its low word first, and 1500.0 W as a float.
        let words = (10..).zip([60_383, 13, 0x44BB, 0x8000]).collect();
        let first =
            |wanted: &str| text(&best(find("holding", &words, wanted.parse().unwrap()))[0], "keys");
        assert_eq!(
            first("9123.5"),
            r#"address = 10, table = "holding", type = "u32", word_order = "low_first", scale = 0.01"#
        );
        assert_eq!(
            first("1.50"),
            r#"address = 12, table = "holding", type = "f32", scale = 0.001"#
        );
        assert!(find("holding", &words, 777.into()).is_empty());
    }
}
