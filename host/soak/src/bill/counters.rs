//! The simulated counters that a bill is checked for.

use std::{sync::Arc, time::Duration};

use scanloop_model::{
    plant::Plant,
    point::{Layout, PointId},
};
use scanloop_sdk::driver::{Access, PointInfo};
use scanloop_sim::{BilledCounter, Bus, Count};

use crate::simulate::{Place, Simulation};

const EXPORT: &str = "energy_export";
/// A meter's reading may stand for a moment that is a minute later, or ten minutes away if it is read
/// rarely.
const READING_STANDS_FOR: [Duration; 2] = [Duration::from_secs(60), Duration::from_secs(600)];
/// From a meter's refresh to the end of a slow poll with its retries.
const POLL_DELAY: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
enum Source {
    Meter(usize, BilledCounter),
    /// With the point's index in its readings, once that is known.
    Other {
        place: usize,
        is_export: bool,
        point: Option<usize>,
    },
}

/// A device's main total, or its export counter.
pub(super) struct Counter {
    /// Its device's place in the layout.
    device: usize,
    bus: Bus,
    source: Source,
    /// Its full name, once a layout has had it.
    pub name: Option<Arc<str>>,
    pub ratio: f64,
    pub range: Option<f64>,
    /// How far a reading may be from the time that it stands for.
    pub tolerance: Duration,
    /// From one reading to the next.
    pub period: Duration,
    /// Its latest count, unless its device has told none.
    latest: Option<Count>,
}

/// Those of each simulated device that has any, or may tell of one.
pub(super) fn of_plant(plant: &Plant, simulation: &Simulation) -> Vec<Counter> {
    let mut counters = Vec::new();
    let devices =
        plant.buses.iter().flat_map(|bus| bus.devices.iter().map(move |device| (bus, device)));
    for (index, (settings, device)) in devices.enumerate() {
        let name = &settings.config.name;
        let Some((bus, place)) =
            simulation.bus(name).zip(simulation.place(name, &device.config.name))
        else {
            continue;
        };
        let sources = match place {
            Place::Meter(place) => {
                let all = BilledCounter::all_of(bus.meters()[place].model).into_iter();
                Vec::from_iter(all.map(|counter| Source::Meter(place, counter)))
            }
            Place::Other(place) => {
                let has = |is_export: &bool| {
                    let is_wanted = |point: &PointInfo| {
                        point.counter.is_some() && (point.name == EXPORT) == *is_export
                    };
                    device.info.learns_points || device.info.points.iter().any(is_wanted)
                };
                let kinds = [false, true].into_iter().filter(has);
                kinds.map(|is_export| Source::Other { place, is_export, point: None }).collect()
            }
        };
        let period = device.period.mul_f64(settings.load().clamp(1.0, 1e3));
        let [least, most] = READING_STANDS_FOR;
        let tolerance =
            (device.stale_after.unwrap_or(3 * period) / 2).clamp(least, most) + POLL_DELAY;
        counters.extend(sources.into_iter().map(|source| Counter {
            device: index,
            bus: bus.clone(),
            source,
            name: None,
            ratio: 1.0,
            range: None,
            tolerance,
            period,
            latest: None,
        }));
    }
    counters
}

impl Counter {
    /// Finds its point, if `layout` has that.
    pub(super) fn find_in(&mut self, layout: &Layout) -> Option<PointId> {
        let device = &layout.devices()[self.device];
        let named = |name| layout.find(&format!("{}.{name}", device.name));
        let mut counters = (device.values.iter().filter_map(|id| layout.point(*id)))
            .filter(|point| point.info.counter.is_some() && point.info.access == Access::Read);
        let found = match self.source {
            Source::Meter(_, counter) => named(counter.point),
            Source::Other { is_export: true, .. } => named(EXPORT),
            // A driver for the first SDK marks no main total.
            Source::Other { .. } => {
                device.main_total.and_then(|id| layout.point(id)).or_else(|| counters.next())
            }
        }?;
        (self.name, self.ratio) =
            (Some(found.name.clone()), layout.ratio_of(found).factor().to_f64());
        self.range = match &mut self.source {
            Source::Meter(_, counter) => Some(counter.range()),
            Source::Other { point, .. } => {
                *point = device.values.iter().position(|id| *id == found.id);
                let told = layout.told(device).0.get((*point)?);
                told.and_then(|told| told.counter.as_ref()?.rollover).map(|range| range.to_f64())
            }
        };
        Some(found.id)
    }

    /// False while its simulated device has told no value for it.
    pub(super) fn is_known(&self) -> bool {
        self.latest.is_some()
    }

    /// What a meter shows that has just taken another's place.
    pub(super) fn first_count(&self) -> f64 {
        match self.source {
            Source::Meter(_, counter) => counter.step,
            Source::Other { .. } => 0.0,
        }
    }

    /// A driver's simulated device tells only what it held at its last reply, and is taken to have
    /// counted up to its first one from 0.
    pub(super) fn read(&mut self, age: Duration) -> Count {
        let before = self.latest.unwrap_or_default();
        let count = match self.source {
            Source::Meter(place, counter) => Some(counter.read(&mut self.bus.meters()[place], age)),
            Source::Other { place, point, .. } => {
                let shown = point.and_then(|point| self.bus.others()[place].held(point)?.as_f64());
                shown.map(|shown| {
                    let rise = match self.range {
                        _ if shown >= before.shown => shown - before.shown,
                        Some(range) if before.shown > range / 2.0 => shown + range - before.shown,
                        _ => shown,
                    };
                    Count { shown, consumed: before.consumed + rise }
                })
            }
        };
        self.latest = count.or(self.latest);
        count.unwrap_or(before)
    }
}
