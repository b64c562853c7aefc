//! Gives each record a point, which stays the same from one read to the next.
//!
//! Records whose meanings give the same name are twins. One keeps the name. The others add their codes
//! to it, and a number if even those are the same.

use std::collections::HashMap;

use scanloop_sdk::{Value, driver::PointInfo};

use super::item::{Item, LONGEST_NAME};
use crate::wire::value::hex;

pub(super) const MOST_POINTS: usize = 2000;

/// The most bytes of a twin's codes that go into its name.
const CODES_IN_NAME: usize = 8;

/// The points that a meter has shown so far. A record that it leaves out later stays, as `bad`.
#[derive(Default)]
pub(super) struct Points {
    pub infos: Vec<PointInfo>,
    /// By the name that their meaning gives. The first of each list has that name.
    twins: HashMap<String, Vec<Twin>>,
    /// The points that are no record's, by the name that was asked for.
    derived: HashMap<String, usize>,
}

struct Twin {
    /// The record as it first came.
    item: Item,
    point: usize,
}

impl Points {
    pub(super) fn name(&self, point: usize) -> &str {
        &self.infos[point].name
    }

    /// Each point that has the plain name of its meaning, with the record that made it.
    pub(super) fn plainly_named(&self) -> impl Iterator<Item = (usize, &Item)> {
        self.twins.values().filter_map(|twins| twins.first()).map(|twin| (twin.point, &twin.item))
    }

    /// The point of each item, or `None` where there is no room for another.
    pub(super) fn place(&mut self, items: &[Item]) -> Vec<Option<usize>> {
        let names: Vec<_> = items.iter().map(Item::name).collect();
        let mut groups = HashMap::<_, Vec<_>>::new();
        names
            .iter()
            .enumerate()
            .for_each(|(index, name)| groups.entry(name).or_default().push(index));
        let mut places = vec![None; items.len()];
        for name in &names {
            let Some(mut group) = groups.remove(name) else { continue };
            // The plain name goes to an exact number before a float.
            group.sort_by_key(|index| items[*index].is_float);
            for (rank, &index) in group.iter().enumerate() {
                let item = &items[index];
                let is_alike = |earlier: &&usize| items[**earlier].codes == item.codes;
                let occurrence = group[..rank].iter().filter(is_alike).count();
                places[index] = self
                    .find(name, item, occurrence, group.len() == 1)
                    .or_else(|| self.add_twin(name, item, occurrence));
            }
        }
        places
    }

    /// A record without twins keeps its point when its length or its exponent changes.
    fn find(&self, name: &str, item: &Item, occurrence: usize, is_alone: bool) -> Option<usize> {
        match &self.twins.get(name)?[..] {
            [only] if is_alone => Some(only.point),
            twins => alike(twins, item).nth(occurrence).map(|twin| twin.point),
        }
    }

    fn add_twin(&mut self, name: &str, item: &Item, occurrence: usize) -> Option<usize> {
        let known = self.twins.get(name).map_or(&[][..], Vec::as_slice);
        let mut suffix = String::new();
        if known.first().is_some_and(|first| first.item.codes != item.codes) {
            let codes = &item.codes[..item.codes.len().min(CODES_IN_NAME)];
            suffix += &format!("_{}", hex(codes, "").to_lowercase());
        }
        if occurrence > 0 {
            suffix += &format!("_{}", occurrence + 1);
        }
        let point = self.add(item.point(&self.free_name(name, &suffix)))?;
        let twins = self.twins.entry(name.into()).or_default();
        twins.push(Twin { item: item.clone(), point });
        // Names go by order, so after a restart or beside a new twin one may stand for another record.
        let source = format!("{} {}", hex(&item.codes, ""), alike(twins, item).count());
        for twin in alike(twins, item) {
            let counter = self.infos[twin.point].counter.iter_mut();
            counter.for_each(|counter| counter.source = Some(source.clone()));
        }
        Some(point)
    }

    /// The index of a point that is no record's. It is added when it is first asked for.
    pub(super) fn derive(&mut self, mut point: PointInfo) -> usize {
        self.derived(&point.name).unwrap_or_else(|| {
            let free = self.free_name(&point.name, "");
            self.derived.insert(std::mem::replace(&mut point.name, free), self.infos.len());
            self.infos.push(point);
            self.infos.len() - 1
        })
    }

    pub(super) fn derived(&self, name: &str) -> Option<usize> {
        self.derived.get(name).copied()
    }

    fn add(&mut self, point: PointInfo) -> Option<usize> {
        (self.infos.len() < MOST_POINTS).then(|| {
            self.infos.push(point);
            self.infos.len() - 1
        })
    }

    /// A meter's own text may give any name.
    fn free_name(&self, stem: &str, suffix: &str) -> String {
        let (mut suffix, mut tries) = (suffix.to_owned(), 1);
        let plain = suffix.len();
        loop {
            let name = format!("{}{suffix}", &stem[..stem.len().min(LONGEST_NAME - suffix.len())]);
            if self.infos.iter().all(|point| point.name != name) {
                return name;
            }
            tries += 1;
            suffix.replace_range(plain.., &format!("_n{tries}"));
        }
    }

    /// What `item` gives its `point`. Twins with the same codes are told apart only by their order,
    /// so in a whole read none of them may be missing from `all`.
    pub(super) fn value(
        &self,
        point: usize,
        item: &Item,
        all: &[Item],
        is_whole: bool,
    ) -> Result<Value, String> {
        let value = item.point_value()?;
        let (known, sent) = (&self.infos[point], item.point(""));
        if (&known.unit, known.kind) != (&sent.unit, sent.kind) {
            return Err("the meter now sends it in another unit".into());
        }
        let known = self.twins.get(&item.name()).map_or(0, |twins| alike(twins, item).count());
        if is_whole
            && known > 1
            && all.iter().filter(|sent| sent.codes == item.codes).count() < known
        {
            return Err("the meter has left out one of several records that look alike".into());
        }
        Ok(value)
    }
}

fn alike<'a>(twins: &'a [Twin], item: &'a Item) -> impl Iterator<Item = &'a Twin> {
    twins.iter().filter(|twin| twin.item.codes == item.codes)
}
