//! The log. It has a thread of its own, so that a standard error that nobody reads stalls no bus.

use std::{
    io::{self, IsTerminal, Write},
    thread,
    time::Duration,
};

use crossbeam_channel::{Sender, bounded};
use env_logger::{Builder, Env, Target, WriteStyle};

use super::systemd;

const WAITING_LINES: usize = 4096;
const FLUSH_LIMIT: Duration = Duration::from_secs(2);

enum LogEntry {
    Text(Vec<u8>),
    /// Dropped once all before it is written.
    Mark(#[expect(dead_code)] Sender<()>),
}

#[derive(Clone)]
pub(super) struct Log {
    queue: Sender<LogEntry>,
    lost: u64,
}

impl Log {
    pub(super) fn start(verbosity: u8) -> Self {
        let (queue, entries) = bounded(WAITING_LINES);
        let writer = thread::Builder::new().name("log".into()).spawn(move || {
            for entry in entries {
                if let LogEntry::Text(text) = entry {
                    let _ = io::stderr().write_all(&text);
                }
            }
        });
        let log = Self { queue, lost: 0 };
        // Some libraries tell of every request.
        let level = ["info", "debug,tokio_modbus=info,rumqttc=info,rustls=info", "trace"]
            [usize::from(verbosity.min(2))];
        let has_colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let mut builder = Builder::from_env(Env::default().default_filter_or(level));
        if systemd::is_journal(io::stderr()) {
            builder.format(|to, record| {
                let (mark, text) =
                    (systemd::priority_mark(record.level()), record.args().to_string());
                text.lines().try_for_each(|line| writeln!(to, "{mark}{line}"))
            });
        }
        builder
            .format_target(false)
            .write_style(if has_colour { WriteStyle::Always } else { WriteStyle::Never })
            .target(if writer.is_ok() {
                Target::Pipe(Box::new(log.clone()))
            } else {
                Target::Stderr
            })
            .init();
        log
    }

    /// Waits, for a while, until all has been written.
    pub(super) fn finish(self) {
        let (mark, passed) = bounded(0);
        if self.queue.send_timeout(LogEntry::Mark(mark), FLUSH_LIMIT).is_ok() {
            let _ = passed.recv_timeout(FLUSH_LIMIT);
        }
    }
}

/// For a logic child, whose host reads its standard error. It needs no thread.
pub(super) fn to_the_host() -> Option<Log> {
    let mark = scanloop_plugin::LOG_MARK;
    Builder::from_default_env()
        .format(move |to, record| writeln!(to, "{mark}{} {}", record.level(), record.args()))
        .init();
    None
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let note = if self.lost > 0 {
            format!("({} lines of the log were lost)\n", self.lost)
        } else {
            String::new()
        };
        let is_queued =
            self.queue.try_send(LogEntry::Text([note.as_bytes(), line].concat())).is_ok();
        self.lost = if is_queued { 0 } else { self.lost + 1 };
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
