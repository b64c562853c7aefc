//! A plant that has passed every check, with its defaults filled in.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use jiff::tz::TimeZone;
use scanloop_sdk::{
    Decimal, Value, ValueKind,
    abi::{DriverFactory, LogicFactory, LogicInfo},
    driver::{BusConfig, DeviceConfig, DeviceInfo, DriverInfo, PointInfo, Settings},
};

use crate::point::Pattern;

#[derive(Clone)]
pub struct Plant {
    pub timezone: TimeZone,
    pub scan: Scan,
    pub store: super::Store,
    pub buses: Vec<Arc<Bus>>,
    pub variables: Vec<Variable>,
    pub logic: Vec<Logic>,
    pub alarms: Vec<Alarm>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scan {
    pub cycle: Duration,
    /// The `SCHED_FIFO` priority to ask for.
    pub realtime_priority: Option<u8>,
    pub lock_memory: bool,
}

#[derive(Clone)]
pub struct Bus {
    pub driver: Driver,
    pub port: PortAddress,
    pub config: BusConfig,
    /// After the first try.
    pub retries: u32,
    pub devices: Vec<Device>,
}

impl Bus {
    /// The share of the line's time that the devices' periods are expected to ask for.
    pub fn load(&self) -> f64 {
        self.devices
            .iter()
            .fold(0.0, |load, it| load + it.info.poll_time.div_duration_f64(it.period))
    }
}

/// A loaded driver plugin.
#[derive(Clone)]
pub struct Driver {
    pub name: String,
    pub factory: DriverFactory,
    pub info: Arc<DriverInfo>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum PortAddress {
    Serial(PathBuf),
    /// `HOST:PORT`.
    Tcp(String),
    /// A capture file.
    Replay(PathBuf),
}

impl PortAddress {
    /// The same for all names of one port.
    pub fn identity(&self) -> Self {
        match self {
            Self::Serial(path) => Self::Serial(
                path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or(path.clone()),
            ),
            other => other.clone(),
        }
    }
}

impl fmt::Display for PortAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => write!(f, "{}", path.display()),
            Self::Replay(path) => write!(f, "replay:{}", path.display()),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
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

#[derive(Clone)]
pub struct Logic {
    pub name: String,
    pub plugin: LogicFactory,
    pub params: Settings,
    pub info: LogicInfo,
    /// For each of the plugin's inputs, what it is bound to.
    pub inputs: Vec<Vec<Pattern>>,
    /// The plugin's outputs, with their units settled.
    pub outputs: Vec<PointInfo>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Alarm {
    pub name: String,
    pub point: Pattern,
    pub condition: Condition,
    pub deadband: Decimal,
    pub on_delay: Duration,
    pub off_delay: Duration,
    pub priority: &'static str,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Above(Decimal),
    Below(Decimal),
    Equals(Value),
}

impl Condition {
    /// The type of the points that it applies to.
    pub fn kind(&self) -> ValueKind {
        match self {
            Self::Equals(value) => value.kind(),
            _ => ValueKind::Number,
        }
    }
}
