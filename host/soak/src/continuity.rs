//! What a restart must not lose: the alarms' states, the variables' values, and the relays' fallbacks.

use std::{collections::BTreeMap, path::Path, time::Duration};

use scanloop_model::{
    alarm::{AlarmChange, AlarmKey, AlarmState},
    binding::bound_outputs,
    mirror::Mirror,
    point::{Layout, Point, PointId},
};
use scanloop_sdk::{Sample, Value};
use scanloop_store::journal::{self, Query};

use super::{
    Finding, Reason,
    scenario::{Action, Scenario},
    simulate::{Place, Simulation},
    switchings::is_relay,
};

/// The state of each alarm that is not normal.
pub(crate) type OpenAlarms = BTreeMap<AlarmKey, AlarmState>;

/// Every time is counted from the test's start.
#[derive(Default)]
pub(crate) struct Continuity {
    pub open_alarms: OpenAlarms,
    /// Those that the new controller has yet to announce again.
    awaited_alarms: OpenAlarms,
    /// The number of the latest change, counted over all controllers.
    latest_change: u64,
    /// What makes the present controller's numbers such numbers.
    renumbering: i64,
    /// By name, the values that a variable may come back with.
    awaited_variables: BTreeMap<String, Vec<Value>>,
    /// Those that the checker has yet to be given.
    pub findings: Vec<Finding>,
}

impl Continuity {
    /// `mirror` has what the controller had last published.
    pub(crate) fn controller_stopped(&mut self, mirror: &Mirror, now: Duration) {
        self.awaited_alarms = self.open_alarms.clone();
        self.renumbering = self.latest_change as i64;
        let Some(layout) = mirror.layout() else { return };
        let plant = layout.plant();
        for name in plant.variables.iter().map(|variable| &variable.point.name) {
            let sample = layout.find(name).and_then(|point| mirror.sample(point.id));
            let shown = sample.filter(|sample| !sample.forced).and_then(Sample::good_value);
            let Some(shown) = shown.filter(|_| plant.binding_to(name).is_none()) else { continue };
            // A value is on disk a cycle before it is shown.
            let is_under_way = |at| at <= now && now <= at + 2 * plant.scan.cycle;
            let sets = Scenario::of(plant).steps.iter().filter_map(|step| match &step.action {
                Action::Set(value) if step.subject == *name && is_under_way(step.at) => Some(value),
                _ => None,
            });
            self.awaited_variables
                .insert(name.clone(), [shown].into_iter().chain(sets).cloned().collect());
        }
    }

    pub(crate) fn point(&mut self, id: PointId, sample: &Sample, mirror: &Mirror, now: Duration) {
        if !self.awaited_variables.is_empty()
            && let Some(point) = mirror.layout().and_then(|layout| layout.point(id))
            && let Some(values) = self.awaited_variables.remove(&*point.name)
            && !sample.good_value().is_some_and(|value| values.contains(value))
        {
            let found = sample.good_value().map_or(sample.quality.to_string(), Value::to_string);
            let text = format!("it was {} before the restart, and is {found} after it", values[0]);
            self.findings.push(Finding::new(Reason::LostWrite, now, &point.name, text));
        }
    }

    /// Gives the change with its number in the whole test, or `None` if it only tells again of a state
    /// from before the restart.
    pub(crate) fn alarm(&mut self, change: &AlarmChange) -> Option<AlarmChange> {
        let key = change.key();
        if self.awaited_alarms.get(&key) == Some(&change.state) {
            self.awaited_alarms.remove(&key);
            self.renumbering -= 1;
            return None;
        }
        match change.state {
            AlarmState::Normal => self.open_alarms.remove(&key),
            state => self.open_alarms.insert(key, state),
        };
        self.latest_change = change.number.saturating_add_signed(self.renumbering);
        Some(AlarmChange { number: self.latest_change, ..change.clone() })
    }

    /// A controller announces the stored states before any of its tasks takes a step.
    pub(crate) fn miss_awaited_alarms(&mut self, now: Duration) {
        for ((alarm, point), state) in std::mem::take(&mut self.awaited_alarms) {
            let text = format!(
                "its alarm {alarm} was {} before the restart, and has not come back",
                state.name()
            );
            self.findings.push(Finding::new(Reason::LostAlarm, now, &point, text));
        }
    }
}

/// Each relay that has a fallback, with that and with what its simulated device now holds.
pub(crate) fn relays_with_fallbacks<'a>(
    layout: &'a Layout,
    simulation: &Simulation,
) -> impl Iterator<Item = (&'a Point, &'a Value, Value)> {
    let relays = bound_outputs(layout).filter(|(.., target)| is_relay(target, layout));
    relays.filter_map(|(binding, _, target)| {
        let (fallback, device) = (binding.fallback.as_ref()?, layout.owner(target)?);
        let bus = &layout.plant().buses[device.bus].config.name;
        let Place::Other(place) = simulation.place(bus, &device.name)? else { return None };
        let index = device.values.iter().position(|id| *id == target.id)?;
        let held = simulation.bus(bus)?.others()[place].held(index)?;
        Some((target, fallback, held))
    })
}

/// Whether the controller that has just stopped has journalled that it could not write this fallback.
pub(crate) fn journal_admits_lost_fallback(point: &str, store: &Path) -> bool {
    let (mut is_admitted, mut is_own) = (false, true);
    let read = journal::read(store, &Query { newest: Some(1000), ..Query::default() }, |entry| {
        is_own &= entry.kind != "start";
        is_admitted |= is_own && entry.subject == point && entry.text.starts_with("its fallback");
        Ok(())
    });
    read.is_ok() && is_admitted
}
