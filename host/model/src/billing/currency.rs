//! A currency, and the places to which its amounts are rounded.

use std::{fmt, str::FromStr};

/// The codes of ISO 4217 whose minor unit is not a hundredth, with their places.
const OTHER_PLACES: [(&str, u32); 3] = [
    ("BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF", 0),
    ("BHD IQD JOD KWD LYD OMR TND", 3),
    ("CLF UYW", 4),
];

/// A code such as `CHF`, or a sign such as `€`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Currency(String);

impl Currency {
    /// The decimal places of an amount. Without a currency there are two.
    pub fn places(currency: Option<&Self>) -> u32 {
        let has_it =
            |codes: &str| codes.split(' ').any(|code| Some(code) == currency.map(Self::as_str));
        OTHER_PLACES.iter().find(|(codes, _)| has_it(codes)).map_or(2, |(_, places)| *places)
    }

    /// As it is shown.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Currency {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let is_foreign = |letter: char| letter.is_control() || letter.is_ascii_digit();
        if !(1..=10).contains(&text.chars().count()) || text.contains(is_foreign) {
            return Err("`currency` must be a code such as \"CHF\" or \"EUR\", or a short sign");
        }
        let is_code = text.len() == 3 && text.bytes().all(|byte| byte.is_ascii_alphabetic());
        Ok(Self(if is_code { text.to_ascii_uppercase() } else { text.into() }))
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
