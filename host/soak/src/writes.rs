//! Watches that each driven point of a device comes to be what its output wants, and that no relay chatters.

use std::{collections::VecDeque, time::Duration};

use scanloop_model::{
    binding::bound_outputs,
    mirror::Mirror,
    point::{Layout, PointId},
};
use scanloop_sdk::{Instant, Value, driver::Access};

use super::{
    Reason,
    checker::Checker,
    scenario::{Scenario, expectation::Claim},
};

/// At this rate a relay that is made for 100,000 operations lasts for less than three days.
const MOST_SWITCHINGS_A_MINUTE: usize = 30;

pub(crate) struct WatchedOutput {
    pub name: String,
    pub device: usize,
    source: PointId,
    target: PointId,
    fallback: Option<Value>,
    /// It widens the step within which the device may round.
    ratio: f64,
    /// The value that the point should have but has not, and since when.
    pub owed: Option<(Value, Instant)>,
    /// What a relay is to be, and when that has changed within the last minute.
    demand: Option<bool>,
    switchings: VecDeque<Instant>,
    /// The plant has a `max_changes` for it, or for the output that drives it.
    has_own_limit: bool,
}

pub(crate) fn watched_outputs(layout: &Layout) -> Vec<WatchedOutput> {
    let has_own_limit = |name: &str| {
        Scenario::of(layout.plant()).expectations.iter().any(|expectation| {
            matches!(&expectation.claim, Claim::MaxChanges { point, .. } if point.matches(name))
        })
    };
    let outputs = bound_outputs(layout).filter_map(|(binding, source, target)| {
        let owner = layout.owner(target).filter(|_| target.info.access == Access::State)?;
        Some(WatchedOutput {
            name: binding.target.clone(),
            device: layout.devices().iter().position(|device| device.id == owner.id)?,
            source: source.id,
            target: target.id,
            fallback: binding.fallback.clone(),
            ratio: layout.ratio_of(target).factor().to_f64(),
            owed: None,
            demand: None,
            has_own_limit: has_own_limit(&source.name) || has_own_limit(&target.name),
            switchings: VecDeque::new(),
        })
    });
    outputs.collect()
}

impl WatchedOutput {
    pub(crate) fn go_on_from(&mut self, old: Self) {
        (self.owed, self.demand, self.switchings) = (old.owed, old.demand, old.switchings);
    }

    fn concerns(&self, point: PointId) -> bool {
        point == self.source || point == self.target
    }

    fn look(&mut self, mirror: &Mirror, now: Instant) {
        let good = |point| mirror.sample(point).and_then(|sample| sample.good_value());
        let (wanted, found) = (good(self.source).or(self.fallback.as_ref()), good(self.target));
        let is_forced = mirror.sample(self.target).is_some_and(|sample| sample.forced);
        let missing = wanted.filter(|wanted| {
            !is_forced && !found.is_some_and(|found| is_near(found, wanted, self.ratio))
        });
        let since = |wanted: &Value| {
            self.owed.as_ref().filter(|(owed, _)| owed == wanted).map_or(now, |owed| owed.1)
        };
        self.owed = missing.map(|wanted| (wanted.clone(), since(wanted)));
        if let Some(is_on) = wanted.and_then(Value::as_bool).filter(|_| !is_forced)
            && self.demand.replace(is_on) == Some(!is_on)
        {
            self.switchings.retain(|at| now - *at < Duration::from_secs(60));
            self.switchings.truncate(MOST_SWITCHINGS_A_MINUTE);
            self.switchings.push_front(now);
        }
    }

    fn chatters(&self) -> bool {
        !self.has_own_limit && self.switchings.len() > MOST_SWITCHINGS_A_MINUTE
    }
}

impl Checker {
    pub(super) fn watch_outputs(&mut self, id: PointId, now: Instant) {
        for place in 0..self.outputs.len() {
            let output = &mut self.outputs[place];
            if !output.concerns(id) {
                continue;
            }
            output.look(&self.mirror, now);
            if output.chatters() {
                let text = format!(
                    "its logic has switched it more than {MOST_SWITCHINGS_A_MINUTE} times within a \
                     minute, which wears a relay out. If that is meant, give it a `max_changes`"
                );
                let name = output.name.clone();
                self.find(Reason::Logic, &name, None, text, now);
            }
        }
    }
}

/// A device may round a number.
fn is_near(found: &Value, wanted: &Value, ratio: f64) -> bool {
    match found.as_f64().zip(wanted.as_f64()) {
        Some((found, wanted)) => (found - wanted).abs() <= (0.01 * wanted.abs()).max(0.5 * ratio),
        None => found == wanted,
    }
}
