//! When the wall clock has shown what. A bill's times are the wall clock's, and the truth's are not.

use std::io;

use scanloop_sdk::Timestamp;

use super::spool::Spool;

/// A smaller change of the clock's error is no jump.
const LEAST_JUMP: f64 = 1.0;

/// Times are seconds since the test's start.
pub(super) struct ClockLog {
    start: Timestamp,
    /// By how much the clock is ahead.
    error: f64,
    /// The time of each jump, and the error from then on.
    jumps: Spool,
}

/// A time for which the clock was wrong.
struct WrongStretch {
    first_shown: f64,
    length: f64,
    error: f64,
}

/// Turns what the wall clock has shown into times since the test's start.
pub(super) struct Clock {
    start: Timestamp,
    ran: f64,
    /// In the order of what they have shown.
    wrong: Vec<WrongStretch>,
    longest: f64,
}

fn seconds_since(start: Timestamp, wall: Timestamp) -> f64 {
    wall.unix_millis().saturating_sub(start.unix_millis()) as f64 / 1e3
}

impl ClockLog {
    pub(super) fn new(start: Timestamp) -> io::Result<Self> {
        Ok(Self { start, error: 0.0, jumps: Spool::new(1)? })
    }

    pub(super) fn note(&mut self, age: f64, wall: Timestamp) -> io::Result<()> {
        let error = seconds_since(self.start, wall) - age;
        if (error - self.error).abs() >= LEAST_JUMP {
            self.error = error;
            self.jumps.push([[age, error]])?;
        }
        Ok(())
    }

    /// For a test that has run for `ran`.
    pub(super) fn read(&self, ran: f64) -> io::Result<Clock> {
        let jumps = (0..self.jumps.rows()).map(|row| self.jumps.get(row, 0));
        let jumps = jumps.collect::<io::Result<Vec<_>>>()?;
        let ends = jumps.iter().skip(1).map(|[age, _]| *age).chain([ran]);
        let stretches = jumps.iter().zip(ends).filter(|([_, error], _)| error.abs() >= LEAST_JUMP);
        let mut wrong = Vec::from_iter(stretches.map(|(&[age, error], end)| WrongStretch {
            first_shown: age + error,
            length: end - age,
            error,
        }));
        wrong.sort_by(|one, other| one.first_shown.total_cmp(&other.first_shown));
        let longest = wrong.iter().map(|stretch| stretch.length).fold(0.0, f64::max);
        Ok(Clock { start: self.start, ran, wrong, longest })
    }
}

impl Clock {
    /// The time in the test at which a right clock shows `wall`, or the test's nearer end.
    pub(super) fn true_age(&self, wall: Timestamp) -> f64 {
        seconds_since(self.start, wall).clamp(0.0, self.ran)
    }

    /// That time, and each at which a wrong clock has come within `tolerance` of showing `wall`.
    pub(super) fn ages(&self, wall: Timestamp, tolerance: f64) -> impl Iterator<Item = f64> {
        let shown = seconds_since(self.start, wall);
        let earlier = &self.wrong
            [..self.wrong.partition_point(|wrong| wrong.first_shown <= shown + tolerance)];
        let near = (earlier.iter().rev())
            .take_while(move |wrong| wrong.first_shown + self.longest >= shown - tolerance)
            .filter(move |wrong| wrong.first_shown + wrong.length >= shown - tolerance);
        near.map(move |wrong| shown - wrong.error).chain([self.true_age(wall)])
    }
}
