//! A meter's reply, in the variable or the fixed data structure (EN 13757-3).

use scanloop_sdk::{Error, Result, Value, driver::Document};

use super::{id::Id, record::Record};

const APPLICATION_ERROR: u8 = 0x70;
const VARIABLE_DATA: u8 = 0x72;
const FIXED_DATA: u8 = 0x73;
pub(crate) const MORE_FOLLOWS: u8 = 0x1F;

pub(crate) const ELECTRICITY: u8 = 0x02;
const MEDIA: &str = "other oil electricity gas heat steam warm_water water heat_cost_allocator compressed_air cooling \
                     cooling_inlet heat_inlet heat_and_cooling bus_component unknown irrigation_water water_logger \
                     gas_logger gas_converter calorific_value hot_water cold_water dual_water pressure converter \
                     smoke_detector room_sensor gas_detector";

#[derive(Debug)]
pub(crate) struct Telegram<'a> {
    pub id: Id,
    maker: u16,
    version: u8,
    pub medium: u8,
    pub access_number: u8,
    pub status: u8,
    body: Body<'a>,
}

#[derive(Debug)]
enum Body<'a> {
    Records(&'a [u8]),
    Encrypted(u8),
    Fixed { format: u8, units: [u8; 2], counters: &'a [u8] },
}

impl<'a> Telegram<'a> {
    pub(crate) fn parse(ci: u8, data: &'a [u8]) -> Result<Self> {
        let id = Id(data.first_chunk().map_or(0, |digits| u32::from_le_bytes(*digits)));
        match (ci, data.get(4..).unwrap_or_default()) {
            (
                VARIABLE_DATA,
                &[low, high, version, medium, access_number, status, _, security, ref records @ ..],
            ) => {
                // Old meters put other things into this field, so only the defined modes count. What a
                // converter has decrypted starts with two fillers.
                let mode = security & 0x1F;
                let is_encrypted =
                    matches!(mode, 2..=5 | 7..=10 | 13) && !records.starts_with(&[0x2F, 0x2F]);
                let body = if is_encrypted && security < 0x20 {
                    Body::Encrypted(mode)
                } else {
                    Body::Records(records)
                };
                Ok(Self {
                    id,
                    maker: u16::from_le_bytes([low, high]),
                    version,
                    medium,
                    access_number,
                    status,
                    body,
                })
            }
            (FIXED_DATA, &[access_number, status, first, second, ref counters @ ..])
                if counters.len() == 8 =>
            {
                let body =
                    Body::Fixed { format: status, units: [first & 0x3F, second & 0x3F], counters };
                Ok(Self {
                    id,
                    maker: 0,
                    version: 0,
                    medium: first >> 6 | second >> 6 << 2,
                    access_number,
                    status: status & !3,
                    body,
                })
            }
            (VARIABLE_DATA | FIXED_DATA, _) => {
                Err(Error::bad_frame("the telegram is cut short within its header"))
            }
            (APPLICATION_ERROR, _) => Err(Error::refused(format!(
                "the meter answers with an application error: {}",
                application_error(data.first().copied())
            ))),
            _ => Err(Error::wrong_device(format!(
                "it sends telegrams of another kind (CI {ci:02X})"
            ))),
        }
    }

    /// The records, and the maker's own data with the byte that starts it.
    pub(crate) fn records(&self) -> Result<(Vec<Record<'a>>, &'a [u8])> {
        match self.body {
            Body::Records(bytes) => Record::parse_all(bytes)
                .ok_or_else(|| Error::refused("the telegram is cut short within a record")),
            Body::Encrypted(mode) => Err(Error::refused(format!(
                "the telegram is encrypted (security mode {mode}), and this driver has no key"
            ))),
            Body::Fixed { .. } => Err(Error::refused("the telegram has the fixed structure")),
        }
    }

    /// The fixed structure's two counters as records, each with the code of its unit.
    pub(crate) fn fixed_counters(&self) -> Option<[(Record<'a>, u8); 2]> {
        const SAME_BUT_HISTORIC: u8 = 0x3E;
        // By whether they are binary, and whether they are stored values.
        const DIBS: [&[u8]; 4] = [&[0x0C], &[0x04], &[0x4C], &[0x44]];
        let Body::Fixed { format, units, counters } = self.body else { return None };
        Some([0, 1].map(|place| {
            let is_historic = units[place] == SAME_BUT_HISTORIC;
            let dib = DIBS[usize::from(format & 3 | u8::from(is_historic) << 1)];
            (
                Record { dib, vib: &[], lvar: None, data: &counters[4 * place..][..4] },
                units[if is_historic { 0 } else { place }],
            )
        }))
    }

    pub(crate) fn maker(&self) -> Option<String> {
        let letters = [10, 5, 0].map(|shift| char::from(b'@' + (self.maker >> shift & 0x1F) as u8));
        (self.maker != 0).then(|| String::from_iter(letters))
    }

    fn medium(&self) -> String {
        MEDIA
            .split_whitespace()
            .nth(self.medium.into())
            .map_or(format!("medium_{:02x}", self.medium), String::from)
    }

    pub(crate) fn header(&self, address: u8) -> Document {
        let who = Document::new()
            .with("id", self.id.to_string())
            .with("manufacturer", self.maker().map(Value::from));
        let what = who
            .with("version", self.version)
            .with("medium", self.medium())
            .with("status", self.status);
        what.with("address", address).with("access_number", self.access_number)
    }

    /// Such as "a meter for heat by KAM with id 06855817".
    pub(crate) fn describe(&self) -> String {
        format!(
            "a meter for {} by {} with id {}",
            self.medium(),
            self.maker().unwrap_or("an unnamed maker".into()),
            self.id
        )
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
