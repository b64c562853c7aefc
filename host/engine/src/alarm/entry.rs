//! One alarm's way through ISA-18.2's states.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use scanloop_base::clock::Now;
use scanloop_model::{alarm::AlarmState, plant::Priority};
use scanloop_sdk::{Instant, Timestamp, Value};
use serde::{Deserialize, Serialize};

/// An alarm chatters if it is raised this often within the window. It is then held until its cause
/// has stayed away for as long.
const CHATTER_COUNT: usize = 5;
const CHATTER_WINDOW: Duration = Duration::from_secs(300);
/// A cause that keeps changing must not flood the journal.
const REWORDED_AT_MOST_EVERY: Duration = Duration::from_secs(60);

/// What the plant, or the program, says of an alarm.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Definition {
    pub priority: Priority,
    pub latch: bool,
    pub message: Option<Arc<str>>,
}

/// The journal keeps this as JSON, so no field may be renamed.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct AlarmEntry {
    pub definition: Definition,
    /// Its cause is there.
    pub is_present: bool,
    pub is_unacknowledged: bool,
    pub is_chattering: bool,
    pub value: Option<Value>,
    pub since: Timestamp,
    pub shelf: Option<Shelving>,
    #[serde(skip)]
    raised_at: VecDeque<Instant>,
    #[serde(skip)]
    last_turn: Instant,
    /// The message that was last announced, and the time from which another may be.
    #[serde(skip)]
    announced: (Option<Arc<str>>, Instant),
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Shelving {
    pub until: Timestamp,
    length: Duration,
    #[serde(skip)]
    ends_at: Instant,
}

impl AlarmEntry {
    pub(super) fn new(definition: Definition) -> Self {
        Self {
            definition,
            is_present: false,
            is_unacknowledged: false,
            is_chattering: false,
            value: None,
            since: Timestamp::default(),
            shelf: None,
            raised_at: VecDeque::new(),
            last_turn: Instant::ZERO,
            announced: Default::default(),
        }
    }

    /// After a restart only the wall clock knows of the time between, and it may be wrong.
    pub(super) fn resume(&mut self, now: Now) {
        self.last_turn = now.instant;
        self.note_announced(now.instant, false);
        if let Some(shelf) = &mut self.shelf {
            let left = shelf.until.unix_millis().saturating_sub(now.wall.unix_millis()).max(0);
            shelf.ends_at = now.instant + Duration::from_millis(left as u64).min(shelf.length);
        }
    }

    /// Takes over what an operator had done before the restart. An acknowledgement holds only for a
    /// cause that has been there ever since.
    pub(super) fn take_over(&mut self, stored: &Self) {
        let is_same_occasion = stored.is_present && self.is_present && self.raised_at.len() == 1;
        self.is_unacknowledged &= stored.is_unacknowledged || !is_same_occasion;
        self.shelf = self.shelf.or(stored.shelf);
    }

    pub(super) fn state(&self) -> AlarmState {
        let stands = self.is_present || self.is_chattering;
        match (stands, self.is_unacknowledged) {
            _ if self.shelf.is_some() => AlarmState::Shelved,
            (true, true) => AlarmState::Active,
            (true, false) => AlarmState::Acked,
            (false, true) if self.definition.latch => AlarmState::Active,
            (false, true) => AlarmState::Cleared,
            (false, false) => AlarmState::Normal,
        }
    }

    pub(super) fn set_present(&mut self, is_present: bool, now: Instant) {
        if std::mem::replace(&mut self.is_present, is_present) == is_present {
            return;
        }
        self.last_turn = now;
        if is_present && !self.is_chattering {
            self.is_unacknowledged = true;
            self.raised_at.retain(|at| now - *at < CHATTER_WINDOW);
            self.raised_at.push_back(now);
            self.is_chattering = self.raised_at.len() >= CHATTER_COUNT;
        }
    }

    /// A length of zero ends the shelving.
    pub(super) fn shelve(&mut self, length: Duration, now: Now) {
        self.shelf =
            Some(Shelving { until: now.wall + length, length, ends_at: now.instant + length });
        self.pass_time(now.instant);
    }

    pub(super) fn pass_time(&mut self, now: Instant) {
        if self.is_chattering && now >= self.last_turn + CHATTER_WINDOW {
            self.is_chattering = false;
        }
        if self.shelf.take_if(|shelf| shelf.ends_at <= now).is_some() {
            self.is_unacknowledged = self.is_present || self.is_chattering;
        }
    }

    /// When its new message is to be announced, if it stands and has one.
    pub(super) fn reworded_at(&self) -> Option<Instant> {
        let (message, from) = &self.announced;
        (self.is_present && !self.is_chattering && *message != self.definition.message)
            .then_some(*from)
    }

    pub(super) fn note_announced(&mut self, now: Instant, is_reworded: bool) {
        let from = if is_reworded { now + REWORDED_AT_MOST_EVERY } else { now };
        self.announced = (self.definition.message.clone(), from);
    }

    /// When time alone may change it.
    pub(super) fn next_change(&self) -> Instant {
        let calm = self.is_chattering.then_some(self.last_turn + CHATTER_WINDOW);
        calm.into_iter()
            .chain(self.shelf.map(|shelf| shelf.ends_at))
            .chain(self.reworded_at())
            .min()
            .unwrap_or(Instant::NEVER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A step a minute: `+` the cause comes, `-` it goes, `a` acknowledge, `s` shelve for three minutes.
    /// Each gives the first letter of the state, with `K` for acked.
    fn states(latch: bool, seconds: u64, steps: &str) -> String {
        let mut entry =
            AlarmEntry::new(Definition { priority: Priority::Low, latch, message: None });
        let step = |(count, step): (u64, char)| {
            let instant = Instant::ZERO + Duration::from_secs(count * seconds);
            entry.pass_time(instant);
            match step {
                '+' | '-' => entry.set_present(step == '+', instant),
                'a' => entry.is_unacknowledged = false,
                's' => entry
                    .shelve(Duration::from_secs(180), Now { instant, wall: Timestamp::default() }),
                _ => {}
            }
            ['N', 'A', 'K', 'C', 'S'][entry.state() as usize]
        };
        (0..).zip(steps.chars()).map(step).collect()
    }

    #[test]
    fn an_alarm_is_normal_only_once_it_is_both_gone_and_acknowledged() {
        assert_eq!(states(false, 60, "+a-"), "AKN");
        assert_eq!(states(false, 60, "+-+-a"), "ACACN");
    }

    #[test]
    fn a_latched_alarm_stays_active_until_it_is_acknowledged() {
        assert_eq!(states(true, 60, "+-.a+a-"), "AAANAKN");
    }

    #[test]
    fn a_shelf_ends_by_itself_and_only_a_cause_that_is_still_there_comes_back() {
        assert_eq!(states(false, 60, "+as..."), "AKSSSA");
        assert_eq!(states(false, 60, "s+-."), "SSSN");
    }

    #[test]
    fn a_chattering_alarm_is_held_until_it_has_been_calm_for_five_minutes() {
        assert_eq!(states(false, 30, "+-+-+-+-+-+a-.........."), "ACACACACAAAKKKKKKKKKKKN");
        assert_eq!(states(false, 60, "+-+-+-+-+-"), "ACACACACAC");
    }
}
