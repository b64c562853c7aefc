//! Cuts off a driver that would use its line for ever, and stops the watchdog during the line's calls.
//!
//! No fixed time fits: a sound poll may read forty telegrams at 300 Bd, or wait a minute for a meter
//! that talks by itself. So a call is judged by its *patience*, which grows with the waits that it
//! asks for, and by whether it gets anywhere.

use std::{cell::Cell, time::Duration};

use scanloop_base::clock::monotonic;
use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    driver::{Found, Line, LineState, Progress},
};

use super::watchdog::Watchdog;

/// A deadline that is further away counts as none.
const LONGEST_WAIT: Duration = Duration::from_secs(300);
/// More requests in one poll or write are a loop, once the patience is used up.
const MOST_REQUESTS: u32 = 256;
/// No call lasts longer than so many times its patience, however lively its line is.
const MOST_PATIENCES: u32 = 10;
/// How long a driver that has been cut off may take to return.
const GRACE: Duration = Duration::from_millis(500);
/// So much of the time after each call to the line is not counted. It covers the trip to a child and
/// back, which would add up to the watchdog in a long poll that receives byte by byte.
const ROUND_TRIP: Duration = Duration::from_millis(20);

pub(super) struct LimitedLine<'a> {
    line: &'a mut dyn Line,
    watchdog: &'a Watchdog,
    /// Only for a search or a command, which may rightly go on for long.
    errand: Option<&'a Errand>,
    /// What was left of the watchdog at the last call.
    left: Duration,
    patience: Duration,
    longest_wait: Duration,
    started: Instant,
    last_heard: Instant,
    requests: u32,
    /// Why the driver has been cut off, worded to follow its name.
    pub cut_off: Option<&'static str>,
}

/// A search or a command. Its watchdog starts anew after each call to the line or to the progress.
pub(super) struct Errand {
    pub watchdog: Duration,
    pub has_progressed: Cell<bool>,
}

impl<'a> LimitedLine<'a> {
    pub(super) fn new(
        line: &'a mut dyn Line,
        watchdog: &'a Watchdog,
        patience: Duration,
        errand: Option<&'a Errand>,
    ) -> Self {
        let (started, longest_wait) = (line.now(), Duration::ZERO);
        Self {
            line,
            watchdog,
            errand,
            left: Duration::MAX,
            patience,
            longest_wait,
            started,
            last_heard: started,
            requests: 0,
            cut_off: None,
        }
    }

    /// When the driver will be cut off unless something changes, and why.
    fn limit(&self) -> (Instant, &'static str) {
        let patience = self.patience.saturating_add(2 * self.longest_wait);
        let patiences = if self.requests > MOST_REQUESTS { 1 } else { MOST_PATIENCES };
        let too_long =
            (self.started + patience.saturating_mul(patiences), "uses the line without end");
        too_long.min((self.last_heard + patience, "waits on a silent line without end"))
    }

    /// Makes a call to the line, which must return by the time that it is given.
    fn call<T>(&mut self, call: impl FnOnce(&mut dyn Line, Instant) -> Result<T>) -> Result<T> {
        let now = self.line.now();
        if self.errand.is_some_and(|errand| errand.has_progressed.take()) {
            (self.started, self.last_heard) = (now, now);
        }
        let limit = self.check(now)?;
        if self.watchdog.has_expired(now) {
            return call(self.line, limit);
        }
        self.left =
            self.errand.map_or(self.left.min(self.watchdog.due() - now), |errand| errand.watchdog);
        self.watchdog.set(limit + self.left);
        let result = call(self.line, limit);
        self.watchdog.set(self.line.now() + self.left + ROUND_TRIP);
        result
    }

    fn check(&mut self, now: Instant) -> Result<Instant> {
        let (limit, cause) = self.limit();
        if self.cut_off.is_none() && now >= limit {
            self.cut_off = Some(cause);
            self.watchdog.set(now + GRACE);
        }
        match self.cut_off {
            Some(cause) => Err(Error::new(ErrorKind::Line, format!("the driver {cause}"))),
            None => Ok(limit),
        }
    }

    /// Silence is what a search mostly hears, so there each request counts as getting on.
    fn note_request(&mut self) {
        match self.errand {
            Some(_) => self.last_heard = self.line.now(),
            None => self.requests = self.requests.saturating_add(1),
        }
    }
}

impl Line for LimitedLine<'_> {
    fn now(&self) -> Instant {
        self.line.now()
    }

    fn state(&self) -> LineState {
        self.line.state()
    }

    fn send(&mut self, frame: &[u8]) -> Result<Instant> {
        self.note_request();
        self.call(|line, _| line.send(frame))
    }

    fn send_expecting_copy(&mut self, frame: &[u8]) -> Result<Instant> {
        self.note_request();
        self.call(|line, _| line.send_expecting_copy(frame))
    }

    fn receive(&mut self, buffer: &mut [u8], deadline: Instant) -> Result<usize> {
        let wait = Some(deadline - self.line.now()).filter(|wait| *wait <= LONGEST_WAIT);
        self.longest_wait = self.longest_wait.max(wait.unwrap_or_default());
        let count = self.call(|line, limit| line.receive(buffer, deadline.min(limit)))?;
        let now = self.line.now();
        if count > 0 {
            self.last_heard = now;
        } else {
            self.check(now)?;
        }
        Ok(count)
    }

    fn set_baud(&mut self, baud: u32) -> Result<()> {
        self.call(|line, _| line.set_baud(baud))
    }
}

/// Takes each report of an errand as a sign of life.
pub(super) struct WatchedProgress<'a> {
    pub progress: &'a mut dyn Progress,
    pub watchdog: &'a Watchdog,
    pub errand: &'a Errand,
}

impl WatchedProgress<'_> {
    fn note_progress(&self) {
        self.errand.has_progressed.set(true);
        self.watchdog.set(monotonic() + self.errand.watchdog);
    }
}

impl Progress for WatchedProgress<'_> {
    fn advance(&mut self, fraction: f64, doing: &str) {
        self.progress.advance(fraction, doing);
        self.note_progress();
    }

    fn found(&mut self, device: &Found) {
        self.progress.found(device);
        self.note_progress();
    }

    fn warn(&mut self, message: &str) {
        self.progress.warn(message);
        self.note_progress();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A line in virtual time on which a byte comes after each `silence`.
    struct Trickle {
        now: Instant,
        silence: Duration,
    }

    impl Line for Trickle {
        fn now(&self) -> Instant {
            self.now
        }

        fn state(&self) -> LineState {
            LineState::new(9600)
        }

        fn send(&mut self, _: &[u8]) -> Result<Instant> {
            Ok(self.now)
        }

        fn receive(&mut self, _: &mut [u8], deadline: Instant) -> Result<usize> {
            let byte_at = self.now + self.silence;
            self.now = byte_at.min(deadline);
            Ok((byte_at <= deadline).into())
        }

        fn set_baud(&mut self, _: u32) -> Result<()> {
            Ok(())
        }
    }

    /// The second in which a poll of so many `rounds` is cut off, with a patience of 30 s. Times are
    /// in milliseconds.
    fn cut_off_at(silence: u64, wait: u64, sends: bool, rounds: u32) -> Option<u64> {
        let mut line = Trickle { now: Instant::ZERO, silence: Duration::from_millis(silence) };
        let watchdog = Watchdog::default();
        watchdog.set(Instant::ZERO + Duration::from_secs(5));
        let mut line = LimitedLine::new(&mut line, &watchdog, Duration::from_secs(30), None);
        let result = (0..rounds).try_for_each(|_| {
            sends.then(|| line.send(&[1])).transpose()?;
            line.receive(&mut [0], line.now() + Duration::from_millis(wait)).map(drop)
        });
        assert!(!watchdog.has_expired(line.now()), "time on the line has been counted");
        result.err().map(|_| (line.now() - Instant::ZERO).as_secs())
    }

    const NEVER: u64 = 1 << 40;

    #[test]
    fn endless_waits_and_loops_are_cut_off() {
        assert_eq!(cut_off_at(NEVER, NEVER / 2, true, 1), Some(30));
        assert_eq!(cut_off_at(NEVER, 1000, true, u32::MAX), Some(32));
        assert_eq!(cut_off_at(50, 1000, true, u32::MAX), Some(32));
        assert_eq!(cut_off_at(50, 1000, false, u32::MAX), Some(320));
    }

    #[test]
    fn the_times_between_the_calls_add_up_but_round_trips_do_not() {
        for (pause, expires) in
            [(Duration::from_millis(1), false), (Duration::from_millis(50), true)]
        {
            let mut line = Trickle { now: Instant::ZERO, silence: Duration::from_millis(4) };
            let watchdog = Watchdog::default();
            watchdog.set(Instant::ZERO + Duration::from_secs(5));
            let mut line = LimitedLine::new(&mut line, &watchdog, Duration::from_secs(600), None);
            for _ in 0..10_000 {
                line.receive(&mut [0], Instant::NEVER).unwrap();
                // Time passes, and not in a call that the limit sees.
                while line.now() < line.last_heard + pause {
                    line.line.receive(&mut [0], line.last_heard + pause).unwrap();
                }
            }
            assert_eq!(watchdog.has_expired(line.now()), expires);
        }
    }

    #[test]
    fn slow_polls_that_get_somewhere_are_not() {
        assert_eq!(cut_off_at(2000, 3000, true, 100), None);
        assert_eq!(cut_off_at(60_000, 70_000, false, 2), None);
        assert_eq!(cut_off_at(10_000, NEVER, false, 3), None);
        assert_eq!(cut_off_at(NEVER, 60_000, true, 2), None);
    }
}
