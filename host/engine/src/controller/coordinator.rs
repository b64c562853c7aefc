//! Does for the scan what it must not do itself: builds and frees wirings, starts and stops tasks, and
//! writes what is retained.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::{
        Arc,
        atomic::{
            AtomicU64,
            Ordering::{Acquire, Relaxed},
        },
    },
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
use scanloop_base::{
    clock::Now,
    failure::Result,
    runner::{Task, lock},
    text_pool::pooled_value,
};
use scanloop_model::{
    changes,
    notice::{AlarmFlag, Event, EventKind, Reply},
    plant::Plant,
    point::{self, Layout, PointId},
    system_alarm::SystemAlarm,
};
use scanloop_sdk::Instant;

use super::{
    Handle,
    handle::Request,
    health::{Health, LOOK_EVERY},
    tasks::{Builder, PlantTasks},
};
use crate::{
    bus,
    scan::{ImageCommand, OutputDemand, Wiring},
};

const WRITE_AT_MOST_EVERY: Duration = Duration::from_secs(1);

pub(super) struct CoordinatorChannels {
    pub requests: Receiver<Request>,
    pub learned: Receiver<bus::LearnedPoints>,
    pub driven_variables: Receiver<OutputDemand>,
    pub commands: Sender<ImageCommand>,
    pub executed: Arc<AtomicU64>,
    pub successors: Sender<Box<Wiring>>,
    pub retired: Receiver<Box<Wiring>>,
}

/// A wiring that the scan has yet to swap in.
struct Swap {
    leaving: PlantTasks,
    reload: Option<(Event, Reply)>,
}

pub(super) struct Coordinator {
    pub layout: Arc<Layout>,
    pub tasks: PlantTasks,
    pub builder: Builder,
    pub handle: Handle,
    channels: CoordinatorChannels,
    learned: point::PointsByDevice,
    swap: Option<Swap>,
    pub(super) forced: BTreeSet<PointId>,
    commands_sent: u64,
    /// Each is answered when the scan has executed so many commands.
    waiting: VecDeque<(u64, Reply, Result<()>)>,
    health: Health,
    look_at: Instant,
    /// Some time after a start or a reload, when its work is over.
    trim_at: Option<Instant>,
    unwritten: AlarmFlag,
    write_at: Instant,
}

impl Coordinator {
    pub(super) fn new(
        layout: Arc<Layout>,
        builder: Builder,
        handle: Handle,
        channels: CoordinatorChannels,
        health: Health,
    ) -> Self {
        Self {
            look_at: if builder.runner.is_virtual() { Instant::NEVER } else { Instant::ZERO },
            layout,
            tasks: PlantTasks::default(),
            builder,
            handle,
            channels,
            learned: point::PointsByDevice::new(),
            swap: None,
            forced: BTreeSet::new(),
            commands_sent: 0,
            waiting: VecDeque::new(),
            health,
            trim_at: None,
            unwritten: AlarmFlag::new(SystemAlarm::StoreFailed, "*.json"),
            write_at: Instant::ZERO,
        }
    }

    /// Once the scan has the layout.
    pub(super) fn run_tasks(&mut self) -> Result<()> {
        *lock(&self.handle.roster) = self.tasks.roster();
        let cycle = self.layout.plant().scan.cycle;
        self.handle.scan.cycle_nanos.store(cycle.as_nanos() as u64, Relaxed);
        let runner = &*self.builder.runner;
        self.trim_at = Some(runner.now().instant + LOOK_EVERY / 2);
        self.tasks.buses.iter_mut().try_for_each(|bus| bus.run_under(&self.layout, runner))
    }

    /// `reply` gets `result` once the command has taken effect.
    pub(super) fn send_to_scan(
        &mut self,
        command: ImageCommand,
        reply: Option<(Reply, Result<()>)>,
    ) {
        self.commands_sent += u64::from(self.channels.commands.try_send(command).is_ok());
        self.waiting.extend(reply.map(|(reply, result)| (self.commands_sent, reply, result)));
        self.builder.scan_waker.wake();
    }

    pub(super) fn reload(&mut self, plant: Arc<Plant>, who: &str, reply: Reply, now: Now) {
        let before = self.layout.clone();
        let text = changes::describe(before.plant(), &plant);
        let layout = Arc::new(before.successor(plant, &self.learned));
        match self.builder.reconcile(&mut self.tasks, &layout) {
            Err(failure) => self.handle.notices.answer(reply, Err(failure)),
            Ok(leaving) => {
                self.let_variables_go(Some(layout.plant()));
                let reload = Some((Event::new(EventKind::Reload, "", text).by(who), reply));
                self.send_layout(layout.clone(), Swap { leaving, reload }, now);
                // So that one which was never set follows its `initial`, and a fallback shows.
                for variable in layout
                    .plant()
                    .variables
                    .iter()
                    .filter(|variable| before.find(&variable.point.name).is_some())
                {
                    let is_driven =
                        |plant: &Plant| plant.binding_to(&variable.point.name).is_some();
                    let is_as_before =
                        before.plant().variables.contains(variable) && !is_driven(before.plant());
                    if let Some(point) = layout
                        .find(&variable.point.name)
                        .filter(|_| !is_as_before && !is_driven(layout.plant()))
                    {
                        self.send_to_scan(
                            ImageCommand::Set(
                                point.id,
                                pooled_value(self.builder.value_of(variable)),
                            ),
                            None,
                        );
                    }
                }
            }
        }
    }

    /// Gives their fallbacks to the variables that `next` no longer drives.
    pub(super) fn let_variables_go(&mut self, next: Option<&Plant>) {
        self.retain_driven_variables();
        let plant = self.layout.plant();
        for name in plant.variables.iter().map(|variable| &variable.point.name) {
            if next.is_none_or(|next| next.binding_to(name).is_none())
                && let Some(fallback) =
                    plant.binding_to(name).and_then(|(_, binding)| binding.fallback.as_ref())
            {
                self.builder.context.retained.keep_variable(name, fallback);
            }
        }
    }

    fn retain_driven_variables(&self) {
        for OutputDemand { point, value } in self.channels.driven_variables.try_iter() {
            if let Some((point, value)) = self.layout.point(point).zip(value) {
                self.builder.context.retained.keep_variable(&point.name, &value);
            }
        }
    }

    fn send_layout(&mut self, layout: Arc<Layout>, swap: Swap, now: Now) {
        self.learned.retain(|device, _| layout.device(*device).is_some());
        self.forced.retain(|point| layout.point(*point).is_some());
        let _ = self.channels.successors.try_send(self.builder.wire(&self.tasks, &layout, now));
        self.builder.scan_waker.wake();
        (self.layout, self.swap) = (layout, Some(swap));
    }

    fn finish(&mut self, Swap { mut leaving, reload }: Swap) {
        leaving.stop_buses();
        drop(leaving);
        let result = self.run_tasks();
        if let Some((event, reply)) = reload {
            self.handle.notices.event(event);
            self.handle.notices.answer(reply, result);
        }
    }

    pub(super) fn write_retained(&mut self, now: Now) -> Result<(), String> {
        let result = self.builder.context.retained.write();
        let pause = self.layout.plant().store.flush.min(WRITE_AT_MOST_EVERY);
        self.write_at = now.instant + if result.is_ok() { pause } else { LOOK_EVERY };
        let reason = result.as_ref().err().map(String::as_str);
        if self.unwritten.set(&self.handle.notices, reason) {
            reason.inspect(|reason| log::error!("{reason}"));
        }
        result
    }
}

impl Task for Coordinator {
    fn step(&mut self, now: Now) -> Instant {
        if self.channels.retired.try_recv().is_ok()
            && let Some(swap) = self.swap.take()
        {
            self.finish(swap);
        }
        let executed = self.channels.executed.load(Acquire);
        while let Some((_, reply, result)) =
            self.waiting.pop_front_if(|(count, ..)| *count <= executed)
        {
            self.handle.notices.answer(reply, result);
        }
        self.retain_driven_variables();
        if self.swap.is_none() && !self.channels.learned.is_empty() {
            self.learned.extend(self.channels.learned.try_iter());
            let layout = self.layout.successor(self.layout.plant().clone(), &self.learned);
            self.send_layout(
                Arc::new(layout),
                Swap { leaving: PlantTasks::default(), reload: None },
                now,
            );
        }
        while self.swap.is_none()
            && !self.channels.commands.is_full()
            && let Ok(request) = self.channels.requests.try_recv()
        {
            self.execute(request, now);
        }
        if now.instant >= self.look_at {
            self.look_at = now.instant + LOOK_EVERY;
            self.health.look(&self.handle, now.instant);
            if self.trim_at.take_if(|at| *at <= now.instant).is_some() {
                scanloop_base::process::return_free_memory();
            }
        }
        let is_changed = |coordinator: &Self| coordinator.builder.context.retained.is_changed();
        if self.write_at == Instant::ZERO || now.instant >= self.write_at && is_changed(self) {
            let _ = self.write_retained(now);
        }
        self.look_at.min(if is_changed(self) { self.write_at } else { Instant::NEVER })
    }
}
