//! When a device that has answered every poll may yet be another meter.

use std::time::Duration;

use scanloop_sdk::{Instant, driver::Reading};

use crate::map::Map;

/// A little under a minute, so that a period of one minute is always enough.
const LONG_ENOUGH: Duration = Duration::from_secs(55);
/// The address is added, so that a bus's devices don't all have their turn in one round.
const POLLS_BETWEEN_CHECKS: u32 = 200;
const UNUSUALLY_LARGER: f64 = 4.0;
/// A first rise is usual if the counter's limit allows it in this time.
const FIRST_RISE_HOURS: f64 = 10.0 / 3600.0;

/// It goes by polls and not by time where it can, so that a replay asks what its recording has.
#[derive(Default)]
pub(super) struct SwapWatch {
    /// By the points' indices.
    counters: Vec<(usize, Course)>,
    polled_at: Instant,
    unchecked_polls: u32,
}

struct Course {
    count: f64,
    /// About the largest of its recent rises, or 0 before the first.
    usual_rise: f64,
}

impl SwapWatch {
    /// Whether the serial number must be read again before `reading` is given out.
    pub(super) fn suspects(&self, map: &Map, reading: &Reading, address: u8, now: Instant) -> bool {
        let is_unusual = |(point, count): (usize, f64)| {
            let course = self.counters.iter().find(|(known, _)| *known == point);
            course.is_none_or(|(_, course)| {
                let limit = || map.points[point].counter.as_ref()?.max_per_hour;
                let most = match course.usual_rise > 0.0 {
                    true => UNUSUALLY_LARGER * course.usual_rise,
                    false => limit().map_or(0.0, |limit| limit.to_f64() * FIRST_RISE_HOURS),
                };
                !(0.0..=most).contains(&(count - course.count))
            })
        };
        now - self.polled_at >= LONG_ENOUGH
            || self.unchecked_polls >= POLLS_BETWEEN_CHECKS + u32::from(address)
            || counts(map, reading).any(is_unusual)
    }

    /// Takes a poll's reading. `is_checked` if that poll has read the identity.
    pub(super) fn note(&mut self, map: &Map, reading: &Reading, is_checked: bool, now: Instant) {
        self.polled_at = now;
        self.unchecked_polls = if is_checked { 0 } else { self.unchecked_polls.saturating_add(1) };
        for (point, count) in counts(map, reading) {
            match self.counters.iter_mut().find(|(known, _)| *known == point) {
                Some((_, course)) => course.follow(count),
                None => self.counters.push((point, Course { count, usual_rise: 0.0 })),
            }
        }
    }
}

impl Course {
    fn follow(&mut self, count: f64) {
        let (rise, usual) = (count - std::mem::replace(&mut self.count, count), self.usual_rise);
        if rise > 0.0 {
            // By degrees, so that the rise over an outage doesn't become the usual one.
            let most = if usual > 0.0 { UNUSUALLY_LARGER * usual } else { rise };
            self.usual_rise = rise.min(most).max(0.9 * usual);
        }
    }
}

fn counts(map: &Map, reading: &Reading) -> impl Iterator<Item = (usize, f64)> {
    reading.values.iter().filter_map(|(point, value)| {
        map.points.get(*point)?.counter.as_ref()?;
        Some((*point, value.as_ref().ok()?.as_f64()?))
    })
}
