//! The conversation with one meter: waking or selecting it, and counting frames.

#[cfg(test)]
mod tests;

use std::time::Duration;

use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    driver::{DeviceConfig, Line, LineState, Timing, Transceiver},
};

use crate::{
    frame_count::FrameCount,
    readout::has_more,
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
/// The host retries at once. A read that comes later than this is a new poll.
const RETRY_WITHIN: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    Primary(u8),
    Secondary(Id),
}

#[derive(Clone, PartialEq, Eq)]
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
    count: FrameCount,
    /// The line's connection on which the meter was last initialised.
    initialised_on: Option<u32>,
    unanswered_since: Option<Instant>,
    /// When the last read failed, unless another has begun since.
    failed_at: Option<Instant>,
    /// The primary addresses of other meters that have answered in its place.
    pub strangers: Vec<u8>,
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
            count: FrameCount::new(settings.application_reset.is_some()),
            initialised_on: None,
            unanswered_since: None,
            failed_at: None,
            strangers: Vec::new(),
            wake_up: settings.wake_up,
            application_reset: settings.application_reset,
        }
    }

    /// The address that the meter answers from, as far as that is known.
    pub(crate) fn primary_address(&self) -> Option<u8> {
        match self.address {
            Address::Primary(address) if address != TEST_ADDRESS => Some(address),
            _ => self.count.last().map(|reply| reply.address),
        }
    }

    /// The meter has answered a request to another, and may repeat that telegram to us.
    pub(crate) fn note_misheard_request(&mut self) {
        self.count.doubt();
        self.initialised_on = None;
    }

    /// Makes one try at reading the meter's first telegram.
    pub(crate) fn read(&mut self, bus: &mut Transceiver, line: &mut dyn Line) -> Result<Reply> {
        let is_retry = self.failed_at.take().is_some_and(|at| line.now() - at < RETRY_WITHIN);
        if !is_retry {
            self.count.begin_poll();
        }
        self.read_anew(bus, line, is_retry).inspect_err(|_| self.failed_at = Some(line.now()))
    }

    /// Where the telegram may be an old one, the next is asked for. That one the meter has to make anew.
    fn read_anew(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        is_retry: bool,
    ) -> Result<Reply> {
        self.wake(line)?;
        let first = self.first_telegram(bus, line, is_retry)?;
        if !self.count.is_in_doubt() {
            return Ok(first);
        }
        // If this fails, the next try must not go on in the middle of the meter's telegrams.
        let initialised_on = self.initialised_on.take();
        let next = self.next_telegram(bus, line, Some(first.address))?;
        if has_more(&first) || self.application_reset.is_some() {
            return self.first_telegram(bus, line, true);
        }
        self.initialised_on = initialised_on;
        Ok(next)
    }

    fn first_telegram(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        is_retry: bool,
    ) -> Result<Reply> {
        self.initialise_if_needed(bus, line, is_retry)?;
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
        self.next_telegram(bus, line, Some(last.address))
    }

    fn next_telegram(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        known_address: Option<u8>,
    ) -> Result<Reply> {
        let is_retry = self.unanswered_since.is_some();
        self.unanswered_since.get_or_insert(line.now());
        let reply = request_data(bus, line, self.address, self.count.request(), known_address);
        let reply = reply.inspect_err(|_| {
            let senders = replies(bus.received()).map(|(address, ..)| address);
            self.strangers.extend(senders);
        })?;
        self.count.accept(&reply, is_retry, known_address.is_some())?;
        self.unanswered_since = None;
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
    fn initialise_if_needed(
        &mut self,
        bus: &mut Transceiver,
        line: &mut dyn Line,
        is_retry: bool,
    ) -> Result<()> {
        let state = line.state();
        let one_try = state.reply_timeout(timing(&state).reply_within) + state.wire_time(TRY_BYTES);
        let is_prompt = self
            .unanswered_since
            .is_none_or(|since| is_retry && line.now() - since < one_try.saturating_mul(3));
        if is_prompt && self.initialised_on == Some(state.connection) {
            return Ok(());
        }
        let address = self.reach(bus, line)?;
        command(bus, line, Frame::Short { control: control::SND_NKE, address })?;
        self.initialised_on = Some(line.state().connection);
        self.count.start_afresh();
        self.unanswered_since = None;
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
