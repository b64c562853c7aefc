//! A plant that has passed every check, with its defaults filled in.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use jiff::tz::TimeZone;
use scanloop_base::{pattern::Pattern, runner::Punctuality};
use scanloop_plugin::{Driver, Launch};
use scanloop_sdk::{
    Decimal, Value,
    abi::LogicInfo,
    driver::{BusConfig, DeviceConfig, DeviceInfo, PointInfo},
};
use serde::{Deserialize, Serialize};

use super::sections::Sections;

#[derive(Clone)]
pub struct Plant {
    pub timezone: TimeZone,
    pub scan: ScanSettings,
    pub store: StoreSettings,
    pub buses: Vec<Arc<BusSettings>>,
    pub variables: Vec<Variable>,
    pub logic: Vec<LogicSettings>,
    pub alarms: Vec<Arc<AlarmSettings>>,
    /// The tables that an interface or the simulation has read for itself.
    pub sections: Sections,
    pub warnings: Vec<String>,
}

impl Plant {
    pub fn output_bindings(&self) -> impl Iterator<Item = (&LogicSettings, &OutputBinding)> {
        self.logic
            .iter()
            .flat_map(|logic| logic.output_bindings.iter().map(move |binding| (logic, binding)))
    }

    /// The module and its output that drive the point with this name.
    pub fn binding_to(&self, point: &str) -> Option<(&LogicSettings, &OutputBinding)> {
        self.output_bindings().find(|(_, binding)| binding.target == point)
    }

    /// How long the scan waits for a module.
    pub fn budget_of(&self, logic: &LogicSettings) -> Duration {
        logic.budget.unwrap_or(self.scan.cycle / 2 / self.logic.len().max(1) as u32)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct ScanSettings {
    pub cycle: Duration,
    pub punctuality: Punctuality,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoreSettings {
    pub dir: PathBuf,
    pub history: bool,
    /// The longest that a sample or a module's state waits to be written.
    pub flush: Duration,
    /// For how long each change, each quarter hour's summary, and each counter reading is kept.
    pub keep_raw: Duration,
    pub keep_quarters: Duration,
    pub keep_counters: Duration,
    /// Of the history, in bytes.
    pub max_size: u64,
}

#[derive(Clone)]
pub struct BusSettings {
    pub driver: Driver,
    pub port: PortAddress,
    pub config: BusConfig,
    /// After the first try.
    pub retries: u32,
    pub devices: Vec<DeviceSettings>,
}

impl BusSettings {
    /// The share of the line's time that the devices' periods are expected to ask for.
    pub fn load(&self) -> f64 {
        self.devices
            .iter()
            .fold(0.0, |load, device| load + device.info.poll_time.div_duration_f64(device.period))
    }

    /// True if a bus that runs with these settings can go on with `other`'s devices.
    pub fn has_line_of(&self, other: &Self) -> bool {
        (self.driver.build, &self.port, &self.config)
            == (other.driver.build, &other.port, &other.config)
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
            Self::Replay(path) => write!(f, "replay:{}", path.display()),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceSettings {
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
pub struct LogicSettings {
    pub name: String,
    /// The plugin's own name, whichever way the file has named it.
    pub plugin: String,
    pub launch: Launch,
    pub info: LogicInfo,
    /// For each of the plugin's inputs, what it is bound to.
    pub inputs: Vec<Vec<Pattern>>,
    /// The plugin's outputs, with their units settled.
    pub outputs: Vec<PointInfo>,
    pub output_bindings: Vec<OutputBinding>,
    /// `None` is its share of half the cycle.
    pub budget: Option<Duration>,
}

/// An output that is written to another point.
#[derive(Clone, Debug, PartialEq)]
pub struct OutputBinding {
    pub output: String,
    pub target: String,
    /// `None` leaves the target as it is.
    pub fallback: Option<Value>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AlarmSettings {
    pub name: Arc<str>,
    pub point: Pattern,
    pub condition: Condition,
    pub deadband: Decimal,
    pub on_delay: Duration,
    pub off_delay: Duration,
    pub priority: Priority,
    /// It stays active until it is acknowledged.
    pub latch: bool,
    pub message: Option<Arc<str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    Low,
    Medium,
    High,
    Critical,
}

impl Priority {
    pub const ALL: [Self; 4] = [Self::Low, Self::Medium, Self::High, Self::Critical];

    pub fn name(self) -> &'static str {
        ["low", "medium", "high", "critical"][self as usize]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Above(Limit),
    Below(Limit),
    Equals(Limit),
    /// The value has moved by more than `step` within `per`.
    Rate {
        step: Limit,
        per: Duration,
    },
    UnchangedFor(Duration),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Limit {
    Fixed(Value),
    /// The value of the point with this name.
    Point(String),
}

impl Condition {
    pub fn limit(&self) -> Option<&Limit> {
        match self {
            Self::Above(limit) | Self::Below(limit) | Self::Equals(limit) => Some(limit),
            Self::Rate { step, .. } => Some(step),
            Self::UnchangedFor(_) => None,
        }
    }
}
