//! Watches that each driven point of a device comes to be what its output wants.

use scanloop_model::{
    binding::bound_outputs,
    mirror::Mirror,
    point::{Layout, PointId},
};
use scanloop_sdk::{Instant, Value, driver::Access};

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
}

pub(crate) fn watched_outputs(layout: &Layout) -> Vec<WatchedOutput> {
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
        })
    });
    outputs.collect()
}

impl WatchedOutput {
    pub(crate) fn concerns(&self, point: PointId) -> bool {
        point == self.source || point == self.target
    }

    pub(crate) fn look(&mut self, mirror: &Mirror, now: Instant) {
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
    }
}

/// A device may round a number.
fn is_near(found: &Value, wanted: &Value, ratio: f64) -> bool {
    match found.as_f64().zip(wanted.as_f64()) {
        Some((found, wanted)) => (found - wanted).abs() <= (0.01 * wanted.abs()).max(0.5 * ratio),
        None => found == wanted,
    }
}
