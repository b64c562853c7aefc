//! The registers in which a device tells its type and its serial number.

use scanloop_sdk::{Error, Result, driver::DeviceConfig};
use serde::Deserialize;
use serde_untagged::UntaggedEnumVisitor;

use crate::{
    block::{Block, Table, merge},
    encoding::{Encoding, Endianness, RegisterType},
    map::Remarks,
};

/// A map's `identity`, as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct IdentityKeys {
    #[serde(default)]
    table: Table,
    address: Option<u16>,
    count: Option<u16>,
    starts_with: Option<Vec<String>>,
    codes: Option<Vec<u64>>,
    byte_order: Option<Endianness>,
    serial: Option<SerialKeys>,
    #[serde(default)]
    hint: bool,
}

enum SerialKeys {
    /// The highest word first.
    Addresses(Vec<u16>),
    Table(SerialTable),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SerialTable {
    address: u16,
    table: Option<Table>,
    #[serde(rename = "type")]
    kind: Option<RegisterType>,
    count: Option<u16>,
    #[serde(default)]
    word_order: Endianness,
    #[serde(default)]
    byte_order: Endianness,
}

impl<'de> Deserialize<'de> for SerialKeys {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        UntaggedEnumVisitor::new()
            .expecting("a list of addresses, or a table with `address` and `type`")
            .seq(|list| list.deserialize().map(Self::Addresses))
            .map(|table| table.deserialize().map(Self::Table))
            .deserialize(deserializer)
    }
}

pub(crate) struct Identity {
    /// It helps a search, and no device is refused for it.
    pub is_hint: bool,
    kind: Option<Field>,
    /// The starts of the type's text, or else its codes in digits.
    accepted: Vec<String>,
    serial: Option<Field>,
    /// The requests that read all of it, the type's first.
    pub blocks: Vec<Block>,
}

struct Field {
    table: Table,
    addresses: Vec<usize>,
    encoding: Encoding,
}

impl Field {
    fn at(table: Table, start: u16, encoding: Encoding) -> Self {
        let addresses = Block::at(table, start, encoding.width).addresses.collect();
        Self { table, addresses, encoding }
    }

    fn block(&self) -> Block {
        let start = self.addresses.iter().min().copied().unwrap_or(0);
        let end = self.addresses.iter().max().map_or(start, |last| last + 1);
        Block { table: self.table, addresses: start..end }
    }

    fn is_text(&self) -> bool {
        self.encoding.kind == RegisterType::Text
    }

    /// `None` if the block doesn't hold the field.
    fn words(&self, block: &Block, words: &[u16]) -> Option<Vec<u16>> {
        let word = |address: &usize| words.get(address - block.addresses.start).copied();
        block.contains(&self.block()).then(|| self.addresses.iter().map(word).collect())?
    }

    fn type_name(&self, words: &[u16]) -> String {
        if self.is_text() {
            graphic(self.encoding.bytes(words))
        } else {
            self.encoding.pattern(words).to_string()
        }
    }

    fn serial_number(&self, words: &[u16]) -> Option<String> {
        match self.encoding.kind {
            RegisterType::Text => self.encoding.text(words).filter(|text| !text.is_empty()),
            // Some makers use the digits A to F too.
            kind if kind.is_bcd() => Some(format!("{:08X}", self.encoding.pattern(words))),
            _ => Some(format_id(self.encoding.pattern(words))),
        }
    }

    /// The inverse of the two above.
    fn contents(&self, text: &str) -> impl Iterator<Item = ((Table, usize), u16)> {
        let radix = if self.encoding.kind.is_bcd() { 16 } else { 10 };
        let words = match self.is_text() {
            true => self.encoding.words_of_text(text),
            false => self.encoding.words(u64::from_str_radix(text, radix).unwrap_or(0)),
        };
        self.addresses.iter().map(|address| (self.table, *address)).zip(words)
    }
}

fn graphic(bytes: impl IntoIterator<Item = u8>) -> String {
    bytes.into_iter().filter(u8::is_ascii_graphic).map(char::from).collect()
}

impl IdentityKeys {
    pub(crate) fn resolve(&self, most_registers: usize, remarks: &mut Remarks<'_>) -> Identity {
        let (kind, serial) = (self.type_field(remarks), self.serial_field(remarks));
        remarks.refuse_if(
            kind.is_none() && serial.is_none(),
            "give the identity the `address` of the device's type, or a `serial`",
        );
        let mut blocks: Vec<_> = kind.iter().chain(&serial).map(Field::block).collect();
        remarks.refuse_if(
            blocks.iter().any(|block| block.table.has_bits()),
            "an identity is in the `holding` or the `input` table",
        );
        remarks.refuse_if(
            blocks.iter().any(|block| {
                block.addresses.len() > most_registers || block.addresses.end > 1 << 16
            }),
            "the identity's type and its serial number must each fit one read",
        );
        blocks.retain(|block| !block.addresses.is_empty());
        // A text and a list of addresses are read with whatever lies between, as on the ALD1. Codes are
        // read alone, since some meters tell theirs only to a request for just that register.
        let is_list = matches!(self.serial, Some(SerialKeys::Addresses(_)));
        let together = merge(blocks.clone(), most_registers, if is_list { 125 } else { 0 });
        if together.len() == 1 && self.codes.is_none() {
            blocks = together;
        }
        let starts = self.starts_with.iter().flatten().map(|start| graphic(start.bytes()));
        let accepted = starts.chain(self.codes.iter().flatten().map(u64::to_string)).collect();
        Identity { is_hint: self.hint, kind, accepted, serial, blocks }
    }

    fn type_field(&self, remarks: &mut Remarks<'_>) -> Option<Field> {
        let Some(address) = self.address else {
            let has_keys = self.count.is_some()
                || self.starts_with.is_some()
                || self.codes.is_some()
                || self.byte_order.is_some();
            remarks.refuse_if(has_keys, "give the identity the `address` of the device's type");
            return None;
        };
        remarks.refuse_if(
            self.starts_with.is_some() == self.codes.is_some(),
            "give the identity either `starts_with` for a text, or `codes` for a number",
        );
        remarks.warn_if(
            self.starts_with.as_ref().is_some_and(Vec::is_empty),
            "`starts_with` is empty, so no device fits this identity",
        );
        let kind = if self.codes.is_some() { RegisterType::U64 } else { RegisterType::Text };
        let encoding = Encoding {
            width: self.count.unwrap_or(1).into(),
            byte_order: self.byte_order.unwrap_or_default(),
            ..Encoding::of(kind)
        };
        remarks.refuse_if(
            encoding.width == 0 && self.serial.is_none(),
            "the identity's `count` must be 1 or more",
        );
        if let Some(codes) = &self.codes {
            remarks.refuse_if(
                !(1..=4).contains(&encoding.width)
                    || codes.is_empty()
                    || codes.iter().any(|code| *code > encoding.all_bits()),
                "the identity needs `codes` that fit its `count` of 1 to 4 registers",
            );
        }
        Some(Field::at(self.table, address, encoding))
    }

    fn serial_field(&self, remarks: &mut Remarks<'_>) -> Option<Field> {
        match self.serial.as_ref()? {
            SerialKeys::Addresses(list) => {
                remarks.refuse_if(list.len() > 4, "`serial` lists four addresses at most");
                let encoding = Encoding { width: list.len(), ..Encoding::of(RegisterType::U64) };
                let addresses = list.iter().map(|address| usize::from(*address)).collect();
                (!list.is_empty()).then_some(Field { table: self.table, addresses, encoding })
            }
            SerialKeys::Table(keys) => {
                let kind = keys.kind.unwrap_or(RegisterType::U32);
                let is_right = match keys.count {
                    count if kind == RegisterType::Text => count.is_some_and(|count| count > 0),
                    Some(count) => kind.is_bcd() && (1..=4).contains(&count),
                    None => kind.is_bcd() || kind.is_unsigned(),
                };
                remarks.refuse_if(
                    !is_right,
                    "a serial number is an unsigned integer, BCD of up to four registers, or a text \
                     with a `count`",
                );
                let encoding = Encoding {
                    width: keys.count.map_or(kind.width(), usize::from),
                    word_order: keys.word_order,
                    byte_order: keys.byte_order,
                    ..Encoding::of(kind)
                };
                Some(Field::at(keys.table.unwrap_or(self.table), keys.address, encoding))
            }
        }
    }
}

impl Identity {
    /// The registers that tell the type. `None` if the device tells only a serial number.
    pub(crate) fn type_block(&self) -> Option<Block> {
        self.kind.as_ref().map(Field::block)
    }

    pub(crate) fn has_serial(&self) -> bool {
        self.serial.is_some()
    }

    /// The serial number alone. `read` gives no words for a block that the device doesn't have.
    pub(crate) fn read_serial(
        &self,
        read: impl FnOnce(&Block) -> Result<Vec<u16>>,
    ) -> Result<Option<String>> {
        let Some(field) = &self.serial else { return Ok(None) };
        let words = read(&field.block())?;
        Ok(field.words(&field.block(), &words).and_then(|words| field.serial_number(&words)))
    }

    /// The type and the serial number. A device of another type is not asked for more, unless the
    /// identity is a hint.
    pub(crate) fn read(
        &self,
        mut read: impl FnMut(&Block) -> Result<Vec<u16>>,
    ) -> Result<(String, Option<String>)> {
        let (mut name, mut id) = (None, None);
        for block in &self.blocks {
            let words = read(block)?;
            let of = |field: &Option<Field>| field.as_ref()?.words(block, &words);
            name = name.or_else(|| Some(self.kind.as_ref()?.type_name(&of(&self.kind)?)));
            id = id.or_else(|| self.serial.as_ref()?.serial_number(&of(&self.serial)?));
            if !self.is_hint && name.as_ref().is_some_and(|name| !self.accepts(name)) {
                break;
            }
        }
        Ok((name.unwrap_or_default(), id))
    }

    /// True for any type, if the device tells none.
    pub(crate) fn accepts(&self, type_name: &str) -> bool {
        self.kind.as_ref().is_none_or(|field| {
            self.accepted.iter().any(|accepted| match field.is_text() {
                true => type_name.starts_with(accepted),
                false => type_name == accepted,
            })
        })
    }

    /// The serial number that the user has given, in the form in which [`Self::read`] gives one.
    pub(crate) fn parse_id(&self, config: &DeviceConfig) -> Result<Option<String>> {
        let Some(id) = config.id.as_deref().map(str::trim) else { return Ok(None) };
        match self.serial.as_ref().map(|field| field.encoding.kind) {
            Some(RegisterType::Text) => Ok(Some(id.into())),
            Some(kind) if kind.is_bcd() => u64::from_str_radix(id, 16)
                .map(|digits| Some(format!("{digits:08X}")))
                .map_err(|_| no_serial_number(id)),
            _ => parse_id(config),
        }
    }

    /// What each register holds in a device of the first accepted type, with this serial number.
    pub(crate) fn contents(&self, id: &str) -> Vec<((Table, usize), u16)> {
        let name = self.accepted.first().map_or("", String::as_str);
        let kind = self.kind.iter().flat_map(|field| field.contents(name));
        kind.chain(self.serial.iter().flat_map(|field| field.contents(id))).collect()
    }
}

fn format_id(serial: u64) -> String {
    format!("{serial:08}")
}

fn no_serial_number(id: &str) -> Error {
    Error::invalid(format!("`{id}` is not a serial number. Give its digits only")).at_key("id")
}

/// Like [`Identity::parse_id`], for a serial number that is a plain number.
pub(crate) fn parse_id(config: &DeviceConfig) -> Result<Option<String>> {
    let parse = |id: &String| id.trim().parse().map(format_id).map_err(|_| no_serial_number(id));
    config.id.as_ref().map(parse).transpose()
}
