//! Logic modules: each runs on its own thread behind channels, so that a slow one only makes itself late.

mod binding;
mod link;
mod worker;

use std::sync::{Arc, Mutex};

pub use binding::bind_input;
use crossbeam_channel::{Receiver, Sender};
use link::Call;
use worker::{Binding, Worker};

use crate::{
    failure::Result,
    plant::{self, Plant},
    point::Layout,
    runner::{Bell, Runner, Running},
    scan::LogicWiring,
};

pub struct Module {
    settings: plant::Logic,
    call: Call,
    bindings: (Sender<Binding>, Receiver<Binding>),
    _running: Option<Running>,
}

impl Module {
    pub fn start(settings: &plant::Logic, plant: &Plant, runner: &dyn Runner) -> Result<Self> {
        let bindings = crossbeam_channel::bounded(1);
        let worker = Worker::new(settings.clone(), bindings.1.clone());
        let (call, running) = if runner.is_virtual() {
            (Call::Inline(Arc::new(Mutex::new(worker))), None)
        } else {
            let bell = Bell::default();
            let running = runner.start(
                &format!("logic {}", settings.name),
                Box::new(worker),
                bell.clone(),
            )?;
            // The modules share half of the cycle.
            (
                Call::Thread { bell, budget: plant.scan.cycle / 2 / plant.logic.len() as u32 },
                Some(running),
            )
        };
        Ok(Self { settings: settings.clone(), call, bindings, _running: running })
    }

    /// Binds the module to a layout. An input that can't be bound whole gets no point at all, so that
    /// nothing is computed from a part of it.
    pub fn wire(&self, layout: &Layout) -> LogicWiring {
        let plant::Logic { name, info, inputs, outputs, .. } = &self.settings;
        let bind = |(input, patterns): (_, &Vec<_>)| {
            let bound = bind_input(name, input, patterns, layout);
            bound
                .inspect_err(|cause| log::warn!("logic {name}: {cause}"))
                .ok()
                .flatten()
                .unwrap_or_default()
        };
        let points: Vec<_> = info.inputs.iter().zip(inputs).map(bind).collect();
        let names =
            points.iter().map(|input| input.iter().map(|point| point.name.to_string()).collect());
        let (link, binding) = link::link(self.call.clone(), name, names.collect(), outputs.len());
        // A binding that the worker has not fetched is out of date.
        let _ = self.bindings.1.try_recv();
        let _ = self.bindings.0.try_send(binding);
        LogicWiring {
            link: Box::new(link),
            inputs: points.iter().flatten().map(|point| point.id).collect(),
            outputs: outputs
                .iter()
                .filter_map(|it| Some(layout.find(&format!("{name}.{}", it.name))?.id))
                .collect(),
        }
    }
}
