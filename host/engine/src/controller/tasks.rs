//! The buses and logic modules of the present plant, and their way to those of the next.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use crossbeam_channel::Sender;
use scanloop_base::{
    clock::Now,
    failure::Result,
    runner::{Runner, Waker},
    text_pool::pooled_value,
};
use scanloop_line::Ports;
use scanloop_model::{
    binding::bound_outputs,
    notice::{Event, EventKind},
    plant::Variable,
    point::Layout,
};
use scanloop_sdk::{Value, driver::Access};

use super::{Roster, bus_end::BusEnd};
use crate::{
    bus::{self, LearnedPoints},
    logic::{self, Module},
    scan::{Image, OutputDemand, WiredOutput, Wiring},
};

/// In the order of the plant's. Dropping them stops them.
#[derive(Default)]
pub(super) struct PlantTasks {
    pub buses: Vec<BusEnd>,
    pub modules: Vec<Module>,
}

impl PlantTasks {
    pub(super) fn stop_buses(&mut self) {
        self.buses.iter().for_each(BusEnd::interrupt);
        self.buses.clear();
    }

    pub(super) fn roster(&self) -> Roster {
        Roster {
            buses: self.buses.iter().map(|bus| bus.status.clone()).collect(),
            modules: self.modules.iter().map(|module| module.status.clone()).collect(),
        }
    }
}

/// What tasks and wirings are made with.
pub(super) struct Builder {
    pub runner: Arc<dyn Runner>,
    pub ports: Box<dyn Ports>,
    pub context: bus::BusContext,
    pub learned: Sender<LearnedPoints>,
    pub driven_variables: Sender<OutputDemand>,
    pub coordinator_waker: Waker,
    pub scan_waker: Waker,
    pub consumers: usize,
}

impl Builder {
    /// Makes `tasks` those of `layout`, and gives back what it no longer has. After an error they are
    /// as they were. A new bus is not started yet, since the one that it replaces may have its port.
    pub(super) fn reconcile(
        &mut self,
        tasks: &mut PlantTasks,
        layout: &Arc<Layout>,
    ) -> Result<PlantTasks> {
        let plant = layout.plant();
        let (mut buses, mut modules) = (Vec::new(), Vec::new());
        for (index, bus) in plant.buses.iter().enumerate() {
            let is_running = tasks.buses.iter().any(|running| running.settings.has_line_of(bus));
            let learned = (self.learned.clone(), self.coordinator_waker.clone());
            let port = (!is_running).then(|| self.ports.port(bus)).transpose()?;
            let (context, scan) = (self.context.clone(), self.scan_waker.clone());
            buses.push(port.map(|port| BusEnd::new((layout, index), port, context, learned, scan)));
        }
        let context = logic::LogicContext {
            notices: self.context.notices.clone(),
            retained: self.context.retained.clone(),
            is_virtual: self.runner.is_virtual(),
            save_every: plant.store.flush,
        };
        for logic in &plant.logic {
            let goes_on = |module: &Module| {
                module.status.name == logic.name && !module.status.is_hung.load(Relaxed)
            };
            let start = || Module::start(logic, context.clone(), &*self.runner);
            modules.push((!tasks.modules.iter().any(goes_on)).then(start).transpose()?);
        }
        self.ports.adopt(plant)?;

        let mut old = std::mem::take(tasks);
        for (new, bus) in buses.into_iter().zip(&plant.buses) {
            let kept =
                || old.buses.extract_if(.., |running| running.settings.has_line_of(bus)).next();
            tasks.buses.extend(new.or_else(kept));
        }
        for (new, logic) in modules.into_iter().zip(&plant.logic) {
            let kept =
                || old.modules.extract_if(.., |module| module.status.name == logic.name).next();
            tasks.modules.extend(new.or_else(kept));
        }
        Ok(old)
    }

    pub(super) fn wire(&self, tasks: &PlantTasks, layout: &Arc<Layout>, now: Now) -> Box<Wiring> {
        let plant = layout.plant();
        let variables = plant.variables.iter();
        let variables = variables.filter_map(|variable| {
            Some((layout.find(&variable.point.name)?.id, self.value_of(variable)))
        });
        let logic = tasks
            .modules
            .iter()
            .zip(&plant.logic)
            .map(|(module, settings)| module.wire(settings, layout));
        Box::new(Wiring {
            image: Image::new(
                layout.clone(),
                variables.collect(),
                logic.collect(),
                self.consumers,
                now.wall,
            ),
            input_queues: tasks.buses.iter().map(|bus| bus.input_queue.clone()).collect(),
            outputs: outputs(layout),
            buses: tasks.buses.iter().map(|bus| (bus.demands.clone(), bus.waker.clone())).collect(),
            coordinator: (self.driven_variables.clone(), self.coordinator_waker.clone()),
        })
    }

    /// What it was last set to, or else its initial value.
    pub(super) fn value_of(&self, Variable { point, initial }: &Variable) -> Value {
        let bus::BusContext { retained, notices, .. } = &self.context;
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

fn outputs(layout: &Layout) -> Vec<WiredOutput> {
    let outputs = bound_outputs(layout).map(|(binding, source, target)| WiredOutput {
        source: source.id,
        target: target.id,
        fallback: binding.fallback.clone().map(pooled_value),
        bus: layout.owner(target).map(|device| device.bus),
        is_one_shot: target.info.access == Access::Reset,
        sent: None,
    });
    outputs.collect()
}
