//! Finds the frame that answers a request, among whatever else has come.

use std::ops::Range;

use crc::{CRC_16_MODBUS, Crc};

pub(crate) const LONGEST_FRAME: usize = 260;
/// The transaction number, the protocol and the length. The unit follows, as the address does in RTU.
pub(crate) const TCP_HEADER: usize = 6;

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
pub(crate) const EXCEPTION: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framing {
    Rtu,
    Tcp,
}

impl Framing {
    /// The address and the PDU of a whole frame.
    pub(crate) fn body(self, frame: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Rtu => frame
                .split_last_chunk::<2>()
                .filter(|_| CRC.checksum(frame) == 0)
                .map(|(body, _)| body),
            Self::Tcp => {
                frame.get(6..).filter(|body| frame[4..6] == (body.len() as u16).to_be_bytes())
            }
        }
    }

    pub(crate) fn explain(self, frame: &[u8], sent: bool) -> String {
        match self.body(frame).unwrap_or_default() {
            [address, function @ EXCEPTION..=255, code] => {
                format!("exception {code:02X} to function {} from {address}", function - EXCEPTION)
            }
            [address, function @ 1..=4, a, b, c, d] if sent => {
                format!(
                    "to {address}: function {function}, read {} from {}",
                    u16::from_be_bytes([*c, *d]),
                    u16::from_be_bytes([*a, *b])
                )
            }
            [address, function, a, b, ..] if sent => format!(
                "to {address}: function {function}, write at {}",
                u16::from_be_bytes([*a, *b])
            ),
            [address, function, ..] => format!("reply to function {function} from {address}"),
            _ => "not one whole frame".into(),
        }
    }
}

pub(crate) fn rtu_frame(body: &[u8]) -> Vec<u8> {
    [body, &CRC.checksum(body).to_le_bytes()].concat()
}

/// All that is known of a reply before it comes. Two requests with the same can't be told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Expected {
    pub address: u8,
    pub function: u8,
    pub contents: Contents,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    /// A read gives so many bytes, and doesn't say from where.
    Data(u8),
    /// A write is confirmed with its start, and its count or its value.
    Confirmation([u8; 4]),
}

impl Expected {
    /// `request` is an address and a PDU.
    pub(crate) fn of(request: &[u8]) -> Option<Self> {
        let &[address, function, start_high, start_low, high, low] = request.first_chunk()?;
        let count = u16::from_be_bytes([high, low]);
        let contents = match function {
            1 | 2 => Contents::Data(count.div_ceil(8).try_into().ok()?),
            3 | 4 => Contents::Data(count.checked_mul(2)?.try_into().ok()?),
            _ => Contents::Confirmation([start_high, start_low, high, low]),
        };
        Some(Self { address, function, contents })
    }

    pub(crate) fn data_bytes(&self) -> usize {
        match self.contents {
            Contents::Data(count) => count.into(),
            Contents::Confirmation(_) => 0,
        }
    }

    /// Functions 5 and 6 are confirmed with a copy of the request.
    pub(crate) fn is_copy(&self) -> bool {
        matches!(self.function, 5 | 6)
    }

    /// Whether `body`, an address and a PDU, is such a reply or an exception in its place.
    pub(crate) fn fits(&self, body: &[u8]) -> bool {
        self.body_length(body) == Some(body.len())
    }

    /// The first whole and intact RTU frame in `bytes` that fits. What lies within a reply that is
    /// still coming is its data, even if it looks like a frame.
    pub(crate) fn find_rtu<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        for rest in (0..bytes.len()).map(|start| &bytes[start..]) {
            if let Some(length) = self.body_length(rest) {
                let frame = rest.get(..length + 2)?;
                if CRC.checksum(frame) == 0 {
                    return Some(frame);
                }
            }
        }
        None
    }

    /// The length of the address and the PDU that `bytes` start with, if they fit.
    fn body_length(&self, bytes: &[u8]) -> Option<usize> {
        let (&[address, function], rest) = bytes.split_first_chunk()?;
        match self.contents {
            _ if address != self.address || function & !EXCEPTION != self.function => None,
            _ if function >= EXCEPTION => Some(3),
            Contents::Data(count) => rest.starts_with(&[count]).then_some(3 + usize::from(count)),
            Contents::Confirmation(copy) => rest.starts_with(&copy).then_some(6),
        }
    }
}

/// The first Modbus TCP reply in `bytes` whose transaction number `is_awaited`: that number, and where
/// the frame lies. Its end may be yet to come.
pub(crate) fn find_tcp(
    bytes: &[u8],
    is_awaited: impl Fn(u16) -> bool,
) -> Option<(u16, Range<usize>)> {
    (0..bytes.len()).find_map(|start| {
        let &[high, low, 0, 0, 0, length, _, function, count] = bytes[start..].first_chunk()?
        else {
            return None;
        };
        let is_reply = match function {
            1..=4 => count > 0 && count.checked_add(3) == Some(length),
            5 | 6 | 15 | 16 => length == 6,
            EXCEPTION.. => length == 3,
            _ => false,
        };
        let transaction = u16::from_be_bytes([high, low]);
        (is_reply && is_awaited(transaction))
            .then(|| (transaction, start..start + TCP_HEADER + usize::from(length)))
    })
}

/// The address of the first intact RTU reply in `bytes`.
pub(crate) fn rtu_sender(bytes: &[u8]) -> Option<u8> {
    (0..bytes.len()).find_map(|start| {
        let length = match bytes[start..] {
            [_, 1..=4, count, ..] => 5 + usize::from(count),
            [_, EXCEPTION..=255, ..] => 5,
            _ => 8,
        };
        let frame = bytes.get(start..start + length)?;
        (CRC.checksum(frame) == 0).then_some(frame[0])
    })
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    #[test]
    fn rtu_data_that_looks_like_an_exception_is_not_taken_for_one() {
        let frame = rtu_frame(&[&[1, 3, 6][..], &rtu_frame(&[1, 0x83, 2]), &[0]].concat());
        let expected = Expected::of(&[1, 3, 0, 0, 0, 3]).unwrap();
        assert!((0..frame.len()).all(|come| expected.find_rtu(&frame[..come]).is_none()));
        assert_eq!(expected.find_rtu(&frame), Some(&frame[..]));
    }

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn a_reply_is_found_amid_noise_and_never_when_cut_or_changed(
            registers in vec(any::<[u8; 2]>(), 1..=20),
            noise in vec(any::<u8>(), 0..300),
            place: prop::sample::Index,
            change in 1..=255u8,
        ) {
            let count = registers.len() as u8;
            let expected = Expected::of(&[7, 3, 0, 0, 0, count]).unwrap();
            let mut frame = rtu_frame(&[&[7, 3, 2 * count], registers.as_flattened()].concat());
            let wire = [&noise[..], &frame, &noise].concat();
            prop_assert_eq!(expected.find_rtu(&wire), Some(&frame[..]));
            prop_assert_eq!(find_tcp(&wire, |_| true), None);
            prop_assert!(!Framing::Rtu.explain(&noise, true).is_empty() && !Framing::Tcp.explain(&noise, false).is_empty());
            let place = place.index(frame.len());
            prop_assert_eq!(expected.find_rtu(&frame[..place]), None);
            frame[place] ^= change;
            prop_assert_eq!(expected.find_rtu(&frame), None);
        }
    }
}
