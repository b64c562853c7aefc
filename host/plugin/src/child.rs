//! The host's side of a logic child: starts it, calls it with a time limit, and says why it died.

use std::{
    io::{self, BufReader, ErrorKind, PipeReader, Read},
    os::{
        fd::OwnedFd,
        unix::{
            net::UnixStream,
            process::{CommandExt, ExitStatusExt},
        },
    },
    process::{self, Command},
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    process::{Pid, Signal, kill_process_group},
};
use scanloop_base::{clock::monotonic, input::Spoken};
use scanloop_sdk::Instant;

use super::{
    frame,
    logic::{Answer, Call, Fault, Instance},
    printed::Printed,
};
use crate::Launch;

/// Loading and restoring may take longer than a cycle's work.
const START_LIMIT: Duration = Duration::from_secs(10);
const LARGEST_ANSWER: u32 = 4 << 20;

pub(crate) struct Child {
    process: process::Child,
    calls: UnixStream,
    answers: BufReader<Channel>,
    buffer: Vec<u8>,
    watchdog: Duration,
    memory_bytes: u64,
    is_ended: bool,
}

/// Reads the child's answer until a deadline, and meanwhile what it prints, so that it never blocks.
struct Channel {
    /// Not the socket of the calls: reading that would wake the child for nothing.
    pipe: PipeReader,
    printed: Printed,
    deadline: Instant,
}

impl Read for Channel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let left = self.deadline - monotonic();
            let mut watched = [
                PollFd::new(&self.pipe, PollFlags::IN),
                PollFd::new(&self.printed.pipe, PollFlags::IN),
            ];
            let count = if self.printed.is_closed { 1 } else { 2 };
            poll(&mut watched[..count], left.try_into().ok().as_ref())?;
            let [has_answered, has_printed] = watched.map(|file| !file.revents().is_empty());
            if has_printed {
                self.printed.pass_on();
            }
            if has_answered {
                return self.pipe.read(buffer);
            }
            if left.is_zero() {
                return Err(ErrorKind::TimedOut.into());
            }
        }
    }
}

impl Child {
    /// The child dies with the calling thread.
    pub(crate) fn start(name: &str, launch: &Launch) -> Result<Self, Fault> {
        let mut child = Self::spawn(name, launch).map_err(|error| {
            Fault::Loading(format!("no process can be started for it: {error}"))
        })?;
        let sent = frame::send_bytes(&child.calls, &launch.code.bytes);
        match child.answer(sent, START_LIMIT) {
            Err(Fault::Running { message, .. }) => Err(Fault::Loading(format!(
                "while loading it {message}, so it is damaged. Build or copy it again"
            ))),
            loaded => loaded.map(|_| child),
        }
    }

    fn spawn(name: &str, launch: &Launch) -> io::Result<Self> {
        let ((calls, far_end), (pipe, answers), (printed, prints)) =
            (UnixStream::pair()?, io::pipe()?, io::pipe()?);
        calls.set_write_timeout(Some(START_LIMIT))?;
        let printed = Printed::new(name, printed)?;
        let process = Command::new(&launch.code.program)
            .arg0("scanloop")
            .args(["logic-child", &process::id().to_string(), &launch.memory_bytes.to_string()])
            .env("RUST_LOG", log::max_level().as_str())
            .stdin(OwnedFd::from(far_end))
            .stdout(answers)
            .stderr(prints)
            // Ctrl-C is for the host, which still has to fetch the state.
            .process_group(0)
            .spawn()?;
        let answers = BufReader::new(Channel { pipe, printed, deadline: Instant::ZERO });
        let Launch { watchdog, memory_bytes, .. } = *launch;
        Ok(Self {
            process,
            calls,
            answers,
            buffer: Vec::new(),
            watchdog,
            memory_bytes,
            is_ended: false,
        })
    }

    fn answer(&mut self, sent: io::Result<()>, limit: Duration) -> Result<Answer, Fault> {
        self.answers.get_mut().deadline = monotonic() + limit;
        let received =
            sent.and_then(|()| frame::receive(&mut self.answers, LARGEST_ANSWER, &mut self.buffer));
        let message = match received.map_err(|error| error.kind()) {
            Ok(()) => match postcard::from_bytes(&self.buffer) {
                Ok(answer) => return answer,
                Err(_) => "gave an answer that makes no sense".into(),
            },
            Err(ErrorKind::TimedOut | ErrorKind::WouldBlock) => {
                format!("has not answered within its watchdog of {}", Spoken(limit))
            }
            Err(ErrorKind::FileTooLarge) => {
                format!("gave more than {} MB of outputs or state", LARGEST_ANSWER >> 20)
            }
            Err(_) => self.cause_of_death(),
        };
        Err(Fault::running(message))
    }

    fn cause_of_death(&mut self) -> String {
        let status = self.end();
        let printed = &mut self.answers.get_mut().printed;
        printed.pass_on();
        let signal = status.as_ref().ok().and_then(ExitStatusExt::signal);
        match (signal, status) {
            (Some(libc::SIGABRT), _) if printed.tells_of("memory allocation of") => {
                format!(
                    "has exceeded its memory limit of {}",
                    bytesize::ByteSize(self.memory_bytes)
                )
            }
            (Some(libc::SIGABRT), _) if printed.tells_of("overflowed its stack") => {
                "has overflowed its stack".into()
            }
            (Some(_), Ok(status)) => format!("has crashed ({status})"),
            (_, Ok(status)) => format!("has ended its process ({status})"),
            (_, Err(error)) => format!("is lost: {error}"),
        }
    }

    /// With any process that the plugin has started.
    fn end(&mut self) -> io::Result<process::ExitStatus> {
        if !std::mem::replace(&mut self.is_ended, true) {
            let _ = kill_process_group(Pid::from_child(&self.process), Signal::KILL);
        }
        let _ = self.process.kill();
        self.process.wait()
    }
}

impl Instance for Child {
    fn process(&self) -> Option<u32> {
        Some(self.process.id())
    }

    fn call(&mut self, call: &Call) -> Result<Answer, Fault> {
        let sent = frame::send(&self.calls, call, &mut self.buffer);
        let is_start = matches!(call, Call::Open { .. } | Call::Restore(_) | Call::Bind(_));
        self.answer(sent, if is_start { self.watchdog.max(START_LIMIT) } else { self.watchdog })
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.end();
    }
}
