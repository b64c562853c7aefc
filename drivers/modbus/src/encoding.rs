//! How a run of registers holds a number or a text.

use std::fmt;

use scanloop_sdk::{Decimal, Value};
use serde::Deserialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RegisterType {
    #[default]
    U16,
    I16,
    U32,
    I32,
    U48,
    I48,
    U64,
    I64,
    F32,
    F64,
    Bcd16,
    Bcd32,
    Text,
}

impl RegisterType {
    /// In registers. A text has as many as its `count` says.
    pub(crate) fn width(self) -> usize {
        match self {
            Self::U16 | Self::I16 | Self::Bcd16 | Self::Text => 1,
            Self::U32 | Self::I32 | Self::F32 | Self::Bcd32 => 2,
            Self::U48 | Self::I48 => 3,
            Self::U64 | Self::I64 | Self::F64 => 4,
        }
    }

    pub(crate) fn is_unsigned(self) -> bool {
        matches!(self, Self::U16 | Self::U32 | Self::U48 | Self::U64)
    }

    pub(crate) fn is_signed(self) -> bool {
        matches!(self, Self::I16 | Self::I32 | Self::I48 | Self::I64)
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    pub(crate) fn is_bcd(self) -> bool {
        matches!(self, Self::Bcd16 | Self::Bcd32)
    }
}

/// As a map spells it.
impl fmt::Display for RegisterType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Endianness {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Sign {
    #[default]
    TwosComplement,
    Magnitude,
}

/// A number's "pattern" is the bits of its registers, with the highest byte first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Encoding {
    pub kind: RegisterType,
    /// In registers: from 1 to 4, except for a text.
    pub width: usize,
    pub word_order: Endianness,
    pub byte_order: Endianness,
    pub sign: Sign,
}

impl Encoding {
    pub(crate) fn of(kind: RegisterType) -> Self {
        let high_first = Endianness::HighFirst;
        let sign = Sign::default();
        Self { kind, width: kind.width(), word_order: high_first, byte_order: high_first, sign }
    }

    /// For a register that goes with the value, and has its byte order.
    pub(crate) fn of_one_register(self) -> Self {
        Self { byte_order: self.byte_order, ..Self::of(RegisterType::U16) }
    }

    /// Turns the device's order into the highest byte first, or back.
    fn reorder(self, mut words: Vec<u16>) -> Vec<u16> {
        if self.word_order == Endianness::LowFirst {
            words.reverse();
        }
        if self.byte_order == Endianness::LowFirst {
            words.iter_mut().for_each(|word| *word = word.swap_bytes());
        }
        words
    }

    pub(crate) fn pattern(self, words: &[u16]) -> u64 {
        self.reorder(words.to_vec()).iter().fold(0, |sum, word| sum << 16 | u64::from(*word))
    }

    pub(crate) fn words(self, pattern: u64) -> Vec<u16> {
        self.reorder((0..self.width).rev().map(|place| (pattern >> (16 * place)) as u16).collect())
    }

    pub(crate) fn all_bits(self) -> u64 {
        u64::MAX >> (64 - 16 * self.width.clamp(1, 4))
    }

    fn sign_bit(self) -> u64 {
        self.all_bits() / 2 + 1
    }

    /// `None` for NaN, an infinity, the largest `f32`, or a BCD digit above 9.
    pub(crate) fn number(self, pattern: u64) -> Option<Value> {
        let float = |number: f64| number.is_finite().then_some(Value::Float(number));
        let whole = match self.kind {
            // Through its shortest digits, so that 0.1 stays 0.1.
            RegisterType::F32 => {
                let single =
                    Some(f32::from_bits(pattern as u32)).filter(|single| single.abs() < f32::MAX);
                return float(single?.to_string().parse().ok()?);
            }
            RegisterType::F64 => return float(f64::from_bits(pattern)),
            kind if kind.is_bcd() => format!("{pattern:x}").parse().ok()?,
            kind if kind.is_signed() && pattern >= self.sign_bit() => match self.sign {
                Sign::TwosComplement => i128::from(pattern) - 2 * i128::from(self.sign_bit()),
                Sign::Magnitude => -i128::from(pattern - self.sign_bit()),
            },
            _ => pattern.into(),
        };
        Decimal::scaled(whole, 0).map(Value::from)
    }

    /// `None` for a number that an integer type can't hold exactly.
    pub(crate) fn pattern_of(self, number: Decimal) -> Option<u64> {
        match self.kind {
            RegisterType::F32 => return Some((nearest_float(number) as f32).to_bits().into()),
            RegisterType::F64 => return Some(nearest_float(number).to_bits()),
            _ => {}
        }
        let whole = number.to_integer()?;
        let pattern = match self.sign {
            _ if self.kind.is_bcd() => u64::from_str_radix(&whole.to_string(), 16).ok()?,
            Sign::Magnitude if whole < 0 => whole.unsigned_abs() as u64 | self.sign_bit(),
            _ => whole as u64,
        } & self.all_bits();
        (self.number(pattern)?.as_decimal()? == number).then_some(pattern)
    }

    /// The largest and the most negative number, and all bits set: what devices send for "no value".
    pub(crate) fn extremes(self) -> Vec<u64> {
        match self.kind {
            RegisterType::F32 => [f32::MAX, f32::MIN].map(|end| end.to_bits().into()).into(),
            RegisterType::F64 => [f64::MAX, f64::MIN].map(f64::to_bits).into(),
            kind if kind.is_signed() => vec![self.all_bits(), self.sign_bit(), self.sign_bit() - 1],
            kind if kind.is_bcd() => vec![0x9999_9999_9999_9999 & self.all_bits()],
            _ => vec![self.all_bits()],
        }
    }

    pub(crate) fn bytes(self, words: &[u16]) -> Vec<u8> {
        self.reorder(words.to_vec()).iter().flat_map(|word| word.to_be_bytes()).collect()
    }

    /// `None` for bytes that are no text, such as those of an erased memory.
    pub(crate) fn text(self, words: &[u16]) -> Option<String> {
        let mut bytes = self.bytes(words);
        // Some devices put one character in each register. In others, a zero byte ends the text.
        let is_sparse = |half: usize| bytes.iter().skip(half).step_by(2).all(|byte| *byte == 0);
        if is_sparse(0) || is_sparse(1) {
            bytes.retain(|byte| *byte != 0);
        }
        let text = bytes.split(|byte| *byte == 0).find(|part| !part.is_empty());
        let text = str::from_utf8(text.unwrap_or_default()).ok()?.trim();
        (!text.contains(char::is_control)).then(|| text.into())
    }

    /// Cuts the text to fit, or fills up with zero bytes.
    pub(crate) fn words_of_text(self, text: &str) -> Vec<u16> {
        let byte = |place: usize| text.as_bytes().get(place).copied().unwrap_or(0);
        let word = |place: usize| u16::from_be_bytes([byte(2 * place), byte(2 * place + 1)]);
        self.reorder((0..self.width).map(word).collect())
    }
}

/// The decimal with a float's shortest digits, if it has room for them all.
pub(crate) fn exact_decimal(number: f64) -> Option<Decimal> {
    number.to_string().parse().ok()
}

/// Rounds once, however many digits the number has.
pub(crate) fn nearest_float(number: Decimal) -> f64 {
    number.to_string().parse().unwrap_or(f64::NAN)
}
