//! Where each data record of a telegram starts and ends (EN 13757-3).

use std::{borrow::Cow, fmt};

const EXTENSION: u8 = 0x80;
const FILLER: u8 = 0x2F;
const PLAIN_TEXT_VIF: u8 = 0x7C;
const FLOAT_LVAR: u8 = 0xF8;

/// The low four bits of a DIF, which give the data's length and coding.
pub(crate) const CODING: u8 = 0x0F;

/// The order of the bytes of each number and text in a telegram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ByteOrder {
    LowFirst,
    HighFirst,
}

impl ByteOrder {
    pub(crate) fn low_first(self, bytes: &[u8]) -> Cow<'_, [u8]> {
        match self {
            Self::LowFirst => bytes.into(),
            Self::HighFirst => bytes.iter().rev().copied().collect(),
        }
    }
}

/// How a record's data is written, by its DIF and its LVAR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coding {
    Empty,
    Binary,
    Bcd,
    NegativeBcd,
    Float,
    Text,
    /// A binary number that is too long for arithmetic.
    Bytes,
    /// This LVAR gives a length, but no meaning.
    Reserved(u8),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record<'a> {
    /// Never empty. The DIF and its DIFEs: function, storage, tariff and subunit.
    pub dib: &'a [u8],
    /// The VIF and its VIFEs: quantity, unit and exponent.
    pub vib: &'a [u8],
    /// What a plain-text VIF holds.
    pub label: Option<Label<'a>>,
    pub coding: Coding,
    /// With its low byte first, whatever the telegram's order.
    pub data: Cow<'a, [u8]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Label<'a> {
    /// With its last character first.
    pub text: Cow<'a, [u8]>,
    pub extensions: &'a [u8],
}

/// Why the end of a record can't be found. That spoils the records before it too, since it shows that
/// the bytes are not what they were taken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Malformed {
    Cut,
    ReservedDif(u8),
    ReservedLvar(u8),
    TooManyExtensions,
    UnclearText,
    UnclearFloat,
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cut => write!(f, "the telegram is cut short within a record"),
            Self::ReservedDif(dif) => write!(f, "a record has the reserved DIF {dif:02X}"),
            Self::ReservedLvar(lvar) => write!(f, "a record has the reserved LVAR {lvar:02X}"),
            Self::TooManyExtensions => write!(f, "a record has more than ten DIFEs or VIFEs"),
            Self::UnclearText => {
                write!(f, "the text of a record with VIF FC is cut short, or can't be found")
            }
            Self::UnclearFloat => {
                write!(f, "a record with LVAR F8 may as well have four bytes as eight")
            }
        }
    }
}

/// The records, and the maker's own data with the DIF that starts it.
pub(crate) type Records<'a> = (Vec<Record<'a>>, &'a [u8]);

/// Sources disagree on whether LVAR F8 has four bytes or eight, so the telegram has to show it.
pub(crate) fn parse_all(bytes: &[u8], order: ByteOrder) -> Result<Records<'_>, Malformed> {
    let parse = |float_length| Parser { rest: bytes, order, float_length }.all();
    let narrow = parse(4);
    if !bytes.contains(&FLOAT_LVAR) {
        return narrow;
    }
    match (narrow, parse(8)) {
        (Ok(narrow), Ok(wide)) if narrow != wide => {
            match [&narrow, &wide].map(|(records, _)| records.iter().all(Record::is_likely)) {
                [true, false] => Ok(narrow),
                [false, true] => Ok(wide),
                _ => Err(Malformed::UnclearFloat),
            }
        }
        (narrow, wide) => narrow.or(wide),
    }
}

impl Record<'_> {
    pub(crate) fn storage(&self) -> u64 {
        self.dife_field(0, 4) << 1 | u64::from(self.dib[0] >> 6 & 1)
    }

    pub(crate) fn tariff(&self) -> u64 {
        self.dife_field(4, 2)
    }

    pub(crate) fn subunit(&self) -> u64 {
        self.dife_field(6, 1)
    }

    fn dife_field(&self, shift: u32, width: u32) -> u64 {
        let bits = |dife: &u8| u64::from(dife >> shift) & ((1 << width) - 1);
        self.dib[1..].iter().rfold(0, |sum, dife| sum << width | bits(dife))
    }

    /// False for what a float of the wrong length leaves: an absurd number, or zeros that pass for
    /// a record.
    fn is_likely(&self) -> bool {
        let magnitude = match (self.coding, &*self.data) {
            (Coding::Float, &[a, b, c, d]) => f32::from_le_bytes([a, b, c, d]).into(),
            (Coding::Float, data) => data.try_into().map_or(0.0, f64::from_le_bytes),
            _ => 0.0,
        };
        self.dib != [0] && (magnitude == 0.0 || (1e-9..1e15).contains(&f64::abs(magnitude)))
    }
}

struct Parser<'a> {
    rest: &'a [u8],
    order: ByteOrder,
    float_length: u8,
}

impl<'a> Parser<'a> {
    fn all(mut self) -> Result<Records<'a>, Malformed> {
        let mut records = Vec::new();
        loop {
            match self.rest {
                [] | [0x0F | 0x1F, ..] => return Ok((records, self.rest)),
                [FILLER, after @ ..] => self.rest = after,
                [dif, ..] if dif & CODING == 0xF => return Err(Malformed::ReservedDif(*dif)),
                _ => records.push(self.record()?),
            }
        }
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..length).ok_or(Malformed::Cut)
    }

    fn record(&mut self) -> Result<Record<'a>, Malformed> {
        let dib = self.take(chain(self.rest)?.len())?;
        let (vib_length, label) = match self.rest {
            [vif, after @ ..] if vif & !EXTENSION == PLAIN_TEXT_VIF => {
                let (text, extensions) = plain_text(*vif, after)?;
                let label = Label { text: self.order.low_first(text), extensions };
                (2 + text.len() + extensions.len(), Some(label))
            }
            _ => (chain(self.rest)?.len(), None),
        };
        let vib = self.take(vib_length)?;
        let (coding, length) = match dib[0] & CODING {
            0x0 | 0x8 => (Coding::Empty, 0),
            length @ (0x1..=0x4 | 0x6) => (Coding::Binary, length),
            0x5 => (Coding::Float, 4),
            0x7 => (Coding::Binary, 8),
            0xD => self.variable_length()?,
            bcd => (Coding::Bcd, bcd - 8),
        };
        let data = self.take(length.into())?;
        Ok(Record { dib, vib, label, coding, data: self.order.low_first(data) })
    }

    fn variable_length(&mut self) -> Result<(Coding, u8), Malformed> {
        let lvar = self.take(1)?[0];
        Ok(match lvar {
            0x00..=0xBF => (Coding::Text, lvar),
            0xC0 | 0xD0 | 0xE0 => (Coding::Empty, 0),
            0xC1..=0xC9 => (Coding::Bcd, lvar & 0x0F),
            0xD1..=0xD9 => (Coding::NegativeBcd, lvar & 0x0F),
            0xCA..=0xCF | 0xDA..=0xDF => (Coding::Reserved(lvar), lvar & 0x0F),
            0xE1..=0xE8 => (Coding::Binary, lvar & 0x0F),
            0xE9..=0xEF => (Coding::Bytes, lvar & 0x0F),
            0xF0..=0xF4 => (Coding::Bytes, 4 * (lvar - 0xEC)),
            0xF5 => (Coding::Bytes, 48),
            0xF6 => (Coding::Bytes, 64),
            FLOAT_LVAR => (Coding::Float, self.float_length),
            _ => return Err(Malformed::ReservedLvar(lvar)),
        })
    }
}

/// A field with its extensions, of which there are at most ten.
fn chain(bytes: &[u8]) -> Result<&[u8], Malformed> {
    match bytes.iter().take(11).position(|byte| byte & EXTENSION == 0) {
        Some(last) => Ok(&bytes[..=last]),
        None if bytes.len() < 11 => Err(Malformed::Cut),
        None => Err(Malformed::TooManyExtensions),
    }
}

/// The text and the VIFEs that follow a plain-text VIF. The standard puts the VIFEs first, and many
/// meters the text. Read in the wrong order, the text takes in a length or a code, which is no
/// printable character.
fn plain_text(vif: u8, after: &[u8]) -> Result<(&[u8], &[u8]), Malformed> {
    fn counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (length, rest) = bytes.split_first()?;
        rest.split_at_checked((*length).into())
    }
    if vif & EXTENSION == 0 {
        return counted(after).map(|(text, _)| (text, &[][..])).ok_or(Malformed::Cut);
    }
    let text_first = counted(after).and_then(|(text, rest)| Some((text, chain(rest).ok()?)));
    let text_last = chain(after)
        .ok()
        .and_then(|extensions| Some((counted(&after[extensions.len()..])?.0, extensions)));
    let is_printable = |(text, _): &(&[u8], &[u8])| {
        !text.is_empty() && text.iter().all(|byte| *byte == 0 || !char::from(*byte).is_control())
    };
    match (text_first.filter(is_printable), text_last.filter(is_printable)) {
        (Some(only), None) | (None, Some(only)) => Ok(only),
        (None, None) => {
            text_first.filter(|(text, _)| text.is_empty()).ok_or(Malformed::UnclearText)
        }
        (Some(_), Some(_)) => Err(Malformed::UnclearText),
    }
}
