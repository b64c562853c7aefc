//! One point of a register map, and how its registers make a value.

use scanloop_sdk::{Decimal, Value, driver};
use serde::Deserialize;

use crate::block::{Block, Table};

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum RegisterType {
    #[default]
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Endianness {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Access {
    #[default]
    Read,
    Write,
    Reset,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Counter {
    rollover: Option<f64>,
    max_per_hour: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Point {
    pub name: String,
    pub address: u16,
    #[serde(default)]
    pub table: Table,
    #[serde(default, rename = "type")]
    kind: RegisterType,
    #[serde(default)]
    word_order: Endianness,
    #[serde(default)]
    byte_order: Endianness,
    scale: Option<f64>,
    #[serde(default)]
    unit: String,
    #[serde(default)]
    pub access: Access,
    pub counter: Option<Counter>,
    /// The address of a second value of the same kind, which is added.
    plus: Option<u16>,
    /// Pairs of what the register holds, and what that means.
    #[serde(default)]
    pub codes: Vec<(i64, i64)>,
}

impl Point {
    fn width(&self) -> usize {
        match self.kind {
            RegisterType::U16 | RegisterType::I16 => 1,
            RegisterType::U32 | RegisterType::I32 | RegisterType::F32 => 2,
            RegisterType::U64 | RegisterType::I64 | RegisterType::F64 => 4,
        }
    }

    fn scale(&self) -> Option<Decimal> {
        self.scale
            .map_or(Some(Decimal::ONE), |scale| scale.to_string().parse().ok())
            .filter(|scale| *scale != Decimal::ZERO)
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = Block> {
        let block = |start: u16| Block {
            table: self.table,
            addresses: start.into()..usize::from(start) + self.width(),
        };
        [self.address].into_iter().chain(self.plus).map(block)
    }

    pub(crate) fn mistake(&self, most_registers: usize) -> Option<&'static str> {
        let is_derived = self.plus.is_some() || !self.codes.is_empty();
        let is_number = self.kind != RegisterType::U16
            || self.scale.is_some()
            || self.counter.is_some()
            || is_derived;
        let is_writable = matches!(self.table, Table::Coil | Table::Holding) && !is_derived;
        let checks = [
            (
                self.blocks().any(|block| block.addresses.end > 1 << 16),
                "the value ends past address 65535",
            ),
            (self.width() > most_registers, "the value has more registers than `max_registers`"),
            (self.scale().is_none(), "`scale` must be a number other than 0, such as 0.01"),
            (
                self.table.has_bits() && (is_number || self.access == Access::Reset),
                "a bit is true or false: it has no type, scale, counter or reset",
            ),
            (
                self.access != Access::Read && !is_writable,
                "only a coil or a plain holding register can be written. Remove `access`",
            ),
        ];
        checks.into_iter().find(|(is_wrong, _)| *is_wrong).map(|(_, mistake)| mistake)
    }

    pub(crate) fn info(&self) -> driver::PointInfo {
        let mut info = if self.table.has_bits() {
            driver::PointInfo::bool(&self.name)
        } else {
            driver::PointInfo::number(&self.name, &self.unit)
        };
        info.counter = self.counter.as_ref().map(|limits| {
            let mut counter = driver::Counter::default();
            [counter.rollover, counter.max_per_hour] =
                [limits.rollover, limits.max_per_hour].map(|limit| Decimal::from_f64(limit?));
            counter
        });
        info.with_access(match self.access {
            Access::Read => driver::Access::Read,
            Access::Write => driver::Access::State,
            Access::Reset => driver::Access::Reset,
        })
    }

    /// Turns the device's order into the highest byte first, or back.
    fn reorder(&self, mut words: Vec<u16>) -> Vec<u16> {
        if self.word_order == Endianness::LowFirst {
            words.reverse();
        }
        words
            .into_iter()
            .map(
                |word| {
                    if self.byte_order == Endianness::LowFirst { word.swap_bytes() } else { word }
                },
            )
            .collect()
    }

    /// `words` gives the registers of a block, with 0 or 1 for a bit.
    pub(crate) fn value<'a>(&self, words: impl Fn(&Block) -> Option<&'a [u16]>) -> Option<Value> {
        let mut parts = self.blocks().map(|block| self.decode(words(&block)?));
        match (parts.next()??, parts.next()) {
            (only, None) => Some(only),
            (first, Some(second)) => {
                first.as_decimal()?.checked_add(second?.as_decimal()?).map(Value::from)
            }
        }
    }

    fn decode(&self, words: &[u16]) -> Option<Value> {
        let bits =
            self.reorder(words.to_vec()).iter().fold(0, |sum, word| sum << 16 | u64::from(*word));
        let number: Decimal = match self.kind {
            _ if self.table.has_bits() => return Some((bits != 0).into()),
            // Through its shortest digits, so that 0.1 stays 0.1.
            RegisterType::F32 => {
                return Some(
                    (f32::from_bits(bits as u32).to_string().parse::<f64>().ok()?
                        * self.scale()?.to_f64())
                    .into(),
                );
            }
            RegisterType::F64 => {
                return Some((f64::from_bits(bits) * self.scale()?.to_f64()).into());
            }
            _ if !self.codes.is_empty() => {
                self.codes.iter().find(|(code, _)| *code == bits as i64)?.1.into()
            }
            RegisterType::I16 => (bits as i16).into(),
            RegisterType::I32 => (bits as i32).into(),
            RegisterType::I64 => (bits as i64).into(),
            RegisterType::U16 | RegisterType::U32 | RegisterType::U64 => bits.into(),
        };
        number.checked_mul(self.scale()?).map(Value::from)
    }

    /// `None` for a value that the registers can't hold exactly.
    pub(crate) fn encode(&self, value: &Value) -> Option<Vec<u16>> {
        if self.table.has_bits() {
            return Some(vec![value.as_bool()?.into()]);
        }
        let steps = value.as_decimal()?.checked_div(self.scale()?)?;
        let size = 16 * self.width();
        let bits = match self.kind {
            RegisterType::F32 => (steps.to_f64() as f32).to_bits().into(),
            RegisterType::F64 => steps.to_f64().to_bits(),
            RegisterType::I16 | RegisterType::I32 | RegisterType::I64 => steps
                .to_integer()
                .filter(|whole| (-1 << (size - 1)..1 << (size - 1)).contains(whole))?
                as u64,
            RegisterType::U16 | RegisterType::U32 | RegisterType::U64 => {
                steps.to_integer().filter(|whole| (0..1 << size).contains(whole))? as u64
            }
        };
        Some(
            self.reorder(
                (0..self.width()).rev().map(|place| (bits >> (16 * place)) as u16).collect(),
            ),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn point(keys: &str) -> Point {
        toml::from_str(&format!("name = 'a'\naddress = 0\n{}", keys.replace(", ", "\n"))).unwrap()
    }

    #[test]
    fn every_type_and_order_reads_and_writes_as_it_is_defined() {
        let cases: [(&str, &[u16], &str); 9] = [
            ("type = 'u32', scale = 0.01", &[13, 60383], "9123.51"),
            ("type = 'u32', word_order = 'low_first'", &[60383, 13], "912351"),
            ("type = 'i16', scale = 0.01", &[0xFFFD], "-0.03"),
            ("type = 'i32', byte_order = 'low_first'", &[0xFFFF, 0xFEFF], "-2"),
            ("type = 'u64'", &[0xFFFF; 4], "18446744073709551615"),
            ("type = 'i64', scale = 10", &[0xFFFF; 4], "-10"),
            ("type = 'f32'", &[0x3DCC, 0xCCCD], "0.1"),
            ("type = 'f64', word_order = 'low_first'", &[0, 0, 0, 0x3FF8], "1.5"),
            ("table = 'coil'", &[1], "true"),
        ];
        for (keys, words, text) in cases {
            let value = point(keys).value(|_| Some(words)).unwrap();
            assert_eq!(
                (value.to_string().as_str(), point(keys).encode(&value).as_deref()),
                (text, Some(words))
            );
        }
    }

    #[test]
    fn a_value_that_does_not_fit_is_never_wrapped_or_rounded() {
        for (keys, value) in [
            ("", Value::from(65_536)),
            ("", (-1).into()),
            ("type = 'i16'", 32_768.into()),
            ("scale = 0.1", 0.25.into()),
        ] {
            assert_eq!(point(keys).encode(&value), None);
        }
    }
}
