//! A Modbus TCP gateway that queues its requests, as mbusd does.

use std::time::Duration;

use scanloop_sdk::{Instant, driver::LineState};

use crate::{Fault, Faults, modbus};

/// mbusd's defaults: four tries of 500 ms, with pauses between them.
const GIVES_UP_AFTER: Duration = Duration::from_millis(2200);
const TARGET_FAILED_TO_RESPOND: u8 = 0x0B;

/// It serves one request at a time, and passes on the first reply that comes meanwhile, whichever
/// request that answers, under the transaction number of the one that it is serving.
#[derive(Default)]
pub(crate) struct Gateway {
    /// When it is through with its queue.
    pub free_at: Instant,
    /// The replies that are still to come on its line, each an address and a PDU.
    on_line: Vec<(Instant, Vec<u8>)>,
}

impl Gateway {
    /// When the last of the replies on its line comes.
    pub(crate) fn last_reply_at(&self) -> Instant {
        self.on_line.last().map_or(self.free_at, |(at, _)| self.free_at.max(*at))
    }

    /// What the master gets for `request`, and when. The request was on the line until `sent`, and
    /// `reply` is what the line carries in answer to it.
    pub(crate) fn serve(
        &mut self,
        (request, sent): (&[u8], Instant),
        reply: Option<&[u8]>,
        line: &LineState,
        faults: &mut Faults,
    ) -> (Instant, Vec<u8>) {
        // It drops what comes while it is idle, and whatever has a wrong checksum.
        self.on_line.retain(|(at, _)| *at > sent);
        let body = reply.and_then(|reply| reply.strip_prefix(&request[..4])?.get(2..));
        if let Some(body) =
            body.filter(|_| !faults.strikes(Fault::Corrupt) && !faults.strikes(Fault::Cut))
        {
            let delay = match (faults.strikes(Fault::Late), faults.strikes(Fault::Slow)) {
                (true, _) => GIVES_UP_AFTER + faults.draw_delay(1..20),
                (_, true) => faults.draw_delay(1000..1900),
                _ => line.wire_time(5 + body.len() + 2),
            };
            self.on_line.push((sent + delay, body.into()));
            self.on_line.sort_by_key(|(at, _)| *at);
        }
        let give_up = sent + GIVES_UP_AFTER;
        let (at, body) = match self.on_line.first() {
            Some((at, _)) if *at <= give_up => self.on_line.remove(0),
            _ => (give_up, vec![request[6], request[7] | 0x80, TARGET_FAILED_TO_RESPOND]),
        };
        self.free_at = at;
        (at, modbus::wrap_tcp(request, &body))
    }
}

pub(crate) fn has_given_up(reply: &[u8]) -> bool {
    matches!(reply, [_, _, _, _, _, 3, _, 0x80..=0xFF, TARGET_FAILED_TO_RESPOND])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_up_with_exception_0b_and_stamps_the_late_reply_with_the_next_number() {
        let (mut gateway, line) = (Gateway::default(), LineState::new(9600));
        let request = |number| [0, number, 0, 0, 0, 6, 1, 4, 0, number, 0, 1];
        let reply = |number| [0, number, 0, 0, 0, 5, 1, 4, 2, 0, number];
        let late = &mut Faults::new(&[Fault::Late], 1.0, 1);
        let (at, first) = gateway.serve((&request(1), Instant::ZERO), Some(&reply(1)), &line, late);
        assert_eq!(
            (at - Instant::ZERO, &first[..]),
            (GIVES_UP_AFTER, &[0, 1, 0, 0, 0, 3, 1, 0x84, 0x0B][..])
        );
        let (_, second) = gateway.serve((&request(2), at), Some(&reply(2)), &line, late);
        assert_eq!(second, [0, 2, 0, 0, 0, 5, 1, 4, 2, 0, 1]);
    }
}
