//! `[[variable]]`

use scanloop_model::plant::{Bounds, Variable};
use scanloop_sdk::{
    ValueKind,
    driver::{Access, PointInfo},
};

use crate::{Loader, Table};

impl Loader<'_> {
    pub(super) fn variable(&mut self, table: &Table<'_>) -> Option<Variable> {
        table.require(&[("name", "\"limit\""), ("initial", "12.0")]);
        let (name, initial, unit) =
            (self.names.claim_name(table), table.value("initial"), table.text("unit"));
        let bounds = Bounds { min: table.number("min"), max: table.number("max") };
        table.refuse_the_rest();
        let (mut point, initial) = (PointInfo::number(name?, unit.unwrap_or_default()), initial?);
        (point.access, point.kind) = (Access::State, initial.kind());
        if point.kind != ValueKind::Number && bounds != Bounds::default() {
            let key = if bounds.min.is_some() { "min" } else { "max" };
            table.mistake(
                key,
                format!("`{key}` is for numbers, and this variable is {}. Remove it", point.kind),
            );
        } else if bounds.min.zip(bounds.max).is_some_and(|(min, max)| min > max) {
            table.mistake("min", "`min` is above `max`. Swap them");
        } else if !bounds.allow(&initial) {
            table.mistake("initial", format!("`initial` must be {bounds}, not {initial}"));
        }
        Some(Variable { point, initial, bounds })
    }
}
