//! Finds the counters that the `meters` of a tenancy or a price stand for.

use std::{collections::BTreeMap, ops::Bound};

use scanloop_base::{input::suggest, pattern::Pattern};

/// Gives the number under which its user keeps each counter. A main total is found both by its
/// device's name and by its own.
#[derive(Default)]
pub struct MeterIndex {
    devices: BTreeMap<String, usize>,
    counters: BTreeMap<String, usize>,
}

impl MeterIndex {
    /// The device's name now stands for the counter `number`.
    pub fn add_device(&mut self, name: &str, number: usize) {
        self.devices.insert(name.into(), number);
    }

    /// The point's name now stands for the counter `number`.
    pub fn add_counter(&mut self, name: &str, number: usize) {
        self.counters.insert(name.into(), number);
    }

    /// The number of the counter with exactly this name.
    pub fn counter(&self, name: &str) -> Option<usize> {
        self.counters.get(name).copied()
    }

    /// A pattern with a dot stands for counters, and one without it for devices' main totals.
    pub fn find<'a>(&'a self, meters: &'a Pattern) -> impl Iterator<Item = usize> + 'a {
        let text = meters.as_str();
        let names_counters = text.contains('.') || self.counters.contains_key(text);
        let names = if names_counters { &self.counters } else { &self.devices };
        let start = text.split(['*', '?']).next().unwrap_or_default();
        let end = if start == text { Bound::Included(text) } else { Bound::Unbounded };
        names
            .range::<str, _>((Bound::Included(start), end))
            .take_while(move |(name, _)| name.starts_with(start))
            .filter_map(|(name, number)| meters.matches(name).then_some(*number))
    }

    /// A sentence, with a space before it, that offers the name nearest to one that was not found.
    pub fn suggest(&self, meters: &Pattern) -> String {
        const CONSIDERED: usize = 5000;
        let names = if meters.as_str().contains('.') { &self.counters } else { &self.devices };
        suggest(meters.as_str(), names.keys().take(CONSIDERED).map(String::as_str))
    }
}
