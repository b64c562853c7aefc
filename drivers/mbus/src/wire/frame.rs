//! The link layer's frames (EN 13757-2).

const ACK: u8 = 0xE5;
const SHORT_START: u8 = 0x10;
const LONG_START: u8 = 0x68;
const STOP: u8 = 0x16;

pub(crate) const LONGEST: usize = 261;

/// The control field.
pub(crate) mod control {
    pub(crate) const SND_NKE: u8 = 0x40;
    pub(crate) const SND_UD: u8 = 0x53;
    pub(crate) const REQ_UD2: u8 = 0x5B;
    pub(crate) const FRAME_COUNT_BIT: u8 = 0x20;

    /// A meter may set the access demand and flow control bits in its RSP_UD.
    pub(crate) fn is_rsp_ud(control: u8) -> bool {
        control & 0xCF == 0x08
    }
}

/// The address of the meter that has been selected by its id.
pub(crate) const SELECTED: u8 = 0xFD;
/// Every meter answers at this address, each from its own.
pub(crate) const TEST_ADDRESS: u8 = 0xFE;
pub(crate) const LAST_PRIMARY: u8 = 250;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Frame<'a> {
    Ack,
    Short {
        control: u8,
        address: u8,
    },
    /// Without data, this is a control frame.
    Long {
        control: u8,
        address: u8,
        ci: u8,
        data: &'a [u8],
    },
}

impl<'a> Frame<'a> {
    /// The whole and intact frame that `bytes` start with.
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        match *bytes {
            [ACK, ..] => Some(Self::Ack),
            [SHORT_START, control, address, sum, STOP, ..]
                if sum == checksum(&[control, address]) =>
            {
                Some(Self::Short { control, address })
            }
            [LONG_START, length, again, LONG_START, ref rest @ ..] if length == again => {
                let (body, end) = rest.split_at_checked(length.into())?;
                let (&[control, address, ci], data) = body.split_first_chunk()?;
                end.starts_with(&[checksum(body), STOP]).then_some(Self::Long {
                    control,
                    address,
                    ci,
                    data,
                })
            }
            _ => None,
        }
    }

    /// Every frame in `bytes`, wherever it starts. An `Ack` has no checksum, so it may be any byte of
    /// another frame.
    pub(crate) fn find_all(bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        (0..bytes.len()).filter_map(|start| Self::parse(&bytes[start..]))
    }

    /// Why `bytes` don't start with a frame.
    pub(crate) fn diagnose(bytes: &[u8]) -> String {
        match *bytes {
            [LONG_START, length, ..] if bytes.len() < usize::from(length) + 6 => {
                format!(
                    "the telegram is cut short: it has {} of its {} bytes",
                    bytes.len(),
                    usize::from(length) + 6
                )
            }
            [LONG_START | SHORT_START, ..] => {
                "the frame is damaged: its length, checksum or end is wrong".into()
            }
            _ => "this is no M-Bus frame: one starts with 68, 10 or E5".into(),
        }
    }

    pub(crate) fn explain(&self) -> String {
        match *self {
            Self::Ack => "ACK".into(),
            Self::Short { control: control::SND_NKE, address } => format!("SND_NKE to {address}"),
            Self::Short { control, address } if control & 0xCF == 0x4B => {
                format!("REQ_UD2 to {address}, FCB {}", control >> 5 & 1)
            }
            Self::Short { control, address } => format!("request {control:02X} to {address}"),
            Self::Long { control, address, ci, .. } if control::is_rsp_ud(control) => {
                format!("RSP_UD from {address}, CI {ci:02X}")
            }
            Self::Long { address, ci, .. } => {
                let what = match ci {
                    0x50 => "reset",
                    0x51 => "data",
                    0x52 => "select",
                    0xB8..=0xBF => "new rate",
                    _ => "other",
                };
                format!("SND_UD to {address}: {what} (CI {ci:02X})")
            }
        }
    }

    /// The frame's bytes. Its data must be at most 252 bytes.
    pub(crate) fn emit(&self) -> Vec<u8> {
        match *self {
            Self::Ack => vec![ACK],
            Self::Short { control, address } => {
                vec![SHORT_START, control, address, checksum(&[control, address]), STOP]
            }
            Self::Long { control, address, ci, data } => {
                let body = [&[control, address, ci], data].concat();
                let length = body.len() as u8;
                [&[LONG_START, length, length, LONG_START], &body[..], &[checksum(&body), STOP]]
                    .concat()
            }
        }
    }
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_have_the_data_sheets_bytes() {
        let initialise = Frame::Short { control: control::SND_NKE, address: 5 };
        let reset_access =
            Frame::Long { control: control::SND_UD, address: 5, ci: 0x50, data: &[] };
        let set_address =
            Frame::Long { control: control::SND_UD, address: 5, ci: 0x51, data: &[1, 0x7A, 9] };
        let cases: [(Frame, &[u8]); 3] = [
            (initialise, &[0x10, 0x40, 5, 0x45, 0x16]),
            (reset_access, &[0x68, 3, 3, 0x68, 0x53, 5, 0x50, 0xA8, 0x16]),
            (set_address, &[0x68, 6, 6, 0x68, 0x53, 5, 0x51, 1, 0x7A, 9, 0x2D, 0x16]),
        ];
        for (frame, bytes) in cases {
            assert_eq!(frame.emit(), bytes);
            assert_eq!(Frame::parse(bytes), Some(frame));
        }
    }
}
