//! Transactions: each drains the line, keeps the gap, and takes only its own reply.

use std::{ops::RangeInclusive, time::Duration};

use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    driver::{Line, LineState, Timing, Transceiver},
};
use tokio_modbus::{ExceptionCode, Request, Response};

use crate::{
    block::{Block, Table},
    codec,
    wire::{self, Expected, Framing},
};

/// A search tries the rates in this order. It never jumps from 2400 to 115200 Bd, which would
/// leave a meter deaf until it is restarted.
pub(crate) const RATES: [u32; 7] = [19_200, 9600, 38_400, 57_600, 115_200, 4800, 2400];
pub(crate) const ADDRESSES: RangeInclusive<u32> = 1..=247;

/// The data sheet promises 60 ms. The rest is for a meter that is busy.
const REPLY_WITHIN: Duration = Duration::from_millis(100);

/// How long after a request a late reply to it may still come, unless the user's `timeout` is longer.
const LATEST_REPLY: Duration = Duration::from_secs(3);

/// The time that devices get to act on a broadcast.
const TURNAROUND: Duration = Duration::from_millis(200);

pub(crate) struct Link {
    pub framing: Framing,
    bus: Transceiver,
    /// Counted for each address, so that a capture replays in any order of the devices.
    transactions: [u8; 256],
    overdue: Vec<Overdue>,
}

/// An RTU request that may still be answered.
struct Overdue {
    request: Vec<u8>,
    reply: Expected,
    until: Instant,
}

pub(crate) fn data_bytes(block: &Block) -> usize {
    if block.table.has_bits() {
        block.addresses.len().div_ceil(8)
    } else {
        2 * block.addresses.len()
    }
}

/// How long a read of so many bytes occupies the line, besides the device's delay.
pub(crate) fn wire_time(line: &LineState, data_bytes: usize) -> Duration {
    rtu_gap(line) + line.wire_time(8 + 5 + data_bytes)
}

/// Throws away whatever comes meanwhile.
pub(crate) fn wait(line: &mut dyn Line, time: Duration) -> Result<()> {
    let until = line.now() + time;
    while line.now() < until {
        line.receive(&mut [0; 256], until)?;
    }
    Ok(())
}

impl Link {
    pub(crate) fn new(framing: Framing) -> Self {
        Self { framing, bus: Transceiver::default(), transactions: [0; 256], overdue: Vec::new() }
    }

    /// A word for each address of the block; a bit reads as 0 or 1.
    pub(crate) fn read(
        &mut self,
        line: &mut dyn Line,
        address: u8,
        block: &Block,
    ) -> Result<Vec<u16>> {
        let (start, count) = (block.addresses.start as u16, block.addresses.len() as u16);
        let request = match block.table {
            Table::Coil => Request::ReadCoils(start, count),
            Table::DiscreteInput => Request::ReadDiscreteInputs(start, count),
            Table::Holding => Request::ReadHoldingRegisters(start, count),
            Table::Input => Request::ReadInputRegisters(start, count),
        };
        let words: Vec<_> = match self.call(line, address, request, data_bytes(block) as u8)? {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => words,
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                bits.into_iter().take(count.into()).map(u16::from).collect()
            }
            _ => Vec::new(),
        };
        (words.len() == block.addresses.len())
            .then_some(words)
            .ok_or_else(|| Error::bad_frame("the reply doesn't hold what was asked for"))
    }

    pub(crate) fn write(
        &mut self,
        line: &mut dyn Line,
        address: u8,
        table: Table,
        start: u16,
        words: &[u16],
    ) -> Result<()> {
        let (request, confirmation) = match table {
            Table::Coil => (
                Request::WriteSingleCoil(start, words != [0]),
                Response::WriteSingleCoil(start, words != [0]),
            ),
            _ => (
                Request::WriteMultipleRegisters(start, words.into()),
                Response::WriteMultipleRegisters(start, words.len() as u16),
            ),
        };
        let is_confirmed = self.call(line, address, request, 0)? == confirmation;
        is_confirmed
            .then_some(())
            .ok_or_else(|| Error::bad_frame("the device confirms another write"))
    }

    /// With function 6.
    pub(crate) fn write_single(
        &mut self,
        line: &mut dyn Line,
        address: u8,
        register: u16,
        word: u16,
    ) -> Result<()> {
        let reply = self.call(line, address, Request::WriteSingleRegister(register, word), 0)?;
        (reply == Response::WriteSingleRegister(register, word))
            .then_some(())
            .ok_or_else(|| Error::bad_frame("the device confirms another write"))
    }

    pub(crate) fn broadcast(
        &mut self,
        line: &mut dyn Line,
        start: u16,
        words: &[u16],
    ) -> Result<()> {
        match self.write(line, 0, Table::Holding, start, words) {
            Err(error) if error.kind() == ErrorKind::Line => Err(error),
            _ => wait(line, TURNAROUND),
        }
    }

    fn call(
        &mut self,
        line: &mut dyn Line,
        address: u8,
        request: Request<'_>,
        data_bytes: u8,
    ) -> Result<Response> {
        let count = &mut self.transactions[usize::from(address)];
        *count = count.wrapping_add(1);
        let transaction =
            if self.framing == Framing::Tcp { u16::from_be_bytes([address, *count]) } else { 0 };
        let function = request.function_code().value();
        let expected =
            Expected { framing: self.framing, transaction, address, function, data_bytes };
        let reply = codec::call(self.framing, address, request, |frame| match self.framing {
            Framing::Rtu => self.exchange_rtu(line, frame, expected),
            Framing::Tcp => self.exchange_tcp(line, frame, expected),
        });
        reply?.map_err(explain)
    }

    /// An RTU reply doesn't name its request. So while one may still come, a different request whose
    /// reply would look the same must wait. Repeating the same request is safe.
    fn exchange_rtu(
        &mut self,
        line: &mut dyn Line,
        request: Vec<u8>,
        reply: Expected,
    ) -> Result<Vec<u8>> {
        if let Some(until) = self
            .overdue
            .iter()
            .filter(|overdue| overdue.reply == reply && overdue.request != request)
            .map(|overdue| overdue.until)
            .max()
        {
            let left = until - line.now();
            wait(line, left)?;
        }
        let (state, now) = (line.state(), line.now());
        self.overdue.retain(|overdue| overdue.until > now);
        let timing = Timing::new(rtu_gap(&state), REPLY_WITHIN, wire::LONGEST_FRAME);
        let result = self.exchange(line, &request, timing, reply);
        // A late reply to the first try may have answered this retry, whose own is then still to come.
        let earlier = self
            .overdue
            .iter()
            .position(|overdue| overdue.request == request)
            .map(|place| self.overdue.swap_remove(place));
        let until =
            line.now() + LATEST_REPLY.max(state.timeout.unwrap_or_default().saturating_mul(2));
        self.overdue.extend((result.is_err() || earlier.is_some()).then_some(Overdue {
            request,
            reply,
            until,
        }));
        result
    }

    /// The codec gives every request the same transaction id, so ours replaces it on the wire.
    fn exchange_tcp(
        &mut self,
        line: &mut dyn Line,
        request: Vec<u8>,
        expected: Expected,
    ) -> Result<Vec<u8>> {
        let (clients, rest) = request.split_at(2);
        // A gateway answers only when the whole reply has crossed its own line.
        let within = REPLY_WITHIN + wire_time(&line.state(), expected.data_bytes.into());
        let timing = Timing::new(Duration::ZERO, within, wire::LONGEST_FRAME);
        let reply = self.exchange(
            line,
            &[&expected.transaction.to_be_bytes(), rest].concat(),
            timing,
            expected,
        )?;
        Ok([clients, &reply[2..]].concat())
    }

    fn exchange(
        &mut self,
        line: &mut dyn Line,
        request: &[u8],
        mut timing: Timing,
        expected: Expected,
    ) -> Result<Vec<u8>> {
        timing.reply_is_copy = matches!(expected.function, 5 | 6);
        let found =
            self.bus.exchange(line, request, timing, |bytes| expected.find(bytes).map(Vec::from));
        found.map_err(|error| self.name_stranger(error))
    }

    fn name_stranger(&self, error: Error) -> Error {
        let advice = "That is a collision, or a slow meter: then give the bus a longer `timeout`";
        match (error.kind(), self.framing, wire::rtu_sender(self.bus.received())) {
            (ErrorKind::BadFrame, Framing::Rtu, Some(address)) => {
                Error::bad_frame(format!("address {address} answered another request. {advice}"))
            }
            (ErrorKind::BadFrame, Framing::Tcp, _) => Error::bad_frame(format!(
                "what came doesn't answer this request. {advice}; for a transparent gateway, set `framing = \"rtu\"`"
            )),
            _ => error,
        }
    }
}

/// 3.5 characters of silence, and at least 1.75 ms (Modbus over serial line, 2.5.1.1).
fn rtu_gap(line: &LineState) -> Duration {
    (line.wire_time(7) / 2).max(Duration::from_micros(1750))
}

fn explain(exception: ExceptionCode) -> Error {
    let code = u8::from(exception);
    let words = match code {
        0x01 => "illegal function: it doesn't have this function. Check the model",
        0x02 => "illegal data address: it doesn't have these registers. Check the model",
        0x03 => "illegal data value: it doesn't take this request. Check the model",
        0x04 => "device failure",
        0x05 | 0x06 => return Error::bad_frame(format!("it is busy (exception {code:02X})")),
        0x0A => {
            return Error::no_reply(
                "The gateway has no path to it (exception 0A): check the gateway's settings",
            );
        }
        0x0B => {
            return Error::no_reply(
                "The gateway got none either (exception 0B): check the wiring behind it",
            );
        }
        _ => "a code that the standard doesn't define",
    };
    Error::refused(format!("the device answers with exception {code:02X}, {words}"))
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};
    use scanloop_test_support::ScriptedLine;

    use super::*;
    use crate::wire::rtu_frame;

    fn holding(start: usize, count: usize) -> Block {
        Block { table: Table::Holding, addresses: start..start + count }
    }

    #[test]
    fn an_rtu_request_has_the_standards_bytes() {
        let mut line = ScriptedLine::new(
            19200,
            &[&rtu_frame(&[0x11, 3, 6, 0xAE, 0x41, 0x56, 0x52, 0x43, 0x40])],
        );
        assert_eq!(
            Link::new(Framing::Rtu).read(&mut line, 0x11, &holding(0x6B, 3)),
            Ok(vec![0xAE41, 0x5652, 0x4340])
        );
        assert_eq!(line.requests, [[0x11, 0x03, 0x00, 0x6B, 0x00, 0x03, 0x76, 0x87]]);
    }

    #[test]
    fn a_late_rtu_reply_is_not_taken_for_another_requests() {
        let late = rtu_frame(&[1, 3, 2, 0, 11]);
        let both = [late.clone(), rtu_frame(&[2, 3, 2, 0, 22])].concat();
        let mut line = ScriptedLine::new(19200, &[&both, &late]);
        let mut link = Link::new(Framing::Rtu);
        assert_eq!(link.read(&mut line, 2, &holding(0, 1)), Ok(vec![22]));
        assert!(
            link.read(&mut line, 1, &holding(0, 2))
                .unwrap_err()
                .message()
                .contains("another request")
        );
    }

    #[test]
    fn a_request_whose_reply_would_look_like_an_overdue_one_waits_for_that_to_pass() {
        let reply = |value| rtu_frame(&[1, 3, 2, 0, value]);
        let mut line = ScriptedLine::new(19200, &[&[], &reply(11), &reply(22)]);
        let mut link = Link::new(Framing::Rtu);
        assert!(link.read(&mut line, 1, &holding(0, 1)).is_err());
        assert_eq!(link.read(&mut line, 1, &holding(0, 1)), Ok(vec![11]));
        let retried = line.now;
        assert!(retried - Instant::ZERO < Duration::from_secs(1));
        assert_eq!(link.read(&mut line, 1, &holding(7, 1)), Ok(vec![22]));
        assert!(line.now - retried >= Duration::from_secs(3));
    }

    #[test]
    fn a_late_tcp_reply_is_known_by_its_transaction() {
        let reply = |transaction, value| [1, transaction, 0, 0, 0, 5, 1, 3, 2, 0, value];
        let mut line = ScriptedLine::new(19200, &[&[], &[reply(1, 11), reply(2, 22)].concat()]);
        let mut link = Link::new(Framing::Tcp);
        assert_eq!(
            link.read(&mut line, 1, &holding(35, 1)).unwrap_err().kind(),
            ErrorKind::NoReply
        );
        assert_eq!(link.read(&mut line, 1, &holding(35, 1)), Ok(vec![22]));
        assert_eq!(line.requests[1], [1, 2, 0, 0, 0, 6, 1, 3, 0, 35, 0, 1]);
    }

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn any_bytes_in_any_pieces_are_no_reply_and_harm_no_later_one(
            noise in vec(any::<u8>(), 0..400),
            piece in 1..40usize,
            [high, low]: [u8; 2],
        ) {
            let body = [1, 3, 2, high, low];
            let tcp = [&[1, 2, 0, 0, 0, 5][..], &body].concat();
            for (framing, reply) in [(Framing::Rtu, rtu_frame(&body)), (Framing::Tcp, tcp)] {
                let mut line = ScriptedLine::new(19200, &[&noise, &[&noise[..], &reply].concat()]);
                line.piece = piece;
                let mut link = Link::new(framing);
                prop_assert!(link.read(&mut line, 1, &holding(0, 1)).is_err());
                let value = u16::from_be_bytes([high, low]);
                prop_assert_eq!(link.read(&mut line, 1, &holding(0, 1)), Ok(vec![value]));
            }
        }
    }

    #[test]
    fn exceptions_come_in_words() {
        let cases = [
            (1, ErrorKind::Refused, "illegal function"),
            (2, ErrorKind::Refused, "illegal data address"),
        ];
        let more =
            [(3, ErrorKind::Refused, "illegal data value"), (0x0B, ErrorKind::NoReply, "gateway")];
        for (code, kind, words) in cases.into_iter().chain(more) {
            let mut line = ScriptedLine::new(19200, &[&rtu_frame(&[1, 0x83, code])]);
            let error = Link::new(Framing::Rtu).read(&mut line, 1, &holding(0, 1)).unwrap_err();
            assert!(error.kind() == kind && error.message().contains(words), "{error}");
        }
    }
}
