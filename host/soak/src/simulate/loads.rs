//! `[[simulation.load]]`, and the table that holds it.

use scanloop_base::input::suggest;
use scanloop_config::{Section, SectionContext, Table};
use scanloop_model::{point::Layout, sections::Sections};
use scanloop_sdk::{ValueKind, driver::Access};

use super::mbus::GenericMeters;

/// The table `[simulation]`, which gives a `Vec` of [`SwitchedLoad`]s, and [`GenericMeters`].
pub struct SimulationSection;

impl Section for SimulationSection {
    fn key(&self) -> &'static str {
        "simulation"
    }

    fn parse(&self, table: &Table<'_>, context: &SectionContext<'_>, sections: &mut Sections) {
        if let Some(layout) = context.layout {
            sections.insert(GenericMeters::read(table, layout));
            sections.insert(loads(table, layout));
        }
    }
}

/// A load behind a simulated meter, which runs while a relay is on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SwitchedLoad {
    pub meter: String,
    pub relay: String,
    pub watts: u32,
}

fn loads(table: &Table<'_>, layout: &Layout) -> Vec<SwitchedLoad> {
    let load = |table: &Table<'_>| {
        table.require(&[("meter", "\"shop\""), ("relay", "\"relays.relay1\""), ("power", "2.5")]);
        let (meter, relay) = (device(table, "meter", layout), table.text("relay"));
        let watts = watts(table, "power", meter.as_deref(), layout);
        table.refuse_the_rest();
        let relay = table.checked("relay", layout.require(relay?.trim()))?;
        if (relay.info.kind, relay.info.access) != (ValueKind::Bool, Access::State)
            || layout.owner(relay).is_none()
        {
            table.mistake(
                "relay",
                format!("{} is no relay. Name a device's writable true-or-false point", relay.name),
            );
        }
        Some(SwitchedLoad { meter: meter?, relay: relay.name.to_string(), watts: watts? })
    };
    let loads = table.tables("simulation.load").iter().filter_map(load).collect();
    table.refuse_the_rest();
    loads
}

pub(crate) fn device(table: &Table<'_>, key: &str, layout: &Layout) -> Option<String> {
    let name = table.text(key)?.trim();
    let known = layout.devices().iter().take(5000).map(|device| &*device.name);
    let found = layout.find_device(name).map(|_| name.to_owned());
    table.checked(
        key,
        found.ok_or_else(|| format!("there is no device `{name}`.{}", suggest(name, known))),
    )
}

/// The load that `meter` itself sees. The file gives that of the installation, before any transformer.
pub(crate) fn watts(
    table: &Table<'_>,
    key: &str,
    meter: Option<&str>,
    layout: &Layout,
) -> Option<u32> {
    let meter = meter.and_then(|name| layout.find_device(name));
    let ratio = meter.map_or(1.0, |meter| layout.settings(meter).overrides.ratio.factor().to_f64());
    let kilowatts =
        Some(table.number(key)?.to_f64() / ratio).filter(|power| (0.0..=100.0).contains(power));
    let watts = kilowatts.map(|power| (1000.0 * power).round() as u32);
    table.checked(key, watts.ok_or(format!("`{key}` must be from 0 to {} kW", 100.0 * ratio)))
}
