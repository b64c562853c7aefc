//! Calls a logic plugin, and makes it anew when it has panicked.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread::Thread,
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
use scanloop_sdk::{Instant, Result, Sample, abi::LogicInstance};

use crate::{clock::Now, plant, point::text::pooled_sample, runner::Part};

const FIRST_BACK_OFF: Duration = Duration::from_secs(1);
const LAST_BACK_OFF: Duration = Duration::from_secs(60);

pub enum Request {
    Input(usize, Sample),
    /// Run a cycle, and wake this thread.
    Run(Now, Thread),
}

#[derive(Default)]
pub struct Shared {
    pub is_busy: AtomicBool,
    pub needs_cycle_at_nanos: AtomicU64,
}

/// The worker's end of a link, for one layout.
pub struct Binding {
    /// For each input, the names of its points.
    pub names: Vec<Vec<String>>,
    /// Kept for an instance that is made anew.
    pub samples: Vec<Option<Sample>>,
    pub requests: Receiver<Request>,
    pub outputs: Sender<(usize, Sample)>,
    pub shared: Arc<Shared>,
}

pub struct Worker {
    settings: plant::Logic,
    bindings: Receiver<Binding>,
    binding: Option<Binding>,
    instance: Option<LogicInstance>,
    is_bound: bool,
    restart_at: Instant,
    back_off: Duration,
    trouble: Option<String>,
}

impl Worker {
    pub fn new(settings: plant::Logic, bindings: Receiver<Binding>) -> Self {
        Self {
            settings,
            bindings,
            binding: None,
            instance: None,
            is_bound: false,
            restart_at: Instant::ZERO,
            back_off: FIRST_BACK_OFF,
            trouble: None,
        }
    }

    fn run(&mut self, binding: &Binding, now: Now) {
        if now.instant >= self.restart_at
            && let Err(error) = self.cycle(binding, now)
        {
            self.fail(format!("logic {} {error}", self.settings.name), binding, now);
        }
        let next = match self.instance {
            Some(_) if self.settings.info.only_on_change => Instant::NEVER,
            _ => self.restart_at,
        };
        binding.shared.needs_cycle_at_nanos.store(next.as_nanos(), Ordering::Relaxed);
    }

    fn cycle(&mut self, binding: &Binding, now: Now) -> Result<()> {
        let instance = match &mut self.instance {
            Some(instance) => instance,
            None => self.instance.insert(self.settings.plugin.open(&self.settings.params)?.0),
        };
        if !std::mem::replace(&mut self.is_bound, true) {
            instance.bind(&binding.names)?;
            let known = binding
                .samples
                .iter()
                .enumerate()
                .filter_map(|(place, it)| Some((place, it.as_ref()?)));
            known.for_each(|(place, sample)| instance.input(place, sample));
        }
        for (output, sample) in instance.cycle(now.instant, now.wall)? {
            // The channel has room for the outputs of this cycle and of a late one before it.
            let _ = binding.outputs.try_send((output, pooled_sample(sample)));
        }
        if now.instant - self.restart_at >= LAST_BACK_OFF && self.trouble.take().is_some() {
            log::info!("logic {} has run without failing for a minute", self.settings.name);
            self.back_off = FIRST_BACK_OFF;
        }
        Ok(())
    }

    fn fail(&mut self, reason: String, binding: &Binding, now: Now) {
        (self.instance, self.is_bound) = (None, false);
        self.restart_at = now.instant + self.back_off;
        self.back_off = (2 * self.back_off).min(LAST_BACK_OFF);
        let sample = pooled_sample(Sample::bad(reason.as_str(), now.wall));
        for output in 0..self.settings.outputs.len() {
            let _ = binding.outputs.try_send((output, sample.clone()));
        }
        if self.trouble.as_ref() != Some(&reason) {
            log::error!("{reason}. It is restarted");
            self.trouble = Some(reason);
        }
    }
}

impl Part for Worker {
    fn step(&mut self, _: Now) -> Instant {
        if let Some(binding) = self.bindings.try_iter().last() {
            (self.binding, self.is_bound) = (Some(binding), false);
        }
        let Some(mut binding) = self.binding.take() else { return Instant::NEVER };
        while let Ok(request) = binding.requests.try_recv() {
            match request {
                Request::Input(place, sample) => {
                    if let Some(instance) = &mut self.instance {
                        instance.input(place, &sample);
                    }
                    binding.samples[place] = Some(sample);
                }
                Request::Run(now, scan) => {
                    self.run(&binding, now);
                    binding.shared.is_busy.store(false, Ordering::Release);
                    scan.unpark();
                }
            }
        }
        self.binding = Some(binding);
        Instant::NEVER
    }
}
