//! `[[alarm]]`

use std::time::Duration;

use scanloop_base::pattern::Pattern;
use scanloop_model::plant::{AlarmSettings, Condition, Limit, Priority, Variable};
use scanloop_sdk::{Decimal, Value, ValueKind};

use super::{Loader, bus::YEAR, table::Table};

const CONDITIONS: [&str; 5] = ["above", "below", "equals", "rate_above", "unchanged_for"];
const SECOND: Duration = Duration::from_secs(1);

impl Loader<'_> {
    pub(super) fn alarm(
        &mut self,
        table: &Table<'_>,
        variables: &[Variable],
    ) -> Option<AlarmSettings> {
        table.require(&[("name", "\"overvoltage\""), ("point", "\"*.voltage\"")]);
        let (name, point) = (self.alarm_names.claim_name(table), table.text("point"));
        let condition = condition(table, variables);
        let deadband = table.number("deadband").unwrap_or_default();
        if deadband < Decimal::ZERO {
            table.mistake("deadband", "`deadband` can't be negative. Leave out the sign");
        }
        let [on_delay, off_delay] = ["on_delay", "off_delay"]
            .map(|key| table.duration(key, Duration::ZERO..=YEAR).unwrap_or_default());
        let priority = table.choice("priority", Priority::ALL.map(Priority::name));
        let priority = Priority::ALL.into_iter().find(|known| Some(known.name()) == priority);
        let (latch, message) = (table.flag("latch"), table.text("message"));
        table.refuse_the_rest();
        Some(AlarmSettings {
            name: name?.into(),
            point: Pattern::new(point?.trim()),
            condition: condition?,
            deadband,
            on_delay,
            off_delay,
            priority: priority.unwrap_or(Priority::Medium),
            latch: latch.unwrap_or(false),
            message: message.map(Into::into),
        })
    }
}

pub(super) fn condition(table: &Table<'_>, variables: &[Variable]) -> Option<Condition> {
    if CONDITIONS.into_iter().filter(|key| table.has(key)).count() != 1 {
        let message = "an alarm needs exactly one of `above`, `below`, `equals`, `rate_above` and `unchanged_for`";
        table.source.mistake(table.start, message);
    }
    let per = table.duration("per", SECOND..=YEAR);
    if per.is_some() && !table.has("rate_above") {
        table.mistake("per", "`per` goes with `rate_above`. Remove it");
    }
    // Text that names a number or bool variable means that variable. Any other text is literal.
    let equal = |value: Value| {
        let mut others = variables
            .iter()
            .map(|variable| &variable.point)
            .filter(|point| point.kind != ValueKind::Text);
        let named = others.find(|point| Some(point.name.as_str()) == value.as_text());
        named.map_or(Limit::Fixed(value), |point| Limit::Point(point.name.clone()))
    };
    let conditions = [
        limit(table, "above").map(Condition::Above),
        limit(table, "below").map(Condition::Below),
        table.value("equals").map(equal).map(Condition::Equals),
        limit(table, "rate_above")
            .map(|step| Condition::Rate { step, per: per.unwrap_or(60 * SECOND) }),
        table.duration("unchanged_for", SECOND..=YEAR).map(Condition::UnchangedFor),
    ];
    conditions.into_iter().flatten().next()
}

fn limit(table: &Table<'_>, key: &str) -> Option<Limit> {
    let name = table.item(key)?.as_str().map(str::trim);
    match name.filter(|name| name.starts_with(|first: char| first.is_alphabetic() || first == '_'))
    {
        Some(name) => Some(Limit::Point(name.into())),
        None => table.number(key).map(|number| Limit::Fixed(number.into())),
    }
}
