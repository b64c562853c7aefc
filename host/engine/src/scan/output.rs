//! Hands a logic output to the point that it is bound to.

use std::sync::Arc;

use scanloop_base::text_pool::{pooled, pooled_value};
use scanloop_model::{
    binding::bound_outputs,
    plant::Bounds,
    point::{Layout, PointId},
};
use scanloop_sdk::{Decimal, Quality, Sample, Timestamp, Value, driver::Access};

/// What a driven point should be from now on.
pub struct OutputDemand {
    /// The driven point.
    pub point: PointId,
    /// `None` leaves it as it is.
    pub value: Option<Value>,
}

/// An output binding, with its points. Its texts are [pooled](scanloop_base::text_pool).
pub(super) struct WiredOutput {
    pub(super) source: PointId,
    pub(super) target: PointId,
    pub(super) kind: TargetKind,
    fallback: Option<Value>,
    /// What was last handed on.
    pub(super) sent: Option<Option<Value>>,
}

/// A bus is named by its position in the plant.
pub(super) enum TargetKind {
    State {
        bus: usize,
    },
    /// A command, which is given each time that the source turns true or 0.
    OneShot {
        bus: usize,
    },
    Variable(DrivenVariable),
}

pub(super) struct DrivenVariable {
    bounds: Bounds,
    out_of_bounds: Arc<str>,
    /// A bad sample has no value, so the last one waits here.
    pub(super) last_value: Option<Value>,
}

pub(super) fn wire_outputs(layout: &Layout) -> Vec<WiredOutput> {
    let wired = bound_outputs(layout).map(|(binding, source, target)| {
        let kind = match layout.owner(target) {
            Some(device) if target.info.access == Access::Reset => {
                TargetKind::OneShot { bus: device.bus }
            }
            Some(device) => TargetKind::State { bus: device.bus },
            None => {
                let variable = layout.plant().variable(&target.name);
                let bounds = variable.map(|variable| variable.bounds).unwrap_or_default();
                let out_of_bounds =
                    pooled(&format!("{} is outside its bounds: it takes {bounds}", source.name));
                TargetKind::Variable(DrivenVariable { bounds, out_of_bounds, last_value: None })
            }
        };
        let fallback = binding.fallback.clone().map(pooled_value);
        WiredOutput { source: source.id, target: target.id, kind, fallback, sent: None }
    });
    wired.collect()
}

impl WiredOutput {
    /// What the target should be, if that has yet to be handed on.
    pub(super) fn owed(&self, samples: &[Sample]) -> Option<Option<Value>> {
        let (source, target) = (&samples[self.source.index()], &samples[self.target.index()]);
        let wanted = match self.kind {
            // Only a device has to be kept at its forced value. A variable's force hides what it is set to.
            TargetKind::State { .. } if target.forced => target.value.as_ref(),
            _ => source.good_value().or(self.fallback.as_ref()),
        };
        (self.sent.as_ref().map(Option::as_ref) != Some(wanted)).then(|| wanted.cloned())
    }

    /// One-shots fire only on an edge between two good values.
    pub(super) fn demand(&self, wanted: Option<Value>) -> Option<OutputDemand> {
        let fires = |value: &Value| value.as_bool().unwrap_or(value.as_f64() == Some(0.0));
        let value = match (&self.kind, &self.sent) {
            (TargetKind::OneShot { .. }, Some(Some(before)))
                if !fires(before) && wanted.as_ref().is_some_and(fires) =>
            {
                Some(Decimal::ZERO.into())
            }
            (TargetKind::OneShot { .. }, _) => return None,
            _ => wanted,
        };
        Some(OutputDemand { point: self.target, value })
    }

    /// What a variable that is now `own` should be. While the source is not good and there is no
    /// fallback, it keeps its value and takes the source's quality.
    pub(super) fn variable_sample(
        &mut self,
        source: &Sample,
        own: &Sample,
        time: Timestamp,
    ) -> Option<Sample> {
        let TargetKind::Variable(variable) = &mut self.kind else { return None };
        let (quality, reason) = match source.good_value().or(self.fallback.as_ref()) {
            Some(value) if variable.bounds.allow(value) => {
                variable.last_value = Some(value.clone());
                return Some(Sample::good(value.clone(), time));
            }
            Some(_) => (Quality::Stale, Some(variable.out_of_bounds.clone())),
            None => (source.quality, source.reason.clone()),
        };
        let mut kept = own.clone();
        variable.last_value = kept.value.take().or(variable.last_value.take());
        kept.value = variable.last_value.clone().filter(|_| quality != Quality::Bad);
        (kept.quality, kept.reason) =
            (if kept.value.is_some() { quality } else { Quality::Bad }, reason);
        Some(kept)
    }
}
