//! Names, addresses and the like, of which no two may be the same.

use std::{collections::HashMap, fmt::Display, hash::Hash};

use super::table::Table;

/// Remembers where each one was first used.
pub(crate) struct Unique<T>(HashMap<T, usize>);

impl<T> Default for Unique<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T: Eq + Hash> Unique<T> {
    /// Returns false, and notes a mistake at `key`, if `thing` is in use already.
    pub(crate) fn claim(
        &mut self,
        thing: T,
        table: &Table<'_>,
        key: &str,
        shown: impl Display,
        advice: &str,
    ) -> bool {
        let earlier = self.earlier_line(thing, table, key);
        if let Some(line) = earlier {
            table.mistake(
                key,
                format!("the {key} `{shown}` is used twice: see line {line}. {advice}"),
            );
        }
        earlier.is_none()
    }

    /// Notes this use, and gives the line of the first if that was another.
    pub(crate) fn earlier_line(&mut self, thing: T, table: &Table<'_>, key: &str) -> Option<usize> {
        let place = table.place(key);
        let first = *self.0.entry(thing).or_insert(place);
        (first != place).then(|| table.source.line(first))
    }
}

impl Unique<String> {
    /// The table's name, unless it is wrong or taken.
    pub(crate) fn claim_name(&mut self, table: &Table<'_>) -> Option<String> {
        let name = table.name()?;
        self.claim(name.into(), table, "name", name, "Choose another").then(|| name.into())
    }
}
