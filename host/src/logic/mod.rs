//! Logic modules. Each has a thread behind channels, so that a slow one only makes itself late, and
//! by default a child process, so that a crash costs only its outputs.

mod binding;
mod child;
mod frame;
pub mod guest;
mod instance;
mod link;
mod printed;
mod status;
mod supervisor;
mod worker;

use std::sync::{Arc, Mutex};

pub use binding::{bind_drive, bind_input, bound_drives};
use crossbeam_channel::{Receiver, Sender};
pub use instance::{Fault, describe};
use link::Call;
pub use printed::LOG_MARK;
pub use status::ModuleStatus;
use supervisor::Supervisor;
pub use supervisor::Surroundings;
use worker::{Binding, Worker};

use crate::{
    failure::Result,
    plant,
    point::Layout,
    runner::{Bell, Runner, Running},
    scan::LogicWiring,
};

/// It runs until this is dropped, and saves its state then.
pub struct Module {
    pub status: Arc<ModuleStatus>,
    call: Call,
    bindings: (Sender<Binding>, Receiver<Binding>),
    _running: Running,
}

impl Module {
    pub fn start(
        settings: &plant::Logic,
        around: Surroundings,
        runner: &dyn Runner,
    ) -> Result<Self> {
        let (bindings, bell) = (crossbeam_channel::bounded(1), Bell::default());
        let status = Arc::new(ModuleStatus::new(&settings.name));
        let supervisor = Supervisor::new(settings.clone(), around, status.clone());
        let worker = Arc::new(Mutex::new(Worker::new(supervisor, bindings.1.clone())));
        let call = match runner.is_virtual() {
            true => Call::Inline(worker.clone()),
            false => Call::Thread(bell.clone()),
        };
        let running = runner.start(&format!("logic {}", settings.name), Box::new(worker), bell)?;
        Ok(Self { status, call, bindings, _running: running })
    }

    /// Binds the module, with its settings in this layout's plant. An input that can't be bound whole
    /// gets no point at all, so that nothing is computed from a part of it.
    pub fn wire(&self, settings: &plant::Logic, layout: &Layout) -> LogicWiring {
        let plant::Logic { name, info, inputs, outputs, .. } = settings;
        let bind = |(input, patterns): (_, &Vec<_>)| {
            let bound = bind_input(name, input, patterns, layout);
            bound
                .inspect_err(|cause| log::warn!("logic {name}: {cause}"))
                .ok()
                .flatten()
                .unwrap_or_default()
        };
        for cause in settings.drives.iter().filter_map(|it| bind_drive(name, it, layout).err()) {
            log::warn!("logic {name}: {cause}");
        }
        let points: Vec<_> = info.inputs.iter().zip(inputs).map(bind).collect();
        let names =
            points.iter().map(|input| input.iter().map(|point| point.name.to_string()).collect());
        let budget = layout.plant().budget_of(settings);
        let (link, binding) =
            link::link(self.call.clone(), settings, budget, names.collect(), self.status.clone());
        // A binding that the worker has not fetched is out of date.
        let _ = self.bindings.1.try_recv();
        let _ = self.bindings.0.try_send(binding);
        if let Call::Thread(bell) = &self.call {
            bell.ring();
        }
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
