//! A meter's reply, in the variable or the fixed data structure (EN 13757-3).

use scanloop_sdk::{Error, Result, Value, driver::Document};

use super::{
    id::Id,
    record::{self, ByteOrder, Coding, Record, Records},
    vif::Meaning,
};

/// The CI fields.
const APPLICATION_ERROR: u8 = 0x70;
const LONG_HEADER: u8 = 0x72;
const FIXED_DATA: u8 = 0x73;
const LONG_HEADER_HIGH_FIRST: u8 = 0x76;
const FIXED_DATA_HIGH_FIRST: u8 = 0x77;
const NO_HEADER: u8 = 0x78;
const SHORT_HEADER: u8 = 0x7A;

pub(crate) const MORE_FOLLOWS: u8 = 0x1F;

pub(crate) const ELECTRICITY: u8 = 0x02;
const MEDIA: &str = "other oil electricity gas heat steam warm_water water heat_cost_allocator compressed_air cooling \
                     cooling_inlet heat_inlet heat_and_cooling bus_component unknown irrigation_water water_logger \
                     gas_logger gas_converter calorific_value hot_water cold_water dual_water pressure converter \
                     smoke_detector room_sensor gas_detector";

#[derive(Debug)]
pub(crate) struct Telegram<'a> {
    /// A short header doesn't have it.
    pub identity: Option<Identity>,
    pub access_number: Option<u8>,
    /// 0 without a header.
    pub status: u8,
    order: ByteOrder,
    body: Body<'a>,
}

/// Which meter has sent a telegram.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Identity {
    id: Id,
    maker: u16,
    version: u8,
    medium: u8,
}

#[derive(Debug)]
enum Body<'a> {
    Records(&'a [u8]),
    Encrypted(u8),
    Fixed { format: u8, units: [u8; 2], counters: &'a [u8], has_unclear_order: bool },
}

impl<'a> Telegram<'a> {
    pub(crate) fn parse(ci: u8, data: &'a [u8]) -> Result<Self> {
        let is_high_first = matches!(ci, LONG_HEADER_HIGH_FIRST | FIXED_DATA_HIGH_FIRST);
        let order = if is_high_first { ByteOrder::HighFirst } else { ByteOrder::LowFirst };
        let telegram = match ci {
            LONG_HEADER | LONG_HEADER_HIGH_FIRST => Self::with_long_header(data, order),
            SHORT_HEADER => Self::with_short_header(data, order),
            FIXED_DATA | FIXED_DATA_HIGH_FIRST => Self::fixed(data, order),
            NO_HEADER => {
                let body = Body::Records(data);
                Some(Self { identity: None, access_number: None, status: 0, order, body })
            }
            APPLICATION_ERROR => {
                return Err(Error::refused(format!(
                    "the meter answers with an application error: {}",
                    application_error(data.first().copied())
                )));
            }
            _ => {
                let message = format!("it sends telegrams of another kind (CI {ci:02X})");
                return Err(Error::wrong_device(message));
            }
        };
        telegram.ok_or_else(|| Error::bad_frame("the telegram is cut short within its header"))
    }

    fn with_long_header(data: &'a [u8], order: ByteOrder) -> Option<Self> {
        let (header @ &[.., version, medium], rest) = data.split_first_chunk::<8>()?;
        let (id, maker) = (Id(number(&header[..4], order)), number(&header[4..6], order) as u16);
        let identity = Some(Identity { id, maker, version, medium });
        Some(Self { identity, ..Self::with_short_header(rest, order)? })
    }

    fn with_short_header(data: &'a [u8], order: ByteOrder) -> Option<Self> {
        let (&[access_number, status, ref configuration @ ..], records) =
            data.split_first_chunk::<4>()?;
        // Old meters put other things into this field, so only the defined modes count. What a
        // converter has decrypted starts with two fillers.
        let body = match (number(configuration, order) >> 8) as u8 {
            mode @ (2..=5 | 7..=10 | 13) if !records.starts_with(&[0x2F, 0x2F]) => {
                Body::Encrypted(mode)
            }
            _ => Body::Records(records),
        };
        Some(Self { identity: None, access_number: Some(access_number), status, order, body })
    }

    fn fixed(data: &'a [u8], order: ByteOrder) -> Option<Self> {
        let (header @ &[.., access_number, status, first, second], counters) =
            data.split_first_chunk::<8>().filter(|_| data.len() == 16)?;
        // The media from A to E are gas, heat, hot water, water and allocators "in mode 2". That is
        // the high byte first, whatever the CI field says.
        let code = first >> 6 | second >> 6 << 2;
        let medium = match code {
            0xA..=0xE => [0x03, 0x04, 0x06, 0x07, 0x08][usize::from(code - 0xA)],
            _ => code,
        };
        let id = Id(number(&header[..4], order));
        Some(Self {
            identity: Some(Identity { id, maker: 0, version: 0, medium }),
            access_number: Some(access_number),
            status: status & !3,
            order,
            body: Body::Fixed {
                format: status,
                units: [first & 0x3F, second & 0x3F],
                counters,
                has_unclear_order: medium != code && order == ByteOrder::LowFirst,
            },
        })
    }

    /// The records, and the maker's own data with the byte that starts it.
    pub(crate) fn records(&self) -> Result<Records<'a>> {
        match self.body {
            Body::Records(bytes) => record::parse_all(bytes, self.order)
                .map_err(|malformed| Error::refused(malformed.to_string())),
            Body::Encrypted(mode) => Err(Error::refused(format!(
                "the telegram is encrypted (security mode {mode}), and this driver has no key"
            ))),
            Body::Fixed { .. } => Err(Error::refused("the telegram has the fixed structure")),
        }
    }

    /// The fixed structure's two counters as records.
    pub(crate) fn fixed_counters(&self) -> Option<[(Record<'a>, Meaning); 2]> {
        const SAME_BUT_HISTORIC: u8 = 0x3E;
        // By whether they are binary, and whether they are stored values.
        const DIBS: [&[u8]; 4] = [&[0x0C], &[0x04], &[0x4C], &[0x44]];
        let Body::Fixed { format, units, counters, has_unclear_order } = self.body else {
            return None;
        };
        Some([0, 1].map(|place| {
            let is_historic = units[place] == SAME_BUT_HISTORIC;
            let record = Record {
                dib: DIBS[usize::from(format & 3 | u8::from(is_historic) << 1)],
                vib: &[],
                label: None,
                coding: if format & 1 == 0 { Coding::Bcd } else { Coding::Binary },
                data: self.order.low_first(&counters[4 * place..][..4]),
            };
            let mut meaning = Meaning::of_fixed_unit(units[if is_historic { 0 } else { place }]);
            if has_unclear_order {
                meaning.refuse("a medium of mode 2 under CI 73");
            }
            (record, meaning)
        }))
    }

    pub(crate) fn id(&self) -> Option<Id> {
        self.identity.map(|identity| identity.id)
    }

    /// The code of the medium.
    pub(crate) fn medium(&self) -> Option<u8> {
        self.identity.map(|identity| identity.medium)
    }

    /// The maker's three letters.
    pub(crate) fn maker(&self) -> Option<String> {
        let maker = self.identity.map(|identity| identity.maker).filter(|maker| *maker != 0)?;
        Some(
            [10, 5, 0]
                .iter()
                .map(|shift| char::from(b'@' + (maker >> shift & 0x1F) as u8))
                .collect(),
        )
    }

    pub(crate) fn header(&self, address: u8) -> Document {
        Document::new()
            .with("id", self.id().map(|id| Value::from(id.to_string())))
            .with("manufacturer", self.maker().map(Value::from))
            .with("version", self.identity.map(|identity| Value::from(identity.version)))
            .with("medium", self.medium().map(medium_name).map(Value::from))
            .with("status", self.status)
            .with("address", address)
            .with("access_number", self.access_number.map(Value::from))
    }

    /// Such as "a meter for heat by KAM with id 06855817".
    pub(crate) fn describe(&self) -> String {
        let Some(Identity { id, medium, .. }) = self.identity else {
            return "a meter that doesn't say what it is".into();
        };
        let maker = self.maker().unwrap_or("an unnamed maker".into());
        format!("a meter for {} by {maker} with id {id}", medium_name(medium))
    }
}

/// `bytes` are at most four.
fn number(bytes: &[u8], order: ByteOrder) -> u32 {
    order.low_first(bytes).iter().rfold(0, |sum, byte| sum << 8 | u32::from(*byte))
}

fn medium_name(code: u8) -> String {
    MEDIA.split_whitespace().nth(code.into()).map_or(format!("medium_{code:02x}"), String::from)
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
