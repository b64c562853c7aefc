//! Moves bytes to and from a port.
//!
//! - A [`Port`] is a serial port, a gateway, a [`Replay`] of a capture, or a simulation.
//! - [`HostLine`] is the line that a driver talks on. It opens and reopens its port, and removes echoes.
//! - A [`Revocable`] port can be taken from a bus that hangs.
//! - [`Taps`] listen in for traces and captures, and [`RecentFrames`] keeps the latest frames.

mod echo;
mod recent;
mod replay;
mod revocable;
mod serial;
mod stream;
mod tap;
mod tcp;

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use echo::EchoFilter;
pub use recent::{Frame, RecentFrames};
pub use replay::Replay;
pub use revocable::Revocable;
use scanloop_base::failure::{self, Failure};
use scanloop_model::plant::{self, PortAddress};
use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    driver::{BusConfig, Line, LineState},
};
pub use tap::{Capture, Tapped, Taps};

/// Where bytes go and come from: a serial port, a gateway, a simulation or a replay. An error's
/// message names the port, the cause and what to try.
pub trait Port: Send {
    /// The port's clock. In virtual time it is the port's own, and `read` advances it.
    fn now(&self) -> Instant;

    /// Sets a virtual clock forward to `now`, after the bus has been idle.
    fn catch_up(&mut self, now: Instant) {
        let _ = now;
    }

    /// Marks the end of a transaction: bytes that come later answer no request.
    fn end_transaction(&mut self) {}

    /// How much later than on the wire bytes may arrive.
    fn latency(&self) -> Duration;

    /// Opens the port at this rate.
    fn open(&mut self, baud: u32) -> io::Result<()>;

    /// Closes the port. It may be opened again.
    fn close(&mut self);

    /// Starts sending, and returns before the bytes are on the wire.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Waits for some bytes. 0 means that `deadline` has passed.
    fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize>;

    /// Changes the rate of the open port.
    fn set_baud(&mut self, baud: u32) -> io::Result<()>;
}

/// Makes the ports of the buses: real ones, or simulations.
pub trait Ports: Send {
    /// Makes the port of `bus`, without opening it.
    fn port(&mut self, bus: &plant::BusSettings) -> failure::Result<Box<dyn Port>>;

    /// Announces the plant that is about to run, at the start and at each reload. It is called after
    /// [`port`](Self::port) has been called for each new bus.
    fn adopt(&mut self, plant: &plant::Plant) -> failure::Result<()> {
        let _ = plant;
        Ok(())
    }
}

impl<F: FnMut(&plant::BusSettings) -> failure::Result<Box<dyn Port>> + Send> Ports for F {
    fn port(&mut self, bus: &plant::BusSettings) -> failure::Result<Box<dyn Port>> {
        self(bus)
    }
}

/// The port that the plant file names. It is not opened yet.
pub fn real_port(bus: &plant::BusSettings) -> failure::Result<Box<dyn Port>> {
    Ok(match &bus.port {
        PortAddress::Serial(path) => Box::new(serial::SerialPort::new(path, &bus.config)),
        PortAddress::Tcp(address) => Box::new(tcp::TcpPort::new(address)),
        PortAddress::Replay(path) => {
            Box::new(Replay::load(path, &bus.config.name).map_err(Failure::Input)?)
        }
    })
}

/// A [`Line`] on a port, which is opened when it is needed and closed when it fails.
pub struct HostLine {
    port: Box<dyn Port>,
    is_open: bool,
    state: LineState,
    echo: EchoFilter,
    stop: Arc<AtomicBool>,
    recent: Arc<RecentFrames>,
    /// The bytes that have come since the last entry in `recent`.
    received: Vec<u8>,
    last_received: Option<Instant>,
}

impl HostLine {
    /// How often a wait for bytes checks `stop`.
    const STOP_CHECK: Duration = Duration::from_millis(250);

    /// Once `stop` is set, every call fails, which ends a driver's transaction.
    pub fn new(port: Box<dyn Port>, config: &BusConfig, stop: Arc<AtomicBool>) -> Self {
        let mut state = config.line_state();
        state.latency = port.latency();
        let (echo, recent, received) = Default::default();
        Self { port, is_open: false, state, echo, stop, recent, received, last_received: None }
    }

    /// The latest frames, which any thread may list.
    pub fn recent_frames(&self) -> Arc<RecentFrames> {
        self.recent.clone()
    }

    /// When bytes last came from the port, if any have since the last transaction ended.
    pub fn last_received(&self) -> Option<Instant> {
        self.last_received
    }

    /// The flag that stops this line.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        self.stop.clone()
    }

    /// Makes a stopped line usable again, with a new `stop` flag.
    pub fn resume(&mut self, stop: Arc<AtomicBool>) {
        self.stop = stop;
    }

    /// Opens the port, unless it is open.
    pub fn open(&mut self) -> Result<()> {
        if self.is_stopped() {
            return Err(Error::new(ErrorKind::Line, "stopped"));
        }
        if !self.is_open {
            let opened = self.port.open(self.state.baud);
            self.checked(opened)?;
            self.is_open = true;
            self.state.connection = self.state.connection.wrapping_add(1);
            self.echo = EchoFilter::default();
        }
        Ok(())
    }

    /// Whether the `stop` flag is set.
    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Closes the port. The next call that needs it opens it again.
    pub fn close(&mut self) {
        self.port.close();
        self.is_open = false;
    }

    /// See [`Port::catch_up`].
    pub fn catch_up(&mut self, now: Instant) {
        self.port.catch_up(now);
    }

    /// Marks the end of a poll or a write, so that traces show its reply.
    pub fn end_transaction(&mut self) {
        self.port.end_transaction();
        self.last_received = None;
        self.note_received();
    }

    fn note_received(&mut self) {
        if !self.received.is_empty() {
            self.recent.add(self.port.now(), false, &self.received);
            self.received.clear();
        }
    }

    fn checked<T>(&mut self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| {
            self.close();
            Error::new(ErrorKind::Line, error.to_string())
        })
    }

    fn write(&mut self, frame: &[u8], reply_is_copy: bool) -> Result<Instant> {
        self.open()?;
        self.note_received();
        self.recent.add(self.port.now(), true, frame);
        self.echo.expect(frame, reply_is_copy);
        let written = self.port.write(frame);
        self.checked(written)?;
        Ok(self.port.now() + self.state.wire_time(frame.len()))
    }
}

impl Line for HostLine {
    fn now(&self) -> Instant {
        self.port.now()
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
        loop {
            let ready = self.echo.take(buffer);
            if ready > 0 || buffer.is_empty() {
                return Ok(ready);
            }
            self.open()?;
            let until = deadline.min(self.port.now() + Self::STOP_CHECK);
            let read = self.port.read(buffer, until);
            let count = self.checked(read)?;
            if count > 0 {
                self.last_received = Some(self.port.now());
            }
            if self.received.len() < recent::LONGEST {
                self.received.extend(&buffer[..count]);
            }
            match count {
                0 if until < deadline => {}
                0 => {
                    self.echo.give_up();
                    return Ok(self.echo.take(buffer));
                }
                count if self.echo.is_idle() => return Ok(count),
                count => self.echo.feed(&buffer[..count]),
            }
        }
    }

    fn set_baud(&mut self, baud: u32) -> Result<()> {
        self.open()?;
        if baud != self.state.baud {
            let changed = self.port.set_baud(baud);
            self.checked(changed)?;
            self.state.baud = baud;
        }
        Ok(())
    }
}
