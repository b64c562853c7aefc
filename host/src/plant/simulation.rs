//! `[[simulation.load]]` and `[soak]`: what only simulated runs and soak tests look at.

use std::{sync::Arc, time::Duration};

use scanloop_sdk::{Decimal, Value, ValueKind, driver::Access};

use super::{AlarmSettings, Condition, Limit, Priority, bus::YEAR, table::Table};
use crate::{
    alarm::watched_points,
    input::{Spoken, suggest},
    point::{Layout, Pattern},
};

const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);

/// A load behind a simulated meter, which runs while a relay is on.
#[derive(Clone, Debug, PartialEq)]
pub struct SwitchedLoad {
    pub meter: String,
    pub relay: String,
    pub watts: u32,
}

#[derive(Clone, Default)]
pub struct Scenario {
    /// In the order of their times.
    pub steps: Vec<Step>,
    /// Each is an alarm that must never be raised, with the expectation in words as its message.
    pub expectations: Vec<Arc<AlarmSettings>>,
    /// The share of the cycles that may be missed.
    pub most_overruns: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub at: Duration,
    /// How long until it is undone, if it ever is.
    pub length: Option<Duration>,
    /// The name of a device, a bus or a point.
    pub subject: String,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Die,
    Restart,
    Replace,
    RollOver,
    Load { watts: u32 },
    Unplug,
    Set(Value),
}

pub(super) fn loads(table: &Table<'_>, layout: &Layout) -> Vec<SwitchedLoad> {
    let load = |table: &Table<'_>| {
        table.require(&[("meter", "\"shop\""), ("relay", "\"relays.relay1\""), ("power", "2.5")]);
        let (meter, relay, watts) =
            (device(table, "meter", layout), table.text("relay"), watts(table, "power"));
        table.refuse_the_rest();
        let relay = table.checked("relay", layout.require(relay?.trim()))?;
        if (relay.info.kind, relay.info.access) != (ValueKind::Bool, Access::State)
            || layout.owner(relay).is_none()
        {
            table.mistake(
                "relay",
                format!("{} is no relay. Name a device's writable true-or-false point", relay.name),
            );
        }
        Some(SwitchedLoad { meter: meter?, relay: relay.name.to_string(), watts: watts? })
    };
    let loads = table.tables("simulation.load").iter().filter_map(load).collect();
    table.refuse_the_rest();
    loads
}

pub(super) fn soak(table: &Table<'_>, layout: &Layout) -> Scenario {
    let mut steps =
        Vec::from_iter(table.tables("soak.step").iter().filter_map(|it| step(it, layout)));
    steps.sort_by_key(|step| step.at);
    let expected = table.tables("soak.expect");
    let expectations =
        expected.iter().zip(1..).filter_map(|(it, number)| expectation(it, number, layout));
    let percent = table.number("max_overruns_percent").map_or(1.0, Decimal::to_f64);
    if !(0.0..=100.0).contains(&percent) {
        table.mistake("max_overruns_percent", "`max_overruns_percent` must be from 0 to 100");
    }
    table.refuse_the_rest();
    Scenario { steps, expectations: expectations.collect(), most_overruns: percent / 100.0 }
}

fn step(table: &Table<'_>, layout: &Layout) -> Option<Step> {
    table.require(&[("at", "\"2h\"")]);
    let [at, length] = ["at", "for"].map(|key| table.duration(key, Duration::ZERO..=CENTURY));
    let action = table.choice("action", ["die", "restart", "replace", "rollover", "unplug"]);
    let (device, load) = (device(table, "device", layout), watts(table, "load"));
    let buses = || layout.plant().buses.iter().map(|bus| bus.config.name.as_str());
    let bus = table.text("bus").and_then(|_| table.choice("bus", Vec::from_iter(buses())));
    let point =
        table.text("set").and_then(|name| table.checked("set", layout.require(name.trim())));
    let value =
        table.item("value").and(point).and_then(|point| table.value_of("value", point.info.kind));
    table.refuse_the_rest();
    let given = ["device", "bus", "set", "action", "load", "value"].map(|key| table.has(key));
    let (subject, action) = match (given, action) {
        ([true, false, false, true, false, false], Some("die")) => (device?, Action::Die),
        ([true, false, false, true, false, false], Some("restart")) => (device?, Action::Restart),
        ([true, false, false, true, false, false], Some("replace")) => (device?, Action::Replace),
        ([true, false, false, true, false, false], Some("rollover")) => (device?, Action::RollOver),
        ([true, false, false, false, true, false], _) => (device?, Action::Load { watts: load? }),
        ([false, true, false, true, false, false], Some("unplug")) => (bus?.into(), Action::Unplug),
        ([false, false, true, false, false, true], _) if point?.info.access != Access::Read => {
            (point?.name.to_string(), Action::Set(value?))
        }
        ([_, _, _, true, ..], None) => return None,
        _ => {
            let forms = "a step has `device` with `action` (die, restart, replace, rollover) or `load`; \
                         or `bus` with action = \"unplug\"; or `set`, naming a writable point, with `value`";
            table.source.mistake(table.start, forms);
            return None;
        }
    };
    if length.is_some() && !matches!(action, Action::Die | Action::Unplug | Action::Load { .. }) {
        table.mistake("for", "only `die`, `unplug` and `load` can last `for` a while. Remove it");
    }
    Some(Step { at: at?, length, subject, action })
}

fn expectation(table: &Table<'_>, number: usize, layout: &Layout) -> Option<Arc<AlarmSettings>> {
    table.require(&[("point", "\"site.total\"")]);
    let (point, length) = (table.text("point"), table.duration("for", Duration::ZERO..=YEAR));
    let number_at = |key| table.number(key).map(Value::from);
    let conditions = [
        ("above", number_at("never_above"), Condition::Above as fn(_) -> _),
        ("below", number_at("never_below"), Condition::Below),
        ("at", table.value("never_equals"), Condition::Equals),
    ];
    table.refuse_the_rest();
    if ["never_above", "never_below", "never_equals"]
        .into_iter()
        .filter(|key| table.has(key))
        .count()
        != 1
    {
        let message =
            "an expectation needs exactly one of `never_above`, `never_below` and `never_equals`";
        table.source.mistake(table.start, message);
    }
    let (word, limit, condition) =
        conditions.into_iter().find_map(|(word, limit, make)| Some((word, limit?, make)))?;
    let (point, on_delay) = (Pattern::new(point?.trim()), length.unwrap_or_default());
    let words = match length {
        Some(length) => format!("{point} never stays {word} {limit} for {}", Spoken(length)),
        None => format!("{point} is never {word} {limit}"),
    };
    let alarm = AlarmSettings {
        // No alarm of the plant's can have a space in its name.
        name: format!("expectation {number}").into(),
        point,
        condition: condition(Limit::Fixed(limit)),
        deadband: Decimal::ZERO,
        on_delay,
        off_delay: Duration::ZERO,
        priority: Priority::Critical,
        latch: false,
        message: Some(words.into()),
    };
    table.checked("point", watched_points(&alarm, layout))?;
    Some(Arc::new(alarm))
}

fn device(table: &Table<'_>, key: &str, layout: &Layout) -> Option<String> {
    let name = table.text(key)?.trim();
    let known = layout.devices().iter().take(5000).map(|device| &*device.name);
    let found = layout.find_device(name).map(|_| name.to_owned());
    table.checked(
        key,
        found.ok_or_else(|| format!("there is no device `{name}`.{}", suggest(name, known))),
    )
}

fn watts(table: &Table<'_>, key: &str) -> Option<u32> {
    let kilowatts = Some(table.number(key)?.to_f64()).filter(|it| (0.0..=100.0).contains(it));
    let watts = kilowatts.map(|it| (1000.0 * it).round() as u32);
    table.checked(key, watts.ok_or(format!("`{key}` must be from 0 to 100 kW")))
}
