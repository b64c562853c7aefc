//! Modbus TCP's exchanges: transaction numbers, and the requests that a gateway may still hold.

use std::{
    collections::{HashMap, VecDeque},
    ops::Range,
    time::Duration,
};

use scanloop_sdk::{Error, ErrorKind, Instant, Result, driver::Line};

use super::{
    Exception,
    gateway::Gateway,
    overdue::{Overdue, Query},
    reply_within, wire_time,
};
use crate::wire::{self, TCP_HEADER};

const MOST_UNANSWERED: usize = 32;
const UNANSWERED_KEPT_FOR: Duration = Duration::from_secs(120);
/// A peer that sends more than this in answer to one request is sending no replies.
const MOST_BYTES: usize = (MOST_UNANSWERED + 1) * wire::LONGEST_FRAME;
/// Gateways hand a reply on in pieces that are up to 50 ms apart.
const BETWEEN_PIECES: Duration = Duration::from_millis(60);

#[derive(Default)]
pub(super) struct TcpMaster {
    /// Counted for each address, so that a capture replays in any order of the devices.
    counts: HashMap<u8, u8>,
    /// Oldest first.
    unanswered: VecDeque<Unanswered>,
    gateway: Gateway,
    received: Vec<u8>,
    last_byte_at: Instant,
    /// When the last frame came. A gateway starts on the next request then.
    last_frame_at: Instant,
    /// How much longer than usual the last reply has taken.
    pub overtime: Duration,
    /// Junk followed the last reply.
    had_junk: bool,
}

struct Unanswered {
    transaction: u16,
    query: Query,
    sent_at: Instant,
    /// Nothing has shown yet that the gateway is through with it.
    is_queued: bool,
}

impl TcpMaster {
    /// Takes in what has come since the last exchange, and keeps `pause` of silence.
    pub(super) fn drain(
        &mut self,
        line: &mut dyn Line,
        pause: Duration,
        overdue: &mut Overdue,
    ) -> Result<()> {
        self.received.clear();
        while self.received.len() < MOST_BYTES && self.receive(line, self.last_byte_at + pause)? {}
        let (now, mut start, mut shortest_age) = (line.now(), 0, None);
        while let Some((transaction, frame)) = self.late_frame(start) {
            start += frame.end;
            if let Some(sent_at) = self.settle(transaction, line, overdue) {
                shortest_age = Some(now - sent_at);
            }
        }
        if let Some(age) = shortest_age {
            self.gateway.note_missed_reply(age, now);
        }
        let free_at = self.free_at(now);
        if free_at <= now {
            self.leave_queue(usize::MAX, free_at, line, overdue);
        }
        self.unanswered.retain(|request| now - request.sent_at < UNANSWERED_KEPT_FOR);
        Ok(())
    }

    /// The codec gives every request the same transaction number, so ours replaces it on the wire.
    pub(super) fn exchange(
        &mut self,
        line: &mut dyn Line,
        frame: &[u8],
        query: &Query,
        overdue: &mut Overdue,
    ) -> Result<Vec<u8>> {
        let count = self.counts.entry(query.reply.address).or_default();
        *count = count.wrapping_add(1);
        let transaction = u16::from_be_bytes([query.reply.address, *count]);
        self.unanswered.retain(|request| request.transaction != transaction);
        let (codecs, rest) = frame.split_at(2);
        let request = [&transaction.to_be_bytes(), rest].concat();
        self.received.clear();
        let sent_at = match query.reply.is_copy() {
            true => line.send_expecting_copy(&request),
            false => line.send(&request),
        }?;
        let reply = self.await_reply(line, (transaction, query, sent_at), overdue);
        if let Err(error) = &reply {
            let is_queued = error.kind() == ErrorKind::NoReply;
            self.unanswered.drain(..self.unanswered.len().saturating_sub(MOST_UNANSWERED - 1));
            let query = query.clone();
            self.unanswered.push_back(Unanswered { transaction, query, sent_at, is_queued });
        }
        Ok([codecs, &reply?[2..]].concat())
    }

    fn await_reply(
        &mut self,
        line: &mut dyn Line,
        (transaction, query, sent_at): (u16, &Query, Instant),
        overdue: &mut Overdue,
    ) -> Result<Vec<u8>> {
        let (state, address) = (line.state(), query.reply.address);
        // A gateway answers only when the whole reply has crossed its own line.
        let usual =
            state.reply_timeout(reply_within(&state) + wire_time(&state, query.reply.data_bytes()));
        let patience = |gateway: &Gateway| match state.timeout {
            Some(_) => usual,
            None => usual + gateway.delay(sent_at),
        };
        let is_behind_another = self.queue().any(|request| request.query.reply.address != address);
        let waits_for_queue = is_behind_another && self.gateway.grants_wait(address, sent_at);
        let turn = if waits_for_queue { self.free_at(sent_at).max(sent_at) } else { sent_at };
        let mut deadline = turn + patience(&self.gateway);
        let (mut start, mut has_other_bytes) = (0, false);
        while self.received.len() < MOST_BYTES && self.receive(line, deadline)? {
            let now = line.now();
            // A reply that has begun may finish.
            if now < turn + 2 * patience(&self.gateway) {
                deadline = deadline.max(now + BETWEEN_PIECES + state.latency);
            }
            while let Some((number, frame)) = wire::find_tcp(&self.received[start..], |number| {
                number == transaction || self.is_unanswered(number)
            })
            .map(|(number, frame)| (number, start + frame.start..start + frame.end))
            .filter(|(_, frame)| frame.end <= self.received.len())
            {
                start = frame.end;
                if number != transaction {
                    let before = self.queue().take_while(|other| other.transaction != number);
                    let (first, count) = before.fold((None, 1), |(first, count), request| {
                        (first.or(Some(request.sent_at)), count + 1)
                    });
                    let free_since = self.last_frame_at;
                    if let Some(sent_at) = self.settle(number, line, overdue) {
                        let began = first.unwrap_or(sent_at).min(sent_at).max(free_since);
                        self.gateway.note_delay((now - began) / count, now);
                    }
                    deadline = self.free_at(now).max(now) + patience(&self.gateway);
                    continue;
                }
                let reply = self.received[frame.clone()].to_vec();
                // There is no checksum, so the next reply would fill up one that was cut short.
                let next = self.late_frame(frame.start + TCP_HEADER + 1);
                let is_filled_up =
                    next.is_some_and(|(_, next)| TCP_HEADER + 1 + next.start < reply.len());
                if query.reply.fits(&reply[TCP_HEADER..]) && !is_filled_up {
                    // So would junk. But some gateways add it to every reply, which must still be read.
                    let is_last = frame.end == self.received.len()
                        || self.late_frame(frame.end).is_some_and(|(_, next)| next.start == 0);
                    if !std::mem::replace(&mut self.had_junk, !is_last) && !is_last {
                        self.last_frame_at = now;
                        return Err(Error::bad_frame(
                            "junk came with the reply, and may have replaced its end",
                        ));
                    }
                    let limits = (usual, patience(&self.gateway));
                    self.learn_from_reply(line, (query, sent_at), &reply, limits, overdue);
                    return Ok(reply);
                }
                // The device's own reply may follow, and the gateway must be idle to drop it.
                self.leave_queue(usize::MAX, now, line, overdue);
                (self.last_frame_at, has_other_bytes, deadline) = (now, true, now + usual);
            }
        }
        if has_other_bytes || self.received[start..].iter().any(|byte| !matches!(byte, 0 | 0xFF)) {
            return Err(Error::bad_frame(
                "what came doesn't answer this request. That is a collision, or a slow meter: then \
                 give the bus a longer `timeout`; for a transparent gateway, set `framing = \"rtu\"`",
            ));
        }
        Err(Error::no_reply(match start {
            0 => "",
            _ => "Something answered too late: try `timeout = \"2s\"` on the bus",
        }))
    }

    /// `usual` is the time for a reply without any delay, and `patience` that without a queue.
    fn learn_from_reply(
        &mut self,
        line: &dyn Line,
        (query, sent_at): (&Query, Instant),
        reply: &[u8],
        (usual, patience): (Duration, Duration),
        overdue: &mut Overdue,
    ) {
        let now = line.now();
        let (took, queued) = (now - sent_at.max(self.last_frame_at), self.queue().count() as u32);
        let began = self.queue().next().map(|first| first.sent_at.max(self.last_frame_at));
        match began {
            Some(began) if took > patience => self.gateway.note_delay((now - began) / queued, now),
            Some(began) if took <= usual => self.gateway.note_prompt_reply((now - began) / queued),
            None if took > usual => self.gateway.note_delay(took, now),
            _ => {}
        }
        // The gateway may have repeated the request by itself, and each repeat may be answered.
        if took > usual && Exception::in_reply(&reply[TCP_HEADER..]) != Some(Exception::NO_PATH) {
            overdue.add(query, now, &line.state());
        }
        self.leave_queue(usize::MAX, now, line, overdue);
        self.gateway.note_reply(query.reply.address);
        (self.last_frame_at, self.overtime) = (now, (now - sent_at).saturating_sub(usual));
    }

    /// Notes that a frame has come for an unanswered request, and says when that was sent.
    fn settle(
        &mut self,
        transaction: u16,
        line: &dyn Line,
        overdue: &mut Overdue,
    ) -> Option<Instant> {
        let place = self.unanswered.iter().position(|other| other.transaction == transaction)?;
        self.leave_queue(place, line.now(), line, overdue);
        let request = self.unanswered.remove(place)?;
        overdue.add(&request.query, line.now(), &line.state());
        self.last_frame_at = line.now();
        Some(request.sent_at)
    }

    /// The gateway was through with the first `count` requests at `time`. They may only just have
    /// been on its line, so their late replies are awaited from then.
    fn leave_queue(&mut self, count: usize, time: Instant, line: &dyn Line, overdue: &mut Overdue) {
        for request in self.unanswered.iter_mut().take(count).filter(|request| request.is_queued) {
            request.is_queued = false;
            overdue.add(&request.query, time, &line.state());
        }
    }

    fn queue(&self) -> impl Iterator<Item = &Unanswered> {
        self.unanswered.iter().filter(|request| request.is_queued)
    }

    fn free_at(&self, now: Instant) -> Instant {
        self.gateway
            .free_at(self.queue().map(|request| request.sent_at.max(self.last_frame_at)), now)
    }

    fn is_unanswered(&self, transaction: u16) -> bool {
        self.unanswered.iter().any(|request| request.transaction == transaction)
    }

    /// The first reply to an unanswered request from `start` on, with its place counted from there.
    fn late_frame(&self, start: usize) -> Option<(u16, Range<usize>)> {
        wire::find_tcp(self.received.get(start..)?, |number| self.is_unanswered(number))
    }

    fn receive(&mut self, line: &mut dyn Line, deadline: Instant) -> Result<bool> {
        let mut piece = [0; 512];
        let count = line.receive(&mut piece, deadline)?;
        if count > 0 {
            self.received.extend(piece.iter().take(count));
            self.last_byte_at = line.now();
        }
        Ok(count > 0)
    }
}
