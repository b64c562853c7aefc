//! `meters.json`: which meter each device has. It tells a meter that has moved from one that is new.
//!
//! A serial number that turns up under another name may also be a twin's. If the device that had it
//! is still in the plant, its next poll decides.

use std::collections::BTreeMap;

use scanloop_base::runner::lock;
use scanloop_model::{
    notice::{Event, EventKind},
    point::Ratio,
};
use scanloop_sdk::Decimal;
use serde::{Deserialize, Serialize};

use super::{Entries, METERS, Retained};

/// What follows a device's name in the keys of its other entries. The name alone is that of its id.
const RATIO: &str = " (ratio)";
const MAIN_TOTAL: &str = " (main total)";
const BEFORE: &str = " (before)";

/// The meter that a device had before its present one.
#[derive(Serialize, Deserialize)]
struct FormerMeter {
    id: String,
    ratio: Decimal,
    /// Another device has it now.
    has_moved: bool,
}

/// A device, as it has just been read.
#[derive(Clone)]
pub struct Sighting {
    /// Its name.
    pub device: String,
    /// The serial number that it has answered with.
    pub id: Option<String>,
    /// Its `ratio` in the plant file.
    pub ratio: Ratio,
}

/// What has come of a [`Sighting`].
pub struct Noted {
    /// If not, it waits for another device's poll, and is to be noted again.
    pub is_settled: bool,
    /// The meter was last read with another ratio.
    pub has_new_ratio: bool,
}

/// The device under whose name a serial number is kept.
#[derive(Clone)]
pub(super) struct Holder {
    name: String,
    ratio: Ratio,
    /// It has been read with another meter since.
    has_let_go: bool,
}

/// The sightings that wait for a holder's poll, by their devices.
pub(super) type Waiting = BTreeMap<String, (Sighting, Holder)>;

fn is_id_key(key: &str) -> bool {
    !key.ends_with(')')
}

impl Retained {
    /// Has the device's serial number and ratio stored. A change of either is an event.
    pub fn note_meter(&self, seen: &Sighting, is_in_plant: impl Fn(&str) -> bool) -> Noted {
        let mut waiting = lock(&self.waiting);
        waiting.remove(&seen.device);
        let holders = self.other_holders(seen).into_iter();
        let has_left = |holder: &Holder| holder.has_let_go || !is_in_plant(&holder.name);
        let holder = holders.min_by_key(|holder| !has_left(holder));
        let before = holder.as_ref().map(|holder| holder.ratio).or(self.meter_ratio(&seen.device));
        let has_new_ratio = before.is_some_and(|before| before != seen.ratio);
        match holder {
            Some(holder) if !has_left(&holder) => {
                waiting.insert(seen.device.clone(), (seen.clone(), holder));
                return Noted { is_settled: false, has_new_ratio };
            }
            Some(holder) if !is_in_plant(&holder.name) && !holder.has_let_go => {
                self.settle(seen, Some(&holder));
                self.forget(&holder.name, &[BEFORE]);
            }
            holder => self.settle(seen, holder.as_ref()),
        }
        Noted { is_settled: true, has_new_ratio }
    }

    /// Takes the end of each poll, with the serial number that it has given, before
    /// [`note_meter`](Self::note_meter) does.
    pub fn note_poll(&self, device: &str, id: Option<&str>) {
        let mut waiting = lock(&self.waiting);
        for (_, (seen, holder)) in waiting.extract_if(.., |_, (_, holder)| holder.name == device) {
            let is_twin = seen.id.as_deref() == id;
            self.settle(&seen, (!is_twin).then_some(&holder));
        }
    }

    /// The other devices that had the serial number, if it is news for this one.
    fn other_holders(&self, seen: &Sighting) -> Vec<Holder> {
        let own = self.get::<String>(METERS, &seen.device);
        let Some(id) = seen.id.as_deref().filter(|_| own != seen.id) else { return Vec::new() };
        let keys =
            Vec::from_iter(lock(&self.files)[METERS].entries.iter().filter_map(|(key, entry)| {
                let is_present = is_id_key(key) && *entry == id;
                (is_present || key.ends_with(BEFORE) && entry["id"] == id).then(|| key.clone())
            }));
        let holder = |key: String| match key.strip_suffix(BEFORE) {
            None => Some(Holder { ratio: self.meter_ratio(&key)?, name: key, has_let_go: false }),
            Some(name) => {
                let former =
                    self.get::<FormerMeter>(METERS, &key).filter(|former| !former.has_moved)?;
                Some(Holder {
                    name: name.into(),
                    ratio: Ratio::new(former.ratio)?,
                    has_let_go: true,
                })
            }
        };
        keys.into_iter().filter_map(holder).filter(|holder| holder.name != seen.device).collect()
    }

    fn settle(&self, Sighting { device, id, ratio }: &Sighting, moved_from: Option<&Holder>) {
        let (own_id, own_ratio) = (self.get::<String>(METERS, device), self.meter_ratio(device));
        if let Some(id) = id.as_ref().filter(|id| own_id.as_ref() != Some(id)) {
            let former = self.get::<FormerMeter>(METERS, &format!("{device}{BEFORE}"));
            match (moved_from, own_id.clone().or(former.map(|former| former.id))) {
                (Some(holder), _) => {
                    self.tell_of_move(id, &holder.name, device);
                    self.take_from(holder, id);
                    self.forget(device, &[MAIN_TOTAL]);
                }
                (None, Some(old)) if old != *id => self.tell_of_replacement(device, &old, id),
                _ => {}
            }
            match own_id.zip(own_ratio) {
                Some((old, ratio)) => self.keep_former(device, old, ratio, false),
                None => self.forget(device, &[BEFORE]),
            }
            self.keep(METERS, device, id);
        }
        let before = moved_from.map(|holder| holder.ratio).or(own_ratio);
        if let Some(before) = before.filter(|before| before != ratio) {
            let text =
                format!("its ratio was {before}, and is now {ratio}. The step is not billed");
            self.notices.event(Event::new(EventKind::RatioChanged, device, text));
        }
        if self.meter_ratio(device) != Some(*ratio) {
            self.keep(METERS, &format!("{device}{RATIO}"), &ratio.factor());
        }
    }

    fn take_from(&self, holder: &Holder, id: &str) {
        if holder.has_let_go {
            self.forget(&holder.name, &[BEFORE]);
        } else {
            self.forget(&holder.name, &["", RATIO, MAIN_TOTAL]);
            self.keep_former(&holder.name, id.into(), holder.ratio, true);
        }
    }

    fn keep_former(&self, device: &str, id: String, ratio: Ratio, has_moved: bool) {
        let former = FormerMeter { id, ratio: ratio.factor(), has_moved };
        self.keep(METERS, &format!("{device}{BEFORE}"), &former);
    }

    fn forget(&self, device: &str, suffixes: &[&str]) {
        let kept = &mut lock(&self.files)[METERS];
        for suffix in suffixes {
            kept.is_changed |= kept.entries.remove(&format!("{device}{suffix}")).is_some();
        }
        self.writer.wake();
    }

    /// The ratio that the device was last read with. If only its serial number is kept, that was 1.
    fn meter_ratio(&self, device: &str) -> Option<Ratio> {
        let kept = self.get(METERS, &format!("{device}{RATIO}")).and_then(Ratio::new);
        kept.or_else(|| self.get::<String>(METERS, device).map(|_| Ratio::ONE))
    }

    /// The main total that a device which tells its own points has last told.
    pub fn main_total(&self, device: &str) -> Option<String> {
        self.get(METERS, &format!("{device}{MAIN_TOTAL}"))
    }

    /// Has that stored, so that its loss is noticed after a restart too.
    pub fn keep_main_total(&self, device: &str, point: &str) {
        self.keep(METERS, &format!("{device}{MAIN_TOTAL}"), &point);
    }

    /// Journals what has changed while the file could not be read.
    pub(super) fn tell_of_late_meters(&self, stored: &Entries, newer: &Entries) {
        let is_news = |(key, id): &(&String, &_)| is_id_key(key) && stored.get(*key) != Some(*id);
        for (device, id) in newer.iter().filter(is_news) {
            let had_it = |(key, old): &(&String, &_)| {
                is_id_key(key) && *old == id && newer.get(*key) != Some(id)
            };
            let text = id.as_str().unwrap_or_default();
            match (stored.iter().find(had_it), stored.get(device).and_then(|old| old.as_str())) {
                (Some((holder, _)), _) => self.tell_of_move(text, holder, device),
                (None, Some(old)) => self.tell_of_replacement(device, old, text),
                (None, None) => {}
            }
        }
    }

    fn tell_of_move(&self, id: &str, from: &str, to: &str) {
        let text = format!("the meter with the id {id} was {from}, and is now {to}");
        self.notices.event(Event::new(EventKind::MeterMoved, to, text));
    }

    fn tell_of_replacement(&self, device: &str, old: &str, new: &str) {
        let text = format!("the meter has been replaced: its id was {old}, and is now {new}");
        self.notices.event(Event::new(EventKind::MeterReplaced, device, text));
    }
}
