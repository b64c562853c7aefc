//! Finds the frame that answers a request, among whatever else has come.

use crc::{CRC_16_MODBUS, Crc};

pub const LONGEST_FRAME: usize = 260;

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
const READ_HOLDING_REGISTERS: u8 = 0x03;
const EXCEPTION: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Rtu,
    Tcp,
}

/// What is known of the reply to a read. Only Modbus TCP names the request, by its transaction.
#[derive(Clone, Copy, Debug)]
pub struct Expected {
    pub framing: Framing,
    pub transaction: u16,
    pub address: u8,
    pub registers: u8,
}

impl Expected {
    /// The first whole and intact frame in `bytes` that fits.
    pub fn find<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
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
                bytes.get(..6 + length).filter(|_| header == expected.as_flattened())
            }
        }
    }

    /// The length of the address and the PDU that `bytes` start with, if they fit.
    fn body_length(&self, bytes: &[u8]) -> Option<usize> {
        let &[address, function, count] = bytes.first_chunk()?;
        let data = 2 * usize::from(self.registers);
        match function {
            _ if address != self.address => None,
            READ_HOLDING_REGISTERS => (usize::from(count) == data).then_some(3 + data),
            _ => (function == READ_HOLDING_REGISTERS | EXCEPTION).then_some(3),
        }
    }
}

/// The address of the first intact RTU reply to any read in `bytes`.
pub fn rtu_sender(bytes: &[u8]) -> Option<u8> {
    (0..bytes.len()).find_map(|start| {
        let &[address, _, count] = bytes[start..].first_chunk()?;
        let theirs =
            Expected { framing: Framing::Rtu, transaction: 0, address, registers: count / 2 };
        theirs.frame_at(&bytes[start..]).map(|_| address)
    })
}

#[cfg(test)]
pub mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    pub fn rtu_frame(body: &[u8]) -> Vec<u8> {
        [body, &CRC.checksum(body).to_le_bytes()].concat()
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
            let expected = Expected { framing: Framing::Rtu, transaction: 0, address: 7, registers: count };
            let mut frame = rtu_frame(&[&[7, 3, 2 * count], registers.as_flattened()].concat());
            let wire = [&noise[..], &frame, &noise].concat();
            prop_assert_eq!(expected.find(&wire), Some(&frame[..]));
            prop_assert_eq!(Expected { framing: Framing::Tcp, ..expected }.find(&wire), None);
            let place = place.index(frame.len());
            prop_assert_eq!(expected.find(&frame[..place]), None);
            frame[place] ^= change;
            prop_assert_eq!(expected.find(&frame), None);
        }
    }
}
