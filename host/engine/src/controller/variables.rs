//! What variables start with, and what is retained of them.

use scanloop_base::{clock::Now, text_pool::pooled_sample};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind},
    plant::{Plant, Variable},
    system_alarm::SystemAlarm,
};
use scanloop_sdk::{Decimal, Sample, Value};

use super::coordinator::Coordinator;
use crate::{
    bus::BusContext,
    scan::{ImageCommand, OutputDemand, Report, ScanCommand},
};

/// What the variable was last set to, or else its initial value. A stored value follows a change of
/// unit if it can be converted. One that no longer fits is set aside, with an event.
pub(super) fn starting_sample(variable: &Variable, context: &BusContext, now: Now) -> Sample {
    let (Variable { point, initial, bounds }, BusContext { retained, notices, .. }) =
        (variable, context);
    if let Some(reason) = retained.why_variable_is_unknown(&point.name) {
        return Sample::bad(format!("its stored value is unknown: {reason}"), now.wall);
    }
    let Some(stored) = retained.variable(&point.name) else {
        return Sample::good(initial.clone(), now.wall);
    };
    let unit = retained.variable_unit(&point.name).unwrap_or_else(|| point.unit.clone());
    let shown = |value: &Value, unit: &str| format!("{value} {unit}").trim_end().to_owned();
    let fitting = in_unit(&stored, &unit, &point.unit)
        .filter(|value| value.kind() == point.kind && bounds.allow(value));
    let text = match &fitting {
        Some(value) => {
            // Without a unit the stored one is kept, in case another is named later.
            if !point.unit.is_empty() {
                retained.keep_variable(point, value);
            }
            (*value != stored).then(|| {
                format!("its value {} is now {}", shown(&stored, &unit), shown(value, &point.unit))
            })
        }
        None => {
            let (old, new, kept) = (
                shown(&stored, &unit),
                shown(initial, &point.unit),
                retained.set_variable_aside(&point.name),
            );
            Some(format!("its value {old} no longer fits. It is {new}, and {kept}"))
        }
    };
    text.into_iter()
        .for_each(|text| notices.event(Event::new(EventKind::Store, &point.name, text)));
    Sample::good(fitting.unwrap_or_else(|| initial.clone()), now.wall)
}

/// Only a change of prefix is converted. Naming a unit for the first time, or dropping it, changes nothing.
fn in_unit(value: &Value, from: &str, to: &str) -> Option<Value> {
    const PREFIXES: [(&str, i32); 5] = [("", 0), ("m", -3), ("k", 3), ("M", 6), ("G", 9)];
    const UNITS: &str = "W Wh var varh VA VAh V A Ah J Hz Pa bar m l L g s K";
    if from == to || from.is_empty() || to.is_empty() {
        return Some(value.clone());
    }
    let split = |unit: &str| {
        PREFIXES.into_iter().find_map(|(prefix, exponent)| {
            UNITS
                .split(' ')
                .find(|base| unit.strip_prefix(prefix) == Some(base))
                .map(|base| (base, exponent))
        })
    };
    let ((from_base, from_exponent), (to_base, to_exponent)) = (split(from)?, split(to)?);
    let factor =
        Decimal::scaled(1, from_exponent - to_exponent).filter(|_| from_base == to_base)?;
    Some(value.as_decimal()?.checked_mul(factor)?.into())
}

impl Coordinator {
    /// Shows the stored values, once a file that could not be read at the start has been.
    pub(super) fn take_in_late_variables(&mut self, now: Now) {
        if !self.builder.context.retained.take_late_variables() {
            return;
        }
        let layout = self.layout.clone();
        for variable in &layout.plant().variables {
            if let Some(point) = layout.find(&variable.point.name)
                && !self.driven.contains_key(&point.id)
            {
                let sample = pooled_sample(starting_sample(variable, &self.builder.context, now));
                let command = ImageCommand::Report(Report::Sample(point.id, sample));
                self.send_to_scan(ScanCommand::Image(command), None);
            }
        }
    }

    /// Retains what logic has put into variables. A value outside a variable's bounds raises its alarm.
    pub(super) fn retain_driven_variables(&mut self) {
        for OutputDemand { point, value } in self.builder.driven_variables.drain() {
            // A reload may have taken the variable from its logic meanwhile.
            let Some((variable, alarm)) = self.driven.get_mut(&point) else { continue };
            let refusal = match value {
                Some(value) if !variable.bounds.allow(&value) => {
                    Some(format!("it was not set to {value}: it takes {}", variable.bounds))
                }
                Some(value) => {
                    self.builder.context.retained.keep_variable(&variable.point, &value);
                    None
                }
                None => None,
            };
            alarm.set(&self.handle.notices, refusal.as_deref());
        }
    }

    /// Looks up the variables that logic drives in the present layout.
    pub(super) fn find_driven_variables(&mut self) {
        let plant = self.layout.plant();
        let driven = plant.output_bindings().filter_map(|(_, binding)| {
            let (variable, point) =
                (plant.variable(&binding.target)?, self.layout.find(&binding.target)?);
            Some((
                point.id,
                (variable.clone(), AlarmFlag::new(SystemAlarm::WriteFailed, point.name.clone())),
            ))
        });
        self.driven = driven.collect();
    }

    /// Retains their fallbacks for the variables that `next` no longer drives.
    pub(super) fn let_variables_go(&mut self, next: Option<&Plant>) {
        self.retain_driven_variables();
        let retained = &self.builder.context.retained;
        for (Variable { point, .. }, _) in self.driven.values() {
            if next.is_some_and(|next| next.binding_to(&point.name).is_some()) {
                continue;
            }
            let binding = self.layout.plant().binding_to(&point.name);
            if let Some(fallback) = binding.and_then(|(_, binding)| binding.fallback.as_ref()) {
                retained.keep_variable(point, fallback);
            } else if next.is_some_and(|next| next.variable(&point.name).is_some())
                && let Some(last) = retained.variable(&point.name)
            {
                let text =
                    format!("no logic drives it any more. It stays set to {last}: check that");
                self.handle
                    .notices
                    .event(Event::new(EventKind::Write, &point.name, text).by("reload"));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_change_of_prefix_is_converted() {
        let converted = |from, to| in_unit(&12.into(), from, to).map(|value| value.to_string());
        for (from, to, expected) in [
            ("kW", "W", "12000"),
            ("Wh", "MWh", "0.000012"),
            ("mbar", "bar", "0.012"),
            ("m", "mm", "12000"),
            ("", "kW", "12"),
        ] {
            assert_eq!(converted(from, to).as_deref(), Some(expected));
        }
        assert_eq!(
            [converted("kW", "kWh"), converted("°C", "°F"), converted("min", "in")],
            [None, None, None]
        );
    }
}
