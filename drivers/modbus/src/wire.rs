//! Finds the frame that answers a request, among whatever else has come.

use crc::{CRC_16_MODBUS, Crc};

pub(crate) const LONGEST_FRAME: usize = 260;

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

/// What is known of a reply. Only Modbus TCP names the request, by its transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Expected {
    pub framing: Framing,
    pub transaction: u16,
    pub address: u8,
    pub function: u8,
    /// The length of a read's data.
    pub data_bytes: u8,
}

impl Expected {
    /// The first whole and intact frame in `bytes` that fits.
    pub(crate) fn find<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        (0..bytes.len()).find_map(|start| self.frame_at(&bytes[start..]))
    }

    fn frame_at<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        match self.framing {
            Framing::Rtu => {
                let length = self.body_length(bytes)?;
                let frame = bytes.get(..length + 2)?;
                (CRC.checksum(&frame[..length]).to_le_bytes() == frame[length..]).then_some(frame)
            }
            Framing::Tcp => {
                let (header, body) = bytes.split_first_chunk::<6>()?;
                let length = self.body_length(body)?;
                let expected = [self.transaction, 0, length as u16].map(u16::to_be_bytes);
                let frame =
                    bytes.get(..6 + length).filter(|_| header == expected.as_flattened())?;
                (7..frame.len()).all(|start| !starts_tcp_reply(&bytes[start..])).then_some(frame)
            }
        }
    }

    /// The length of the address and the PDU that `bytes` start with, if they fit.
    fn body_length(&self, bytes: &[u8]) -> Option<usize> {
        let &[address, function, count] = bytes.first_chunk()?;
        match function {
            _ if address != self.address || function & !EXCEPTION != self.function => None,
            1..=4 => (count == self.data_bytes).then_some(3 + usize::from(count)),
            EXCEPTION.. => Some(3),
            _ => Some(6),
        }
    }
}

/// True if another reply begins at `bytes`. Modbus TCP has no checksum, so without this test the
/// next reply would fill up one that a gateway has cut short. The first byte of our transaction
/// ids is the device's address.
fn starts_tcp_reply(bytes: &[u8]) -> bool {
    matches!(*bytes, [address @ 1..=247, _, 0, 0, 0, length, unit, 1..=4, count, ..]
        if address == unit && Some(length) == count.checked_add(3))
}

/// The address of the first intact RTU reply in `bytes`.
pub(crate) fn rtu_sender(bytes: &[u8]) -> Option<u8> {
    (0..bytes.len()).find_map(|start| {
        let &[address, function, data_bytes] = bytes[start..].first_chunk()?;
        let theirs = Expected {
            framing: Framing::Rtu,
            transaction: 0,
            address,
            function: function & !EXCEPTION,
            data_bytes,
        };
        theirs.frame_at(&bytes[start..]).map(|_| address)
    })
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    #[test]
    fn a_tcp_reply_that_is_cut_short_is_not_filled_up_by_the_next() {
        let reply =
            |transaction| [&[2, transaction, 0, 0, 0, 11, 2, 3, 8][..], &[0x11; 8]].concat();
        let expected = Expected {
            framing: Framing::Tcp,
            transaction: 0x0269,
            address: 2,
            function: 3,
            data_bytes: 8,
        };
        assert_eq!(expected.find(&[reply(0x69), reply(0x67)].concat()), Some(&reply(0x69)[..]));
        for cut in 7..17 {
            assert_eq!(expected.find(&[&reply(0x69)[..cut], &reply(0x67)].concat()), None, "{cut}");
        }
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
            let expected = Expected { framing: Framing::Rtu, transaction: 0, address: 7, function: 3, data_bytes: 2 * count };
            let mut frame = rtu_frame(&[&[7, 3, 2 * count], registers.as_flattened()].concat());
            let wire = [&noise[..], &frame, &noise].concat();
            prop_assert_eq!(expected.find(&wire), Some(&frame[..]));
            prop_assert_eq!(Expected { framing: Framing::Tcp, ..expected }.find(&wire), None);
            prop_assert!(!Framing::Rtu.explain(&noise, true).is_empty() && !Framing::Tcp.explain(&noise, false).is_empty());
            let place = place.index(frame.len());
            prop_assert_eq!(expected.find(&frame[..place]), None);
            frame[place] ^= change;
            prop_assert_eq!(expected.find(&frame), None);
        }
    }
}
