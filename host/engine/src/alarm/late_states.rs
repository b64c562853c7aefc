//! Takes in the alarms' stored states, where the journal could not be read at the start.

use std::collections::HashSet;

use scanloop_base::clock::Now;
use scanloop_store::journal::Journal;

use super::{Alarms, entry::AlarmEntry, turn};

impl Alarms {
    /// Stored states are merged first, or the write would replace them.
    pub(super) fn write_journal(&mut self, now: Now) -> Result<(), String> {
        self.take_in_late_states(now);
        self.table.journal.as_mut().map_or(Ok(()), Journal::write)
    }

    fn take_in_late_states(&mut self, now: Now) {
        let Self { table, watches, .. } = self;
        let late = table.journal.as_mut().map(Journal::read_late_states).unwrap_or_default();
        if late.is_empty() {
            return;
        }
        let watched: HashSet<_> = watches.iter().map(|watch| watch.key()).collect();
        let mut standing = HashSet::new();
        for (key, json) in late {
            let Ok(mut stored) = serde_json::from_str::<AlarmEntry>(&json) else { continue };
            stored.resume(now);
            if table.entries.contains_key(&key) {
                table.update(&key, None, now, |entry| entry.take_over(&stored));
                continue;
            }
            // A watch has yet to judge its cause. A system alarm whose cause is there has been raised.
            stored.is_present &= watched.contains(&key);
            standing.extend(stored.is_present.then(|| key.clone()));
            table.entries.insert(key.clone(), AlarmEntry::new(stored.definition.clone()));
            table.update(&key, None, now, |entry| *entry = stored);
        }
        watches.activate(&standing, now.instant, &mut |watch| turn(table, watch, now));
    }
}
