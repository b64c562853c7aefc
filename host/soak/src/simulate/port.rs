//! A port whose wire is simulated, on either clock.

use std::{io, time::Duration};

use scanloop_base::{
    clock::{monotonic, sleep_until},
    runner::Runner,
};
use scanloop_line::Port;
use scanloop_sdk::Instant;
use scanloop_sim::{Connection, Wire};

/// The devices were switched on at `start`.
pub(super) fn port(
    devices: scanloop_sim::Bus,
    start: Instant,
    runner: &dyn Runner,
) -> Box<dyn Port> {
    let now = runner.now().instant;
    Box::new(SimulatedPort {
        wire: Wire::new(devices, start),
        baud: 0,
        own_clock: runner.is_virtual().then_some(now),
    })
}

struct SimulatedPort {
    wire: Wire,
    baud: u32,
    /// Only in virtual time.
    own_clock: Option<Instant>,
}

impl SimulatedPort {
    fn check_connection(&self) -> io::Result<()> {
        match self.wire.connection {
            Connection::Lost => Err(io::Error::other("the simulated adapter was unplugged")),
            _ => Ok(()),
        }
    }
}

impl Port for SimulatedPort {
    fn now(&self) -> Instant {
        self.own_clock.unwrap_or_else(monotonic)
    }

    fn catch_up(&mut self, now: Instant) {
        self.own_clock = self.own_clock.map(|own| own.max(now));
    }

    fn latency(&self) -> Duration {
        Duration::ZERO
    }

    fn open(&mut self, baud: u32) -> io::Result<()> {
        self.baud = baud;
        self.wire.reconnect();
        self.check_connection()
    }

    fn close(&mut self) {}

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.wire.write(bytes, self.baud, self.now());
        self.check_connection()
    }

    fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
        let until = deadline.min(self.wire.burst_ends_at());
        match self.own_clock {
            Some(_) => self.catch_up(until),
            None => sleep_until(until),
        }
        Ok(self.wire.read(buffer, self.now()))
    }

    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        self.open(baud)
    }
}
