//! Transactions: each drains the line, keeps the gap, and takes only its own reply.

use std::time::Duration;

use scanloop_sdk::{
    Error, ErrorKind, Result,
    driver::{Line, LineState, Timing, Transceiver},
};
use tokio_modbus::{ExceptionCode, Request, Response};

use crate::{
    codec,
    wire::{self, Expected, Framing},
};

/// The data sheet promises 60 ms. The rest is for a meter that is busy.
const REPLY_WITHIN: Duration = Duration::from_millis(100);

pub struct Link {
    framing: Framing,
    bus: Transceiver,
    transaction: u16,
}

impl Link {
    pub fn new(framing: Framing) -> Self {
        Self { framing, bus: Transceiver::default(), transaction: 0 }
    }

    /// How long a read occupies the line, besides the device's delay.
    pub fn wire_time(line: &LineState, registers: usize) -> Duration {
        rtu_gap(line) + line.wire_time(8 + 5 + 2 * registers)
    }

    /// Reads `N` holding registers. An RTU reply doesn't name its request, so different requests to
    /// one device must differ in `N`, or a late reply could pass for the other's.
    pub fn read<const N: usize>(
        &mut self,
        line: &mut dyn Line,
        address: u8,
        start: u16,
    ) -> Result<[u16; N]> {
        let request = Request::ReadHoldingRegisters(start, N as u16);
        self.transaction = self.transaction.wrapping_add(1);
        let expected = Expected {
            framing: self.framing,
            transaction: self.transaction,
            address,
            registers: N as u8,
        };
        match codec::call(self.framing, address, request, |frame| {
            self.exchange(line, frame, expected)
        })? {
            Ok(Response::ReadHoldingRegisters(words)) => words.try_into().ok(),
            Ok(_) => None,
            Err(exception) => return Err(explain(exception)),
        }
        .ok_or_else(|| Error::bad_frame("the reply doesn't hold the registers that were asked for"))
    }

    fn exchange(
        &mut self,
        line: &mut dyn Line,
        mut request: Vec<u8>,
        expected: Expected,
    ) -> Result<Vec<u8>> {
        // A fresh client always starts with the same transaction, so ours stands in on the wire.
        let clients_transaction = match (self.framing, request.first_chunk_mut()) {
            (Framing::Tcp, Some(field)) => {
                Some(std::mem::replace(field, expected.transaction.to_be_bytes()))
            }
            _ => None,
        };
        let gap =
            if self.framing == Framing::Rtu { rtu_gap(&line.state()) } else { Duration::ZERO };
        // A gateway answers only when the whole reply has crossed its own line.
        let gateway = match self.framing {
            Framing::Tcp => Self::wire_time(&line.state(), expected.registers.into()),
            Framing::Rtu => Duration::ZERO,
        };
        let timing = Timing::new(gap, REPLY_WITHIN + gateway, wire::LONGEST_FRAME);
        let found =
            self.bus.exchange(line, &request, timing, |bytes| expected.find(bytes).map(Vec::from));
        let mut reply = found.map_err(|error| self.name_stranger(error))?;
        if let Some((field, transaction)) = reply.first_chunk_mut().zip(clients_transaction) {
            *field = transaction;
        }
        Ok(reply)
    }

    fn name_stranger(&self, error: Error) -> Error {
        let advice = "If a meter is slow, give the bus a longer `timeout`";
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
        0x01 => "illegal function: it doesn't read holding registers. Check the model",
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
        _ => "a code that the standard doesn't define for a read",
    };
    Error::refused(format!("the device answers with exception {code:02X}, {words}"))
}

#[cfg(test)]
mod tests {
    use scanloop_test_support::ScriptedLine;

    use super::*;
    use crate::wire::tests::rtu_frame;

    #[test]
    fn an_rtu_request_has_the_standards_bytes() {
        let mut line = ScriptedLine::new(
            19200,
            &[&rtu_frame(&[0x11, 3, 6, 0xAE, 0x41, 0x56, 0x52, 0x43, 0x40])],
        );
        assert_eq!(
            Link::new(Framing::Rtu).read(&mut line, 0x11, 0x6B),
            Ok([0xAE41, 0x5652, 0x4340])
        );
        assert_eq!(line.requests, [[0x11, 0x03, 0x00, 0x6B, 0x00, 0x03, 0x76, 0x87]]);
    }

    #[test]
    fn a_late_rtu_reply_is_not_taken_for_another_requests() {
        let late = rtu_frame(&[1, 3, 2, 0, 11]);
        let both = [late.clone(), rtu_frame(&[2, 3, 2, 0, 22])].concat();
        let mut line = ScriptedLine::new(19200, &[&both, &late]);
        let mut link = Link::new(Framing::Rtu);
        assert_eq!(link.read(&mut line, 2, 0), Ok([22]));
        assert!(link.read::<2>(&mut line, 1, 0).unwrap_err().message().contains("another request"));
    }

    #[test]
    fn a_late_tcp_reply_is_known_by_its_transaction() {
        let reply = |transaction, value| [0, transaction, 0, 0, 0, 5, 1, 3, 2, 0, value];
        let mut line = ScriptedLine::new(19200, &[&[], &[reply(1, 11), reply(2, 22)].concat()]);
        let mut link = Link::new(Framing::Tcp);
        assert_eq!(link.read::<1>(&mut line, 1, 35).unwrap_err().kind(), ErrorKind::NoReply);
        assert_eq!(link.read(&mut line, 1, 35), Ok([22]));
        assert_eq!(line.requests[1], [0, 2, 0, 0, 0, 6, 1, 3, 0, 35, 0, 1]);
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
            let error = Link::new(Framing::Rtu).read::<1>(&mut line, 1, 0).unwrap_err();
            assert!(error.kind() == kind && error.message().contains(words), "{error}");
        }
    }
}
