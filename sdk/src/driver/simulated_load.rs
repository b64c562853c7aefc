//! The load that a plant file puts behind a simulated meter.

use serde::{Deserialize, Serialize};

/// What flows through a simulated meter, in kW as the meter itself sees it. Power that is fed back is
/// negative. The default is the meter's own load. Since SDK 1.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SimulatedLoad {
    /// A constant power on each phase, in place of the meter's own load.
    pub steady: Option<f64>,
    /// What relays have switched on besides, over all phases together.
    pub switched: f64,
}

impl SimulatedLoad {
    /// The power over all `phases` of a meter whose own load is `own`.
    ///
    /// ```
    /// let mut load = scanloop_sdk::driver::SimulatedLoad::default();
    /// load.switched = 2.0;
    /// assert_eq!(load.total(0.5, 3), 2.5);
    /// load.steady = Some(-1.0);
    /// assert_eq!(load.total(0.5, 3), -1.0);
    /// ```
    pub fn total(&self, own: f64, phases: u8) -> f64 {
        self.steady.map_or(own, |steady| steady * f64::from(phases)) + self.switched
    }
}
