//! A line in virtual time that answers from a script.

use std::collections::VecDeque;

use scanloop_sdk::{
    Instant, Result,
    driver::{Line, LineState},
};

/// A [`Line`] for a driver's unit tests. Each byte of a reply takes its wire time.
pub struct ScriptedLine {
    /// The virtual time, which waiting advances.
    pub now: Instant,
    /// Every frame that has been sent.
    pub requests: Vec<Vec<u8>>,
    /// How many bytes come at once.
    pub piece: usize,
    state: LineState,
    replies: VecDeque<Vec<u8>>,
    on_wire: VecDeque<(Instant, u8)>,
}

impl ScriptedLine {
    /// Each request gets the next of `replies`, and those after the last get none.
    pub fn new(baud: u32, replies: &[&[u8]]) -> Self {
        Self {
            now: Instant::ZERO,
            requests: Vec::new(),
            piece: 1,
            state: LineState::new(baud),
            replies: replies.iter().map(|reply| reply.to_vec()).collect(),
            on_wire: VecDeque::new(),
        }
    }
}

impl Line for ScriptedLine {
    fn now(&self) -> Instant {
        self.now
    }

    fn state(&self) -> LineState {
        self.state
    }

    fn send(&mut self, frame: &[u8]) -> Result<Instant> {
        self.requests.push(frame.to_vec());
        let sent = self.now + self.state.wire_time(frame.len());
        let reply = self.replies.pop_front().unwrap_or_default();
        let arrival = |place: usize| {
            sent + self.state.wire_time(1 + (place + 1).next_multiple_of(self.piece))
        };
        self.on_wire.extend((0..).map(arrival).zip(reply));
        Ok(sent)
    }

    fn receive(&mut self, buffer: &mut [u8], deadline: Instant) -> Result<usize> {
        let deadline = deadline.max(self.now);
        self.now = self.on_wire.front().map_or(deadline, |(at, _)| *at).clamp(self.now, deadline);
        let arrived = std::iter::from_fn(|| self.on_wire.pop_front_if(|(at, _)| *at <= self.now));
        Ok(buffer.iter_mut().zip(arrived).map(|(slot, (_, byte))| *slot = byte).count())
    }

    fn set_baud(&mut self, baud: u32) -> Result<()> {
        self.state.baud = baud;
        Ok(())
    }
}
