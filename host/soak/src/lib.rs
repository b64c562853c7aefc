//! Runs a plant through the production code under faults, and judges what it publishes.
//!
//! - [`simulate`] puts simulated devices behind the buses, for soak tests and for `--sim`.
//! - [`Soak`] is one test. A fault injector plays the [`FaultLevel`] and the plant's scenario, and a checker
//!   holds each value against what the devices really sent.
//! - The result is an [`Outcome`], which [`report`] makes into a page.
//! - [`supervise`] runs a test in virtual time in a child process, so that a crash is a finding too.

mod checker;
mod episode;
mod fault_injector;
mod growth;
mod oracle;
mod outcome;
pub mod report;
mod review;
mod scenario;
pub mod simulate;
mod site;
pub mod supervise;
mod writes;

use std::{
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
    time::Duration,
};

use checker::Checker;
pub use fault_injector::FaultLevel;
pub use growth::Growth;
pub use outcome::{DeviceOutcome, Finding, Outcome, Reason};
use scanloop_base::{
    failure::Result,
    runner::{Runner, lock},
};
use scanloop_engine::controller::{Controller, Handle, Setup};
use scanloop_line::real_port;
use scanloop_model::{plant::Plant, subscriber::Subscriber};
use scanloop_store::{Store, journal};
use scenario::Scenario;
pub use scenario::SoakSection;

use crate::simulate::Simulation;

/// So many missed cycles never fail a test, since any machine stalls now and then.
const OVERRUNS_FORGIVEN: u64 = 10;

/// On which clock and which devices a test runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// On simulated devices, by the real clock.
    RealTime,
    /// On simulated devices, as fast as the processor allows.
    Virtual {
        /// History is recorded too.
        history: bool,
    },
    /// On the real ports.
    Live {
        /// Logic may write to the real devices.
        outputs: bool,
    },
}

/// How a test is run.
#[derive(Clone, Copy)]
pub struct Options {
    /// How long it runs, on its own clock.
    pub length: Duration,
    /// Its clock and its devices.
    pub mode: Mode,
    /// How many faults are injected.
    pub fault_level: FaultLevel,
    /// The same seed gives the same loads and faults.
    pub seed: u64,
}

/// A running soak test.
pub struct Soak {
    controller: Option<Controller>,
    handle: Handle,
    checker: Arc<Mutex<Subscriber<Checker>>>,
    runner: Arc<dyn Runner>,
    store: Arc<Store>,
    most_overruns: f64,
    sample_every: Duration,
}

impl Soak {
    /// Starts the controller with the checker on it. `equip` may add more consumers.
    pub fn start(
        plant: Plant,
        options: &Options,
        (runner, store): (Arc<dyn Runner>, Arc<Store>),
        equip: impl FnOnce(&mut Setup) -> Result<()>,
    ) -> Result<Self> {
        let plant = Arc::new(adapted(plant, options.mode));
        let mut simulation =
            (!matches!(options.mode, Mode::Live { .. })).then(|| Simulation::new(runner.clone()));
        let mut setup = match &mut simulation {
            Some(simulation) => {
                simulation.seed = options.seed;
                simulation.prepare(&plant)?;
                Setup::new(plant.clone(), runner.clone(), simulation.clone())
            }
            None => Setup::new(plant.clone(), runner.clone(), real_port),
        };
        setup.keep_in(store.clone());
        let handle = setup.handle.clone();
        let checker =
            Checker::new(&plant, options, simulation.as_ref(), runner.clone(), handle.clone());
        let checker = setup.subscribe("the soak test", checker);
        equip(&mut setup)?;
        let sample_every =
            (options.length / 200).clamp(Duration::from_millis(50), Duration::from_secs(1));
        let (controller, most_overruns) =
            (Some(Controller::start(setup)?), Scenario::of(&plant).most_overruns);
        Ok(Self { controller, handle, checker, runner, store, most_overruns, sample_every })
    }

    /// Samples the processes' growth, so call it often. Gives how long the test has run, and how
    /// many findings it has.
    pub fn look(&self) -> (Duration, usize) {
        let checker = &mut lock(&self.checker).consumer;
        let ran = self.runner.now().instant - checker.site.start;
        checker.outcome.growth.sample(ran, self.sample_every, &self.handle);
        (ran, checker.outcome.findings.len())
    }

    /// The outcome so far, without the checks that [`Self::finish`] makes.
    pub fn outcome(&self) -> Outcome {
        let checker = &mut lock(&self.checker).consumer;
        checker.sum_up(self.runner.now().instant);
        let (mut outcome, scan) = (checker.outcome.clone(), &self.handle.scan);
        outcome.status = self.handle.status();
        outcome.lateness_counts =
            scan.lateness_counts.iter().map(|count| count.load(Relaxed)).collect();
        Vec::from_iter(outcome.growth.findings())
            .into_iter()
            .for_each(|finding| outcome.add(finding));
        if let Some(panic) = self.handle.vitals.first_panic() {
            outcome.add(Finding::new(Reason::Crash, outcome.ran, "the controller", panic));
        }
        let (cycles, overruns) = (scan.cycles.load(Relaxed), scan.overruns.load(Relaxed));
        let allowed = (self.most_overruns * (cycles + overruns) as f64) as u64;
        if overruns > if self.most_overruns > 0.0 { allowed.max(OVERRUNS_FORGIVEN) } else { 0 } {
            let (all, limit) = (cycles + overruns, 100.0 * self.most_overruns);
            let text = format!("it has missed {overruns} of {all} cycles, and may miss {limit} %");
            outcome.add(Finding::new(Reason::Overruns, outcome.ran, "the scan", text));
        }
        outcome
    }

    /// Stops the controller, and makes the last checks.
    pub fn finish(mut self) -> Outcome {
        let end = self.runner.now().instant;
        self.controller = None;
        lock(&self.checker).consumer.conclude(end);
        let mut outcome = self.outcome();
        let (heard, written) =
            (outcome.alarm_changes, journal::count_alarm_events(self.store.dir()));
        if let Some(written) = written.filter(|written| *written != heard) {
            let text = format!("it has {written} alarm changes, but {heard} were announced");
            outcome.add(Finding::new(Reason::LostAlarm, outcome.ran, "the journal", text));
        }
        outcome
    }
}

fn adapted(mut plant: Plant, mode: Mode) -> Plant {
    let scenario = Scenario::of(&plant).clone();
    plant.alarms.extend(scenario.expectations.iter().cloned());
    match mode {
        Mode::RealTime => {}
        Mode::Virtual { history } => plant.store.history = history,
        Mode::Live { outputs } => {
            plant.sections.insert(Scenario { steps: Vec::new(), ..scenario });
            let is_variable =
                |name: &str| plant.variables.iter().any(|variable| variable.point.name == name);
            for logic in &mut plant.logic {
                logic.output_bindings.retain(|binding| outputs || is_variable(&binding.target));
            }
        }
    }
    plant
}
