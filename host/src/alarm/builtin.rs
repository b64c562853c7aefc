//! The alarms that need no configuration. One of the plant's own with the same name replaces it.

use std::time::Duration;

use scanloop_sdk::Decimal;

use super::entry::Definition;
use crate::{
    notice::Trouble,
    plant::{self, Condition, Limit, Plant, Priority},
    point::{Layout, Pattern},
};

const ALL: [(Trouble, &str, Priority); 8] = [
    (Trouble::DeviceOffline, "device_offline", Priority::Medium),
    (Trouble::MeterFault, "meter_fault", Priority::Medium),
    (Trouble::BusDown, "bus_down", Priority::High),
    (Trouble::LogicFailed, "logic_failed", Priority::High),
    (Trouble::ScanOverruns, "scan_overruns", Priority::Medium),
    (Trouble::StoreFailed, "store_failed", Priority::High),
    (Trouble::StoreFull, "store_full", Priority::High),
    (Trouble::PointForced, "point_forced", Priority::Low),
];

impl Trouble {
    /// The name of its alarm.
    pub fn name(self) -> &'static str {
        ALL[self as usize].1
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        ALL.iter().find(|(_, known, _)| *known == name).map(|(trouble, ..)| *trouble)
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
pub(super) fn meter_fault(plant: &Plant) -> Option<plant::Alarm> {
    let Definition { priority, latch, message } =
        Trouble::MeterFault.definition(Some("the meter reports an error of its own"));
    (!Trouble::MeterFault.is_replaced(plant)).then(|| plant::Alarm {
        name: Trouble::MeterFault.name().into(),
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
