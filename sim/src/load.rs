//! A household's use of electricity, drawn from a seed.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use fastrand::Rng;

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

/// The electricity that flows through one meter.
pub struct Load {
    /// A constant power in W, which replaces the household's.
    pub steady: Option<u32>,
    /// Further loads in W, each of which runs while its switch is on.
    pub switched: Vec<(u32, Switch)>,
    /// Each phase carries one household and its share of the switched loads. `watts` is per phase.
    pub(crate) phases: u32,
    rng: Rng,
    step: u64,
    standby_watts: u32,
    is_on: [bool; APPLIANCES.len()],
    pub(crate) watts: u32,
    pub(crate) reactive_vars: i32,
    pub(crate) volts: u16,
    pub(crate) joules: u64,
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
            steady: None,
            switched: Vec::new(),
            phases: 1,
            rng,
            step: 0,
            standby_watts,
            is_on,
            watts: 0,
            reactive_vars: 0,
            volts: 0,
            joules,
        };
        load.draw();
        load
    }

    /// Moves on to the start of the step that holds `age`. The result doesn't depend on how often this
    /// is called.
    pub fn advance(&mut self, age: Duration) {
        while self.step < age.as_secs() / STEP.as_secs() {
            self.joules += u64::from(self.watts * self.phases) * STEP.as_secs();
            self.step += 1;
            self.draw();
        }
    }

    fn draw(&mut self) {
        (self.watts, self.reactive_vars) = (self.standby_watts + self.rng.u32(..30), -30);
        for (appliance, is_on) in APPLIANCES.iter().zip(&mut self.is_on) {
            *is_on ^=
                self.rng.u32(..if *is_on { appliance.steps_on } else { appliance.steps_off }) == 0;
            if *is_on {
                self.watts += appliance.watts;
                self.reactive_vars += appliance.reactive_vars;
            }
        }
        let switched = self.switched.iter().filter(|(_, switch)| switch.0.load(Relaxed));
        let switched: u32 = switched.map(|(watts, _)| watts).sum();
        self.watts = self.steady.unwrap_or(self.watts) + switched / self.phases;
        // The voltage sags under load.
        self.volts = self.rng.u16(230..=233) - (self.watts / 1200).min(20) as u16;
    }
}
