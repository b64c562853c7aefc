//! A plant that has passed every check, with its defaults filled in.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use jiff::tz::TimeZone;
use scanloop_sdk::{
    Value,
    abi::DriverFactory,
    driver::{BusConfig, DeviceConfig, DeviceInfo, DriverInfo, PointInfo},
};

#[derive(Clone, Debug)]
pub struct Plant {
    pub timezone: TimeZone,
    pub scan: Scan,
    pub buses: Vec<Arc<Bus>>,
    pub variables: Vec<Variable>,
    pub logic: Vec<Logic>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scan {
    pub cycle: Duration,
    /// The `SCHED_FIFO` priority to ask for.
    pub realtime_priority: Option<u8>,
    pub lock_memory: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Bus {
    pub driver: Driver,
    pub port: PortAddress,
    pub config: BusConfig,
    /// After the first try.
    pub retries: u32,
    pub devices: Vec<Device>,
}

/// A loaded driver plugin.
#[derive(Clone)]
pub struct Driver {
    pub name: String,
    pub factory: DriverFactory,
    pub info: Arc<DriverInfo>,
}

/// A driver stays loaded for as long as the program runs, so its name identifies it.
impl PartialEq for Driver {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum PortAddress {
    Serial(PathBuf),
    /// `HOST:PORT`.
    Tcp(String),
    /// A capture file.
    Replay(PathBuf),
}

impl fmt::Display for PortAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => write!(f, "{}", path.display()),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::Replay(path) => write!(f, "replay:{}", path.display()),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub config: DeviceConfig,
    /// What the driver said when the device was attached.
    pub info: Arc<DeviceInfo>,
    pub label: Option<String>,
    pub period: Duration,
    /// `None` is three effective periods.
    pub stale_after: Option<Duration>,
    /// It keeps its period on a crowded bus.
    pub high_priority: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub point: PointInfo,
    pub initial: Value,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Logic {
    pub name: String,
    /// The plugin's outputs, with their units settled.
    pub outputs: Vec<PointInfo>,
    pub drives: Vec<Drive>,
}

/// A logic output that is written to a variable or to a device's point.
#[derive(Clone, Debug, PartialEq)]
pub struct Drive {
    /// The output's name, without the module's.
    pub output: String,
    pub point: String,
    /// Written while the output is not good, when the module is removed, and on a clean stop.
    pub fallback: Option<Value>,
}
