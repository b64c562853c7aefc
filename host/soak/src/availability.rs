//! When a device's values were not current, and whether the test had caused that.

use std::time::Duration;

use scanloop_sdk::Instant;
use serde::{Deserialize, Serialize};

/// Past this, each two slices of a timeline become one.
const MOST_SLICES: usize = 120;
const FIRST_SLICE: Duration = Duration::from_secs(1);

/// One device's time, by what it was doing. For the rest of `length`, its values were current.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Availability {
    /// The time that is accounted for, from the test's start.
    pub length: Duration,
    /// The length of each slice of the timeline. The last slice may be shorter.
    pub slice: Duration,
    /// The wait for its first reading, up to its recovery time.
    pub start_up: Duration,
    /// Those during an injected fault or a stop of the controller, and within the recovery time after it.
    pub injected: Outages,
    /// All others.
    pub unexplained: Outages,
}

/// A device's outages of one kind.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outages {
    /// How many there were.
    pub count: u32,
    /// The sum of their lengths.
    pub total: Duration,
    /// When the first began and the last ended, since the test's start.
    pub span: Option<(Duration, Duration)>,
    /// The share that they took of each slice, rounded up. It ends with the last slice that has any.
    pub percents: Vec<u8>,
}

impl Availability {
    /// The time for which the device's values were current.
    pub fn available(&self) -> Duration {
        self.length.saturating_sub(self.start_up + self.injected.total + self.unexplained.total)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Injected,
    Unexplained,
    StartUp,
}

/// It does work only when something changes, and allocates only when it is made.
#[derive(Clone)]
pub(crate) struct AvailabilityLog {
    start: Instant,
    end: Instant,
    recovery_time: Duration,
    is_available: bool,
    /// How many injected faults are under way.
    faults: u32,
    /// What explains an outage until the next reading, and up to when.
    excuse: Option<(Cause, Duration)>,
    /// That of the outage which is under way.
    cause: Option<Cause>,
    /// Without the percents.
    sums: Availability,
    /// For each slice, the seconds of injected and of unexplained outages.
    lost: Box<[[f32; 2]; MOST_SLICES]>,
}

impl AvailabilityLog {
    pub(crate) fn new(start: Instant, recovery_time: Duration) -> Self {
        Self {
            start,
            end: Instant::NEVER,
            recovery_time,
            is_available: false,
            faults: 0,
            excuse: Some((Cause::StartUp, recovery_time)),
            cause: None,
            sums: Availability { slice: FIRST_SLICE, ..Availability::default() },
            lost: Box::new([[0.0; 2]; MOST_SLICES]),
        }
    }

    /// Called with `true` for each reading.
    pub(crate) fn set_available(&mut self, is_available: bool, now: Instant) {
        if is_available == self.is_available && self.excuse.is_none() {
            return;
        }
        self.advance(now);
        self.is_available = is_available;
        if is_available {
            (self.excuse, self.cause) = (None, None);
        }
    }

    /// An injected fault, or a stop of the controller, begins or ends. They may overlap.
    pub(crate) fn disturb(&mut self, begins: bool, now: Instant) {
        self.excuse(now);
        self.faults = if begins { self.faults + 1 } else { self.faults.saturating_sub(1) };
    }

    /// An injected fault explains an outage from now until the recovery time has passed.
    pub(crate) fn excuse(&mut self, now: Instant) {
        self.advance(now);
        self.excuse = Some((Cause::Injected, self.sums.length.saturating_add(self.recovery_time)));
    }

    /// The controller's last stop is no outage.
    pub(crate) fn test_ends(&mut self, now: Instant) {
        self.end = now;
    }

    pub(crate) fn outcome(&self, now: Instant) -> Availability {
        let mut log = self.clone();
        log.advance(now);
        let Self { mut sums, lost, .. } = log;
        let (slice, length) = (sums.slice.as_secs_f64(), sums.length.as_secs_f64());
        for (kind, outages) in [&mut sums.injected, &mut sums.unexplained].into_iter().enumerate() {
            let used = lost.iter().rposition(|lost| lost[kind] > 0.0).map_or(0, |last| last + 1);
            outages.percents.extend(lost[..used].iter().zip(0..).map(|(lost, place)| {
                let whole = slice.min(length - slice * f64::from(place));
                (100.0 * f64::from(lost[kind]) / whole).ceil().min(100.0) as u8
            }));
        }
        sums
    }

    fn advance(&mut self, now: Instant) {
        let from = self.sums.length;
        let to = from.max(now.min(self.end) - self.start);
        self.sums.length = to;
        while to > self.sums.slice * MOST_SLICES as u32 {
            let of = |place: usize, kind: usize| self.lost.get(place).map_or(0.0, |old| old[kind]);
            let pair = |place| [0, 1].map(|kind| of(2 * place, kind) + of(2 * place + 1, kind));
            *self.lost = std::array::from_fn(pair);
            self.sums.slice *= 2;
        }
        if self.is_available {
            return;
        }
        let (cause, until) = match self.excuse {
            // A later fault doesn't explain an outage that had begun without one.
            _ if self.cause == Some(Cause::Unexplained) => (Cause::Unexplained, to),
            _ if self.faults > 0 => (Cause::Injected, to),
            Some((cause, until)) => (cause, until.clamp(from, to)),
            None => (Cause::Unexplained, to),
        };
        self.add(cause, from, until);
        self.add(Cause::Unexplained, until, to);
    }

    fn add(&mut self, cause: Cause, mut from: Duration, to: Duration) {
        if from == to {
            return;
        }
        let (is_new, slice) = (self.cause.replace(cause) != Some(cause), self.sums.slice);
        let outages = match cause {
            Cause::StartUp => return self.sums.start_up += to - from,
            Cause::Injected => &mut self.sums.injected,
            Cause::Unexplained => &mut self.sums.unexplained,
        };
        outages.count += u32::from(is_new);
        outages.total += to - from;
        outages.span.get_or_insert((from, to)).1 = to;
        while from < to {
            let place = (from.as_nanos() / slice.as_nanos()) as u32;
            let end = to.min(slice * (place + 1));
            self.lost[place as usize][cause as usize] += (end - from).as_secs_f32();
            from = end;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Instant {
        Instant::ZERO + Duration::from_secs(1000 + seconds)
    }

    /// It has a recovery time of 10 s, and its first reading at 2 s.
    fn started() -> AvailabilityLog {
        let mut log = AvailabilityLog::new(at(0), Duration::from_secs(10));
        log.set_available(true, at(2));
        log
    }

    /// The count and the seconds of the injected outages, and of the unexplained ones.
    fn outages(log: &AvailabilityLog, now: u64) -> [(u32, u64); 2] {
        let Availability { injected, unexplained, .. } = log.outcome(at(now));
        [injected, unexplained].map(|outages| (outages.count, outages.total.as_secs()))
    }

    #[test]
    fn a_fault_explains_an_outage_only_until_the_recovery_time_has_passed() {
        let mut log = started();
        log.disturb(true, at(20));
        log.set_available(false, at(23));
        log.disturb(false, at(30));
        assert_eq!(outages(&log, 35), [(1, 12), (0, 0)]);
        log.set_available(true, at(47));
        assert_eq!(outages(&log, 60), [(1, 17), (1, 7)]);
        let outcome = log.outcome(at(60));
        assert_eq!((outcome.start_up.as_secs(), outcome.available().as_secs()), (2, 34));
        assert_eq!(outcome.unexplained.percents, [vec![0; 40], vec![100; 7]].concat());
    }

    #[test]
    fn a_fault_explains_nothing_that_began_before_it_or_after_the_next_reading() {
        let mut log = started();
        log.disturb(true, at(10));
        log.disturb(false, at(11));
        log.set_available(true, at(12));
        log.set_available(false, at(15));
        log.disturb(true, at(20));
        assert_eq!(outages(&log, 30), [(0, 0), (1, 15)]);
    }

    #[test]
    fn a_device_that_never_answers_is_unexplained_and_the_last_stop_is_no_outage() {
        let silent = AvailabilityLog::new(at(0), Duration::from_secs(10));
        assert_eq!(outages(&silent, 25), [(0, 0), (1, 15)]);
        let mut log = started();
        log.test_ends(at(50));
        log.set_available(false, at(51));
        assert_eq!(outages(&log, 55), [(0, 0); 2]);
    }

    #[test]
    fn a_year_fits_the_timeline_and_one_lost_second_still_shows() {
        let (mut log, day) = (started(), 86_400);
        for midday in (0..365).map(|days| days * day + day / 2) {
            log.disturb(true, at(midday));
            log.set_available(false, at(midday));
            log.disturb(false, at(midday + day / 4));
            log.set_available(true, at(midday + day / 4));
        }
        log.set_available(false, at(365 * day - 1));
        assert_eq!(outages(&log, 365 * day), [(365, 365 * day / 4), (1, 1)]);
        // 120 slices of 2^18 s are just short of a year.
        let Availability { slice, injected, unexplained, .. } = log.outcome(at(365 * day));
        assert_eq!((slice.as_secs(), injected.percents.len()), (1 << 19, 61));
        assert!(injected.percents[..60].iter().all(|percent| (24..=27).contains(percent)));
        assert_eq!(unexplained.percents, [vec![0; 60], vec![1]].concat());
    }
}
