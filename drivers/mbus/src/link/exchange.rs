//! Single requests, each with the reply that it may take.

use std::time::Duration;

use scanloop_sdk::{
    Error, ErrorKind, Result,
    driver::{Line, LineState, Timing, Transceiver},
};

use super::{Address, Reply};
use crate::wire::{
    frame::{self, Frame, SELECTED, TEST_ADDRESS, control},
    id::Id,
    telegram::Telegram,
};

const SELECT: u8 = 0x52;

pub(super) fn timing(line: &LineState) -> Timing {
    Timing::new(line.bit_time(11), line.bit_time(330) + Duration::from_millis(50), frame::LONGEST)
}

/// Initialises the meters at a primary address, or selects those of an id, which may have wildcards.
pub(crate) fn knock(bus: &mut Transceiver, line: &mut dyn Line, address: Address) -> Result<()> {
    match address {
        Address::Primary(address) => {
            command(bus, line, Frame::Short { control: control::SND_NKE, address })
        }
        Address::Secondary(id) => {
            // Maker, version and medium are left wild: some meters ignore a select that names them.
            let data = &[id.0.to_le_bytes(), [0xFF; 4]].concat();
            command(
                bus,
                line,
                Frame::Long { control: control::SND_UD, address: SELECTED, ci: SELECT, data },
            )
        }
    }
}

/// One REQ_UD2.
pub(crate) fn read_out(
    bus: &mut Transceiver,
    line: &mut dyn Line,
    to: Address,
    frame_count_bit: bool,
) -> Result<Reply> {
    request_data(bus, line, to, frame_count_bit, None)
}

/// A selected meter replies with its own primary address, so it is recognised by its id. A later
/// telegram that has no id must come from the `known_address` of the one before.
pub(super) fn request_data(
    bus: &mut Transceiver,
    line: &mut dyn Line,
    to: Address,
    frame_count_bit: bool,
    known_address: Option<u8>,
) -> Result<Reply> {
    let control = control::REQ_UD2 | if frame_count_bit { control::FRAME_COUNT_BIT } else { 0 };
    let request = Frame::Short {
        control,
        address: if let Address::Primary(address) = to { address } else { SELECTED },
    };
    let is_sender = |&(address, ci, data): &(u8, u8, &[u8])| match to {
        Address::Primary(TEST_ADDRESS) => known_address.is_none_or(|known| address == known),
        Address::Primary(ours) => address == ours,
        Address::Secondary(wanted) => match id_in(ci, data) {
            Some(id) => wanted.selects(id),
            None => known_address == Some(address),
        },
    };
    let timing = timing(&line.state());
    let reply = bus.exchange(line, &request.emit(), timing, |bytes| {
        replies(bytes).find(is_sender).map(|(address, ci, data)| Reply {
            address,
            ci,
            data: data.to_vec(),
        })
    });
    reply.map_err(|error| name_stranger(error, to, bus.received()))
}

/// The address, CI field and data of each RSP_UD in `bytes`.
fn replies(bytes: &[u8]) -> impl Iterator<Item = (u8, u8, &[u8])> {
    Frame::find_all(bytes).filter_map(|frame| match frame {
        Frame::Long { control, address, ci, data } if control::is_rsp_ud(control) => {
            Some((address, ci, data))
        }
        _ => None,
    })
}

fn id_in(ci: u8, data: &[u8]) -> Option<Id> {
    Telegram::parse(ci, data).ok()?.id()
}

fn name_stranger(error: Error, to: Address, received: &[u8]) -> Error {
    let is_by_id = matches!(to, Address::Secondary(_)) && error.kind() == ErrorKind::BadFrame;
    match replies(received).next() {
        Some((address, ci, data)) if is_by_id && id_in(ci, data).is_none() => {
            Error::bad_frame(format!(
                "a telegram without an id (CI {ci:02X}) came from address {address}. Name such a meter by its `address` alone"
            ))
        }
        Some((address, ..)) if error.kind() == ErrorKind::BadFrame => Error::bad_frame(format!(
            "another meter answered, from address {address}. That is a collision, or a slow meter: then give the bus a longer `timeout`"
        )),
        _ => error,
    }
}

/// An acknowledgement names no sender, so it proves nothing about values: only a telegram does.
pub(super) fn command(
    bus: &mut Transceiver,
    line: &mut dyn Line,
    request: Frame<'_>,
) -> Result<()> {
    let timing = timing(&line.state());
    bus.exchange(line, &request.emit(), timing, |bytes| {
        // Within a long frame, `E5` is data.
        let before_long_frame = bytes.split(|byte| *byte == 0x68).next()?;
        Frame::find_all(before_long_frame).any(|frame| frame == Frame::Ack).then_some(())
    })
}
