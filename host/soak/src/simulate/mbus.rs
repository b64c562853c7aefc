//! What a plant file says of a simulated meter on M-Bus.

use std::collections::BTreeMap;

use scanloop_config::Table;
use scanloop_model::{plant::Plant, point::Layout};
use scanloop_sdk::driver::DeviceConfig;
use scanloop_sim::{Meter, Model, Protocol};

/// Which meter stands in for a `generic` device, by the device's name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct GenericMeters(BTreeMap<String, Model>);

impl GenericMeters {
    /// Takes in the `model` of the table for the device `name`, if it has one.
    pub(super) fn read(
        &mut self,
        table: &Table<'_>,
        name: Option<&str>,
        layout: &Layout,
    ) -> Option<()> {
        let (model, name) = (table.choice("model", ["heat", "water", "logger"])?, name?);
        let config = &layout.settings(layout.find_device(name)?).config;
        if config.model.as_deref() != Some("generic") {
            let message =
                format!("{name} is simulated as its own model. Name a `generic` M-Bus meter");
            table.mistake("device", message);
        }
        self.0.insert(name.into(), Model::named(model, Protocol::MBus)?);
        Some(())
    }
}

/// Makes `meter` the one that the plant describes. It needs whatever its device's keys do for it.
pub(super) fn fit(meter: &mut Meter, config: &DeviceConfig, plant: &Plant) {
    let chosen = plant.sections.get::<GenericMeters>().and_then(|all| all.0.get(&config.name));
    meter.model = chosen.copied().unwrap_or(meter.model);
    let text = |key| config.settings.get(key).map(ToString::to_string);
    let byte = |key| text(key)?.parse::<u8>().ok();
    let count = text("wake_up").and_then(|count| count.parse().ok()).filter(|count| *count > 0);
    let bits = text("ignore_status").unwrap_or_default();
    let bits = bits.split(',').filter_map(|bit| 1u8.checked_shl(bit.parse().ok()?));
    meter.quirks.wake_up = count.map(|count| (count, byte("wake_up_byte").unwrap_or(0x55)));
    meter.quirks.subcode = byte("application_reset");
    meter.quirks.idle_status = bits.fold(0, |status, bit| status | bit);
}
