//! Hands a logic output to the point that it drives.

use scanloop_model::point::PointId;
use scanloop_sdk::{Decimal, Sample, Value};

/// What a driven point should be from now on. Without a value it is left as it is.
pub struct OutputDemand {
    pub point: PointId,
    pub value: Option<Value>,
}

pub struct WiredOutput {
    pub source: PointId,
    pub target: PointId,
    /// Its text is [pooled](scanloop_base::text_pool).
    pub fallback: Option<Value>,
    /// The bus of the target, or `None` for a variable.
    pub bus: Option<usize>,
    /// The target is a command, which is given each time that the source turns true or 0.
    pub is_one_shot: bool,
    /// What was last handed on.
    pub sent: Option<Option<Value>>,
}

impl WiredOutput {
    /// What the target should be, if that has yet to be handed on.
    pub(super) fn owed(&self, samples: &[Sample]) -> Option<Option<Value>> {
        let (source, target) = (&samples[self.source.index()], &samples[self.target.index()]);
        let wanted = match target.forced {
            // A variable needs no such help: its force hides what it is set to.
            true if !self.is_one_shot && self.bus.is_some() => target.value.as_ref(),
            _ => source.good_value().or(self.fallback.as_ref()),
        };
        (self.sent.as_ref().map(Option::as_ref) != Some(wanted)).then(|| wanted.cloned())
    }

    /// A start, and the return of a value that was not good, give no command.
    pub(super) fn demand(&self, wanted: Option<Value>) -> Option<OutputDemand> {
        let fires = |value: &Value| value.as_bool().unwrap_or(value.as_f64() == Some(0.0));
        let value = match (self.is_one_shot, &self.sent) {
            (false, _) => wanted,
            (true, Some(Some(before))) if !fires(before) && wanted.as_ref().is_some_and(fires) => {
                Some(Decimal::ZERO.into())
            }
            _ => return None,
        };
        Some(OutputDemand { point: self.target, value })
    }
}
