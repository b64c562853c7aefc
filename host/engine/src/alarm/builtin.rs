//! System alarms in the terms of configured ones.

use std::time::Duration;

use scanloop_base::pattern::Pattern;
use scanloop_model::{
    plant::{self, Condition, Limit, Plant},
    system_alarm::SystemAlarm,
};
use scanloop_sdk::Decimal;

use super::entry::Definition;

impl Definition {
    pub(super) fn of_system_alarm(alarm: SystemAlarm, message: Option<&str>) -> Self {
        Self { priority: alarm.priority(), latch: false, message: message.map(Into::into) }
    }
}

/// It is a watch on each device's `fault`.
pub(super) fn meter_fault(plant: &Plant) -> Option<plant::AlarmSettings> {
    let Definition { priority, latch, message } = Definition::of_system_alarm(
        SystemAlarm::MeterFault,
        Some("the meter reports an error of its own"),
    );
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
