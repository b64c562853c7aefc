//! The buses and logic modules of the present plant, and their way to those of the next.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use crossbeam_channel::Sender;
use scanloop_sdk::{Value, driver::Access};

use super::{Roster, bus_end::BusEnd};
use crate::{
    bus::{self, Learned},
    clock::Now,
    failure::Result,
    line::Ports,
    logic::{self, Module, bound_drives},
    notice::{Event, EventKind},
    plant::Variable,
    point::{Layout, text::pooled_value},
    runner::{Bell, Runner},
    scan::{Drive, Hold, Image, Wiring},
};

/// In the order of the plant's. Dropping them stops them.
#[derive(Default)]
pub struct Parts {
    pub buses: Vec<BusEnd>,
    pub modules: Vec<Module>,
}

impl Parts {
    pub fn stop_buses(&mut self) {
        self.buses.iter().for_each(BusEnd::interrupt);
        self.buses.clear();
    }

    pub fn roster(&self) -> Roster {
        Roster {
            buses: self.buses.iter().map(|bus| bus.status.clone()).collect(),
            modules: self.modules.iter().map(|module| module.status.clone()).collect(),
        }
    }
}

/// What parts and wirings are made with.
pub struct Workshop {
    pub runner: Arc<dyn Runner>,
    pub ports: Box<dyn Ports>,
    pub around: bus::Surroundings,
    pub learned: Sender<Learned>,
    pub driven_variables: Sender<Hold>,
    pub keepers_bell: Bell,
    pub scans_bell: Bell,
    pub consumers: usize,
}

impl Workshop {
    /// Makes `parts` those of `layout`, and gives back what it no longer has. After an error they are
    /// as they were. A new bus is not started yet, since the one that it replaces may have its port.
    pub fn refit(&mut self, parts: &mut Parts, layout: &Arc<Layout>) -> Result<Parts> {
        let plant = layout.plant();
        let (mut buses, mut modules) = (Vec::new(), Vec::new());
        for (index, bus) in plant.buses.iter().enumerate() {
            let is_running = parts.buses.iter().any(|it| it.settings.has_line_of(bus));
            let learned = (self.learned.clone(), self.keepers_bell.clone());
            let port = (!is_running).then(|| self.ports.port(bus)).transpose()?;
            let (around, scan) = (self.around.clone(), self.scans_bell.clone());
            buses.push(port.map(|port| BusEnd::new((layout, index), port, around, learned, scan)));
        }
        let around = logic::Surroundings {
            notices: self.around.notices.clone(),
            retained: self.around.retained.clone(),
            is_virtual: self.runner.is_virtual(),
            save_every: plant.store.flush,
        };
        for logic in &plant.logic {
            let goes_on =
                |it: &Module| it.status.name == logic.name && !it.status.is_hung.load(Relaxed);
            let start = || Module::start(logic, around.clone(), &*self.runner);
            modules.push((!parts.modules.iter().any(goes_on)).then(start).transpose()?);
        }
        self.ports.adopt(plant)?;

        let mut old = std::mem::take(parts);
        for (new, bus) in buses.into_iter().zip(&plant.buses) {
            let kept = || old.buses.extract_if(.., |it| it.settings.has_line_of(bus)).next();
            parts.buses.extend(new.or_else(kept));
        }
        for (new, logic) in modules.into_iter().zip(&plant.logic) {
            let kept = || old.modules.extract_if(.., |it| it.status.name == logic.name).next();
            parts.modules.extend(new.or_else(kept));
        }
        Ok(old)
    }

    pub fn wire(&self, parts: &Parts, layout: &Arc<Layout>, now: Now) -> Box<Wiring> {
        let plant = layout.plant();
        let variables = plant.variables.iter();
        let variables =
            variables.filter_map(|it| Some((layout.find(&it.point.name)?.id, self.value_of(it))));
        let logic =
            parts.modules.iter().zip(&plant.logic).map(|(it, settings)| it.wire(settings, layout));
        Box::new(Wiring {
            image: Image::new(
                layout.clone(),
                variables.collect(),
                logic.collect(),
                self.consumers,
                now.wall,
            ),
            inlets: parts.buses.iter().map(|bus| bus.inlet.clone()).collect(),
            drives: drives(layout),
            buses: parts.buses.iter().map(|bus| (bus.holds.clone(), bus.bell.clone())).collect(),
            keeper: (self.driven_variables.clone(), self.keepers_bell.clone()),
        })
    }

    /// What it was last set to, or else its initial value.
    pub fn value_of(&self, Variable { point, initial }: &Variable) -> Value {
        let bus::Surroundings { retained, notices, .. } = &self.around;
        match retained.variable(&point.name) {
            Some(value) if value.kind() != point.kind => {
                let kept = retained.set_variable_aside(&point.name);
                let text = format!("its value {value} no longer fits. It is {initial}, and {kept}");
                notices.event(Event::new(EventKind::Store, &point.name, text));
                initial.clone()
            }
            value => value.unwrap_or_else(|| initial.clone()),
        }
    }
}

fn drives(layout: &Layout) -> Vec<Drive> {
    let drives = bound_drives(layout).map(|(drive, source, target)| Drive {
        source: source.id,
        target: target.id,
        fallback: drive.fallback.clone().map(pooled_value),
        bus: layout.owner(target).map(|device| device.bus),
        is_one_shot: target.info.access == Access::Reset,
        sent: None,
    });
    drives.collect()
}
