//! Blocks that remember one bit: edges, latches and hysteresis.

use serde::{Deserialize, Serialize};

/// R_TRIG: true for one cycle when the input rises. An input that is true at the first call has risen.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RTrig {
    was_true: bool,
}

impl RTrig {
    /// Gives Q for CLK.
    pub fn update(&mut self, input: bool) -> bool {
        !std::mem::replace(&mut self.was_true, input) && input
    }
}

/// F_TRIG: true for one cycle when the input falls. As the standard has it, an input that is false at
/// the first call has fallen; to avoid that, call `update(false)` once in `new`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FTrig {
    was_false: bool,
}

impl FTrig {
    /// Gives Q for CLK.
    pub fn update(&mut self, input: bool) -> bool {
        !std::mem::replace(&mut self.was_false, !input) && !input
    }
}

/// SR: a latch in which set wins.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sr {
    is_set: bool,
}

impl Sr {
    /// Gives Q1 for S1 and R.
    pub fn update(&mut self, set: bool, reset: bool) -> bool {
        self.is_set = set || self.is_set && !reset;
        self.is_set
    }
}

/// RS: a latch in which reset wins.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rs {
    is_set: bool,
}

impl Rs {
    /// Gives Q1 for S and R1.
    pub fn update(&mut self, set: bool, reset: bool) -> bool {
        self.is_set = !reset && (set || self.is_set);
        self.is_set
    }
}

/// A two-point switch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Hysteresis {
    is_on: bool,
}

impl Hysteresis {
    /// True from when `value` is over `high` until it is under `low`.
    pub fn update<T: PartialOrd>(&mut self, value: T, low: T, high: T) -> bool {
        let is_under = value < low;
        self.is_on = value > high || self.is_on && !is_under;
        self.is_on
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blocks::diagram::{drawn, levels};

    #[test]
    fn an_edge_lasts_one_cycle_and_the_first_call_can_be_one() {
        let (mut rising, mut falling) = (RTrig::default(), FTrig::default());
        assert_eq!(drawn(levels("##__#_##").map(|level| rising.update(level))), "#___#_#_");
        assert_eq!(drawn(levels("__##__#_").map(|level| falling.update(level))), "#___#__#");
    }

    #[test]
    fn the_latches_differ_only_when_both_inputs_are_true() {
        let inputs = || levels("_#___#_#").zip(levels("___#_#__"));
        let (mut sr, mut rs) = (Sr::default(), Rs::default());
        assert_eq!(drawn(inputs().map(|(set, reset)| sr.update(set, reset))), "_##__###");
        assert_eq!(drawn(inputs().map(|(set, reset)| rs.update(set, reset))), "_##____#");
    }

    #[test]
    fn hysteresis_holds_between_and_on_its_thresholds() {
        let mut switch = Hysteresis::default();
        let values = [5.0, 6.0, 6.1, f64::NAN, 4.0, 3.9, 5.0];
        assert_eq!(
            drawn(values.into_iter().map(|value| switch.update(value, 4.0, 6.0))),
            "__###__"
        );
    }
}
