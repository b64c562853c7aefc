//! The wire to a bus of simulated devices. Time is an argument, so it may be real or virtual.

use std::{collections::VecDeque, time::Duration};

use scanloop_sdk::{Instant, driver::LineState};

use crate::{
    Bus, Fault, Faults, Protocol,
    gateway::{self, Gateway},
    mbus, modbus,
    request::{Framed, Heard},
};

/// The start of a request that nothing follows for this long is forgotten.
const FORGET_AFTER: Duration = Duration::from_millis(50);
/// The rate of a device that is on the network itself.
const NETWORK_BAUD: u32 = 10_000_000;
const MOST_WAITING_BYTES: usize = 4096;

/// The state of a master's connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Connection {
    /// It carries bytes both ways.
    Sound,
    /// It carries nothing, and reports no error.
    Mute,
    /// It has failed with an error.
    Lost,
}

/// One master's connection to a bus. Each byte takes its time.
pub struct Wire {
    /// Whether it carries bytes.
    pub connection: Connection,
    bus: Bus,
    /// When the meters were switched on.
    start: Instant,
    request: Vec<u8>,
    request_ends: Instant,
    /// How many equal bytes have come since the last request, and which. They wake M-Bus meters.
    preamble: (usize, u8),
    reply: VecDeque<(Instant, u8)>,
    byte_time: Duration,
    /// The latest replies as their devices sent them.
    undamaged: VecDeque<Vec<u8>>,
    gateway: Gateway,
}

impl Wire {
    /// Connects to `bus`, whose meters were switched on at `start`.
    pub fn new(bus: Bus, start: Instant) -> Self {
        Self {
            connection: Connection::Sound,
            bus,
            start,
            request: Vec::new(),
            request_ends: start,
            preamble: (0, 0),
            reply: VecDeque::new(),
            byte_time: Duration::ZERO,
            undamaged: VecDeque::new(),
            gateway: Gateway::default(),
        }
    }

    /// The master opens its port anew.
    pub fn reconnect(&mut self) {
        let is_unplugged = self.bus.faults().is_unplugged;
        self.connection = if is_unplugged { Connection::Lost } else { Connection::Sound };
    }

    /// The master starts to send `bytes` at `now`.
    pub fn write(&mut self, bytes: &[u8], baud: u32, now: Instant) {
        let bus = self.bus.clone();
        let line = LineState::new(if bus.modbus_quirks().is_native { NETWORK_BAUD } else { baud });
        let faults = &mut *bus.faults();
        self.byte_time = line.wire_time(1);
        if faults.strikes(Fault::Mute) {
            self.connection = Connection::Mute;
        }
        if faults.strikes(Fault::Unplug) || faults.is_unplugged {
            self.connection = Connection::Lost;
        }
        if self.connection != Connection::Sound {
            return;
        }
        if faults.strikes(Fault::Echo) {
            self.deliver(
                (1..).map(|count| now + line.wire_time(count)).zip(bytes.iter().copied()).collect(),
            );
        }
        if now - self.request_ends > line.bit_time(330) + FORGET_AFTER {
            self.preamble.0 = 0;
        }
        if now - self.request_ends > FORGET_AFTER {
            self.request.clear();
        }
        // A gateway sends Modbus TCP's six bytes of header on as two of checksum.
        let shed = if self.bus.protocol == Protocol::ModbusTcp { 4 } else { 0 };
        self.request_ends = now.max(self.request_ends).max(self.gateway.free_at)
            + line.wire_time(bytes.len().saturating_sub(shed));
        self.request.extend(bytes);
        while !self.request.is_empty() {
            let length = match self.frame() {
                Framed::Incomplete => return,
                Framed::Junk => {
                    let (count, byte) = self.preamble;
                    let count = if byte == self.request[0] { count } else { 0 };
                    self.preamble = (count + 1, self.request[0]);
                    1
                }
                Framed::Request { body, length } => {
                    let heard = Heard {
                        age: self.request_ends - self.start,
                        baud,
                        bus_baud: self.bus.baud,
                        is_misheard: false,
                    };
                    if self.bus.protocol == Protocol::ModbusTcp && faults.strikes(Fault::Queue) {
                        // It passes on only whole replies, so nothing that it sends is excused as damage.
                        let request = Vec::from_iter(self.request.drain(..length));
                        let reply = bus.answer(&request, &request[body], heard, faults);
                        let (at, bytes) = self.gateway.serve(
                            (&request, self.request_ends),
                            reply.as_deref(),
                            &line,
                            faults,
                        );
                        if !(bus.modbus_quirks().gateway_is_silent && gateway::has_given_up(&bytes))
                        {
                            self.deliver(bytes.into_iter().map(|byte| (at, byte)).collect());
                        }
                        continue;
                    }
                    if let preamble @ (1.., _) = std::mem::take(&mut self.preamble) {
                        bus.meters()
                            .iter_mut()
                            .for_each(|meter| mbus::wake(meter, preamble, heard.age));
                    }
                    let (damages, collisions) =
                        (faults.damages(), faults.counts[Fault::Collision as usize]);
                    let overlaps = !self.reply.is_empty();
                    if let Some(reply) =
                        self.bus.answer(&self.request[..length], &self.request[body], heard, faults)
                    {
                        self.queue(&reply, &line, shed, faults);
                        if faults.counts[Fault::Collision as usize] == collisions {
                            self.undamaged.truncate(3);
                            self.undamaged.push_front(reply);
                        }
                    }
                    let is_damaged = faults.damages() > damages;
                    if (overlaps || is_damaged) && self.holds_forgery(is_damaged) {
                        faults.undetectable_at = Some(heard.age);
                    }
                    length
                }
            };
            self.request.drain(..length);
        }
    }

    fn frame(&self) -> Framed {
        let length = self.request.len();
        match self.bus.protocol {
            Protocol::MBus => mbus::frame(&self.request),
            Protocol::ModbusRtu => modbus::frame_rtu(&self.request),
            Protocol::ModbusTcp => modbus::frame_tcp(&self.request),
            Protocol::Other => Framed::Request { body: 0..length, length },
        }
    }

    fn queue(&mut self, reply: &[u8], line: &LineState, shed: usize, faults: &mut Faults) {
        let start = self.request_ends + self.bus.protocol.reply_delay(line);
        let length = reply.len();
        // A gateway sends a reply on only when it has all of it.
        let arrival = |count| {
            start + line.wire_time(if shed > 0 { length.saturating_sub(shed) } else { count })
        };
        let mut timed = (1..).map(arrival).zip(reply.iter().copied()).collect();
        // Modbus TCP has no checksum, but TCP has: only a header that a gateway has got wrong comes through.
        faults.distort(&mut timed, if shed > 0 { 7 } else { length });
        self.deliver(timed);
    }

    /// True if the bytes under way hold a reply that has a valid checksum, but that no device sent.
    /// The checksum of a driver's own protocol is unknown, so there any damage counts.
    fn holds_forgery(&self, is_damaged: bool) -> bool {
        let bytes = Vec::from_iter(self.reply.iter().map(|(_, byte)| *byte));
        // An acknowledgement names no sender. A meter that has missed its SND_NKE repeats an old telegram.
        if self.bus.protocol == Protocol::MBus && self.request.starts_with(&[0x10, 0x40]) {
            return bytes.contains(&0xE5);
        }
        let frame_at = |start| match (self.bus.protocol, &bytes[start..]) {
            (Protocol::MBus, rest @ [0x68, ..])
                if let Framed::Request { length, .. } = mbus::frame(rest) =>
            {
                rest.get(..length)
            }
            (Protocol::ModbusRtu, rest @ [_, 1..=4, count, ..]) => {
                rest.get(..5 + usize::from(*count)).filter(|frame| modbus::has_right_crc(frame))
            }
            // It has no checksum, so whatever fills up a reply that was cut short passes.
            (Protocol::ModbusTcp, rest) => {
                let sent = self
                    .undamaged
                    .iter()
                    .find(|reply| rest.get(..9).is_some_and(|start| reply.starts_with(start)));
                rest.get(..sent?.len())
            }
            _ => None,
        };
        let is_forged = |frame: &[u8]| self.undamaged.iter().all(|reply| reply != frame);
        is_damaged && self.bus.protocol == Protocol::Other
            || (0..bytes.len()).filter_map(frame_at).any(is_forged)
    }

    /// Bytes that overlap in time with a late reply get mixed up with it.
    fn deliver(&mut self, bytes: Vec<(Instant, u8)>) {
        if self.reply.len() < MOST_WAITING_BYTES {
            self.reply.extend(bytes);
            self.reply.make_contiguous().sort_by_key(|(at, _)| *at);
        }
    }

    /// When the next byte reaches the master, or [`Instant::NEVER`] if none is under way.
    pub fn next_byte_at(&self) -> Instant {
        self.reply.front().map_or(Instant::NEVER, |(at, _)| *at)
    }

    /// When the last byte before the next gap reaches the master.
    pub fn burst_ends_at(&self) -> Instant {
        let times = self.reply.iter().map(|(at, _)| *at);
        let gap =
            times.clone().zip(times.skip(1)).find(|(at, next)| *next > *at + 2 * self.byte_time);
        gap.map(|(at, _)| at).or(self.reply.back().map(|(at, _)| *at)).unwrap_or(Instant::NEVER)
    }

    /// Takes the bytes that have reached the master by `now`.
    pub fn read(&mut self, buffer: &mut [u8], now: Instant) -> usize {
        let arrived = std::iter::from_fn(|| self.reply.pop_front_if(|(at, _)| *at <= now));
        buffer.iter_mut().zip(arrived).map(|(slot, (_, byte))| *slot = byte).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_comes_after_the_request_and_the_delay_at_eleven_bits_a_byte() {
        let mut wire = Wire::new(Bus::with_meters(Protocol::MBus, 2400, [5], 1), Instant::ZERO);
        for byte in [0x00, 0x10, 0x7B, 5, 0x80, 0x16] {
            wire.write(&[byte], 2400, Instant::ZERO);
        }
        // 6 bytes are 27.5 ms, the delay is 40 ms, and each byte of the reply is 4.583 ms.
        let by = |millis| Instant::ZERO + Duration::from_millis(millis);
        let counts = [72, 73, 351, 352].map(|millis| wire.read(&mut [0; 100], by(millis)));
        assert_eq!(counts, [0, 1, 60, 1]);
    }

    #[test]
    fn no_bytes_make_a_meter_panic_or_deafen_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        let cases: [(_, &[u8]); 3] = [
            (Protocol::MBus, &[0x10, 0x40, 1, 0x41, 0x16]),
            (Protocol::ModbusRtu, &[1, 3, 0, 0, 0, 1, 0x84, 0x0A]),
            (Protocol::ModbusTcp, &[0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, 1]),
        ];
        for (protocol, request) in cases {
            let mut wire = Wire::new(Bus::with_meters(protocol, 9600, [1], 1), Instant::ZERO);
            for second in (0..1000).step_by(2) {
                let at = |second| Instant::ZERO + Duration::from_secs(second);
                let noise: Vec<_> =
                    (0..rng.usize(..40)).map(|_| rng.u8(..) & rng.u8(..) & rng.u8(..)).collect();
                wire.write(&noise, 9600, at(second));
                wire.write(request, 9600, at(second + 1));
                assert!(
                    wire.read(&mut [0; 300], at(second + 2)) > 0,
                    "{protocol:?} after {noise:?}"
                );
            }
        }
    }
}
