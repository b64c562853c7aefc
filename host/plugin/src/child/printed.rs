//! What a child prints or logs. It goes to the host's log, at a bounded rate.

use std::{
    io::{self, PipeReader, Read, Write},
    time::Duration,
};

use log::Level;
use scanloop_base::clock::monotonic;
use scanloop_sdk::Instant;

const LINES_A_MINUTE: u32 = 120;
const LONGEST_LINE: usize = 1000;

/// Stands before the level, the target and the text of a record of the plugin's log.
const LOG_MARK: char = '\u{1}';

pub(super) struct Printed {
    /// Starts each line in the log. Without one, nothing is logged.
    label: Option<String>,
    pub pipe: PipeReader,
    pub is_closed: bool,
    line: Vec<u8>,
    /// The end of all that was printed, which may say why the child has died.
    tail: Vec<u8>,
    lines: u32,
    minute_ends: Instant,
}

impl Printed {
    pub(super) fn new(label: Option<String>, pipe: PipeReader) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&pipe, true)?;
        let (line, tail, minute_ends) = (Vec::new(), Vec::new(), Instant::ZERO);
        Ok(Self { label, pipe, is_closed: false, line, tail, lines: 0, minute_ends })
    }

    /// Takes at most what a pipe holds, so that endless printing can't keep the caller.
    pub(super) fn pass_on(&mut self) {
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

    pub(super) fn tells_of(&self, words: &str) -> bool {
        String::from_utf8_lossy(&self.tail).contains(words)
    }

    fn log_line(&mut self) {
        let line = std::mem::take(&mut self.line);
        let line = String::from_utf8_lossy(&line);
        let (level, target, text) =
            parse_record(&line).unwrap_or((Level::Info, module_path!(), &line));
        let Some(label) = self.label.as_ref().filter(|_| log::log_enabled!(target: target, level))
        else {
            return;
        };
        if monotonic() >= self.minute_ends {
            (self.lines, self.minute_ends) = (0, monotonic() + Duration::from_secs(60));
        }
        // A user who has asked for a verbose log wants all of it.
        let is_verbose = level > Level::Info;
        self.lines = self.lines.saturating_add((!is_verbose).into());
        if is_verbose || self.lines <= LINES_A_MINUTE {
            log::log!(target: target, level, "{label}: {}", text.trim_end().replace(char::is_control, " "));
        } else if self.lines == LINES_A_MINUTE + 1 {
            log::warn!("{label} prints too much: the rest of this minute's is left out");
        }
    }
}

fn parse_record(line: &str) -> Option<(Level, &str, &str)> {
    let mut fields = line.strip_prefix(LOG_MARK)?.splitn(3, LOG_MARK);
    Some((fields.next()?.parse().ok()?, fields.next()?, fields.next()?))
}

/// The child's logger. It prints each record as one marked line.
pub(super) struct LogToHost;

impl log::Log for LogToHost {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let (level, target) = (record.level(), record.target());
        let text = record.args().to_string().replace('\n', " ");
        let line = format!("{LOG_MARK}{level}{LOG_MARK}{target}{LOG_MARK}{text}\n");
        let _ = io::stderr().write_all(line.as_bytes());
    }

    fn flush(&self) {}
}
