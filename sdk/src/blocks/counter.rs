//! CTU and CTD. Both count on past their presets, to the limits of their type.

use serde::{Deserialize, Serialize};

use super::RTrig;

/// CTU: counts rising edges up from 0.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ctu {
    edge: RTrig,
    count: i64,
}

impl Ctu {
    /// Gives Q for CU, R and PV: true once the count has got to `preset`.
    pub fn update(&mut self, up: bool, reset: bool, preset: i64) -> bool {
        let step = self.edge.update(up).into();
        self.count = if reset { 0 } else { self.count.saturating_add(step) };
        self.count >= preset
    }

    /// CV.
    pub fn count(&self) -> i64 {
        self.count
    }
}

/// CTD: counts rising edges down from a preset.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ctd {
    edge: RTrig,
    count: i64,
}

impl Ctd {
    /// Gives Q for CD, LD and PV: true at 0 or less, and so also before the first `load`.
    pub fn update(&mut self, down: bool, load: bool, preset: i64) -> bool {
        let step = self.edge.update(down).into();
        self.count = if load { preset } else { self.count.saturating_sub(step) };
        self.count <= 0
    }

    /// CV.
    pub fn count(&self) -> i64 {
        self.count
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blocks::diagram::{drawn, levels};

    #[test]
    fn ctu_counts_edges_and_loses_one_that_comes_with_a_reset() {
        let mut ctu = Ctu::default();
        let inputs = levels("##_#_##_#_#_#").zip(levels("_____#_______"));
        assert_eq!(drawn(inputs.map(|(up, reset)| ctu.update(up, reset, 2))), "___##_____###");
        assert_eq!(ctu.count(), 3);
    }

    #[test]
    fn ctd_counts_down_from_its_load_and_on_below_zero() {
        let mut ctd = Ctd::default();
        let inputs = levels("__##_#_#").zip(levels("_#______"));
        assert_eq!(drawn(inputs.map(|(down, load)| ctd.update(down, load, 2))), "#____###");
        assert_eq!(ctd.count(), -1);
    }
}
