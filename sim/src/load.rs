//! A household's use of electricity, drawn from a seed.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use fastrand::Rng;
use scanloop_sdk::driver::SimulatedLoad;

use crate::meter::JOULES_PER_COUNT;

/// The load changes in steps of this length, which is also the meters' refresh time.
pub(crate) const STEP: Duration = Duration::from_secs(5);

struct Appliance {
    watts: u32,
    reactive_vars: i32,
    /// The mean numbers of steps for which it is on, and off.
    steps_on: u32,
    steps_off: u32,
}

const APPLIANCES: [Appliance; 5] = [
    // Fridge, lights and screens, kettle, washing machine, cooker.
    Appliance { watts: 110, reactive_vars: 80, steps_on: 150, steps_off: 300 },
    Appliance { watts: 240, reactive_vars: -60, steps_on: 700, steps_off: 700 },
    Appliance { watts: 2000, reactive_vars: 0, steps_on: 30, steps_off: 1500 },
    Appliance { watts: 600, reactive_vars: 350, steps_on: 600, steps_off: 6000 },
    Appliance { watts: 2400, reactive_vars: 0, steps_on: 300, steps_off: 5000 },
];

/// A relay's contact. Clones share it.
#[derive(Clone, Default)]
pub struct Switch(Arc<AtomicBool>);

impl Switch {
    pub(crate) fn set(&self, is_on: bool) {
        self.0.store(is_on, Relaxed);
    }
}

/// What a plant file puts behind a meter, in W. Power that is fed back is negative.
#[derive(Default)]
pub struct Demand {
    /// A constant power on each phase, which replaces the meter's own load.
    pub steady: Option<i32>,
    /// Such powers that last for a while. The latest one counts.
    steps: Vec<i32>,
    /// Further loads, each of which runs while its switch is on.
    pub switched: Vec<(i32, Switch)>,
}

impl Demand {
    /// Begins or ends a step to this power on each phase.
    pub fn step(&mut self, watts: i32, begins: bool) {
        if begins {
            self.steps.push(watts);
        } else if let Some(place) = self.steps.iter().rposition(|step| *step == watts) {
            self.steps.remove(place);
        }
    }

    /// Forgets all but the steps, before a plant file is read again.
    pub fn disconnect(&mut self) {
        (self.steady, self.switched) = Default::default();
    }

    /// As a driver's simulated device is told of it.
    pub fn load(&self) -> SimulatedLoad {
        let mut load = SimulatedLoad::default();
        load.steady = self.steady_watts().map(|watts| f64::from(watts) / 1e3);
        load.switched = self.switched_watts() as f64 / 1e3;
        load
    }

    fn steady_watts(&self) -> Option<i32> {
        self.steps.last().copied().or(self.steady)
    }

    fn switched_watts(&self) -> i64 {
        let running = self.switched.iter().filter(|(_, switch)| switch.0.load(Relaxed));
        running.map(|(watts, _)| i64::from(*watts)).sum()
    }
}

/// The electricity that flows through one meter.
pub struct Load {
    /// What goes before the household's load, or on top of it.
    pub demand: Demand,
    /// Each phase carries one household and its share of the switched loads. `watts` is per phase.
    pub(crate) phases: i64,
    rng: Rng,
    step: u64,
    standby_watts: u32,
    is_on: [bool; APPLIANCES.len()],
    pub(crate) watts: i64,
    pub(crate) reactive_vars: i32,
    pub(crate) volts: u16,
    /// What the meter has counted of the energy that was drawn, and of that which was fed back.
    pub(crate) joules: u64,
    pub(crate) joules_fed_back: u64,
    /// The steps that those two have taken by counting, whatever they have been set to meanwhile.
    pub(crate) counts_drawn: u64,
    pub(crate) counts_fed_back: u64,
}

impl Load {
    pub(crate) fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let is_on = APPLIANCES.map(|appliance| {
            rng.u32(..appliance.steps_on + appliance.steps_off) < appliance.steps_on
        });
        let (standby_watts, joules) =
            (rng.u32(60..220), rng.u64(500..20_000) * 3_600_000 + rng.u64(..3_600_000));
        let mut load = Self {
            demand: Demand::default(),
            phases: 1,
            rng,
            step: 0,
            standby_watts,
            is_on,
            watts: 0,
            reactive_vars: 0,
            volts: 0,
            joules,
            joules_fed_back: joules / 4,
            counts_drawn: 0,
            counts_fed_back: 0,
        };
        load.draw();
        load
    }

    /// Moves on to the start of the step that holds `age`. The result doesn't depend on how often this
    /// is called.
    pub fn advance(&mut self, age: Duration) {
        // Its first step was drawn before the plant file's load was known.
        if let (0, Some(watts)) = (self.step, self.demand.steady) {
            self.watts = watts.into();
        }
        while self.step < age.as_secs() / STEP.as_secs() {
            let (joules, counts) = match self.watts {
                ..0 => (&mut self.joules_fed_back, &mut self.counts_fed_back),
                _ => (&mut self.joules, &mut self.counts_drawn),
            };
            let more = (self.watts * self.phases).unsigned_abs() * STEP.as_secs();
            *counts += (*joules % JOULES_PER_COUNT + more) / JOULES_PER_COUNT;
            *joules += more;
            self.step += 1;
            self.draw();
        }
    }

    fn draw(&mut self) {
        let mut household = self.standby_watts + self.rng.u32(..30);
        self.reactive_vars = -30;
        for (appliance, is_on) in APPLIANCES.iter().zip(&mut self.is_on) {
            *is_on ^=
                self.rng.u32(..if *is_on { appliance.steps_on } else { appliance.steps_off }) == 0;
            if *is_on {
                household += appliance.watts;
                self.reactive_vars += appliance.reactive_vars;
            }
        }
        let own = self.demand.steady_watts().map_or(household.into(), i64::from);
        self.watts = own + self.demand.switched_watts() / self.phases;
        // The voltage sags under load, and rises where power is fed back.
        let sag = (self.watts / 1200).clamp(-15, 20) as i16;
        self.volts = self.rng.u16(230..=233).saturating_add_signed(-sag);
    }
}
