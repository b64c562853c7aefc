//! The alarms that need no configuration. One of the plant's own with the same name replaces it.

use std::time::Duration;

use scanloop_sdk::Decimal;

use super::entry::Definition;
use crate::{
    notice::SystemAlarm,
    plant::{self, Condition, Limit, Plant, Priority},
    point::{Layout, Pattern},
};

const ALL: [(SystemAlarm, &str, Priority); 8] = [
    (SystemAlarm::DeviceOffline, "device_offline", Priority::Medium),
    (SystemAlarm::MeterFault, "meter_fault", Priority::Medium),
    (SystemAlarm::BusDown, "bus_down", Priority::High),
    (SystemAlarm::LogicFailed, "logic_failed", Priority::High),
    (SystemAlarm::ScanOverruns, "scan_overruns", Priority::Medium),
    (SystemAlarm::StoreFailed, "store_failed", Priority::High),
    (SystemAlarm::StoreFull, "store_full", Priority::High),
    (SystemAlarm::PointForced, "point_forced", Priority::Low),
];

impl SystemAlarm {
    /// The name of its alarm.
    pub fn name(self) -> &'static str {
        ALL[self as usize].1
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        ALL.iter().find(|(_, known, _)| *known == name).map(|(system_alarm, ..)| *system_alarm)
    }

    pub(super) fn definition(self, message: Option<&str>) -> Definition {
        Definition {
            priority: ALL[self as usize].2,
            latch: false,
            message: message.map(Into::into),
        }
    }

    pub(super) fn is_replaced(self, plant: &Plant) -> bool {
        plant.alarms.iter().any(|alarm| *alarm.name == *self.name())
    }

    /// Whether the plant has something of this name that can have the trouble.
    pub(super) fn can_strike(self, subject: &str, layout: &Layout) -> bool {
        let plant = layout.plant();
        !self.is_replaced(plant)
            && match self {
                Self::DeviceOffline => {
                    subject.ends_with(".online") && layout.find(subject).is_some()
                }
                Self::PointForced => layout.find(subject).is_some(),
                Self::BusDown => plant.buses.iter().any(|bus| bus.config.name == subject),
                Self::LogicFailed => plant.logic.iter().any(|logic| logic.name == subject),
                Self::ScanOverruns => subject == "scan",
                Self::StoreFailed | Self::StoreFull => {
                    subject.contains('.')
                        && (plant.store.history || !subject.starts_with("history"))
                }
                Self::MeterFault => false,
            }
    }
}

/// It is a watch on each device's `fault`.
pub(super) fn meter_fault(plant: &Plant) -> Option<plant::AlarmSettings> {
    let Definition { priority, latch, message } =
        SystemAlarm::MeterFault.definition(Some("the meter reports an error of its own"));
    (!SystemAlarm::MeterFault.is_replaced(plant)).then(|| plant::AlarmSettings {
        name: SystemAlarm::MeterFault.name().into(),
        point: Pattern::new("*.fault"),
        condition: Condition::Equals(Limit::Fixed(true.into())),
        deadband: Decimal::ZERO,
        on_delay: Duration::ZERO,
        off_delay: Duration::ZERO,
        priority,
        latch,
        message,
    })
}
