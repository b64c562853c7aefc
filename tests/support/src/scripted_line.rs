//! A line in virtual time that answers from a script, a byte at a time.

use std::collections::VecDeque;

use scanloop_sdk::{
    Instant, Result,
    driver::{Line, LineState},
};

pub struct ScriptedLine {
    pub now: Instant,
    pub requests: Vec<Vec<u8>>,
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
        self.on_wire.extend((2..).map(|place| sent + self.state.wire_time(place)).zip(reply));
        Ok(sent)
    }

    fn receive(&mut self, buffer: &mut [u8], deadline: Instant) -> Result<usize> {
        let deadline = deadline.max(self.now);
        let Some((at, byte)) = self.on_wire.pop_front_if(|(at, _)| *at <= deadline) else {
            self.now = deadline;
            return Ok(0);
        };
        self.now = self.now.max(at);
        buffer[0] = byte;
        Ok(1)
    }

    fn set_baud(&mut self, baud: u32) -> Result<()> {
        self.state.baud = baud;
        Ok(())
    }
}
