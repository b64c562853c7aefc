//! `[soak]`: what happens in a soak test, and what is expected of it.

use std::{sync::Arc, time::Duration};

use scanloop_base::{input::Spoken, pattern::Pattern};
use scanloop_config::{Section, SectionContext, Table, YEAR};
use scanloop_model::{
    binding::watched_points,
    plant::{AlarmSettings, Condition, Limit, Plant, Priority},
    point::Layout,
    sections::Sections,
};
use scanloop_sdk::{Decimal, Value, driver::Access};

use crate::simulate::loads::{device, watts};

const USUAL_OVERRUNS_PERCENT: f64 = 1.0;
const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);

/// The table `[soak]`.
pub struct SoakSection;

impl Section for SoakSection {
    fn key(&self) -> &'static str {
        "soak"
    }

    fn parse(&self, table: &Table<'_>, context: &SectionContext<'_>, sections: &mut Sections) {
        if let Some(layout) = context.layout {
            sections.insert(scenario(table, layout));
        }
    }
}

#[derive(Clone)]
pub(crate) struct Scenario {
    /// In the order of their times.
    pub steps: Vec<Step>,
    /// Each is an alarm that must never be raised, with the expectation in words as its message.
    pub expectations: Vec<Arc<AlarmSettings>>,
    /// The share of the cycles that may be missed.
    pub most_overruns: f64,
}

impl Scenario {
    /// An empty one for a plant without `[soak]`.
    pub(crate) fn of(plant: &Plant) -> &Self {
        static EMPTY: Scenario = Scenario {
            steps: Vec::new(),
            expectations: Vec::new(),
            most_overruns: USUAL_OVERRUNS_PERCENT / 100.0,
        };
        plant.sections.get().unwrap_or(&EMPTY)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Step {
    pub at: Duration,
    /// How long until it is undone, if it ever is.
    pub length: Option<Duration>,
    /// The name of a device, a bus or a point.
    pub subject: String,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Action {
    Die,
    Restart,
    Replace,
    RollOver,
    Load { watts: u32 },
    Unplug,
    Set(Value),
}

fn scenario(table: &Table<'_>, layout: &Layout) -> Scenario {
    let mut steps =
        Vec::from_iter(table.tables("soak.step").iter().filter_map(|entry| step(entry, layout)));
    steps.sort_by_key(|step| step.at);
    let expected = table.tables("soak.expect");
    let expectations =
        expected.iter().zip(1..).filter_map(|(entry, number)| expectation(entry, number, layout));
    let percent =
        table.number("max_overruns_percent").map_or(USUAL_OVERRUNS_PERCENT, Decimal::to_f64);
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
    let device = device(table, "device", layout);
    let load = watts(table, "load", device.as_deref(), layout);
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
