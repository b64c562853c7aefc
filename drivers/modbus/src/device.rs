//! One device on the bus: who it is, and its polls and writes.

mod swap;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

use scanloop_sdk::{
    Error, ErrorKind, Instant, Result, Value,
    driver::{Line, PointInfo, Reading},
};

use self::swap::SwapWatch;
use crate::{
    block::Block,
    link::{Link, Setback},
    map::Map,
    models,
    plan::Plan,
    replies::{Answer, Pace, Replies},
    sunspec::Chain,
};

/// After this long, the identity is read before anything else, and also if it has no serial number.
const LONG_ENOUGH_FOR_A_SWAP: Duration = Duration::from_secs(120);
/// How often one poll reads again what has grown old.
const MOST_RENEWALS: u32 = 3;
/// How often a hinted serial number is asked for before the device is taken to have none.
const SERIAL_TRIES: u32 = 3;

pub(crate) struct Device {
    pub address: u8,
    /// `None` until the device has been recognised.
    pub map: Option<Arc<Map>>,
    pub wanted_id: Option<String>,
    /// Only a SunSpec device has one. Its map is made anew each time that it is identified.
    pub chain: Option<Chain>,
    learns_points: bool,
    told: Option<Told>,
    hinted_serial: HintedSerial,
    /// Taken at the start of a poll or a write, and put back on success. So after any failure the
    /// identity is read again.
    known: Option<Known>,
    swap_watch: SwapWatch,
    plan: Plan,
    pace: Pace,
    unfinished: Option<Poll>,
}

/// The points that a device has last told, and the map and the id that it had then.
struct Told {
    map: Arc<Map>,
    id: Option<String>,
    points: Vec<PointInfo>,
}

/// A serial number that only a hint gives. It is read after the values, which show that the device is
/// there, since some devices are silent at an address that they lack.
#[derive(Default)]
struct HintedSerial {
    silences: u32,
    was_told: bool,
}

impl HintedSerial {
    fn read(
        &mut self,
        map: &Map,
        read: &mut dyn FnMut(&Block) -> Result<Answer>,
        now: Instant,
    ) -> Result<Option<String>> {
        let hint = map.identity.as_ref().filter(|identity| identity.is_hint);
        let Some(identity) = hint.filter(|_| self.silences < SERIAL_TRIES) else { return Ok(None) };
        let id = match identity.read_serial(|block| Ok(read(block)?.unwrap_or_default())) {
            Err(error) if error.kind() == ErrorKind::NoReply => {
                self.silences += 1;
                if self.silences < SERIAL_TRIES {
                    return Err(error.resume_at(now));
                }
                None
            }
            id => id?,
        };
        self.was_told |= id.is_some();
        if !self.was_told {
            return Ok(None);
        }
        self.silences = 0;
        // One that tells none, in the place of one that did, is another meter.
        Ok(id.or(Some("unknown".into())))
    }
}

/// A device whose identity has been read, and which has answered every request since.
#[derive(Clone)]
struct Known {
    map: Arc<Map>,
    id: Option<String>,
    connection: u32,
    heard_at: Instant,
}

struct Poll {
    started: Instant,
    connection: u32,
    /// What was known of the device at the start.
    known: Option<Known>,
    replies: Replies,
    renewals: u32,
}

impl Device {
    pub(crate) fn new(address: u8, map: Option<Arc<Map>>, wanted_id: Option<String>) -> Self {
        let (told, hinted_serial, known, plan, pace, unfinished) = Default::default();
        let learns_points = map.is_none();
        Self {
            address,
            map,
            wanted_id,
            chain: None,
            learns_points,
            told,
            hinted_serial,
            known,
            swap_watch: SwapWatch::default(),
            plan,
            pace,
            unfinished,
        }
    }

    pub(crate) fn sunspec(address: u8, wanted_id: Option<String>) -> Self {
        Self { chain: Some(Chain::default()), ..Self::new(address, None, wanted_id) }
    }

    pub(crate) fn poll(
        &mut self,
        link: &mut Link,
        line: &mut dyn Line,
        reading: &mut Reading,
    ) -> Result<()> {
        let (now, connection) = (line.now(), line.state().connection);
        let goes_on = |poll: &Poll| poll.connection == connection && poll.replies.are_current(now);
        let resumed = self.unfinished.take().filter(goes_on);
        let mut poll = resumed.unwrap_or_else(|| {
            let (known, replies) = (self.take_known(line), Replies::default());
            Poll { started: now, connection, known, replies, renewals: 0 }
        });
        let outcome = self.advance(&mut poll, link, line, reading);
        if outcome.as_ref().is_err_and(|error| poll.replies.interrupt(error, line.now())) {
            self.unfinished = Some(poll);
        }
        outcome
    }

    /// Goes through the poll from its start, and asks only for what it doesn't have yet.
    fn advance(
        &mut self,
        poll: &mut Poll,
        link: &mut Link,
        line: &mut dyn Line,
        reading: &mut Reading,
    ) -> Result<()> {
        let (address, pace) = (self.address, &mut self.pace);
        let (map, wanted_id) = (self.map.as_ref(), self.wanted_id.as_deref());
        let (map, id, outcome, is_old) = loop {
            let mut read = |block: &Block| poll.replies.read((link, line, address), pace, block);
            let (found, id) = match &poll.known {
                Some(known) => (known.map.clone(), known.id.clone()),
                None => identify(map, self.chain.as_mut(), wanted_id, &mut read)?,
            };
            let outcome = self.plan.read(&found, poll.started, &mut read)?;
            // Another device may have taken its place.
            let has_moved = !found.has_landmarks(&|block| outcome.fetch(block));
            let is_in_doubt = poll.replies.has_gaps || outcome.has_new_refusal || has_moved;
            if is_in_doubt && poll.known.take().is_some() {
                continue;
            }
            if has_moved {
                return Err(Error::refused("its registers have moved while they were read"));
            }
            let id = match id {
                None if poll.known.is_none() => {
                    let now = line.now();
                    let mut read =
                        |block: &Block| poll.replies.read((link, line, address), pace, block);
                    self.hinted_serial.read(&found, &mut read, now)?
                }
                id => id,
            };
            let is_old = poll.replies.forget_old(line.now());
            if !is_old || poll.renewals == MOST_RENEWALS {
                break (found, id, outcome, is_old);
            }
            poll.renewals += 1;
        };
        let refusal = outcome.total_refusal();
        if refusal.is_none() {
            map.read_points_from(&|value| outcome.fetch(value), reading);
        }
        if id.is_some() {
            if poll.known.is_some()
                && self.swap_watch.suspects(&map, reading, address, poll.started)
            {
                poll.known = None;
                reading.clear();
                return self.advance(poll, link, line, reading);
            }
            self.swap_watch.note(&map, reading, poll.known.is_none(), poll.started);
        }
        self.pace.end_poll();
        self.plan = outcome.plan;
        if let Some(refusal) = refusal {
            return Err(Error::refused(refusal));
        }
        if is_old {
            let doubt = "it may be old, since the device's replies are slow or get lost. Check the \
                         wiring, or set `timeout` or `pause`";
            reading.doubt.get_or_insert(doubt.into());
        }
        reading.id.clone_from(&id);
        if self.learns_points {
            let points = self.points_to_tell(&map, &id);
            if points.len() > map.points.len() {
                reading.missing = Some(
                    "the device no longer lists it. Restart the controller if that is right".into(),
                );
            }
            reading.learned = Some(points);
            reading.marks = Some(map.marks.clone());
        }
        self.remember(map, id, line);
        Ok(())
    }

    /// The map's, and after them those that the same device has had before, so that their loss shows.
    fn points_to_tell(&mut self, map: &Arc<Map>, id: &Option<String>) -> Vec<PointInfo> {
        let points = match self.told.take().filter(|told| told.id == *id) {
            Some(told) if Arc::ptr_eq(&told.map, map) => told.points,
            earlier => {
                let mut points = map.infos(self.address);
                if let Some(chain) = &self.chain {
                    chain.name_sources(&mut points);
                }
                let mut lost = earlier.map(|told| told.points).unwrap_or_default();
                lost.retain(|lost| points.iter().all(|point| point.name != lost.name));
                points.extend(lost);
                points
            }
        };
        self.told = Some(Told { map: map.clone(), id: id.clone(), points: points.clone() });
        points
    }

    pub(crate) fn write(
        &mut self,
        link: &mut Link,
        line: &mut dyn Line,
        point: usize,
        value: &Value,
    ) -> Result<()> {
        // What that poll has read is from before the write.
        self.unfinished = None;
        let known = self.take_known(line);
        let mut read = |block: &Block| match link.read(line, self.address, block) {
            Err(Setback::Exception(exception)) => Ok(Err(exception)),
            other => Ok(Ok(other?)),
        };
        let (map, id) = match known {
            Some(known) => (known.map, known.id),
            None => identify(
                self.map.as_ref(),
                self.chain.as_mut(),
                self.wanted_id.as_deref(),
                &mut read,
            )?,
        };
        if self.wanted_id.is_some() && self.wanted_id != id {
            return Err(Error::wrong_device("it has another id"));
        }
        let point = map.points.get(point).ok_or_else(|| Error::unsupported("write this point"))?;
        let write = point.write(value)?;
        match write.words[..] {
            [word] if write.is_single => link.write_single(line, self.address, write.address, word),
            _ => link.write(line, self.address, write.table, write.address, &write.words),
        }?;
        // The next poll must still look for a hinted serial number.
        if id.is_some() || map.identity.as_ref().is_none_or(|identity| !identity.is_hint) {
            self.remember(map, id, line);
        }
        Ok(())
    }

    /// Takes what is known of the device if that still holds.
    fn take_known(&mut self, line: &dyn Line) -> Option<Known> {
        self.known.take().filter(|known| {
            known.connection == line.state().connection
                && line.now() - known.heard_at < LONG_ENOUGH_FOR_A_SWAP
        })
    }

    fn remember(&mut self, map: Arc<Map>, id: Option<String>, line: &dyn Line) {
        self.map = Some(map.clone());
        let (connection, heard_at) = (line.state().connection, line.now());
        self.known = Some(Known { map, id, connection, heard_at });
    }
}

/// The map that reads the device, and its serial number. `map` is the one that it should have.
fn identify(
    map: Option<&Arc<Map>>,
    chain: Option<&mut Chain>,
    wanted_id: Option<&str>,
    read: &mut dyn FnMut(&Block) -> Result<Answer>,
) -> Result<(Arc<Map>, Option<String>)> {
    let (map, id) = match chain {
        Some(chain) => chain.survey(&mut |block| Ok(read(block)?.ok()))?,
        None => read_identity(map, wanted_id.is_some(), read)?,
    };
    if wanted_id.is_some() && id.is_none() {
        return Err(Error::wrong_device(
            "it tells no serial number, so `id` can't be checked. Remove it",
        ));
    }
    Ok((map, id))
}

fn read_identity(
    map: Option<&Arc<Map>>,
    needs_id: bool,
    read: &mut dyn FnMut(&Block) -> Result<Answer>,
) -> Result<(Arc<Map>, Option<String>)> {
    let identity = match map {
        Some(map) => match &map.identity {
            Some(identity) if !identity.is_hint || needs_id => identity,
            _ => return Ok((map.clone(), None)),
        },
        None => models::common_identity()?,
    };
    let (name, id) = identity.read(|block| match read(block)? {
        Err(_) if identity.is_hint => Ok(Vec::new()),
        answer => answer.map_err(|exception| Error::refused(exception.explain_for(block))),
    })?;
    // Only when it is needed, since it may parse every bundled model.
    let recognised = || models::recognise(&name);
    let map = match map {
        Some(map) => (identity.is_hint || identity.accepts(&name)).then_some(map),
        None => recognised().map(|(_, map)| map),
    };
    let map = map.ok_or_else(|| {
        let advice = recognised().map_or("It needs a register map".into(), |(model, _)| {
            format!("Try model = \"{model}\"")
        });
        Error::wrong_device(format!(
            "it is another model: its type registers read \"{name}\". {advice}"
        ))
    })?;
    Ok((map.clone(), id))
}
