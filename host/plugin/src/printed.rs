//! What a logic child prints or logs. It goes to the host's log, at a bounded rate.

use std::{
    io::{self, PipeReader, Read},
    time::Duration,
};

use log::Level;
use scanloop_base::clock::monotonic;
use scanloop_sdk::Instant;

const LINES_A_MINUTE: u32 = 120;
const LONGEST_LINE: usize = 1000;

/// Starts a line that is a record of the plugin's log. The level's name and a space follow.
pub const LOG_MARK: char = '\u{1}';

pub(crate) struct Printed {
    name: String,
    pub pipe: PipeReader,
    pub is_closed: bool,
    line: Vec<u8>,
    /// The end of all that was printed, which may say why the child has died.
    tail: Vec<u8>,
    lines: u32,
    minute_ends: Instant,
}

impl Printed {
    pub(crate) fn new(name: &str, pipe: PipeReader) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&pipe, true)?;
        let (line, tail, minute_ends) = (Vec::new(), Vec::new(), Instant::ZERO);
        Ok(Self { name: name.into(), pipe, is_closed: false, line, tail, lines: 0, minute_ends })
    }

    /// Takes at most what a pipe holds, so that endless printing can't keep the caller.
    pub(crate) fn pass_on(&mut self) {
        let mut buffer = [0; 4096];
        for _ in 0..16 {
            let Ok(count) = self.pipe.read(&mut buffer) else { return };
            self.is_closed = count == 0;
            self.tail.extend(&buffer[..count]);
            self.tail.drain(..self.tail.len().saturating_sub(16 * LONGEST_LINE));
            for piece in buffer[..count].split_inclusive(|byte| *byte == b'\n') {
                self.line.extend(piece.iter().take(LONGEST_LINE - self.line.len()));
                if piece.ends_with(b"\n") {
                    self.log_line();
                }
            }
        }
    }

    pub(crate) fn tells_of(&self, words: &str) -> bool {
        String::from_utf8_lossy(&self.tail).contains(words)
    }

    fn log_line(&mut self) {
        if monotonic() >= self.minute_ends {
            (self.lines, self.minute_ends) = (0, monotonic() + Duration::from_secs(60));
        }
        self.lines = self.lines.saturating_add(1);
        if self.lines <= LINES_A_MINUTE {
            let line = String::from_utf8_lossy(&self.line);
            let record = line.strip_prefix(LOG_MARK).and_then(|marked| marked.split_once(' '));
            let record = record.and_then(|(level, text)| Some((level.parse().ok()?, text)));
            let (level, text) = record.unwrap_or((Level::Info, &line));
            log::log!(
                level,
                "logic {}: {}",
                self.name,
                text.trim_end().replace(char::is_control, " ")
            );
        } else if self.lines == LINES_A_MINUTE + 1 {
            log::warn!(
                "logic {} prints too much: the rest of this minute's is left out",
                self.name
            );
        }
        self.line.clear();
    }
}
