//! `[[alarm]]`

use std::time::Duration;

use scanloop_sdk::Decimal;

use super::{Alarm, Condition, Loader, bus::YEAR, reader::Table};
use crate::point::Pattern;

impl Loader<'_> {
    pub(super) fn alarm(&mut self, table: &Table<'_>) -> Option<Alarm> {
        table.require(&[("name", "\"overvoltage\""), ("point", "\"*.voltage\"")]);
        let (name, point) = (self.alarm_names.claim_name(table), table.text("point"));
        let conditions = [
            table.number("above").map(Condition::Above),
            table.number("below").map(Condition::Below),
            table.value("equals").map(Condition::Equals),
        ];
        if ["above", "below", "equals"].into_iter().filter(|key| table.has(key)).count() != 1 {
            table.source.mistake(
                table.start,
                "an alarm needs exactly one of `above`, `below` and `equals`",
            );
        }
        let deadband = table.number("deadband").unwrap_or_default();
        if deadband < Decimal::ZERO {
            table.mistake("deadband", "`deadband` can't be negative. Leave out the sign");
        }
        let [on_delay, off_delay] = ["on_delay", "off_delay"]
            .map(|key| table.duration(key, Duration::ZERO..=YEAR).unwrap_or_default());
        let priority =
            table.choice("priority", ["low", "medium", "high", "critical"]).unwrap_or("medium");
        table.refuse_the_rest();
        let (point, condition) =
            (Pattern::new(point?.trim()), conditions.into_iter().flatten().next()?);
        Some(Alarm { name: name?, point, condition, deadband, on_delay, off_delay, priority })
    }
}
