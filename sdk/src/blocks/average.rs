//! A mean over time, in bounded memory.

use std::{collections::VecDeque, time::Duration};

use serde::{Deserialize, Serialize};

const SLICES: f64 = 100.0;

/// The mean over the last stretch of time, whatever the cycle. It keeps a hundred slices of the window,
/// so a value leaves gradually, over a hundredth of the window.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MovingAverage {
    /// The oldest first.
    slices: VecDeque<Slice>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Slice {
    seconds: f64,
    mean: f64,
}

impl MovingAverage {
    /// Counts `value` for the time `elapsed`, which is [`Cycle::elapsed`](crate::logic::Cycle::elapsed),
    /// and gives the mean over `window`, or over as much of it as there has been. A value that is not
    /// finite is given back and not counted.
    pub fn update(&mut self, value: f64, window: Duration, elapsed: Duration) -> f64 {
        if !value.is_finite() {
            return value;
        }
        let (window, seconds) = (window.as_secs_f64(), elapsed.as_secs_f64());
        match self.slices.back_mut() {
            _ if elapsed.is_zero() => {}
            Some(last) if last.seconds < window / SLICES && seconds < window / SLICES => {
                last.seconds += seconds;
                last.mean += (value - last.mean) * seconds / last.seconds;
            }
            _ => self.slices.push_back(Slice { seconds, mean: value }),
        }
        let mut excess = self.seconds() - window;
        while let Some(oldest) = self.slices.front_mut() {
            if oldest.seconds > excess {
                oldest.seconds -= excess.max(0.0);
                break;
            }
            excess -= oldest.seconds;
            self.slices.pop_front();
        }
        // Summing differences gives a steady value back exactly.
        let off: f64 = self.slices.iter().map(|slice| (slice.mean - value) * slice.seconds).sum();
        if self.slices.is_empty() { value } else { value + off / self.seconds() }
    }

    fn seconds(&self) -> f64 {
        self.slices.iter().map(|slice| slice.seconds).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    #[test]
    fn values_weigh_by_their_time_and_leave_after_the_window() {
        let mut average = MovingAverage::default();
        let steps =
            [(7.0, 0, 7.0), (2.0, 30, 2.0), (8.0, 15, 4.0), (0.0, 30, 2.5), (1.0, 600, 1.0)];
        for (value, seconds, mean) in steps {
            assert_eq!(average.update(value, MINUTE, Duration::from_secs(seconds)), mean);
        }
        assert!(average.update(f64::NAN, MINUTE, MINUTE / 2).is_nan());
        assert_eq!(average.update(3.0, MINUTE, MINUTE / 2), 2.0);
    }

    #[test]
    fn a_ramp_lags_by_half_the_window_in_bounded_memory() {
        let (mut average, mut mean) = (MovingAverage::default(), 0.0);
        for step in 0..=18_000 {
            mean = average.update(f64::from(step) / 100.0, MINUTE, Duration::from_millis(10));
        }
        assert!((mean - 150.0).abs() < 0.02, "{mean}");
        assert!(average.slices.len() <= 102);
    }
}
