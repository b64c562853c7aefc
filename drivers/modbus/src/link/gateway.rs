//! Learns how long the other end of a TCP connection takes over a request.
//!
//! A gateway serves one request after another, and may spend seconds on a dead address. A master
//! that gives up sooner only lengthens the queue, and the next device seems dead too.

use std::{collections::HashMap, time::Duration};

use scanloop_sdk::Instant;

/// What an unanswered request is taken to cost, until more is known. With its defaults, mbusd takes
/// 2.2 s.
const ASSUMED_COST: Duration = Duration::from_millis(2500);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// The first guess at the delay, when a late reply has come at an unknown time.
const FIRST_GUESS: Duration = Duration::from_secs(1);
/// A delay that nothing has confirmed for this long is forgotten.
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);

/// Waiting for a queue that is only assumed is slow if all devices are dead. So each address gets that
/// seldom, and after a few waits in vain so does the whole bus.
const ADDRESS_WAITS_EVERY: Duration = Duration::from_secs(600);
const BUS_WAITS_EVERY: Duration = Duration::from_secs(60);
const WAITS_IN_VAIN: usize = 2;

pub(super) struct Gateway {
    /// How long it has been seen to take, and when that was last seen.
    delay: Option<(Duration, Instant)>,
    /// How long an unanswered request may keep it from the next.
    cost: Duration,
    /// When each address last waited for an assumed queue, unless it has answered since.
    waited_at: HashMap<u8, Instant>,
    waits_since_reply: usize,
}

impl Default for Gateway {
    fn default() -> Self {
        Self { delay: None, cost: ASSUMED_COST, waited_at: HashMap::new(), waits_since_reply: 0 }
    }
}

impl Gateway {
    /// How much longer than usual to wait for any reply.
    pub(super) fn delay(&self, now: Instant) -> Duration {
        let known = self.delay.filter(|(_, seen_at)| now - *seen_at < REMEMBERED_FOR);
        known.map_or(Duration::ZERO, |(delay, _)| delay)
    }

    /// When it will be through with unanswered requests that were sent at these times.
    pub(super) fn free_at(&self, queue: impl Iterator<Item = Instant>, now: Instant) -> Instant {
        let end = queue.fold(Instant::ZERO, |end, sent| end.max(sent) + self.cost);
        end.min(now + LONGEST_WAIT)
    }

    /// Whether a request to `address` may wait for the queue before it.
    pub(super) fn grants_wait(&mut self, address: u8, now: Instant) -> bool {
        if !self.delay(now).is_zero() {
            return true;
        }
        let is_older = |at: Option<&Instant>, age| at.is_none_or(|at| now - *at > age);
        let is_granted = is_older(self.waited_at.get(&address), ADDRESS_WAITS_EVERY)
            && (self.waits_since_reply < WAITS_IN_VAIN
                || is_older(self.waited_at.values().max(), BUS_WAITS_EVERY));
        if is_granted {
            self.waited_at.insert(address, now);
            self.waits_since_reply += 1;
        }
        is_granted
    }

    pub(super) fn note_reply(&mut self, address: u8) {
        self.waited_at.remove(&address);
        self.waits_since_reply = 0;
    }

    /// A request has taken it this long.
    pub(super) fn note_delay(&mut self, took: Duration, now: Instant) {
        let known = self.delay(now);
        if took > known / 2 {
            let delay = known.max(took + took / 8).min(LONGEST_WAIT);
            (self.delay, self.cost) = (Some((delay, now)), self.cost.max(delay));
        }
    }

    /// A reply has come while nobody listened, at most `age` after its request.
    pub(super) fn note_missed_reply(&mut self, age: Duration, now: Instant) {
        self.note_delay((2 * self.delay(now)).max(FIRST_GUESS).min(age), now);
        self.cost = (2 * self.cost).clamp(ASSUMED_COST, LONGEST_WAIT);
    }

    /// It has answered promptly, although each request before has had only this long.
    pub(super) fn note_prompt_reply(&mut self, each: Duration) {
        self.cost = self.cost.min(each);
    }
}
