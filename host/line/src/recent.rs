//! A line's latest frames, for diagnosis.

use std::{collections::VecDeque, sync::Mutex};

use scanloop_base::runner::lock;
use scanloop_sdk::Instant;

const KEPT: usize = 40;
pub(super) const LONGEST: usize = 300;

#[derive(Clone, Default)]
pub struct Frame {
    pub at: Instant,
    pub is_sent: bool,
    pub bytes: Vec<u8>,
}

impl Frame {
    pub fn hex(&self) -> String {
        Vec::from_iter(self.bytes.iter().map(|byte| format!("{byte:02X}"))).join(" ")
    }
}

#[derive(Default)]
pub struct RecentFrames(Mutex<VecDeque<Frame>>);

impl RecentFrames {
    pub(super) fn add(&self, at: Instant, is_sent: bool, bytes: &[u8]) {
        let mut frames = lock(&self.0);
        let oldest = if frames.len() < KEPT { None } else { frames.pop_front() };
        let mut room = oldest.unwrap_or_default().bytes;
        bytes[..bytes.len().min(LONGEST)].clone_into(&mut room);
        frames.push_back(Frame { at, is_sent, bytes: room });
    }

    /// The oldest first.
    pub fn list(&self) -> Vec<Frame> {
        lock(&self.0).iter().cloned().collect()
    }
}
