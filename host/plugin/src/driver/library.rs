//! A driver plugin, as a plant uses it.

use std::{sync::Arc, time::Duration};

use scanloop_sdk::{
    Error, ErrorKind, Result,
    abi::DriverFactory,
    driver::{BusConfig, Document, DriverInfo},
};

use super::{
    call::Backend,
    instance::{Instance, Supervision},
    isolated::Isolated,
    local::Local,
};
use crate::{
    child::{Start, default_memory},
    code::Code,
};

const DEFAULT_WATCHDOG: Duration = Duration::from_secs(5);

/// A driver's library, and how one bus runs it.
#[derive(Clone)]
pub struct Driver {
    /// The plugin's own name.
    pub name: String,
    /// Its library.
    pub code: Arc<Code>,
    /// Its models, rates, settings and commands.
    pub info: Arc<DriverInfo>,
    /// It runs in a child process. By default, any but a bundled one does.
    pub is_isolated: bool,
    /// How long a call may take outside the line's calls.
    pub watchdog: Duration,
    /// How much its child process may allocate.
    pub memory_bytes: u64,
}

/// Equal drivers are the same build, run in the same way.
impl PartialEq for Driver {
    fn eq(&self, other: &Self) -> bool {
        (&self.code, self.is_isolated, self.watchdog, self.memory_bytes)
            == (&other.code, other.is_isolated, other.watchdog, other.memory_bytes)
    }
}

impl Driver {
    /// A stranger's driver describes itself in a child, and is not loaded into this process.
    pub(crate) fn of(code: Arc<Code>) -> Result<Self, String> {
        let in_this_process = || {
            let module = code.load()?.module;
            let info = DriverFactory::of(module).map(|driver| driver.describe()).transpose();
            Ok((module.identity().name.into(), info.map_err(|error| format!("it {error}"))?))
        };
        let in_a_child = || code.probe().map(|(description, info)| (description.name, info));
        let described = if code.is_bundled() { in_this_process() } else { in_a_child() };
        let (name, info) = described.map_err(|cause| code.blame(&cause))?;
        Ok(Self {
            info: Arc::new(info.ok_or(format!("`{name}` is logic, not a driver"))?),
            is_isolated: !code.is_bundled(),
            watchdog: DEFAULT_WATCHDOG,
            memory_bytes: default_memory(),
            name,
            code,
        })
    }

    /// Differs between any two builds of the library.
    pub fn build(&self) -> u64 {
        self.code.hash
    }

    /// Makes the instance for a bus. Its child, if it has one, dies with the calling thread.
    pub fn open(&self, bus: &BusConfig, supervision: &Supervision) -> Result<Instance> {
        let is_isolated = self.is_isolated && !supervision.is_virtual;
        self.start(&format!("driver {} on bus {}", self.name, bus.name), is_isolated, supervision)?
            .open(bus)
    }

    /// Makes an instance that doesn't serve the bus: it checks a plant, or explains a trace. A
    /// stranger's is in a child whatever the bus says, so that it can't harm a running controller.
    pub fn open_aside(&self, bus: &BusConfig) -> Result<Instance> {
        Self { is_isolated: !self.code.is_bundled(), ..self.clone() }
            .open(bus, &Supervision::default())
    }

    /// Explains the telegrams in `bytes`, with one result for each.
    pub fn decode(&self, bytes: &[u8]) -> Result<Vec<Result<Document>>> {
        self.start(&format!("driver {}", self.name), self.is_isolated, &Supervision::default())?
            .decode(bytes)
    }

    fn start(&self, label: &str, is_isolated: bool, supervision: &Supervision) -> Result<Instance> {
        let backend = self.backend(label, is_isolated, supervision).map_err(|cause| {
            Error::new(
                ErrorKind::Panicked,
                format!("the driver `{}` can't be loaded: {cause}", self.name),
            )
        })?;
        Ok(Instance::new(&self.name, backend, self.watchdog, self.code.is_bundled(), supervision))
    }

    fn backend(
        &self,
        label: &str,
        is_isolated: bool,
        supervision: &Supervision,
    ) -> Result<Box<dyn Backend>, String> {
        if !is_isolated {
            let factory = DriverFactory::of(self.code.load()?.module).ok_or("it is no driver")?;
            return Ok(Box::new(Local::new(factory)));
        }
        let start = Start {
            label: Some(label.into()),
            program: &self.code.program,
            library: self.code.file()?,
            memory_bytes: self.memory_bytes,
            stop: Some(supervision.stop.clone()),
        };
        Ok(Box::new(Isolated::start(start, supervision.watchdog.clone())?))
    }
}
