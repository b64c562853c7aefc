//! `[[soak.step]]`

use std::time::Duration;

use scanloop_config::Table;
use scanloop_model::point::Layout;
use scanloop_sdk::{Value, driver::Access};

use super::CENTURY;
use crate::simulate::loads::{device, watts};

/// Something that happens to a device, a bus or a point.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Step {
    pub at: Duration,
    /// How long until it is undone, if it ever is.
    pub length: Option<Duration>,
    /// The name of a device, a bus or a point.
    pub subject: String,
    pub action: Action,
    /// Its line in the plant file.
    pub line: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Action {
    Die,
    Restart,
    Replace,
    RollOver,
    Load { watts: i32 },
    Unplug,
    Set(Value),
}

/// Something that happens to the controller.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ControllerStep {
    pub at: Duration,
    pub action: ControllerAction,
    /// How long the controller stays off.
    pub length: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ControllerAction {
    Restart,
    PowerCut,
    Reload,
}

impl ControllerAction {
    /// Its name as a fault.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Restart => "controller restart",
            Self::PowerCut => "power cut",
            Self::Reload => "reload",
        }
    }
}

/// Both lists are in the order of their times.
pub(super) fn read_all(table: &Table<'_>, layout: &Layout) -> (Vec<Step>, Vec<ControllerStep>) {
    let entries = table.tables("soak.step");
    let (of_controller, others): (Vec<_>, Vec<_>) =
        entries.iter().partition(|entry| entry.has("controller"));
    let mut steps = Vec::from_iter(others.into_iter().filter_map(|entry| step(entry, layout)));
    steps.sort_by_key(|step| step.at);
    let mut controller_steps = Vec::from_iter(
        of_controller.into_iter().filter_map(|entry| Some((controller_step(entry)?, entry))),
    );
    controller_steps.sort_by_key(|(step, _)| step.at);
    for ((earlier, _), (later, entry)) in
        controller_steps.iter().zip(controller_steps.iter().skip(1))
    {
        if later.at < earlier.at + earlier.length {
            entry.mistake(
                "at",
                "an earlier step keeps the controller off then. Choose a later time",
            );
        }
    }
    (steps, controller_steps.into_iter().map(|(step, _)| step).collect())
}

fn times(table: &Table<'_>) -> [Option<Duration>; 2] {
    table.require(&[("at", "\"2h\"")]);
    ["at", "for"].map(|key| table.duration(key, Duration::ZERO..=CENTURY))
}

fn controller_step(table: &Table<'_>) -> Option<ControllerStep> {
    let [at, length] = times(table);
    let word = table.choice("controller", ["restart", "power_cut", "reload"]);
    table.refuse_the_rest();
    let action = match word? {
        "restart" => ControllerAction::Restart,
        "power_cut" => ControllerAction::PowerCut,
        _ => ControllerAction::Reload,
    };
    if length.is_some() && action == ControllerAction::Reload {
        table.mistake("for", "a reload doesn't stop the controller. Remove `for`");
    }
    Some(ControllerStep { at: at?, action, length: length.unwrap_or_default() })
}

fn step(table: &Table<'_>, layout: &Layout) -> Option<Step> {
    let [at, length] = times(table);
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
                         or `bus` with action = \"unplug\"; or `set`, naming a writable point, with `value`; \
                         or `controller` (restart, power_cut, reload)";
            table.source.mistake(table.start, forms);
            return None;
        }
    };
    if length.is_some() && !matches!(action, Action::Die | Action::Unplug | Action::Load { .. }) {
        table.mistake("for", "only `die`, `unplug` and `load` can last `for` a while. Remove it");
    }
    Some(Step { at: at?, length, subject, action, line: table.source.line(table.start) })
}
