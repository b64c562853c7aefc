//! A line's latest frames, for diagnosis.

use std::{collections::VecDeque, sync::Mutex};

use scanloop_base::runner::lock;
use scanloop_sdk::Instant;

const KEPT: usize = 40;
pub(super) const LONGEST: usize = 300;

/// A request, or all the bytes that came between two requests.
#[derive(Clone, Default)]
pub struct Frame {
    /// When it was sent, or when its transaction went on or ended.
    pub at: Instant,
    /// True for a request.
    pub is_sent: bool,
    /// Its first 300 bytes.
    pub bytes: Vec<u8>,
}

impl Frame {
    /// The bytes as in `68 38 38 68`.
    pub fn hex(&self) -> String {
        Vec::from_iter(self.bytes.iter().map(|byte| format!("{byte:02X}"))).join(" ")
    }
}

/// The latest 40 frames of a line.
#[derive(Default)]
pub struct RecentFrames(Mutex<VecDeque<Frame>>);

impl RecentFrames {
    pub(super) fn add(&self, at: Instant, is_sent: bool, bytes: &[u8]) {
        let mut frames = lock(&self.0);
        let oldest = if frames.len() < KEPT { None } else { frames.pop_front() };
        let mut reused = oldest.unwrap_or_default().bytes;
        bytes[..bytes.len().min(LONGEST)].clone_into(&mut reused);
        frames.push_back(Frame { at, is_sent, bytes: reused });
    }

    /// A copy of the frames, the oldest first.
    pub fn list(&self) -> Vec<Frame> {
        lock(&self.0).iter().cloned().collect()
    }
}
