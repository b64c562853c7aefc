//! The state of every alarm that has ever left normal. Each change goes into the journal, and is
//! announced only after that has been written.

use std::collections::BTreeMap;

use scanloop_base::clock::Now;
use scanloop_model::{
    alarm::{AlarmChange, AlarmKey, AlarmState},
    announcer::Announcer,
    notice::{Event, EventKind},
};
use scanloop_sdk::{Instant, Value};
use scanloop_store::journal::Journal;

use super::entry::{AlarmEntry, Definition};

pub(super) struct AlarmTable {
    pub entries: BTreeMap<AlarmKey, AlarmEntry>,
    pub journal: Option<Journal>,
    announcer: Announcer,
    unannounced: Vec<AlarmChange>,
    changes: u64,
    /// No entry changes by itself before this.
    pub next_change: Instant,
}

impl AlarmTable {
    /// With the states that the journal has kept, which are announced but are no new events.
    pub(super) fn new(journal: Option<Journal>, announcer: Announcer, now: Now) -> Self {
        let kept = journal.iter().flat_map(Journal::states);
        let entries =
            kept.filter_map(|(key, json)| Some((key.clone(), serde_json::from_str(json).ok()?)));
        let mut entries: BTreeMap<AlarmKey, AlarmEntry> = entries.collect();
        entries.values_mut().for_each(|entry| entry.resume(now));
        let unannounced = Vec::from_iter(
            entries.iter().zip(1..).map(|((key, entry), number)| change(key, entry, number)),
        );
        let (changes, next_change) = (unannounced.len() as u64, Instant::ZERO);
        let mut table = Self { entries, journal, announcer, unannounced, changes, next_change };
        table.announce();
        table
    }

    pub(super) fn set_present(
        &mut self,
        key: &AlarmKey,
        definition: Definition,
        is_present: bool,
        value: Option<Value>,
        now: Now,
    ) {
        if is_present && !self.entries.contains_key(key) {
            self.entries.insert(key.clone(), AlarmEntry::new(definition.clone()));
        }
        self.update(key, None, now, |entry| {
            // A built-in alarm keeps its last reason when it goes.
            if definition.message.is_some() {
                entry.definition = definition;
            }
            entry.value = value;
            entry.set_present(is_present, now.instant);
        });
    }

    pub(super) fn update(
        &mut self,
        key: &AlarmKey,
        who: Option<&str>,
        now: Now,
        update: impl FnOnce(&mut AlarmEntry),
    ) {
        let Some(entry) = self.entries.get_mut(key) else { return };
        let shown = |entry: &AlarmEntry| {
            (entry.state(), entry.is_chattering, entry.shelf, entry.definition.priority)
        };
        let (before, was_present) = (shown(entry), entry.is_present);
        update(entry);
        let has_turned = shown(entry) != before;
        let is_news = has_turned || entry.reworded_at().is_some_and(|at| at <= now.instant);
        if has_turned {
            entry.since = now.wall;
        }
        if is_news {
            entry.note_announced(now.instant, !has_turned);
            self.changes += 1;
            let change = change(key, entry, self.changes);
            let event = Event {
                who: who.map(String::from),
                ..Event::new(EventKind::Alarm, &key.1, change.to_string())
            };
            self.journal.iter_mut().for_each(|journal| journal.add(now.wall, event.clone()));
            self.unannounced.push(change);
        }
        self.next_change = self.next_change.min(entry.next_change());
        // What a chattering alarm's cause does is not written, to spare the disk.
        let is_worth_writing = is_news || was_present != entry.is_present && !entry.is_chattering;
        if let Some(journal) = self.journal.as_mut().filter(|_| is_worth_writing) {
            let kept = Some(&*entry).filter(|entry| entry.state() != AlarmState::Normal);
            journal.set_state(key, kept.and_then(|entry| serde_json::to_string(entry).ok()));
        }
    }

    /// For an alarm that the plant no longer has.
    pub(super) fn remove(&mut self, key: &AlarmKey, now: Now) {
        self.update(key, None, now, |entry| *entry = AlarmEntry::new(entry.definition.clone()));
        self.entries.remove(key);
    }

    pub(super) fn pass_time(&mut self, now: Now) {
        if now.instant >= self.next_change {
            let due = self.entries.iter().filter(|(_, entry)| entry.next_change() <= now.instant);
            for key in Vec::from_iter(due.map(|(key, _)| key.clone())) {
                self.update(&key, None, now, |entry| entry.pass_time(now.instant));
            }
            self.next_change =
                self.entries.values().map(AlarmEntry::next_change).min().unwrap_or(Instant::NEVER);
        }
    }

    pub(super) fn announce(&mut self) {
        std::mem::take(&mut self.unannounced)
            .into_iter()
            .for_each(|change| self.announcer.announce(change));
    }
}

fn change((alarm, point): &AlarmKey, entry: &AlarmEntry, number: u64) -> AlarmChange {
    AlarmChange {
        number,
        time: entry.since,
        alarm: alarm.clone(),
        point: point.clone(),
        state: entry.state(),
        priority: entry.definition.priority,
        value: entry.value.clone(),
        message: entry.definition.message.clone(),
        is_chattering: entry.is_chattering,
        shelved_until: entry.shelf.map(|shelf| shelf.until),
    }
}
