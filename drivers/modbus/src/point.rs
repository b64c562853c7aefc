//! One point of a register map, and how registers make its value.

use std::ops::RangeInclusive;

use scanloop_sdk::{
    Decimal, Error, Value, ValueKind,
    driver::{self, Counter, PointInfo},
};
use serde::Deserialize;

use crate::{
    block::{Block, Table},
    encoding::{Encoding, RegisterType, exact_decimal, nearest_float},
};

/// The powers of ten that a scale register may hold. SunSpec allows these.
pub(crate) const EXPONENTS: RangeInclusive<i16> = -10..=10;

/// Gives the registers of a block, with 0 or 1 for a bit, or says why they were not read.
pub(crate) type Fetch<'a, 'b> = &'b dyn Fn(&Block) -> Result<&'a [u16], String>;

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Access {
    #[default]
    Read,
    Write,
    WriteOnly,
    Reset,
}

pub(crate) struct Point {
    pub name: String,
    pub unit: String,
    pub kind: ValueKind,
    pub access: Access,
    pub counter: Option<Counter>,
    pub source: Source,
    pub offset: Decimal,
    pub min: Option<Decimal>,
    pub max: Option<Decimal>,
}

pub(crate) enum Source {
    Registers(Box<Registers>),
    /// Of the points with these indices.
    Sum {
        added: Vec<usize>,
        subtracted: Vec<usize>,
        scale: Decimal,
    },
}

pub(crate) struct Registers {
    /// The value, and then the one that `plus` adds.
    pub parts: Vec<Part>,
    pub bits: Option<RangeInclusive<u32>>,
    /// Pairs of what the register holds, and what that means.
    pub codes: Vec<(i64, i64)>,
    pub scale_register: Option<Block>,
    pub sign_register: Option<Block>,
    /// It is written with function 6.
    pub is_written_singly: bool,
    /// The blocks that hold all of the above. Each must be read in one request.
    pub reads: Vec<Block>,
}

pub(crate) struct Part {
    pub block: Block,
    pub encoding: Encoding,
    pub scale: Decimal,
    /// The patterns that stand for "no value".
    pub markers: Vec<u64>,
}

/// What to send, so that a point has a value.
#[derive(Debug, PartialEq)]
pub(crate) struct Write {
    pub table: Table,
    pub address: u16,
    pub words: Vec<u16>,
    /// With function 6 in place of 16.
    pub is_single: bool,
}

impl Point {
    pub(crate) fn registers(&self) -> Option<&Registers> {
        match &self.source {
            Source::Registers(registers) => Some(registers),
            Source::Sum { .. } => None,
        }
    }

    /// The blocks that a poll reads for this point. None of them may be split.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = Block> {
        let registers = self.registers().filter(|_| self.access != Access::WriteOnly);
        registers.into_iter().flat_map(|registers| registers.reads.iter().cloned())
    }

    pub(crate) fn info(&self) -> PointInfo {
        let mut info = match self.kind {
            ValueKind::Bool => PointInfo::bool(&self.name),
            ValueKind::Text => PointInfo::text(&self.name),
            _ => PointInfo::number(&self.name, &self.unit),
        };
        info.counter.clone_from(&self.counter);
        info.is_write_only = self.access == Access::WriteOnly;
        info.with_access(match self.access {
            Access::Read => driver::Access::Read,
            Access::Write | Access::WriteOnly => driver::Access::State,
            Access::Reset => driver::Access::Reset,
        })
    }

    /// The value, or why there is none. `other` gives the value of another point, for a sum.
    pub(crate) fn value(
        &self,
        fetch: Fetch<'_, '_>,
        other: impl Fn(usize) -> Result<Value, String>,
    ) -> Result<Value, String> {
        let value = match &self.source {
            Source::Registers(registers) => registers.value(self.kind, fetch)?,
            Source::Sum { added, subtracted, scale } => {
                let total = |indices: &[usize]| sum(indices.iter().map(|index| other(*index)));
                let difference = total(added)?.checked_sub(total(subtracted)?);
                times(difference.ok_or(TOO_LARGE)?.into(), *scale)?
            }
        };
        if self.kind != ValueKind::Number {
            return Ok(value);
        }
        let value = plus(value, self.offset)?;
        self.breach(&value).map_or(Ok(value), Err)
    }

    /// Says which limit the value is beyond, if any.
    fn breach(&self, value: &Value) -> Option<String> {
        let order = |limit: Decimal| match value {
            Value::Decimal(number) => number.partial_cmp(&limit),
            _ => value.as_f64()?.partial_cmp(&nearest_float(limit)),
        };
        let below = self.min.filter(|min| order(*min).is_some_and(|order| order.is_lt()));
        let above = self.max.filter(|max| order(*max).is_some_and(|order| order.is_gt()));
        below
            .map(|min| format!("{value} is below the map's `min` of {min}"))
            .or_else(|| above.map(|max| format!("{value} is above the map's `max` of {max}")))
    }

    pub(crate) fn write(&self, value: &Value) -> scanloop_sdk::Result<Write> {
        let registers = self.registers().filter(|_| self.access != Access::Read);
        let registers = registers.ok_or_else(|| Error::unsupported("write this point"))?;
        if let Some(breach) = self.breach(value) {
            return Err(Error::invalid(breach));
        }
        let Part { block, encoding, scale, markers } = &registers.parts[0];
        let pattern = match value.as_bool() {
            Some(is_on) if block.table.has_bits() => Some(is_on.into()),
            _ => decimal(value)
                .filter(|_| !block.table.has_bits())
                .and_then(|number| number.checked_sub(self.offset)?.checked_div(*scale))
                .and_then(|steps| encoding.pattern_of(steps)),
        };
        match pattern {
            None => Err(Error::invalid(format!("{} can't hold {value} exactly", self.name))),
            Some(pattern) if markers.contains(&pattern) && self.access != Access::Reset => {
                Err(Error::invalid(format!("for {}, {value} means \"no value\"", self.name)))
            }
            Some(pattern) => Ok(Write {
                table: block.table,
                address: block.addresses.start as u16,
                words: encoding.words(pattern),
                is_single: registers.is_written_singly,
            }),
        }
    }
}

impl Registers {
    /// The value's own registers first, and then those that tell its scale and its sign.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = &Block> {
        let parts = self.parts.iter().map(|part| &part.block);
        parts.chain(&self.scale_register).chain(&self.sign_register)
    }

    /// Goes through `reads`, so that pieces which were read together come from the same reply.
    fn words<'a>(&self, piece: &Block, fetch: Fetch<'a, '_>) -> Result<&'a [u16], String> {
        let read = self.reads.iter().find(|read| read.contains(piece)).unwrap_or(piece);
        read.words_of(piece, fetch(read)?).ok_or_else(|| "its registers were not read".into())
    }

    fn value(&self, kind: ValueKind, fetch: Fetch<'_, '_>) -> Result<Value, String> {
        let first = &self.parts[0];
        if first.encoding.kind == RegisterType::Text {
            let text = first.encoding.text(self.words(&first.block, fetch)?);
            return Ok(text.ok_or("the registers hold no text")?.into());
        }
        if kind == ValueKind::Bool {
            return Ok((self.pattern(first, fetch)? != 0).into());
        }
        let mut value = match &self.parts[..] {
            [only] => self.number(only, fetch)?,
            parts => sum(parts.iter().map(|part| self.number(part, fetch)))?.into(),
        };
        if let Some(register) = &self.scale_register {
            let exponent = first.encoding.of_one_register().pattern(self.words(register, fetch)?);
            let factor = Some(exponent as i16)
                .filter(|exponent| EXPONENTS.contains(exponent))
                .and_then(|exponent| Decimal::scaled(1, exponent.into()))
                .ok_or_else(|| {
                    format!("its scale register holds 0x{exponent:04X}, which is no power of ten")
                })?;
            value = times(value, factor)?;
        }
        let Some(register) = &self.sign_register else { return Ok(value) };
        match first.encoding.of_one_register().pattern(self.words(register, fetch)?) {
            0 => Ok(value),
            1 => times(value, -Decimal::ONE),
            other => Err(format!("its sign register holds {other}, and not 0 or 1")),
        }
    }

    /// Only the point's own `bits`, where it has some.
    fn pattern(&self, part: &Part, fetch: Fetch<'_, '_>) -> Result<u64, String> {
        let pattern = part.encoding.pattern(self.words(&part.block, fetch)?);
        if part.markers.contains(&pattern) {
            let digits = 4 * part.encoding.width;
            return Err(format!("the device has no value for it (marker 0x{pattern:0digits$X})"));
        }
        Ok(self.bits.as_ref().map_or(pattern, |bits| pattern >> bits.start() & field_mask(bits)))
    }

    fn number(&self, part: &Part, fetch: Fetch<'_, '_>) -> Result<Value, String> {
        let pattern = self.pattern(part, fetch)?;
        let content = match self.bits {
            Some(_) => Some(Decimal::from(pattern).into()),
            None => part.encoding.number(pattern),
        };
        let content = content.ok_or_else(|| {
            let digits = 4 * part.encoding.width;
            format!("the device has no value for it (0x{pattern:0digits$X} is not a number)")
        })?;
        if self.codes.is_empty() {
            return times(content, part.scale);
        }
        // A signed integer's code may also be given as its pattern: 65535 for -1.
        let kind = part.encoding.kind;
        let is_meant = |code: i64| {
            decimal(&content) == Some(code.into())
                || !kind.is_float() && !kind.is_bcd() && code == pattern as i64
        };
        let (_, meaning) =
            self.codes.iter().find(|(code, _)| is_meant(*code)).ok_or_else(|| {
                format!("the register holds {content}, a value that the map doesn't explain")
            })?;
        times(Decimal::from(*meaning).into(), part.scale)
    }
}

const TOO_LARGE: &str = "the value is too large";

/// As many low bits as the field has.
pub(crate) fn field_mask(bits: &RangeInclusive<u32>) -> u64 {
    u64::MAX >> (63 - (bits.end() - bits.start()))
}

fn decimal(value: &Value) -> Option<Decimal> {
    match value {
        Value::Float(number) => exact_decimal(*number).or_else(|| value.as_decimal()),
        _ => value.as_decimal(),
    }
}

fn sum(mut values: impl Iterator<Item = Result<Value, String>>) -> Result<Decimal, String> {
    values.try_fold(Decimal::ZERO, |total, value| {
        Ok(decimal(&value?).and_then(|number| total.checked_add(number)).ok_or(TOO_LARGE)?)
    })
}

fn times(value: Value, factor: Decimal) -> Result<Value, String> {
    if factor == Decimal::ONE {
        return Ok(value);
    }
    calculate(&value, |number| number.checked_mul(factor), |number| number * factor.to_f64())
}

fn plus(value: Value, offset: Decimal) -> Result<Value, String> {
    if offset == Decimal::ZERO {
        return Ok(value);
    }
    calculate(&value, |number| number.checked_add(offset), |number| number + offset.to_f64())
}

/// A float stays a float, but is worked on as a decimal wherever it fits one, which adds no noise.
fn calculate(
    value: &Value,
    exactly: impl Fn(Decimal) -> Option<Decimal>,
    roughly: impl Fn(f64) -> f64,
) -> Result<Value, String> {
    let result = match *value {
        Value::Float(number) => {
            let exact = exact_decimal(number).and_then(exactly).map(nearest_float);
            let result = exact.unwrap_or_else(|| roughly(number));
            result.is_finite().then_some(Value::Float(result))
        }
        _ => value.as_decimal().and_then(exactly).map(Value::from),
    };
    Ok(result.ok_or(TOO_LARGE)?)
}
