//! The child's side of a driver: answers the host's calls, with a line that leads back to the host.

use std::{cell::RefCell, io};

use scanloop_base::{clock::monotonic, process::return_free_memory};
use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    abi::DriverFactory,
    driver::{Found, Line, LineState, Progress, Reading},
};

use super::{
    call::{Call, Lent},
    local::Local,
    message::{FromChild, FromHost, LineAnswer, LineCall, ProgressCall, SentError},
};
use crate::child::Host;

/// Returns after the last call, or once the host has gone.
pub(crate) fn serve(host: &mut Host, factory: DriverFactory) -> io::Result<()> {
    let (host, mut driver) = (RefCell::new(host), Local::new(factory));
    loop {
        let (call, state): FromHost<Call> = host.borrow_mut().receive()?;
        let mut line = state.map(|state| HostsLine { host: &host, state: state.into() });
        let mut reading = Reading::default();
        let lent = Lent {
            line: line.as_mut().map(|line| line as _),
            progress: Some(&mut HostsProgress(&host)),
            reading: Some(&mut reading),
        };
        let result = driver.answer(&call, lent).map_err(SentError::from);
        host.borrow_mut().send(&FromChild::Returned(result, reading.into()))?;
        match call {
            Call::Open(_) => return_free_memory(),
            Call::Close => return Ok(()),
            _ => {}
        }
    }
}

struct HostsLine<'a, 'h> {
    host: &'a RefCell<&'h mut Host>,
    state: LineState,
}

impl HostsLine<'_, '_> {
    fn ask(&mut self, call: LineCall) -> Result<LineAnswer> {
        let host = &mut *self.host.borrow_mut();
        let answered = host.send(&FromChild::Line(call)).and_then(|()| host.receive());
        let (result, state): FromHost<Result<LineAnswer, SentError>> =
            answered.map_err(|_| host_lost())?;
        self.state = state.map_or(self.state, LineState::from);
        Ok(result?)
    }

    fn write(&mut self, frame: &[u8], reply_is_copy: bool) -> Result<Instant> {
        match self.ask(LineCall::Send { frame: frame.into(), reply_is_copy })? {
            LineAnswer::Sent(at) => Ok(at),
            _ => Err(host_lost()),
        }
    }
}

fn host_lost() -> Error {
    Error::new(ErrorKind::Line, "the host is lost")
}

impl Line for HostsLine<'_, '_> {
    /// A child runs only in real time, where every port has this clock.
    fn now(&self) -> Instant {
        monotonic()
    }

    fn state(&self) -> LineState {
        self.state
    }

    fn send(&mut self, frame: &[u8]) -> Result<Instant> {
        self.write(frame, false)
    }

    fn send_expecting_copy(&mut self, frame: &[u8]) -> Result<Instant> {
        self.write(frame, true)
    }

    fn receive(&mut self, buffer: &mut [u8], deadline: Instant) -> Result<usize> {
        let most_bytes = buffer.len().try_into().unwrap_or(u16::MAX);
        let LineAnswer::Received(bytes) = self.ask(LineCall::Receive { most_bytes, deadline })?
        else {
            return Err(host_lost());
        };
        buffer.get_mut(..bytes.len()).ok_or_else(host_lost)?.copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    fn set_baud(&mut self, baud: u32) -> Result<()> {
        self.ask(LineCall::SetBaud(baud)).map(drop)
    }
}

struct HostsProgress<'a, 'h>(&'a RefCell<&'h mut Host>);

impl HostsProgress<'_, '_> {
    fn tell(&self, call: ProgressCall) {
        // If the host has gone, this process is about to be killed.
        let _ = self.0.borrow_mut().send(&FromChild::Progress(call));
    }
}

impl Progress for HostsProgress<'_, '_> {
    fn advance(&mut self, fraction: f64, doing: &str) {
        self.tell(ProgressCall::Advance(fraction, doing.into()));
    }

    fn found(&mut self, device: &Found) {
        self.tell(ProgressCall::Found(device.clone()));
    }

    fn warn(&mut self, message: &str) {
        self.tell(ProgressCall::Warn(message.into()));
    }
}
