//! Counts a plant's points while its devices are read, so that one past the limit is refused early.

use std::collections::HashMap;

use scanloop_model::{
    limits::{MOST_POINTS, too_many_points},
    plant::DeviceSettings,
    point::status_points,
};

use super::table::Table;

/// Each device keeps its own copy of its model's file.
const MOST_MODEL_MEGABYTES: usize = 500;

#[derive(Default)]
pub(crate) struct Tally {
    /// The devices of each model that have yet to be counted.
    uncounted: HashMap<String, usize>,
    points: usize,
    model_bytes: usize,
}

impl Tally {
    pub(crate) fn new(buses: &[Table<'_>]) -> Self {
        let mut tally = Self::default();
        for device in buses.iter().flat_map(|bus| bus.peek_tables("device")) {
            if let Some(model) = device.item("model").and_then(|model| model.as_str()) {
                *tally.uncounted.entry(model.into()).or_default() += 1;
            }
        }
        tally
    }

    /// A model's file is slow to read, so its first device is counted for all that have it.
    pub(crate) fn add(
        &mut self,
        table: &Table<'_>,
        DeviceSettings { config, info, .. }: &DeviceSettings,
    ) {
        let devices = match config.model.as_ref().filter(|_| config.model_file.is_some()) {
            Some(file) => self.uncounted.get_mut(file).map_or(1, std::mem::take),
            None => 1,
        };
        let bytes = config.model_file.as_ref().map_or(0, String::len);
        let points = info.points.len() + status_points().len();
        self.points = self.points.saturating_add(devices.saturating_mul(points));
        self.model_bytes = self.model_bytes.saturating_add(devices.saturating_mul(bytes));
        if self.points > MOST_POINTS {
            table.give_up("model", too_many_points());
        } else if self.model_bytes > MOST_MODEL_MEGABYTES * 1_000_000 {
            let advice = "Each counts once for each of its devices. Shorten this one";
            let limit = format!("the limit of {MOST_MODEL_MEGABYTES} MB");
            table.give_up(
                "model",
                format!("the models' files add up to more than {limit}. {advice}"),
            );
        }
    }
}
