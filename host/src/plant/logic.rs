//! `[[logic]]`

use std::sync::Arc;

use scanloop_sdk::{abi::OutputInfo, driver::PointInfo};

use super::{Loader, Logic, Plant, reader::Table};
use crate::{
    input::{is_name, suggest},
    logic::bind_input,
    point::{Layout, Pattern},
};

impl Loader<'_> {
    pub(super) fn logic(&mut self, table: &Table<'_>) -> Option<Logic> {
        table.require(&[("name", "\"site\""), ("plugin", "\"sum\"")]);
        let name = self.names.claim_name(table);
        let (plugin_name, bindings, given) =
            (table.text("plugin"), table.table("inputs"), table.table("params"));
        if table.item("outputs").is_some() {
            table.mistake(
                "outputs",
                "this version can't write outputs to other points. Remove `outputs`",
            );
        }
        table.refuse_the_rest();

        let plugin = table.checked("plugin", self.plugins.logic(plugin_name?.trim(), self.base))?;
        let params =
            given.keys().filter_map(|key| Some((key.to_owned(), given.value(key)?))).collect();
        let opened = plugin.open(&params);
        let (_, info) = opened
            .map_err(|error| {
                given.mistake(
                    error.key().unwrap_or_default(),
                    format!("{}: {error}", plugin_name.unwrap_or_default()),
                )
            })
            .ok()?;
        for key in given.keys().filter(|key| !info.params.iter().any(|known| known == key)) {
            given.mistake(
                key,
                format!(
                    "the plugin has no param `{key}`.{}",
                    suggest(key, info.params.iter().map(String::as_str))
                ),
            );
        }
        let mut names = std::collections::HashSet::new();
        if let Some(odd) =
            info.outputs.iter().find(|it| !is_name(&it.name) || !names.insert(&it.name))
        {
            table.mistake(
                "plugin",
                format!(
                    "the plugin has an output `{}`, whose name is taken or not allowed",
                    odd.name
                ),
            );
        }
        let inputs: Vec<_> =
            info.inputs.iter().map(|input| patterns(&bindings, &input.name)).collect();
        bindings.refuse_the_rest();
        let outputs = info.outputs.iter().map(point).collect();
        Some(Logic {
            name: name?,
            plugin,
            params,
            inputs: inputs.into_iter().collect::<Option<_>>()?,
            outputs,
            info,
        })
    }
}

fn patterns(bindings: &Table<'_>, input: &str) -> Option<Vec<Pattern>> {
    if !bindings.has(input) {
        bindings.mistake(
            input,
            format!(
                "the input `{input}` is not bound. Add inputs = {{ {input} = \"DEVICE.POINT\" }}"
            ),
        );
    }
    Some(bindings.texts(input)?.into_iter().map(str::trim).map(Pattern::new).collect())
}

fn point(output: &OutputInfo) -> PointInfo {
    let mut point = PointInfo::number(&output.name, &output.unit);
    point.kind = output.kind;
    point
}

/// Gives outputs the units of their inputs, which may be other modules' outputs, and returns the layout.
pub(super) fn settle_units(plant: &mut Plant) -> Layout {
    let mut layout = Layout::new(Arc::new(plant.clone()));
    for _ in 0..plant.logic.len() {
        let mut has_changed = false;
        for Logic { info, inputs, outputs, .. } in &mut plant.logic {
            for (output, declared) in
                outputs.iter_mut().zip(&info.outputs).filter(|(it, _)| it.unit.is_empty())
            {
                let source = info
                    .inputs
                    .iter()
                    .position(|input| Some(&input.name) == declared.unit_of.as_ref());
                let patterns = source.into_iter().flat_map(|index| &inputs[index]);
                let mut points =
                    patterns.flat_map(|pattern| layout.resolve(pattern).unwrap_or_default());
                if let Some(point) = points.find(|point| !point.info.unit.is_empty()) {
                    output.unit.clone_from(&point.info.unit);
                    has_changed = true;
                }
            }
        }
        if !has_changed {
            break;
        }
        layout = Layout::new(Arc::new(plant.clone()));
    }
    layout
}

pub(super) fn check_inputs(logic: &Logic, table: &Table<'_>, layout: &Layout) {
    for (input, patterns) in logic.info.inputs.iter().zip(&logic.inputs) {
        table
            .table("inputs")
            .checked(&input.name, bind_input(&logic.name, input, patterns, layout));
    }
}
