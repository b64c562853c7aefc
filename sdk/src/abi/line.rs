//! The host's `Line` and `Progress`, on their way into a driver.

use std::time::Duration;

use abi_stable::{
    RMut, StableAbi, sabi_trait,
    sabi_trait::TD_Opaque,
    std_types::{RSlice, RSliceMut, RStr},
};

use super::data::{RawResult, from_json, from_raw, to_json, to_raw};
use crate::{
    Instant, Result,
    driver::{Found, Line, LineState, Progress},
};

#[repr(C)]
#[derive(StableAbi)]
pub struct RawLineState {
    baud: u32,
    bits_per_byte: u32,
    connection: u32,
    has_timeout: bool,
    timeout_nanos: u64,
    latency_nanos: u64,
}

#[sabi_trait]
pub trait RawLine {
    fn now(&self) -> u64;
    fn state(&self) -> RawLineState;
    fn send(&mut self, frame: RSlice<'_, u8>, expect_copy: bool) -> RawResult<u64>;
    fn receive(&mut self, buffer: RSliceMut<'_, u8>, deadline: u64) -> RawResult<usize>;
    #[sabi(last_prefix_field)]
    fn set_baud(&mut self, baud: u32) -> RawResult<()>;
}

pub(super) type LineRef<'a> = RawLine_TO<'a, RMut<'a, ()>>;

/// Lends `line` to a plugin for the time of `call`.
pub(super) fn lend_line<R>(line: &mut dyn Line, call: impl FnOnce(LineRef<'_>) -> R) -> R {
    call(RawLine_TO::from_ptr(&mut Lent(line), TD_Opaque))
}

struct Lent<T>(T);

/// The plugin's end of something that the host has lent.
pub(super) struct Borrowed<T>(pub T);

impl RawLine for Lent<&mut dyn Line> {
    fn now(&self) -> u64 {
        self.0.now().as_nanos()
    }

    fn state(&self) -> RawLineState {
        let state = self.0.state();
        let nanos = |duration| (Instant::ZERO + duration).as_nanos();
        RawLineState {
            baud: state.baud,
            bits_per_byte: state.bits_per_byte,
            connection: state.connection,
            has_timeout: state.timeout.is_some(),
            timeout_nanos: nanos(state.timeout.unwrap_or_default()),
            latency_nanos: nanos(state.latency),
        }
    }

    fn send(&mut self, frame: RSlice<'_, u8>, expect_copy: bool) -> RawResult<u64> {
        let sent =
            if expect_copy { self.0.send_expecting_copy(&frame) } else { self.0.send(&frame) };
        to_raw(sent.map(Instant::as_nanos))
    }

    fn receive(&mut self, mut buffer: RSliceMut<'_, u8>, deadline: u64) -> RawResult<usize> {
        to_raw(self.0.receive(&mut buffer, Instant::from_nanos(deadline)))
    }

    fn set_baud(&mut self, baud: u32) -> RawResult<()> {
        to_raw(self.0.set_baud(baud))
    }
}

impl Line for Borrowed<LineRef<'_>> {
    fn now(&self) -> Instant {
        Instant::from_nanos(self.0.now())
    }

    fn state(&self) -> LineState {
        let raw = self.0.state();
        LineState {
            baud: raw.baud,
            bits_per_byte: raw.bits_per_byte,
            timeout: raw.has_timeout.then(|| Duration::from_nanos(raw.timeout_nanos)),
            latency: Duration::from_nanos(raw.latency_nanos),
            connection: raw.connection,
        }
    }

    fn send(&mut self, frame: &[u8]) -> Result<Instant> {
        from_raw(self.0.send(frame.into(), false)).map(Instant::from_nanos)
    }

    fn send_expecting_copy(&mut self, frame: &[u8]) -> Result<Instant> {
        from_raw(self.0.send(frame.into(), true)).map(Instant::from_nanos)
    }

    fn receive(&mut self, buffer: &mut [u8], deadline: Instant) -> Result<usize> {
        from_raw(self.0.receive(buffer.into(), deadline.as_nanos()))
    }

    fn set_baud(&mut self, baud: u32) -> Result<()> {
        from_raw(self.0.set_baud(baud))
    }
}

#[sabi_trait]
pub trait RawProgress {
    fn advance(&mut self, fraction: f64, doing: RStr<'_>);
    fn found(&mut self, device_json: RStr<'_>);
    #[sabi(last_prefix_field)]
    fn warn(&mut self, message: RStr<'_>);
}

pub(super) type ProgressRef<'a> = RawProgress_TO<'a, RMut<'a, ()>>;

/// Lends `progress` to a plugin for the time of `call`.
pub(super) fn lend_progress<R>(
    progress: &mut dyn Progress,
    call: impl FnOnce(ProgressRef<'_>) -> R,
) -> R {
    call(RawProgress_TO::from_ptr(&mut Lent(progress), TD_Opaque))
}

impl RawProgress for Lent<&mut dyn Progress> {
    fn advance(&mut self, fraction: f64, doing: RStr<'_>) {
        self.0.advance(fraction, &doing);
    }

    fn found(&mut self, device_json: RStr<'_>) {
        match from_json(&device_json) {
            Ok(device) => self.0.found(&device),
            Err(error) => self.0.warn(error.message()),
        }
    }

    fn warn(&mut self, message: RStr<'_>) {
        self.0.warn(&message);
    }
}

impl Progress for Borrowed<ProgressRef<'_>> {
    fn advance(&mut self, fraction: f64, doing: &str) {
        self.0.advance(fraction, doing.into());
    }

    fn found(&mut self, device: &Found) {
        match to_json(device) {
            Ok(json) => self.0.found(json.as_rstr()),
            Err(error) => self.warn(error.message()),
        }
    }

    fn warn(&mut self, message: &str) {
        self.0.warn(message.into());
    }
}
