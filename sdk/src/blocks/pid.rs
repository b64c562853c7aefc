//! A PID controller in the standard form.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The derivative is smoothed over this share of its time, or each step of a meter would be a spike.
const SMOOTHING: f64 = 0.1;

/// A controller's settings: output = gain × (error + ∫error ÷ integral time + derivative time × slope).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The output for each unit of error. It is negative where more output lowers the measured value.
    pub gain: f64,
    /// Zero turns the integral off.
    pub integral_time: Duration,
    /// Zero turns the derivative off.
    pub derivative_time: Duration,
    /// The least output.
    pub min: f64,
    /// The greatest output.
    pub max: f64,
}

impl Tuning {
    /// A proportional controller whose output is from `min` to `max`.
    pub fn new(gain: f64, min: f64, max: f64) -> Self {
        Self { gain, integral_time: Duration::ZERO, derivative_time: Duration::ZERO, min, max }
    }

    /// The same with an integral.
    pub fn with_integral(self, integral_time: Duration) -> Self {
        Self { integral_time, ..self }
    }

    /// The same with a derivative.
    pub fn with_derivative(self, derivative_time: Duration) -> Self {
        Self { derivative_time, ..self }
    }

    // `clamp` would panic on limits that a user has swapped.
    fn limited(&self, output: f64) -> f64 {
        output.max(self.min).min(self.max)
    }
}

/// A PID controller with anti-windup: the integral grows only as far as the output can follow. The
/// derivative is that of the measured value, so a new setpoint gives no kick.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Pid {
    /// In the output's unit, so that a new tuning doesn't rescale it.
    integral: f64,
    #[serde(skip)]
    smoothed: Option<f64>,
}

impl Pid {
    /// Gives the output. `elapsed` is [`Cycle::elapsed`](crate::logic::Cycle::elapsed), so the
    /// controller rests in cycles that don't call it. An error that is not finite gives NaN, which
    /// makes an output `bad`, and changes nothing.
    pub fn update(
        &mut self,
        setpoint: f64,
        measured: f64,
        tuning: &Tuning,
        elapsed: Duration,
    ) -> f64 {
        let (proportional, seconds) = (tuning.gain * (setpoint - measured), elapsed.as_secs_f64());
        if !proportional.is_finite() {
            return f64::NAN;
        }
        let lead = tuning.derivative_time.as_secs_f64();
        let smoothed = self.smoothed.get_or_insert(measured);
        let slope =
            if lead > 0.0 { (measured - *smoothed) / (SMOOTHING * lead + seconds) } else { 0.0 };
        *smoothed = if lead > 0.0 { *smoothed + slope * seconds } else { measured };
        let rest = proportional - tuning.gain * lead * slope;

        self.integral = if tuning.integral_time.is_zero() {
            0.0
        } else {
            let grown = self.integral + proportional * seconds / tuning.integral_time.as_secs_f64();
            let least = self.integral.min(tuning.min - rest);
            let most = self.integral.max(tuning.max - rest);
            tuning.limited(grown.max(least).min(most))
        };
        tuning.limited(rest + self.integral)
    }

    /// Call this in place of [`update`](Self::update) while something else sets the output, so that a
    /// controller with an integral takes over from there without a bump.
    pub fn track(&mut self, output: f64, setpoint: f64, measured: f64, tuning: &Tuning) {
        let integral = output - tuning.gain * (setpoint - measured);
        if integral.is_finite() {
            *self = Self { integral: tuning.limited(integral), smoothed: None };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn pi() -> Tuning {
        Tuning::new(2.0, 0.0, 100.0).with_integral(8 * SECOND)
    }

    #[test]
    fn the_integral_repeats_the_proportional_part_in_its_time() {
        let mut pid = Pid::default();
        assert_eq!(pid.update(25.0, 20.0, &pi(), Duration::ZERO), 10.0);
        assert!(pid.update(25.0, f64::NAN, &pi(), SECOND).is_nan());
        assert_eq!(pid.update(25.0, 20.0, &pi(), 8 * SECOND), 20.0);
    }

    #[test]
    fn the_output_leaves_its_limit_as_soon_as_the_error_shrinks() {
        let mut pid = Pid::default();
        let mut hold = |measured, seconds| {
            (0..seconds).fold(0.0, |_, _| pid.update(20.0, measured, &pi(), SECOND))
        };
        assert_eq!(hold(10.0, 3600), 100.0);
        assert_eq!(hold(20.0, 1), 80.0);
        assert_eq!(hold(30.0, 3600), 0.0);
        assert_eq!(hold(20.0, 1), 20.0);
    }

    #[test]
    fn the_derivative_opposes_a_ramp_and_ignores_the_setpoint() {
        let tuning = Tuning::new(2.0, -100.0, 100.0).with_derivative(5 * SECOND);
        let mut pid = Pid::default();
        assert_eq!(pid.update(0.0, 0.0, &tuning, SECOND), 0.0);
        assert_eq!(pid.update(3.0, 0.0, &tuning, SECOND), 6.0);
        let ramp =
            (1..60).map(f64::from).fold(0.0, |_, value| pid.update(value, value, &tuning, SECOND));
        assert!((ramp + 10.0).abs() < 1e-6, "{ramp}");
    }

    #[test]
    fn a_lagging_room_settles_on_its_setpoint_whether_heated_or_cooled() {
        for (sign, setpoint) in [(1.0, 30.0), (-1.0, 10.0)] {
            let tuning = Tuning { gain: 2.0 * sign, ..pi() };
            let (mut pid, mut room) = (Pid::default(), 20.0);
            for _ in 0..1000 {
                room += (20.0 + sign * pid.update(setpoint, room, &tuning, SECOND) - room) / 30.0;
            }
            assert!((room - setpoint).abs() < 1e-3, "{room}");
        }
    }

    #[test]
    fn it_takes_over_from_a_manual_output_without_a_bump() {
        let mut pid = Pid::default();
        pid.track(40.0, 25.0, 20.0, &pi());
        assert_eq!(pid.update(25.0, 20.0, &pi(), Duration::ZERO), 40.0);
    }
}
