//! `[simulation]`: the loads behind the simulated meters.

use std::time::Duration;

use scanloop_base::input::suggest;
use scanloop_config::{Section, SectionContext, Table};
use scanloop_model::{plant::Plant, point::Layout, sections::Sections};
use scanloop_sim::Demand;

use super::{Place, SimulatedPlant, mbus::GenericMeters};
use crate::switchings::is_relay;

/// What one meter may see, in either direction.
const MOST_KILOWATTS: f64 = 100.0;

/// The table `[simulation]`.
pub struct SimulationSection;

impl Section for SimulationSection {
    fn key(&self) -> &'static str {
        "simulation"
    }

    fn parse(&self, table: &Table<'_>, context: &SectionContext<'_>, sections: &mut Sections) {
        let Some(layout) = context.layout else { return };
        let mut models = GenericMeters::default();
        let meters = table.tables("simulation.meter");
        let mut loads =
            Vec::from_iter(meters.iter().filter_map(|entry| meter(entry, layout, &mut models)));
        loads.extend(
            table.tables("simulation.load").iter().filter_map(|entry| switched(entry, layout)),
        );
        table.refuse_the_rest();
        sections.insert(models);
        sections.insert(loads);
    }
}

/// A load behind a simulated meter.
struct PlantLoad {
    meter: String,
    /// It runs while this is on. Without one it runs all the time, on each phase, in place of the
    /// meter's own load.
    relay: Option<String>,
    watts: i32,
}

fn meter(table: &Table<'_>, layout: &Layout, models: &mut GenericMeters) -> Option<PlantLoad> {
    table.require(&[("device", "\"water1\"")]);
    if !table.has("model") && !table.has("load") {
        table.mistake("model", "give the meter a `model` such as \"water\", or a `load` in kW");
    }
    let meter = device(table, "device", layout);
    models.read(table, meter.as_deref(), layout);
    let watts = watts(table, "load", meter.as_deref(), layout);
    table.refuse_the_rest();
    Some(PlantLoad { meter: meter?, relay: None, watts: watts? })
}

fn switched(table: &Table<'_>, layout: &Layout) -> Option<PlantLoad> {
    table.require(&[("meter", "\"shop\""), ("relay", "\"relays.relay1\""), ("power", "2.5")]);
    let (meter, relay) = (device(table, "meter", layout), table.text("relay"));
    let watts = watts(table, "power", meter.as_deref(), layout);
    table.refuse_the_rest();
    let relay = table.checked("relay", layout.require(relay?.trim()))?;
    if !is_relay(relay, layout) {
        table.mistake(
            "relay",
            format!("{} is no relay. Name a device's writable true-or-false point", relay.name),
        );
    }
    Some(PlantLoad { meter: meter?, relay: Some(relay.name.to_string()), watts: watts? })
}

impl SimulatedPlant {
    /// `age` is that of the simulation.
    pub(super) fn connect_loads(&mut self, plant: &Plant, age: Duration) {
        for load in plant.sections.get::<Vec<PlantLoad>>().into_iter().flatten() {
            if self.connect(load, plant, age) != Some(true) {
                let of = load.relay.as_ref().map_or(String::new(), |relay| format!(" of {relay}"));
                log::warn!("the simulated {} can't show the load{of}", load.meter);
            }
        }
    }

    fn connect(&mut self, load: &PlantLoad, plant: &Plant, age: Duration) -> Option<bool> {
        let Some(relay) = &load.relay else {
            let make_steady = |demand: &mut Demand| demand.steady = Some(load.watts);
            return Some(change_demand(self.find(&load.meter)?, age, make_steady));
        };
        let switch = self.switches.entry(relay.clone()).or_default().clone();
        let (board, relay) = relay.split_once('.')?;
        let mut devices = plant.buses.iter().flat_map(|bus| &bus.devices);
        let settings = devices.find(|device| device.config.name == board)?;
        let point = settings.info.points.iter().position(|point| point.name == relay)?;
        let (relays, Place::Other(board)) = self.find(board)? else { return None };
        relays.others()[board].switches.push((point, switch.clone()));
        let add = |demand: &mut Demand| demand.switched.push((load.watts, switch));
        Some(change_demand(self.find(&load.meter)?, age, add))
    }
}

/// Changes what flows through a stand-in from `age` on. False if it can't show that.
pub(crate) fn change_demand(
    (bus, place): (&scanloop_sim::Bus, Place),
    age: Duration,
    change: impl FnOnce(&mut Demand),
) -> bool {
    match place {
        Place::Meter(index) => {
            change(&mut bus.meters()[index].load.demand);
            true
        }
        Place::Other(index) => {
            let other = &mut bus.others()[index];
            change(&mut other.demand);
            other.show_demand(age)
        }
    }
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
) -> Option<i32> {
    let meter = meter.and_then(|name| layout.find_device(name));
    let ratio = meter.map_or(1.0, |meter| layout.settings(meter).overrides.ratio.factor().to_f64());
    let kilowatts =
        Some(table.number(key)?.to_f64() / ratio).filter(|power| power.abs() <= MOST_KILOWATTS);
    let (watts, most) =
        (kilowatts.map(|power| (1000.0 * power).round() as i32), MOST_KILOWATTS * ratio);
    table.checked(key, watts.ok_or(format!("`{key}` must be from -{most} to {most} kW")))
}
