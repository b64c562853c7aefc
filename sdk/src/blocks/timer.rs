//! TON, TOF and TP. A retained timer goes on from its elapsed time: while the controller is down,
//! none passes.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::RTrig;
use crate::Instant;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Stopwatch {
    /// `None` while it is reset.
    elapsed: Option<Duration>,
    /// It has got to the preset, and a longer preset doesn't take that back.
    is_done: bool,
    #[serde(skip)]
    last_run: Option<Instant>,
}

impl Stopwatch {
    /// Starts or goes on, and says whether it has got to `preset`.
    fn run(&mut self, preset: Duration, now: Instant) -> bool {
        let step = now - self.last_run.replace(now).unwrap_or(now);
        if !self.is_done {
            self.elapsed = Some(self.elapsed().saturating_add(step).min(preset));
            self.is_done = self.elapsed() == preset;
        }
        self.is_done
    }

    fn elapsed(&self) -> Duration {
        self.elapsed.unwrap_or_default()
    }
}

/// TON, the on-delay: true once the input has been true for `preset` without a break.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ton {
    watch: Stopwatch,
}

impl Ton {
    /// Gives Q for IN and PT.
    pub fn update(&mut self, input: bool, preset: Duration, now: Instant) -> bool {
        if !input {
            self.watch = Stopwatch::default();
        }
        input && self.watch.run(preset, now)
    }

    /// ET: how long the input has been true, up to the preset.
    pub fn elapsed(&self) -> Duration {
        self.watch.elapsed()
    }
}

/// TOF, the off-delay: true while the input is, and for `preset` after it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tof {
    watch: Stopwatch,
    has_been_on: bool,
}

impl Tof {
    /// Gives Q for IN and PT.
    pub fn update(&mut self, input: bool, preset: Duration, now: Instant) -> bool {
        if input {
            *self = Self { watch: Stopwatch::default(), has_been_on: true };
        }
        input || self.has_been_on && !self.watch.run(preset, now)
    }

    /// ET: how long ago the input fell, up to the preset.
    pub fn elapsed(&self) -> Duration {
        self.watch.elapsed()
    }
}

/// TP, the pulse: true for `preset` from a rising edge, whatever the input does meanwhile.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tp {
    watch: Stopwatch,
    edge: RTrig,
}

impl Tp {
    /// Gives Q for IN and PT.
    pub fn update(&mut self, input: bool, preset: Duration, now: Instant) -> bool {
        let is_started = self.edge.update(input) || self.watch.elapsed.is_some();
        let is_on = is_started && !self.watch.run(preset, now);
        if !is_on && !input {
            self.watch = Stopwatch::default();
        }
        is_on
    }

    /// ET: how long the pulse has lasted. It stays at the preset until the input falls.
    pub fn elapsed(&self) -> Duration {
        self.watch.elapsed()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blocks::diagram::{drawn, levels};

    const PRESET: Duration = Duration::from_secs(3);

    fn at(seconds: u64) -> Instant {
        Instant::ZERO + Duration::from_secs(seconds)
    }

    /// Checks Q and ET for IN, at a cycle a second.
    macro_rules! assert_diagram {
        ($timer:ty, [$input:expr, $q:expr, $et:expr,]) => {
            let (mut timer, mut elapsed) = (<$timer>::default(), String::new());
            let outputs = drawn((0..).zip(levels($input)).map(|(second, input)| {
                let output = timer.update(input, PRESET, at(second));
                elapsed += &timer.elapsed().as_secs().to_string();
                output
            }));
            assert_eq!([outputs, elapsed], [$q, $et]);
        };
    }

    #[test]
    #[rustfmt::skip]
    fn ton_ignores_an_input_that_is_shorter_than_its_preset() {
        assert_diagram!(Ton, [
            "_######__##__#####_",
            "____###_________##_",
            "0012333000100012330",
        ]);
    }

    #[test]
    #[rustfmt::skip]
    fn tof_starts_off_and_bridges_a_gap_that_is_shorter_than_its_preset() {
        assert_diagram!(Tof, [
            "__##_____##__##_____",
            "__#####__#########__",
            "00000123300010001233",
        ]);
    }

    #[test]
    #[rustfmt::skip]
    fn tp_is_neither_cut_short_nor_retriggered() {
        assert_diagram!(Tp, [
            "_######__#_#___#____",
            "_###_____###___###__",
            "00123330001200001200",
        ]);
    }

    #[test]
    fn a_preset_of_zero_delays_nothing() {
        assert!(Ton::default().update(true, Duration::ZERO, at(0)));
        assert!(!Tp::default().update(true, Duration::ZERO, at(0)));
        let mut tof = Tof::default();
        assert!(tof.update(true, Duration::ZERO, at(0)));
        assert!(!tof.update(false, Duration::ZERO, at(0)));
    }

    #[test]
    fn a_longer_preset_does_not_revive_a_timer_that_has_run_out() {
        let mut tof = Tof::default();
        for (input, second) in [(true, 0), (false, 1), (false, 4)] {
            tof.update(input, PRESET, at(second));
        }
        assert!(!tof.update(false, 10 * PRESET, at(5)));
    }

    #[test]
    fn a_retained_timer_goes_on_from_its_elapsed_time_on_another_clock() {
        let mut ton = Ton::default();
        ton.update(true, PRESET, at(1000));
        ton.update(true, PRESET, at(1002));
        let mut ton: Ton = serde_json::from_value(serde_json::to_value(ton).unwrap()).unwrap();
        assert!(!ton.update(true, PRESET, at(5)));
        assert!(ton.update(true, PRESET, at(6)));
    }
}
