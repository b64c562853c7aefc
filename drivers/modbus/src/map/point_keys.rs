//! The keys of a `[[point]]`, and which of them go together.
//!
//! A key that can have no effect is a mistake. Where a map of the first release could have it, it is
//! only a warning, so that the map still runs.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    ops::RangeInclusive,
};

use scanloop_sdk::{Decimal, ValueKind, driver::Counter};
use serde::Deserialize;
use serde_untagged::UntaggedEnumVisitor;

use super::Remarks;
use crate::{
    block::{Block, Table},
    encoding::{Encoding, Endianness, RegisterType, Sign, exact_decimal},
    point::{Access, Part, Point, Registers, Source, field_mask},
};

pub(super) type MarkerLists = BTreeMap<RegisterType, Vec<toml::Value>>;

/// What a point needs to know of the rest of its map.
pub(super) struct Shared<'a> {
    pub most_registers: usize,
    pub markers: MarkerLists,
    pub indices: HashMap<&'a str, usize>,
    pub all: Vec<&'a PointKeys>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PointKeys {
    pub name: String,
    address: Option<u16>,
    table: Option<Table>,
    #[serde(rename = "type")]
    kind: Option<RegisterType>,
    count: Option<u16>,
    word_order: Option<Endianness>,
    byte_order: Option<Endianness>,
    sign: Option<Sign>,
    sign_register: Option<u16>,
    bit: Option<u32>,
    bits: Option<Vec<u32>>,
    #[serde(default)]
    codes: Vec<Vec<i64>>,
    scale: Option<f64>,
    scale_register: Option<u16>,
    plus: Option<Plus>,
    offset: Option<f64>,
    unit: Option<String>,
    min: Option<f64>,
    max: Option<f64>,
    invalid: Option<Vec<toml::Value>>,
    counter: Option<CounterKeys>,
    #[serde(default)]
    access: Access,
    write_function: Option<u8>,
    sum: Option<Vec<String>>,
    minus: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CounterKeys {
    rollover: Option<f64>,
    max_per_hour: Option<f64>,
}

/// Written as a table, or as its address alone.
struct Plus(PartKeys);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PartKeys {
    address: u16,
    #[serde(rename = "type")]
    kind: Option<RegisterType>,
    scale: Option<f64>,
}

impl<'de> Deserialize<'de> for Plus {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let keys = UntaggedEnumVisitor::new()
            .expecting("an address, or a table with `address`, `type` and `scale`")
            .u16(|address| Ok(PartKeys { address, kind: None, scale: None }))
            .map(|table| table.deserialize());
        keys.deserialize(deserializer).map(Self)
    }
}

/// Refuses the first of the keys that is given.
fn refuse_keys(keys: &[(&str, bool)], reason: &str, remarks: &mut Remarks<'_>) {
    if let Some((key, _)) = keys.iter().find(|(_, is_given)| *is_given) {
        remarks.mistake(format_args!("{reason}. Remove `{key}`"));
    }
}

fn number(key: &str, given: Option<f64>, remarks: &mut Remarks<'_>) -> Option<Decimal> {
    let number = exact_decimal(given?);
    remarks
        .refuse_if(number.is_none(), format_args!("`{key}` must be a number of up to 28 digits"));
    number
}

fn scale(given: Option<f64>, remarks: &mut Remarks<'_>) -> Decimal {
    let scale = exact_decimal(given.unwrap_or(1.0)).filter(|scale| *scale != Decimal::ZERO);
    remarks.refuse_if(scale.is_none(), "`scale` must be a number other than 0, such as 0.01");
    scale.unwrap_or(Decimal::ONE)
}

/// Leaves out the markers that are mistakes.
pub(super) fn marker_patterns(
    markers: &[toml::Value],
    encoding: Encoding,
    remarks: &mut Remarks<'_>,
) -> Vec<u64> {
    let kind = encoding.kind;
    let fitting = |pattern: u64| (pattern <= encoding.all_bits()).then_some(pattern);
    let pattern = |marker: &toml::Value| match marker {
        _ if kind == RegisterType::Text => None,
        toml::Value::String(text) => {
            let text = text.to_lowercase().replace([' ', '_'], "");
            fitting(u64::from_str_radix(text.strip_prefix("0x")?, 16).ok()?)
        }
        // A data sheet may give a signed type's 0x8000 as 32768.
        toml::Value::Integer(whole) => {
            encoding.pattern_of((*whole).into()).or_else(|| fitting((*whole).try_into().ok()?))
        }
        toml::Value::Float(number) => match kind {
            RegisterType::F32 => Some((*number as f32).to_bits().into()),
            RegisterType::F64 => Some(number.to_bits()),
            _ => encoding.pattern_of(exact_decimal(*number)?),
        },
        _ => None,
    };
    let patterns: Vec<_> = markers.iter().filter_map(pattern).collect();
    remarks.refuse_if(
        patterns.len() < markers.len(),
        format_args!(
            "`invalid` has a marker that the type {kind} can't hold. Write a number before any `scale`, \
             or hex text such as \"0x7FFF\""
        ),
    );
    // TOML reads a bare 0x7F7FFFFF as a number, and a float can't tell it from its neighbours.
    let is_bare_pattern =
        |marker: &toml::Value| marker.as_integer().is_some_and(|whole| whole >= 0x7F00_0000);
    let bare = markers.iter().filter(|marker| kind.is_float() && is_bare_pattern(marker));
    let bare = bare.filter_map(|marker| fitting(marker.as_integer()? as u64));
    patterns.into_iter().chain(bare).collect()
}

impl PointKeys {
    pub(super) fn has_type(&self, kind: RegisterType) -> bool {
        self.kind.unwrap_or_default() == kind
            || self.plus.as_ref().is_some_and(|Plus(part)| part.kind == Some(kind))
    }

    fn is_in_bit_table(&self) -> bool {
        self.table.unwrap_or_default().has_bits()
    }

    fn value_kind(&self) -> ValueKind {
        match self.kind {
            _ if self.is_in_bit_table() || self.bit.is_some() => ValueKind::Bool,
            Some(RegisterType::Text) => ValueKind::Text,
            _ => ValueKind::Number,
        }
    }

    /// `earlier` are the points before this one.
    pub(super) fn resolve(
        &self,
        shared: &Shared<'_>,
        earlier: &[Point],
        remarks: &mut Remarks<'_>,
    ) -> Point {
        let name = self.name.as_str();
        let is_odd = |sign: char| {
            sign.is_whitespace() || sign.is_ascii_punctuation() && !"_-".contains(sign)
        };
        remarks.refuse_if(
            ["", "online", "fault"].contains(&name) || name.contains(is_odd),
            "give this point a name of letters, digits, `_` and `-`, other than `online` and `fault`",
        );
        let (source, unit) = match &self.sum {
            Some(added) => self.sum(added, shared, earlier, remarks),
            None => (
                Source::Registers(Box::new(self.registers(shared, remarks))),
                self.unit.clone().unwrap_or_default(),
            ),
        };
        let (min, max) = (number("min", self.min, remarks), number("max", self.max, remarks));
        remarks.refuse_if(min.zip(max).is_some_and(|(min, max)| min > max), "`min` is above `max`");
        Point {
            name: self.name.clone(),
            unit,
            kind: self.value_kind(),
            access: self.access,
            counter: self.counter.as_ref().map(|keys| keys.resolve(remarks)),
            source,
            offset: number("offset", self.offset, remarks).unwrap_or_default(),
            min,
            max,
        }
    }

    /// With its unit.
    fn sum(
        &self,
        added: &[String],
        shared: &Shared<'_>,
        earlier: &[Point],
        remarks: &mut Remarks<'_>,
    ) -> (Source, String) {
        let of_registers = [
            ("address", self.address.is_some()),
            ("table", self.table.is_some()),
            ("type", self.kind.is_some()),
            ("count", self.count.is_some()),
            ("word_order", self.word_order.is_some()),
            ("byte_order", self.byte_order.is_some()),
            ("sign", self.sign.is_some()),
            ("sign_register", self.sign_register.is_some()),
            ("bit", self.bit.is_some()),
            ("bits", self.bits.is_some()),
            ("codes", !self.codes.is_empty()),
            ("scale_register", self.scale_register.is_some()),
            ("plus", self.plus.is_some()),
            ("invalid", self.invalid.is_some()),
            ("access", self.access != Access::Read),
            ("write_function", self.write_function.is_some()),
        ];
        refuse_keys(&of_registers, "a sum has no registers of its own", remarks);
        remarks.refuse_if(added.is_empty(), "`sum` must name at least one point");
        let (mut units, mut seen) = (Vec::new(), HashSet::new());
        let [added, subtracted] = [added, self.minus.as_deref().unwrap_or_default()].map(|names| {
            let part = |name: &String| {
                let index = shared.indices.get(name.as_str()).copied();
                let fault = match index.map(|index| (index, shared.all[index])) {
                    None => "is no point of this map",
                    Some((_, keys)) if keys.value_kind() != ValueKind::Number => "is no number",
                    Some((_, keys)) if keys.access == Access::WriteOnly => "is never read",
                    Some((index, keys)) if keys.sum.is_some() && index >= earlier.len() => {
                        "is a sum too, and must stand before this one"
                    }
                    Some((index, _)) if !seen.insert(index) => "is named twice",
                    Some((index, keys)) => {
                        let inherited = earlier.get(index).map(|point| point.unit.clone());
                        units.push(inherited.or_else(|| keys.unit.clone()).unwrap_or_default());
                        return Some(index);
                    }
                };
                remarks.mistake(format_args!("the part `{name}` {fault}"));
                None
            };
            names.iter().filter_map(part).collect()
        });
        let unit = self.unit.clone().or_else(|| units.first().cloned()).unwrap_or_default();
        units.extend(self.scale.is_none().then(|| unit.clone()));
        units.dedup();
        remarks.refuse_if(
            units.len() > 1,
            format_args!("this sum mixes the units {units:?}. Give its parts one, with `scale`"),
        );
        (Source::Sum { added, subtracted, scale: scale(self.scale, remarks) }, unit)
    }

    fn registers(&self, shared: &Shared<'_>, remarks: &mut Remarks<'_>) -> Registers {
        remarks.refuse_if(self.address.is_none(), "give this point an `address`, or a `sum`");
        refuse_keys(&[("minus", self.minus.is_some())], "this point has no `sum`", remarks);
        self.check_type(remarks);
        self.check_access(remarks);
        let table = self.table.unwrap_or_default();
        let first = PartKeys { address: self.address.unwrap_or(0), kind: None, scale: None };
        let parts = [&first].into_iter().chain(self.plus.as_ref().map(|Plus(part)| part));
        let parts: Vec<_> = parts.map(|keys| self.part(keys, shared, remarks)).collect();
        let bits = self.bit_field(&parts[0], remarks);
        let mut registers = Registers {
            codes: self.codes(parts[0].encoding, bits.as_ref(), remarks),
            parts,
            bits,
            scale_register: self.scale_register.map(|address| Block::at(table, address, 1)),
            sign_register: self.sign_register.map(|address| Block::at(table, address, 1)),
            is_written_singly: self.write_function == Some(6),
            reads: Vec::new(),
        };
        registers.reads = registers.pieces().cloned().collect();
        let (own, beside) = registers.reads.split_at(registers.parts.len());
        remarks.refuse_if(
            beside.iter().any(|register| own.iter().any(|block| block.overlaps(register))),
            "`scale_register` and `sign_register` must lie outside the value's own registers",
        );
        registers
    }

    fn part(&self, keys: &PartKeys, shared: &Shared<'_>, remarks: &mut Remarks<'_>) -> Part {
        let kind = keys.kind.or(self.kind).unwrap_or_default();
        remarks.refuse_if(keys.kind == Some(RegisterType::Text), "`plus` adds a number, not text");
        let table = self.table.unwrap_or_default();
        let mut encoding = Encoding::of(kind);
        if !table.has_bits() {
            encoding.word_order = self.word_order.unwrap_or_default();
            encoding.byte_order = self.byte_order.unwrap_or_default();
            encoding.sign = self.sign.unwrap_or_default();
        }
        if kind == RegisterType::Text {
            encoding.width = self.count.unwrap_or(1).into();
        }
        let block = Block::at(table, keys.address, encoding.width);
        remarks.refuse_if(block.addresses.end > 1 << 16, "the value ends past address 65535");
        remarks.refuse_if(
            encoding.width > shared.most_registers,
            "the value has more registers than `max_registers`",
        );
        let is_exempt = table.has_bits() || self.invalid.as_ref().is_some_and(Vec::is_empty);
        let of_map = shared.markers.get(&kind).filter(|_| !is_exempt);
        let own = self.invalid.as_ref().filter(|_| kind == self.kind.unwrap_or_default());
        let lists = of_map.into_iter().chain(own);
        let markers = lists.flat_map(|list| marker_patterns(list, encoding, remarks)).collect();
        Part { block, encoding, scale: scale(keys.scale.or(self.scale), remarks), markers }
    }

    fn check_type(&self, remarks: &mut Remarks<'_>) {
        let kind = self.kind.unwrap_or_default();
        let of_numbers = [
            ("scale", self.scale.is_some()),
            ("counter", self.counter.is_some()),
            ("plus", self.plus.is_some()),
            ("codes", !self.codes.is_empty()),
            ("access", self.access == Access::Reset),
            ("bits", self.bits.is_some()),
            ("sign", self.sign.is_some()),
            ("sign_register", self.sign_register.is_some()),
            ("scale_register", self.scale_register.is_some()),
            ("offset", self.offset.is_some()),
            ("min", self.min.is_some()),
            ("max", self.max.is_some()),
        ];
        match self.value_kind() {
            ValueKind::Bool => refuse_keys(&of_numbers, "a bit is true or false", remarks),
            ValueKind::Text => refuse_keys(&of_numbers, "a text is no number", remarks),
            _ => {}
        }
        let is_low_first = |order: Option<Endianness>| order == Some(Endianness::LowFirst);
        if self.is_in_bit_table() {
            let of_registers = [
                ("type", kind != RegisterType::U16),
                ("bit", self.bit.is_some()),
                ("invalid", self.invalid.is_some()),
            ];
            refuse_keys(&of_registers, "a bit is true or false", remarks);
            remarks.warn_if(
                is_low_first(self.word_order) || is_low_first(self.byte_order),
                "`word_order` and `byte_order` have no effect on a bit. Is `table` right?",
            );
        } else {
            let is_wide = |kind: RegisterType| kind.width() > 1 || kind == RegisterType::Text;
            let second = self.plus.as_ref().and_then(|Plus(part)| part.kind);
            remarks.warn_if(
                is_low_first(self.word_order) && !is_wide(kind) && !second.is_some_and(is_wide),
                "`word_order` has no effect on a single register. Is `type` right?",
            );
        }
        remarks.warn_if(
            self.value_kind() != ValueKind::Number
                && self.unit.as_ref().is_some_and(|unit| !unit.is_empty()),
            "`unit` has no effect, since this point is no number",
        );
        if kind == RegisterType::Text {
            remarks.refuse_if(
                self.count.unwrap_or(0) == 0,
                "give this text a `count`: how many registers it has",
            );
        } else {
            let reason = "only a text has a `count`: a number's `type` says how long it is";
            refuse_keys(&[("count", self.count.is_some())], reason, remarks);
        }
        remarks.refuse_if(
            self.sign.is_some() && !kind.is_signed(),
            "`sign` needs a signed integer type, such as i16",
        );
    }

    fn check_access(&self, remarks: &mut Remarks<'_>) {
        let table = self.table.unwrap_or_default();
        if self.access == Access::Read {
            let given = [("write_function", self.write_function.is_some())];
            return refuse_keys(&given, "without `access`, this point is never written", remarks);
        }
        remarks.refuse_if(
            self.bit.is_some() || self.bits.is_some(),
            "writing some bits would overwrite the others of the register. Remove `access`, and give \
             the whole register a point of its own",
        );
        let is_derived = self.plus.is_some()
            || !self.codes.is_empty()
            || self.scale_register.is_some()
            || self.sign_register.is_some()
            || self.kind == Some(RegisterType::Text);
        remarks.refuse_if(
            is_derived || !matches!(table, Table::Coil | Table::Holding),
            "only a coil or a plain holding register can be written. Remove `access`",
        );
        remarks.refuse_if(
            self.access == Access::WriteOnly && self.counter.is_some(),
            "a point that is never read can't count. Remove `counter`",
        );
        let functions: &[u8] = match self.kind.unwrap_or_default().width() {
            _ if table.has_bits() => &[5],
            1 => &[6, 16],
            _ => &[16],
        };
        remarks.refuse_if(
            self.write_function.is_some_and(|function| !functions.contains(&function)),
            "`write_function` is 5 for a coil, 6 or 16 for one register, and 16 for several",
        );
    }

    fn bit_field(&self, part: &Part, remarks: &mut Remarks<'_>) -> Option<RangeInclusive<u32>> {
        let Encoding { kind, width, .. } = part.encoding;
        let ends = self.bit.map(|bit| vec![bit, bit]).or_else(|| self.bits.clone())?;
        let size = 16 * width as u32;
        let field = match ends[..] {
            _ if !kind.is_unsigned() && !kind.is_signed() => {
                Err("`bit` and `bits` need an integer type, such as u16".into())
            }
            [one, other] if one.max(other) < size => Ok(one.min(other)..=one.max(other)),
            [_, _] => Err(format!("the bits of the type {kind} run from 0 to {}", size - 1)),
            _ => Err("write `bits` as the lowest and the highest, such as [4, 7]".into()),
        };
        let of_whole_numbers = [("plus", self.plus.is_some()), ("sign", self.sign.is_some())];
        if self.bit.is_none() {
            refuse_keys(&of_whole_numbers, "`bits` are one number without a sign", remarks);
        }
        field.map_err(|message: String| remarks.mistake(message)).ok()
    }

    fn codes(
        &self,
        encoding: Encoding,
        bits: Option<&RangeInclusive<u32>>,
        remarks: &mut Remarks<'_>,
    ) -> Vec<(i64, i64)> {
        let (mut codes, mut seen) = (Vec::new(), HashSet::new());
        for pair in &self.codes {
            let [code, meaning, ref rest @ ..] = pair[..] else {
                remarks.mistake("write `codes` as pairs, such as [[0, 1], [4, 2]]");
                continue;
            };
            remarks.warn_if(
                !rest.is_empty(),
                format_args!("only the first two numbers of {pair:?} in `codes` have an effect"),
            );
            let can_occur = match bits {
                Some(bits) => code as u64 <= field_mask(bits),
                None => {
                    encoding.pattern_of(code.into()).is_some()
                        || !encoding.kind.is_bcd() && code as u64 <= encoding.all_bits()
                }
            };
            remarks.warn_if(!can_occur, format_args!("this point can never hold the code {code}"));
            remarks.warn_if(
                !seen.insert(code),
                format_args!("the code {code} is listed twice, and only the first has an effect"),
            );
            codes.push((code, meaning));
        }
        codes
    }
}

impl CounterKeys {
    fn resolve(&self, remarks: &mut Remarks<'_>) -> Counter {
        let mut limit = |key: &str, given: Option<f64>| {
            let limit = Decimal::from_f64(given?).filter(|limit| *limit > Decimal::ZERO);
            remarks.warn_if(
                limit.is_none(),
                format_args!("`{key}` has no effect, since it is not a number above 0"),
            );
            limit
        };
        let mut counter = Counter::default();
        counter.rollover = limit("rollover", self.rollover);
        counter.max_per_hour = limit("max_per_hour", self.max_per_hour);
        counter
    }
}
