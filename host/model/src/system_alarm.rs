//! The alarms that need no configuration. One of the plant's own with the same name replaces it.

use crate::{
    plant::{Plant, Priority},
    point::Layout,
};

/// The alarms that need no configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SystemAlarm {
    DeviceOffline,
    MeterFault,
    BusDown,
    LogicFailed,
    ScanOverruns,
    StoreFailed,
    StoreFull,
    PointForced,
    WriteFailed,
    DriverFailed,
    InterfaceDown,
}

const ALL: [(SystemAlarm, &str, Priority); 11] = [
    (SystemAlarm::DeviceOffline, "device_offline", Priority::Medium),
    (SystemAlarm::MeterFault, "meter_fault", Priority::Medium),
    (SystemAlarm::BusDown, "bus_down", Priority::High),
    (SystemAlarm::LogicFailed, "logic_failed", Priority::High),
    (SystemAlarm::ScanOverruns, "scan_overruns", Priority::Medium),
    (SystemAlarm::StoreFailed, "store_failed", Priority::High),
    (SystemAlarm::StoreFull, "store_full", Priority::High),
    (SystemAlarm::PointForced, "point_forced", Priority::Low),
    (SystemAlarm::WriteFailed, "write_failed", Priority::High),
    (SystemAlarm::DriverFailed, "driver_failed", Priority::High),
    (SystemAlarm::InterfaceDown, "interface_down", Priority::Medium),
];

impl SystemAlarm {
    /// The name of its alarm.
    pub fn name(self) -> &'static str {
        ALL[self as usize].1
    }

    pub fn named(name: &str) -> Option<Self> {
        ALL.iter().find(|(_, known, _)| *known == name).map(|(system_alarm, ..)| *system_alarm)
    }

    /// The priority of its alarm.
    pub fn priority(self) -> Priority {
        ALL[self as usize].2
    }

    pub fn is_replaced(self, plant: &Plant) -> bool {
        plant.alarms.iter().any(|alarm| *alarm.name == *self.name())
    }

    /// Whether the plant has something of this name that can have the trouble.
    pub fn can_strike(self, subject: &str, layout: &Layout) -> bool {
        let plant = layout.plant();
        !self.is_replaced(plant)
            && match self {
                Self::DeviceOffline => {
                    subject.ends_with(".online") && layout.find(subject).is_some()
                }
                Self::PointForced | Self::WriteFailed => layout.find(subject).is_some(),
                Self::BusDown | Self::DriverFailed => {
                    plant.buses.iter().any(|bus| bus.config.name == subject)
                }
                Self::LogicFailed => plant.logic.iter().any(|logic| logic.name == subject),
                Self::ScanOverruns => subject == "scan",
                Self::StoreFailed | Self::StoreFull => {
                    subject.contains('.')
                        && (plant.store.history || !subject.starts_with("history"))
                }
                Self::InterfaceDown => plant.sections.has_key(subject),
                Self::MeterFault => false,
            }
    }
}
