//! The conversation with one meter: waking or selecting it, and counting frames.

use std::time::Duration;

use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    driver::{DeviceConfig, Line, LineState, Timing, Transceiver},
};

use crate::{
    settings::MeterSettings,
    wire::{
        frame::{self, Frame, SELECTED, TEST_ADDRESS, control},
        id::Id,
        telegram::Telegram,
    },
};

pub(crate) const RESET: u8 = 0x50;
const SELECT: u8 = 0x52;

/// The rates that nearly all meters have, the likeliest first.
pub(crate) const USUAL_RATES: [u32; 3] = [2400, 9600, 300];
pub(crate) const OTHER_RATES: [u32; 5] = [600, 1200, 4800, 19_200, 38_400];

/// A meter listens from 33 to 330 bit times after its wake-up bytes.
const BITS_AFTER_WAKE_UP: u64 = 66;

/// A usual telegram and its request.
const TRY_BYTES: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    Primary(u8),
    Secondary(Id),
}

#[derive(PartialEq, Eq)]
pub(crate) struct Reply {
    pub address: u8,
    ci: u8,
    data: Vec<u8>,
}

impl Reply {
    pub(crate) fn telegram(&self) -> Result<Telegram<'_>> {
        Telegram::parse(self.ci, &self.data)
    }
}

pub(crate) struct Link {
    address: Address,
    frame_count_bit: bool,
    /// The line's connection on which the meter was last initialised.
    initialised_on: Option<u32>,
    unanswered_since: Option<Instant>,
    /// The last telegram was asked for more than once, so a copy of it may still come.
    may_come_again: bool,
    wake_up: Vec<u8>,
    application_reset: Option<u8>,
}

fn timing(line: &LineState) -> Timing {
    Timing::new(line.bit_time(11), line.bit_time(330) + Duration::from_millis(50), frame::LONGEST)
}

impl Link {
    pub(crate) fn new(address: Address) -> Self {
        Self::with_settings(address, MeterSettings::default())
    }

    pub(crate) fn with_settings(address: Address, settings: MeterSettings) -> Self {
        Self {
            address,
            frame_count_bit: true,
            initialised_on: None,
            unanswered_since: None,
            may_come_again: false,
            wake_up: settings.wake_up,
            application_reset: settings.application_reset,
        }
    }

    /// Makes one try at reading the meter's first telegram.
    pub(crate) fn read(&mut self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<Reply> {
        self.wake(line)?;
        self.initialise_if_needed(bus, line)?;
        let address = self.reach(bus, line)?;
        if let Some(subcode) = self.application_reset {
            // The reset restarts the meter's telegrams, so every try must restart the frame count.
            self.initialised_on = None;
            let data = &[subcode];
            command(bus, line, Frame::Long { control: control::SND_UD, address, ci: RESET, data })?;
        }
        self.next_telegram(bus, line, None)
    }

    /// Like `read`, without initialising the meter.
    pub(crate) fn confirm(&mut self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<Reply> {
        self.reach(bus, line)?;
        self.next_telegram(bus, line, None)
    }

    /// Makes one try at reading the telegram after `last`.
    pub(crate) fn read_on(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        last: &Reply,
    ) -> Result<Reply> {
        // However this read ends, the next one must start at the first telegram.
        self.initialised_on = None;
        self.next_telegram(bus, line, Some(last))
    }

    fn next_telegram(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        last: Option<&Reply>,
    ) -> Result<Reply> {
        let is_retry = self.unanswered_since.is_some();
        self.unanswered_since.get_or_insert(line.now());
        let known_address = last.map(|last| last.address);
        let reply = request_data(bus, line, self.address, self.frame_count_bit, known_address)?;
        if std::mem::take(&mut self.may_come_again) && last == Some(&reply) {
            return Err(Error::bad_frame("a late copy of the telegram before came in its place"));
        }
        self.frame_count_bit ^= true;
        (self.unanswered_since, self.may_come_again) = (None, is_retry);
        Ok(reply)
    }

    fn wake(&self, line: &mut dyn Line) -> Result<()> {
        if !self.wake_up.is_empty() {
            let listens_at = line.send(&self.wake_up)? + line.state().bit_time(BITS_AFTER_WAKE_UP);
            // An optical head hears its own bytes.
            while line.receive(&mut [0; 256], listens_at)? > 0 && line.now() < listens_at {}
        }
        Ok(())
    }

    /// Makes one try at a SND_UD.
    pub(crate) fn send(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        ci: u8,
        data: &[u8],
    ) -> Result<()> {
        self.wake(line)?;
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
        self.initialised_on = Some(line.state().connection);
        (self.frame_count_bit, self.unanswered_since) = (true, None);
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
fn request_data(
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
