//! The host's end of a child: starts it, talks to it within time limits, and says why it died.

use std::{
    fs::File,
    io::{self, BufReader, ErrorKind},
    os::{
        fd::OwnedFd,
        unix::{
            net::UnixStream,
            process::{CommandExt, ExitStatusExt},
        },
    },
    path::Path,
    process::{self, Command},
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process_group};
use scanloop_base::{clock::monotonic, input::Spoken};
use scanloop_sdk::{Instant, driver::DriverInfo};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    channel::Channel,
    frame::{self, Greeting},
    limits,
    printed::Printed,
};
use crate::description::{Description, Kind};

/// The first argument that makes the program a child.
pub(crate) const ARGUMENT: &str = "plugin-child";
/// Loading and setting up may take longer than the work that follows.
pub(crate) const START_LIMIT: Duration = Duration::from_secs(10);
const LARGEST_DESCRIPTION: u32 = 4 << 20;

/// What a child is started with.
pub(crate) struct Start<'a> {
    /// Names it in the log and in the list of processes. Without one, what it prints is dropped.
    pub label: Option<String>,
    pub program: &'a Path,
    pub library: File,
    pub memory_bytes: u64,
    /// Setting this cuts short the call that is under way, but no later one.
    pub stop: Option<Arc<AtomicBool>>,
}

/// Why a child can't be used any more.
pub(crate) enum Loss {
    /// It has not answered by the deadline.
    Hung,
    /// Its answer is longer than the caller allows.
    TooLarge,
    /// Any other cause, worded to follow the plugin's name.
    Failed(String),
}

impl Loss {
    /// The cause, worded to follow the plugin's name. `watchdog` is the time that it was given.
    pub(crate) fn cause(self, watchdog: Duration) -> String {
        match self {
            Self::Hung => format!("has not answered within its watchdog of {}", Spoken(watchdog)),
            Self::TooLarge => "gave an answer that is too large".into(),
            Self::Failed(cause) => cause,
        }
    }
}

/// It is killed when this is dropped, and when the thread that started it ends.
pub(crate) struct Child {
    process: process::Child,
    calls: UnixStream,
    answers: BufReader<Channel>,
    buffer: Vec<u8>,
    memory_bytes: u64,
    is_ended: bool,
}

impl Child {
    /// Gives the child once it has loaded the library, with what the plugin says of itself. The
    /// error is why the library can't be loaded.
    pub(crate) fn start(
        start: Start<'_>,
    ) -> Result<(Self, Description, Option<DriverInfo>), String> {
        let mut child = Self::spawn(&start)
            .map_err(|error| format!("no process can be started for it: {error}"))?;
        let greeting = Greeting {
            host: process::id(),
            memory_bytes: start.memory_bytes,
            log_level: log::max_level().to_string(),
        };
        let sent =
            frame::send_file(&child.calls, &start.library).map_err(|error| child.loss(&error));
        let loaded = sent.and_then(|()| child.call(&greeting)).and_then(|()| child.introduction());
        let description: Description = loaded.map_err(|loss| {
            let cause = loss.cause(START_LIMIT);
            format!("while loading it {cause}, so it is damaged. Build or copy it again")
        })??;
        let driver = (description.kind == Kind::Driver).then(|| child.driver_info()).transpose();
        let blame = |cause| format!("the driver `{}` {cause} in `describe`", description.name);
        let driver = driver.map_err(blame)?;
        Ok((child, description, driver))
    }

    fn introduction<T: DeserializeOwned>(&mut self) -> Result<Result<T, String>, Loss> {
        self.receive(monotonic() + START_LIMIT, LARGEST_DESCRIPTION)
    }

    fn driver_info(&mut self) -> Result<DriverInfo, String> {
        let json: String = self.introduction().map_err(|loss| loss.cause(START_LIMIT))??;
        serde_json::from_str(&json).map_err(|error| format!("gave nonsense ({error})"))
    }

    /// The child has the host's working folder and environment, as a plugin in the host has.
    fn spawn(start: &Start<'_>) -> io::Result<Self> {
        let ((calls, far_end), (pipe, answers), (printed, prints)) =
            (UnixStream::pair()?, io::pipe()?, io::pipe()?);
        calls.set_write_timeout(Some(START_LIMIT))?;
        let printed = Printed::new(start.label.clone(), printed)?;
        let process = Command::new(start.program)
            .arg0("scanloop")
            .arg(ARGUMENT)
            .args(&start.label)
            .stdin(OwnedFd::from(far_end))
            .stdout(answers)
            .stderr(prints)
            // Ctrl-C is for the host, which still has to fetch state and write fallbacks.
            .process_group(0)
            .spawn()?;
        let answers = BufReader::new(Channel::new(pipe, printed, start.stop.clone()));
        let memory_bytes = start.memory_bytes;
        Ok(Self { process, calls, answers, buffer: Vec::new(), memory_bytes, is_ended: false })
    }

    pub(crate) fn id(&self) -> u32 {
        self.process.id()
    }

    /// Sends the message that begins a call.
    pub(crate) fn call(&mut self, message: &impl Serialize) -> Result<(), Loss> {
        self.answers.get_mut().begin_call();
        self.send(message)
    }

    /// Sends a further message within a call.
    pub(crate) fn send(&mut self, message: &impl Serialize) -> Result<(), Loss> {
        frame::send(&self.calls, message, &mut self.buffer).map_err(|error| self.loss(&error))
    }

    pub(crate) fn receive<T: DeserializeOwned>(
        &mut self,
        deadline: Instant,
        most_bytes: u32,
    ) -> Result<T, Loss> {
        self.answers.get_mut().deadline = deadline;
        frame::receive(&mut self.answers, most_bytes, &mut self.buffer)
            .map_err(|error| self.loss(&error))?;
        postcard::from_bytes(&self.buffer)
            .map_err(|_| Loss::Failed("gave an answer that makes no sense".into()))
    }

    /// Between two calls: passes on what it has printed, and fails if it has died or leaks.
    pub(crate) fn check(&mut self) -> Result<(), String> {
        // An idle child sends nothing, so its pipe is readable only once it is closed.
        if self.answers.get_mut().wait(Duration::ZERO).unwrap_or(false) {
            return Err(self.cause_of_death());
        }
        limits::find_leak(self.id()).map_or(Ok(()), Err)
    }

    /// Gives a child that is about to exit the time until `deadline`, to flush what it has buffered.
    pub(crate) fn await_exit(mut self, deadline: Instant) {
        let _ = self.receive::<()>(deadline, 0);
    }

    fn loss(&mut self, error: &io::Error) -> Loss {
        match error.kind() {
            ErrorKind::TimedOut if self.answers.get_ref().is_interrupted() => {
                Loss::Failed("has not returned when it was stopped".into())
            }
            ErrorKind::TimedOut | ErrorKind::WouldBlock => Loss::Hung,
            ErrorKind::FileTooLarge => Loss::TooLarge,
            _ => Loss::Failed(self.cause_of_death()),
        }
    }

    fn cause_of_death(&mut self) -> String {
        let status = self.end();
        let printed = &self.answers.get_ref().printed;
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

    /// Also ends any process that the plugin has started.
    fn end(&mut self) -> io::Result<process::ExitStatus> {
        if !std::mem::replace(&mut self.is_ended, true) {
            let _ = kill_process_group(Pid::from_child(&self.process), Signal::KILL);
        }
        let _ = self.process.kill();
        let status = self.process.wait();
        self.answers.get_mut().printed.pass_on();
        status
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.end();
    }
}
