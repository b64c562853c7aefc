//! One test: starts, restarts and stops its controllers, and sums up what they have done.

use std::{
    any::Any,
    sync::{Arc, Mutex},
    time::Duration,
};

use scanloop_base::{
    failure::Result,
    process,
    runner::{Runner, Running, Task, Waker, lock},
};
use scanloop_engine::controller::{Command, Controller, Handle, Pending, Setup};
use scanloop_line::real_port;
use scanloop_model::{plant::Plant, subscriber::Subscriber};
use scanloop_sdk::{Instant, Timestamp};
use scanloop_store::{Store, journal};

use super::{
    Finding, Mode, Options, Outcome, Reason,
    bill::BillCheck,
    checker::Checker,
    coverage,
    expectations::Expectations,
    growth::GrowthWatch,
    observer::{Observer, ObserverFeed},
    restarts::Restarts,
    scenario::{ControllerAction, ControllerStep, Scenario, adapted},
    simulate::Simulation,
    totals::{Totals, could_overrun, overruns},
    trends::Trends,
};

/// From a controller's last frame to its successor's start.
const SHORTEST_OFF: Duration = Duration::from_secs(1);

/// Adds consumers to each controller before it starts. What it gives is kept until that has stopped.
pub type Equip = Box<dyn FnMut(&mut Setup) -> Result<Box<dyn Any>>>;

/// A controller that runs. Its fields are dropped in this order.
struct Life {
    controller: Controller,
    _equipment: Box<dyn Any>,
    feed: Arc<Mutex<Subscriber<ObserverFeed>>>,
    since: Instant,
}

/// The time between two controllers.
struct Pause {
    next: Setup,
    until: Instant,
    faults: Running,
}

/// A running soak test.
pub struct Soak {
    life: Option<Life>,
    pause: Option<Pause>,
    plant: Arc<Plant>,
    length: Duration,
    start: Instant,
    simulation: Option<Simulation>,
    runner: Arc<dyn Runner>,
    store: Arc<Store>,
    equip: Equip,
    observer: Arc<Mutex<Observer>>,
    restarts: Restarts,
    reloads: Vec<Pending>,
    /// Of the controllers that have stopped.
    totals: Totals,
    growth: GrowthWatch,
}

impl Soak {
    /// Starts the first controller, with the checks on it.
    pub fn start(
        plant: Plant,
        options: &Options,
        (runner, store): (Arc<dyn Runner>, Arc<Store>),
        equip: Equip,
    ) -> Result<Self> {
        let plant = Arc::new(adapted(plant, options.mode));
        let mut simulation =
            (!matches!(options.mode, Mode::Live { .. })).then(|| Simulation::new(runner.clone()));
        if let Some(simulation) = &mut simulation {
            simulation.seed = options.seed;
            simulation.prepare(&plant)?;
        }
        let (setup, scenario) = (new_setup(&plant, &runner, &simulation), Scenario::of(&plant));
        let checker = Checker::new(
            &plant,
            options,
            simulation.as_ref(),
            runner.clone(),
            setup.handle.clone(),
        );
        let expectations = Expectations::new(&scenario.expectations, simulation.is_some());
        let billed = simulation.as_ref().filter(|_| plant.store.history);
        let bill = billed.map(|simulation| {
            let now = runner.now();
            let age = (now.instant - simulation.start).as_millis() as i64;
            let start = Timestamp::from_unix_millis(now.wall.unix_millis() - age);
            BillCheck::new(&plant, simulation, options.length, start)
        });
        let mut soak = Self {
            life: None,
            pause: None,
            length: options.length,
            start: checker.site.start,
            observer: Arc::new(Mutex::new(Observer::new(
                checker,
                expectations,
                Trends::new(options.length),
                bill.transpose()?,
                runner.clone(),
            ))),
            restarts: Restarts::new(scenario, options),
            reloads: Vec::new(),
            totals: Totals::default(),
            growth: GrowthWatch::new(&plant, options),
            plant,
            simulation,
            runner,
            store,
            equip,
        };
        soak.start_controller(setup)?;
        Ok(soak)
    }

    /// How long the test has run.
    pub fn ran(&self) -> Duration {
        self.runner.now().instant - self.start
    }

    /// How many findings it has.
    pub fn finding_count(&self) -> usize {
        lock(&self.observer).checker.outcome.findings.len()
    }

    /// Restarts or reloads the controller if that is due, and samples the processes' growth, so call
    /// it often. Gives the longest time that may pass until the next call.
    pub fn advance(&mut self) -> Duration {
        let (now, ran) = (self.runner.now(), self.ran());
        if let Some(Pause { next, faults, .. }) =
            self.pause.take_if(|pause| pause.until <= now.instant && ran < self.length)
        {
            drop(faults);
            lock(&self.observer).controller_starts(&next.layout, now);
            if let Err(failure) = self.start_controller(next) {
                self.fail(format!("it could not be started again: {failure}"));
            }
        } else if let Some(life) = &self.life {
            self.growth.sample(ran, &life.controller.handle);
            self.review_reloads();
            if let Some(step) = self.restarts.take_due(ran) {
                self.play(step);
            }
        }
        let due = match &self.pause {
            Some(pause) => Some(pause.until - self.start),
            None => self.restarts.next_due().filter(|_| self.life.is_some()),
        };
        due.map_or(self.length, |due| due.min(self.length)).saturating_sub(self.ran())
    }

    /// The outcome so far, without the checks that [`Self::finish`] makes.
    pub fn outcome(&self) -> Outcome {
        let now = self.runner.now().instant;
        let (mut outcome, mut totals) = (lock(&self.observer).outcome(now), self.totals.clone());
        if let Some(Life { controller, since, .. }) = &self.life {
            totals.add(&controller.handle, now - *since);
            first_panic(&controller.handle, outcome.ran)
                .into_iter()
                .for_each(|panic| outcome.add(panic));
        }
        (outcome.status, outcome.lateness_counts) = (totals.status, totals.lateness_counts.into());
        outcome.faults.extend(self.restarts.counts().clone());
        outcome.unplayed_steps += self.restarts.unplayed_steps();
        outcome.growth = self.growth.whole_test.clone();
        coverage::qualify(&mut outcome, &lock(&self.observer).checker);
        let most_overruns = Scenario::of(&self.plant).most_overruns;
        if !could_overrun(&outcome, most_overruns) {
            outcome.untested.push(Reason::Overruns);
        }
        let overruns = overruns(&outcome, most_overruns);
        self.growth.findings().chain(overruns).for_each(|finding| outcome.add(finding));
        outcome
    }

    /// Stops the controller, and makes the last checks. It calls `is_alive` while those take long.
    pub fn finish(mut self, is_alive: &dyn Fn()) -> Outcome {
        let end = self.runner.now();
        lock(&self.observer).test_ends(end);
        self.pause = None;
        self.stop_controller(ControllerAction::Restart);
        lock(&self.observer).conclude(end.instant, self.store.dir(), is_alive);
        let mut outcome = self.outcome();
        let (heard, written) =
            (outcome.alarm_changes, journal::count_alarm_events(self.store.dir()));
        if let Some(written) = written.filter(|written| *written != heard) {
            let text = format!("it has {written} alarm changes, but {heard} were announced");
            outcome.add(Finding::new(Reason::LostAlarm, outcome.ran, "the journal", text));
        }
        outcome
    }

    fn start_controller(&mut self, mut setup: Setup) -> Result<()> {
        setup.has_successor = self.restarts.next_due().is_some() || !self.totals.status.is_null();
        setup.keep_in(self.store.clone());
        let feed = setup.subscribe("the soak test", ObserverFeed(self.observer.clone()));
        let (equipment, since) = ((self.equip)(&mut setup)?, self.runner.now().instant);
        self.life = Some(Life {
            controller: Controller::start(setup)?,
            _equipment: equipment,
            feed,
            since,
        });
        Ok(())
    }

    /// Gives the time of the last frame on any bus. In virtual time that may be ahead of the clock.
    fn stop_controller(&mut self, how: ControllerAction) -> Option<Instant> {
        let Life { controller, _equipment, feed, since } = self.life.take()?;
        let (handle, uptime) = (controller.handle.clone(), self.runner.now().instant - since);
        if how == ControllerAction::PowerCut {
            controller.cut_power();
            // What was published before the cut is still to be judged.
            lock(&feed).step(self.runner.now());
            lock(&self.observer).bill.iter_mut().for_each(BillCheck::power_was_cut);
        } else {
            drop(controller);
        }
        self.totals.add(&handle, uptime);
        let (ran, observer) = (self.ran(), &mut *lock(&self.observer));
        first_panic(&handle, ran).into_iter().for_each(|panic| observer.find(panic));
        if let Some(simulation) =
            self.simulation.as_ref().filter(|_| how != ControllerAction::PowerCut)
        {
            observer.look_at_fallbacks(simulation, self.store.dir(), self.runner.now());
        }
        handle.roster().buses.iter().filter_map(|bus| Some(bus.frames.list().last()?.at)).max()
    }

    fn play(&mut self, ControllerStep { action, length, .. }: ControllerStep) {
        if action == ControllerAction::Reload {
            // As a file that is read again, it shares no bus's settings with the running plant.
            let buses = self.plant.buses.iter().map(|bus| Arc::new((**bus).clone())).collect();
            let reload = Command::Reload(Arc::new(Plant { buses, ..(*self.plant).clone() }));
            let handle = self.life.as_ref().map(|life| &life.controller.handle);
            return self
                .reloads
                .extend(handle.map(|handle| handle.command(reload, "the scenario")));
        }
        let asked = self.runner.now();
        lock(&self.observer).controller_stops(asked);
        let last_frame = self.stop_controller(action).unwrap_or(asked.instant);
        self.reloads.clear();
        self.growth.controller_stopped();
        process::return_free_memory();
        let next = new_setup(&self.plant, &self.runner, &self.simulation);
        lock(&self.observer).controller_stopped(next.handle.clone(), self.runner.now().instant);
        let until = (asked.instant + length).max(last_frame.max(asked.instant) + SHORTEST_OFF);
        let faults = Box::new(ObserverFeed(self.observer.clone()));
        match self.runner.start("the soak test", faults, Waker::default()) {
            Ok(faults) => self.pause = Some(Pause { next, until, faults }),
            Err(failure) => self.fail(format!("it could not be started again: {failure}")),
        }
    }

    fn review_reloads(&mut self) {
        for mut reload in std::mem::take(&mut self.reloads) {
            match reload.try_result() {
                None => self.reloads.push(reload),
                Some(Ok(())) => {}
                Some(Err(failure)) => self.fail(format!("it could not be reloaded: {failure}")),
            }
        }
    }

    fn fail(&self, text: String) {
        lock(&self.observer).find(Finding::new(Reason::Crash, self.ran(), "the controller", text));
    }
}

fn new_setup(
    plant: &Arc<Plant>,
    runner: &Arc<dyn Runner>,
    simulation: &Option<Simulation>,
) -> Setup {
    match simulation {
        Some(simulation) => Setup::new(plant.clone(), runner.clone(), simulation.clone()),
        None => Setup::new(plant.clone(), runner.clone(), real_port),
    }
}

fn first_panic(handle: &Handle, at: Duration) -> Option<Finding> {
    Some(Finding::new(Reason::Crash, at, "the controller", handle.vitals.first_panic()?))
}
