//! The host, as a child sees it.

use std::{
    fs::File,
    io::{self, BufReader},
    os::fd::AsFd,
};

use rustix::process::{Signal, getppid, set_parent_process_death_signal};
use scanloop_sdk::abi::{DriverFactory, ModuleRef};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    frame::{self, Greeting},
    limits,
    printed::LogToHost,
};
use crate::{description::Description, library};

pub(crate) struct Host {
    calls: BufReader<File>,
    answers: File,
    buffer: Vec<u8>,
}

impl Host {
    /// Takes over standard input and output, so that a plugin which uses them disturbs no call.
    pub(crate) fn connect() -> io::Result<Self> {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        let calls = File::from(rustix::stdio::stdin().try_clone_to_owned()?);
        let answers = File::from(rustix::stdio::stdout().try_clone_to_owned()?);
        rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
        rustix::stdio::dup2_stdout(io::stderr().as_fd())?;
        Ok(Self { calls: BufReader::new(calls), answers, buffer: Vec::new() })
    }

    /// Loads the library that the host sends, and tells the host what it is. `None` if it is no
    /// usable plugin.
    pub(crate) fn load_plugin(&mut self) -> io::Result<Option<ModuleRef>> {
        let library = frame::receive_file(self.calls.get_ref())?;
        let greeting: Greeting = self.receive()?;
        // A host that died before `connect` has triggered no signal.
        if getppid().is_none_or(|parent| parent.as_raw_pid() as u32 != greeting.host) {
            return Ok(None);
        }
        let _ = log::set_logger(&LogToHost);
        log::set_max_level(greeting.log_level.parse().map_err(|_| io::ErrorKind::InvalidData)?);
        let loaded = library::load(library);
        limits::impose(greeting.memory_bytes);
        let description = loaded.clone().and_then(Description::of);
        self.send(&description)?;
        let Ok(module) = description.and(loaded).map(|loaded| loaded.module) else {
            return Ok(None);
        };
        if let Some(driver) = DriverFactory::of(module) {
            let info = driver.describe().map_err(|error| error.to_string());
            self.send(&info.map(|info| serde_json::to_string(&info).unwrap_or_default()))?;
        }
        Ok(Some(module))
    }

    pub(crate) fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        frame::send(&self.answers, message, &mut self.buffer)
    }

    pub(crate) fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        frame::receive(&mut self.calls, u32::MAX, &mut self.buffer)?;
        postcard::from_bytes(&self.buffer).map_err(io::Error::other)
    }
}
