//! The conversation with one meter: waking or selecting it, and counting frames.

use std::time::Duration;

use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    driver::{DeviceConfig, Line, LineState, Timing, Transceiver},
};

use crate::wire::{
    frame::{self, Frame, SELECTED, control},
    id::Id,
    telegram::{MORE_FOLLOWS, Telegram},
};

const SELECT: u8 = 0x52;

const MOST_TELEGRAMS: usize = 32;

pub(crate) const RATES: [u32; 3] = [2400, 9600, 300];

/// A usual telegram and its request.
const TRY_BYTES: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    Primary(u8),
    Secondary(Id),
}

pub(crate) struct Reply {
    pub address: u8,
    ci: u8,
    data: Vec<u8>,
}

impl Reply {
    pub(crate) fn telegram(&self) -> Result<Telegram<'_>> {
        Telegram::parse(self.ci, &self.data)
    }

    fn has_more(&self) -> bool {
        self.telegram()
            .and_then(|telegram| telegram.records())
            .is_ok_and(|(_, rest)| rest.first() == Some(&MORE_FOLLOWS))
    }

    /// Which records it has.
    fn shape(&self) -> Vec<(&[u8], &[u8])> {
        let records = self.telegram().and_then(|telegram| telegram.records()).unwrap_or_default().0;
        records.iter().map(|record| (record.dib, record.vib)).collect()
    }
}

pub(crate) struct Link {
    address: Address,
    frame_count_bit: bool,
    /// The line's connection on which the meter was last initialised.
    initialised_on: Option<u32>,
    unanswered_since: Option<Instant>,
}

fn timing(line: &LineState) -> Timing {
    Timing::new(line.bit_time(11), line.bit_time(330) + Duration::from_millis(50), frame::LONGEST)
}

impl Link {
    pub(crate) fn new(address: Address) -> Self {
        Self { address, frame_count_bit: true, initialised_on: None, unanswered_since: None }
    }

    /// Makes one try at reading the meter's telegram.
    pub(crate) fn read(&mut self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<Reply> {
        self.initialise_if_needed(bus, line)?;
        self.confirm(bus, line)
    }

    /// Like `read`, without initialising the meter.
    pub(crate) fn confirm(&mut self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<Reply> {
        self.reach(bus, line)?;
        self.next_telegram(bus, line)
    }

    fn next_telegram(&mut self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<Reply> {
        self.unanswered_since.get_or_insert(line.now());
        let reply = read_out(bus, line, self.address, self.frame_count_bit)?;
        self.frame_count_bit ^= true;
        self.unanswered_since = None;
        Ok(reply)
    }

    /// `first` and the telegrams that follow it. Their number is limited, since some meters always
    /// announce another.
    pub(crate) fn read_on(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        first: Reply,
    ) -> Result<Vec<Reply>> {
        let id = first.telegram()?.id;
        let mut replies = vec![first];
        while replies.len() < MOST_TELEGRAMS && replies.last().is_some_and(Reply::has_more) {
            // However this ends, the next poll must start at the first telegram.
            self.initialised_on = None;
            let next = self.next_telegram(bus, line)?;
            if next.telegram()?.id != id {
                return Err(Error::bad_frame("its telegrams come from different meters"));
            }
            if replies.iter().any(|earlier| earlier.shape() == next.shape()) {
                break;
            }
            replies.push(next);
        }
        Ok(replies)
    }

    /// Makes one try at a SND_UD.
    pub(crate) fn send(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        ci: u8,
        data: &[u8],
    ) -> Result<()> {
        let address = self.reach(bus, line)?;
        self.initialised_on = None;
        // The data sheet sends a new rate without a valid frame count bit.
        let control = if ci >= 0xB8 { control::SND_UD & !0x10 } else { control::SND_UD };
        command(bus, line, Frame::Long { control, address, ci, data })
    }

    /// An unchanged frame count bit asks for the last telegram again. That is right for a prompt retry,
    /// but later it would pass off old values as new, so then the count starts afresh.
    fn initialise_if_needed(&mut self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<()> {
        let state = line.state();
        let one_try = state.reply_timeout(timing(&state).reply_within) + state.wire_time(TRY_BYTES);
        let is_prompt = self
            .unanswered_since
            .is_none_or(|since| line.now() - since < one_try.saturating_mul(3));
        if is_prompt && self.initialised_on == Some(state.connection) {
            return Ok(());
        }
        let address = self.reach(bus, line)?;
        command(bus, line, Frame::Short { control: control::SND_NKE, address })?;
        *self = Self { initialised_on: Some(line.state().connection), ..Self::new(self.address) };
        Ok(())
    }

    /// The address at which the meter now listens.
    fn reach(&self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<u8> {
        match self.address {
            Address::Primary(address) => Ok(address),
            Address::Secondary(_) => knock(bus, line, self.address).map(|()| SELECTED),
        }
    }
}

/// How the device is addressed, and its id if that was given.
pub(crate) fn address_of(config: &DeviceConfig) -> Result<(Address, Option<Id>)> {
    let id = config.id.as_deref().map(str::parse::<Id>).transpose();
    let id = id.map_err(|message| Error::invalid(message).at_key("id"))?;
    let primary = config.address.and_then(|address| address.try_into().ok()).map(Address::Primary);
    let address = primary.or(id.map(Address::Secondary));
    Ok((address.ok_or_else(|| Error::invalid("give the meter's `address` or its `id`"))?, id))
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

/// One REQ_UD2. A selected meter replies with its own primary address, so it is recognised by
/// its id.
pub(crate) fn read_out(
    bus: &mut Transceiver,
    line: &mut dyn Line,
    to: Address,
    frame_count_bit: bool,
) -> Result<Reply> {
    let control = control::REQ_UD2 | if frame_count_bit { control::FRAME_COUNT_BIT } else { 0 };
    let request = Frame::Short {
        control,
        address: if let Address::Primary(address) = to { address } else { SELECTED },
    };
    let is_sender = |&(address, ci, data): &(u8, u8, &[u8])| match to {
        Address::Primary(ours) => address == ours,
        Address::Secondary(id) => {
            Telegram::parse(ci, data).is_ok_and(|telegram| id.selects(telegram.id))
        }
    };
    let timing = timing(&line.state());
    let reply = bus.exchange(line, &request.emit(), timing, |bytes| {
        replies(bytes).find(is_sender).map(|(address, ci, data)| Reply {
            address,
            ci,
            data: data.to_vec(),
        })
    });
    reply.map_err(|error| name_stranger(error, bus.received()))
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

fn name_stranger(error: Error, received: &[u8]) -> Error {
    match replies(received).next() {
        Some((address, ..)) if error.kind() == ErrorKind::BadFrame => Error::bad_frame(format!(
            "another meter answered, from address {address}. That is a collision, or a slow meter: then give the bus a longer `timeout`"
        )),
        _ => error,
    }
}

/// An acknowledgement names no sender, so it proves nothing about values: only a telegram does.
fn command(bus: &mut Transceiver, line: &mut dyn Line, request: Frame<'_>) -> Result<()> {
    let timing = timing(&line.state());
    bus.exchange(line, &request.emit(), timing, |bytes| {
        // Within a long frame, `E5` is data.
        let before_long_frame = bytes.split(|byte| *byte == 0x68).next()?;
        Frame::find_all(before_long_frame).any(|frame| frame == Frame::Ack).then_some(())
    })
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};
    use scanloop_test_support::ScriptedLine;

    use super::*;

    const ACK: &[u8] = &[0xE5];
    const INITIALISE: [u8; 5] = [0x10, 0x40, 5, 0x45, 0x16];
    const READ_1: [u8; 5] = [0x10, 0x7B, 5, 0x80, 0x16];
    const READ_0: [u8; 5] = [0x10, 0x5B, 5, 0x60, 0x16];

    fn telegram(address: u8, id: u8) -> Vec<u8> {
        let data = &[id, 0, 0, 0, 0x43, 0x4C, 1, 2, 0, 0, 0, 0];
        Frame::Long { control: 8, address, ci: 0x72, data }.emit()
    }

    fn tries(
        address: Address,
        line: &mut ScriptedLine,
        count: usize,
    ) -> Vec<Result<u8, ErrorKind>> {
        let (mut link, mut bus) = (Link::new(address), Transceiver::default());
        (0..count)
            .map(|_| {
                link.read(&mut bus, line).map(|reply| reply.data[0]).map_err(|error| error.kind())
            })
            .collect()
    }

    #[test]
    fn the_frame_count_bit_starts_at_one_toggles_on_success_and_stays_on_a_retry() {
        let reply = telegram(5, 1);
        let mut line = ScriptedLine::new(2400, &[ACK, &reply, &[], &reply[..9], &reply, &reply]);
        let results = tries(Address::Primary(5), &mut line, 5);
        assert_eq!(
            results,
            [Ok(1), Err(ErrorKind::NoReply), Err(ErrorKind::BadFrame), Ok(1), Ok(1)]
        );
        assert_eq!(line.requests, [INITIALISE, READ_1, READ_0, READ_0, READ_0, READ_1]);
    }

    #[test]
    fn a_try_long_after_a_lost_reply_does_not_ask_for_the_old_telegram() {
        let mut line = ScriptedLine::new(2400, &[ACK, &[], ACK, &telegram(5, 1)]);
        let (mut link, mut bus) = (Link::new(Address::Primary(5)), Transceiver::default());
        assert!(link.read(&mut bus, &mut line).is_err());
        line.now += Duration::from_secs(10);
        assert!(link.read(&mut bus, &mut line).is_ok());
        assert_eq!(line.requests, [INITIALISE, READ_1, INITIALISE, READ_1]);
    }

    #[test]
    fn a_silent_meter_is_awaited_for_330_bits_and_50_ms() {
        for (baud, limit) in [(300, 1150.0), (2400, 187.5), (9600, 84.375)] {
            let mut line = ScriptedLine::new(baud, &[]);
            line.now += Duration::from_secs(1);
            tries(Address::Primary(5), &mut line, 1);
            let waited = (line.now - Instant::ZERO).as_secs_f64() * 1000.0 - 1000.0;
            // The request's five bytes, and the reply's first, take their time too.
            assert!((waited - limit - 66_000.0 / f64::from(baud)).abs() < 0.01, "{baud}: {waited}");
        }
    }

    #[test]
    fn noise_and_another_meters_reply_are_passed_over() {
        let wire = [&[0, 0xFF][..], &telegram(6, 2), &telegram(5, 1), &[0]].concat();
        let mut line = ScriptedLine::new(2400, &[ACK, &wire, &telegram(6, 2)]);
        assert_eq!(tries(Address::Primary(5), &mut line, 2), [Ok(1), Err(ErrorKind::BadFrame)]);
    }

    #[test]
    fn a_selected_meter_is_known_by_its_id() {
        let mut line =
            ScriptedLine::new(2400, &[ACK, ACK, ACK, &telegram(0, 0x12), ACK, &telegram(0, 0x13)]);
        assert_eq!(
            tries(Address::Secondary(Id(0x12)), &mut line, 2),
            [Ok(0x12), Err(ErrorKind::BadFrame)]
        );
        let select = [
            0x68, 0x0B, 0x0B, 0x68, 0x53, 0xFD, 0x52, 0x12, 0, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 0xB0,
            0x16,
        ];
        assert_eq!(line.requests[2..4], [&select[..], &[0x10, 0x7B, 0xFD, 0x78, 0x16]]);
    }

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn any_bytes_in_any_pieces_are_no_reply_and_harm_no_later_one(
            noise in vec(any::<u8>(), 0..400),
            piece in 1..40usize,
        ) {
            let reply = [&noise[..], &telegram(5, 1)].concat();
            let mut line = ScriptedLine::new(9600, &[ACK, &noise, &reply]);
            line.piece = piece;
            let (mut link, mut bus) = (Link::new(Address::Primary(5)), Transceiver::default());
            prop_assert!(link.read(&mut bus, &mut line).is_err());
            prop_assert_eq!(link.confirm(&mut bus, &mut line).map(|reply| reply.data[0]), Ok(1));
        }
    }

    #[test]
    fn a_line_that_never_stops_talking_ends_the_try() {
        let mut line = ScriptedLine::new(2400, &[&[0x55; 100_000]]);
        assert_eq!(tries(Address::Primary(5), &mut line, 2), [Err(ErrorKind::BadFrame); 2]);
        assert!(line.now - Instant::ZERO < Duration::from_secs(20));
    }
}
