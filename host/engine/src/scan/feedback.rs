//! Finds the inputs through which a variable feeds back into the logic that drives it.
//!
//! A variable takes the quality of its output. In a loop one bad cycle would so come round for ever,
//! and the logic could never recover. Such an input therefore sees the variable's last good value.

use std::collections::{HashMap, HashSet};

use scanloop_model::point::PointId;

use super::{
    LogicWiring,
    output::{TargetKind, WiredOutput},
};

/// Each input that closes a loop, as its module's position and its own place there. A loop is closed
/// where a module reads a variable that it, or a module after it, has set in the cycle before.
pub(super) fn feedback_inputs(
    logic: &[LogicWiring],
    outputs: &[WiredOutput],
) -> Vec<(usize, usize)> {
    let variables = Vec::from_iter(
        outputs.iter().filter(|output| matches!(output.kind, TargetKind::Variable(_))),
    );
    if variables.is_empty() {
        return Vec::new();
    }
    let own_outputs = logic
        .iter()
        .enumerate()
        .flat_map(|(module, wiring)| wiring.outputs.iter().map(move |id| (*id, module)));
    let own_outputs: HashMap<PointId, usize> = own_outputs.collect();
    let driven = variables
        .iter()
        .filter_map(|output| Some((output.target, *own_outputs.get(&output.source)?)));
    let driven: HashMap<PointId, usize> = driven.collect();
    let depends_on = |module: usize, other: usize| {
        let (mut seen, mut next) = (HashSet::from([module]), vec![module]);
        while let Some(module) = next.pop() {
            let writers =
                logic[module].inputs.iter().filter_map(|id| driven.get(id).or(own_outputs.get(id)));
            next.extend(writers.filter(|writer| seen.insert(**writer)));
        }
        seen.contains(&other)
    };
    let mut found = Vec::new();
    for (reader, wiring) in logic.iter().enumerate() {
        for (place, input) in wiring.inputs.iter().enumerate() {
            if driven
                .get(input)
                .is_some_and(|writer| *writer >= reader && depends_on(*writer, reader))
            {
                found.push((reader, place));
            }
        }
    }
    found
}
