//! A meter's identification number.

use std::{fmt, str::FromStr};

/// Eight digits. They should be decimal, but meters with A to E exist; F is the wildcard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Id(pub u32);

impl Id {
    /// True if this id, with its wildcards, selects `other`.
    pub(crate) fn selects(self, other: Self) -> bool {
        (0..32)
            .step_by(4)
            .all(|shift| [0xF, other.0 >> shift & 0xF].contains(&(self.0 >> shift & 0xF)))
    }
}

impl FromStr for Id {
    type Err = String;

    /// Takes up to eight digits, or a scanned barcode: `1SBC`, two hex digits, the id, then dates.
    fn from_str(text: &str) -> Result<Self, String> {
        let compact = text.replace(char::is_whitespace, "").to_ascii_uppercase();
        let digits = match compact.strip_prefix("1SBC") {
            Some(barcode) => barcode.get(2..10).unwrap_or_default(),
            None => &compact,
        };
        let is_valid = digits.len() <= 8
            && digits.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'A'..=b'E'));
        u32::from_str_radix(digits, 16).ok().filter(|_| is_valid).map(Self).ok_or_else(|| {
            format!("`{text}` is not an M-Bus id. Give the meter's eight digits, such as \"00123456\", or its barcode")
        })
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08X}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_digits_and_barcodes() {
        let cases = [
            ("123456", "00123456"),
            ("0500023e", "0500023E"),
            ("1SBC0300400003051515", "00400003"),
        ];
        for (text, id) in cases.into_iter().chain([("1 SBC 00 00123456", "00123456")]) {
            assert_eq!(text.parse::<Id>().unwrap().to_string(), id);
        }
    }

    #[test]
    fn refuses_wildcards_and_other_lengths() {
        for text in ["", "1234567F", "123456789", "+1234", "1SBC00123", "1SBCü0012345ü"] {
            assert!(text.parse::<Id>().is_err(), "{text}");
        }
    }
}
