//! A meter's reply in the variable data structure (EN 13757-3).

use scanloop_sdk::{Error, Result};

use super::{id::Id, record::Record};

const APPLICATION_ERROR: u8 = 0x70;
const VARIABLE_DATA: u8 = 0x72;

pub const ELECTRICITY: u8 = 0x02;

#[derive(Debug)]
pub struct Telegram<'a> {
    pub id: Id,
    maker: u16,
    pub medium: u8,
    pub status: u8,
    body: &'a [u8],
}

impl<'a> Telegram<'a> {
    pub fn parse(ci: u8, data: &'a [u8]) -> Result<Self> {
        match (ci, data) {
            (
                VARIABLE_DATA,
                &[
                    a,
                    b,
                    c,
                    d,
                    maker_low,
                    maker_high,
                    _version,
                    medium,
                    _access,
                    status,
                    _,
                    _,
                    ref body @ ..,
                ],
            ) => {
                let maker = u16::from_le_bytes([maker_low, maker_high]);
                Ok(Self { id: Id(u32::from_le_bytes([a, b, c, d])), maker, medium, status, body })
            }
            (VARIABLE_DATA, _) => Err(Error::bad_frame("the telegram ends within its header")),
            (APPLICATION_ERROR, _) => Err(Error::refused(format!(
                "the meter answers with an application error: {}",
                application_error(data.first().copied())
            ))),
            _ => Err(Error::wrong_device(format!(
                "it sends telegrams of another kind (CI {ci:02X})"
            ))),
        }
    }

    /// The records, or `None` if they are cut short or encrypted.
    pub fn records(&self) -> Option<Vec<Record<'a>>> {
        Record::parse_all(self.body)
    }

    /// Such as "a heat meter by KAM with id 06855817".
    pub fn describe(&self) -> String {
        let medium = match self.medium {
            ELECTRICITY => "an electricity meter".into(),
            0x03 => "a gas meter".into(),
            0x04 | 0x0A..=0x0D => "a heat meter".into(),
            0x06 | 0x07 | 0x15 | 0x16 => "a water meter".into(),
            other => format!("a device of medium {other:02X}"),
        };
        let letters = [10, 5, 0].map(|shift| char::from(b'@' + (self.maker >> shift & 0x1F) as u8));
        let maker =
            if self.maker == 0 { "an unnamed maker".into() } else { String::from_iter(letters) };
        format!("{medium} by {maker} with id {}", self.id)
    }
}

fn application_error(code: Option<u8>) -> &'static str {
    match code {
        Some(1) => "it doesn't know the request",
        Some(2) => "its buffer is too long",
        Some(3..=6) => "it can't read the request's records",
        Some(8) => "it is too busy",
        Some(9) => "it has been read too often",
        _ => "it names no cause",
    }
}
