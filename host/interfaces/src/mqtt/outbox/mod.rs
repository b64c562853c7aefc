//! The messages that the broker has yet to acknowledge. Oldest first, they are the chunk that is being
//! sent, the rows on disk, and the chunks in memory. A message goes to the disk only once it has
//! waited for `patience`, so nothing is written while the broker keeps up.

use std::{collections::VecDeque, time::Duration};

use rusqlite::{Row, Transaction, params};
use scanloop_base::clock::Now;
use scanloop_sdk::Instant;
use scanloop_store::database::Database;

use super::topics::Message;

const CHUNK_BYTES: usize = 16 * 1024;
/// Above this many chunks in memory, they don't wait for their time.
const CHUNKS_BEFORE_SAVING: usize = 96;
const MOST_CHUNKS: usize = 192;

/// Messages as they are stored, a line each: `r` for retained or `-`, the topic, a tab, the payload.
#[derive(Default)]
struct Chunk {
    lines: String,
    /// When the first and the last were queued, in Unix milliseconds.
    first: i64,
    last: i64,
    /// `None` if it is on disk.
    unsaved_since: Option<Instant>,
}

impl Chunk {
    fn from_row(row: &Row<'_>) -> rusqlite::Result<Self> {
        let (lines, first, last) = (row.get("lines")?, row.get("first")?, row.get("last")?);
        Ok(Self { lines, first, last, unsaved_since: None })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Dropped {
    pub messages: u64,
    pub first: i64,
    pub last: i64,
}

fn messages(lines: &str) -> u64 {
    lines.lines().count() as u64
}

fn count_in(dropped: &mut Option<Dropped>, chunk: &Chunk) {
    let all = dropped.get_or_insert(Dropped { messages: 0, first: chunk.first, last: chunk.last });
    all.messages += messages(&chunk.lines);
    (all.first, all.last) = (all.first.min(chunk.first), all.last.max(chunk.last));
}

pub(super) struct Outbox {
    most_bytes: u64,
    patience: Duration,
    front: Chunk,
    /// How many bytes of `front` have been acknowledged.
    done: usize,
    /// The rows before this one are in `front`, or acknowledged.
    next_row: i64,
    may_have_rows: bool,
    back: VecDeque<Chunk>,
    messages_in_back: u64,
    /// The messages in the rows from `next_row` on.
    messages_on_disk: u64,
    /// The generation of the database in which those were counted, and when to try that again.
    counted_in: Option<u64>,
    next_count: Instant,
    /// Since when the disk holds something that has been acknowledged.
    untidy_since: Option<Instant>,
    /// When to try the disk again after a failure.
    next_load: Option<Instant>,
    next_save: Instant,
    pub dropped: Option<Dropped>,
    /// Messages were dropped or overtaken, so a topic's retained message may not be its newest.
    pub has_gaps: bool,
}

impl Outbox {
    pub(super) fn new(most_bytes: u64, patience: Duration) -> Self {
        Self {
            most_bytes,
            patience,
            front: Chunk::default(),
            done: 0,
            next_row: i64::MIN,
            may_have_rows: true,
            back: VecDeque::new(),
            messages_in_back: 0,
            messages_on_disk: 0,
            counted_in: None,
            next_count: Instant::ZERO,
            untidy_since: None,
            next_load: None,
            next_save: Instant::ZERO,
            dropped: None,
            has_gaps: false,
        }
    }

    pub(super) fn push(&mut self, Message { topic, payload, is_retained }: Message, now: Now) {
        let line = format!("{}{topic}\t{payload}\n", if is_retained { 'r' } else { '-' });
        let time = now.wall.unix_millis();
        self.messages_in_back += 1;
        match self.back.back_mut().filter(|chunk| chunk.lines.len() + line.len() <= CHUNK_BYTES) {
            Some(chunk) => {
                chunk.lines.reserve_exact(CHUNK_BYTES - chunk.lines.len());
                chunk.lines += &line;
                chunk.last = time;
            }
            None => {
                let unsaved_since = Some(now.instant);
                self.back.push_back(Chunk { lines: line, first: time, last: time, unsaved_since });
            }
        }
    }

    /// The oldest messages. The next ones come once each of these has been acknowledged.
    pub(super) fn batch(&mut self, db: &mut Database, now: Instant) -> Vec<Message> {
        if self.unacknowledged().is_empty() {
            let next = self.load(db, now).or_else(|| {
                self.back
                    .pop_front()
                    .inspect(|chunk| self.messages_in_back -= messages(&chunk.lines))
            });
            (self.front, self.done) = (next.unwrap_or_default(), 0);
        }
        let message = |line: &str| {
            let (flag, rest) = line.split_at_checked(1)?;
            let (topic, payload) =
                rest.split_once('\t').filter(|parts| rumqttc::valid_topic(parts.0))?;
            Some(Message { topic: topic.into(), payload: payload.into(), is_retained: flag == "r" })
        };
        let batch: Option<_> = self.unacknowledged().lines().map(message).collect();
        batch.unwrap_or_else(|| {
            // Damaged on the disk.
            count_in(&mut self.dropped, &std::mem::take(&mut self.front));
            (self.done, self.has_gaps, self.untidy_since) = (0, true, Some(now));
            Vec::new()
        })
    }

    /// How many messages wait, with those of an earlier run. The disk is counted once for each time
    /// that the database is opened.
    pub(super) fn count(&mut self, db: &mut Database, now: Instant) -> u64 {
        if self.counted_in != Some(db.generation()) && now >= self.next_count {
            let query = super::disk::COUNT_MESSAGES;
            match db.write(|db| db.query_row(query, [self.next_row], |row| row.get::<_, i64>(0))) {
                Ok(count) => {
                    (self.messages_on_disk, self.counted_in) = (count as u64, Some(db.generation()))
                }
                Err(_) => self.next_count = now + self.patience,
            }
        }
        messages(self.unacknowledged()) + self.messages_on_disk + self.messages_in_back
    }

    /// True if nothing that can be sent follows the last batch.
    pub(super) fn is_at_its_end(&self) -> bool {
        self.back.is_empty() && (!self.may_have_rows || self.next_load.is_some())
    }

    pub(super) fn acknowledge(&mut self, now: Instant) {
        self.done += self.unacknowledged().split_inclusive('\n').next().map_or(0, str::len);
        if self.front.unsaved_since.is_none() {
            self.untidy_since.get_or_insert(now);
        }
    }

    fn unacknowledged(&self) -> &str {
        &self.front.lines[self.done..]
    }

    /// A disk that can't be read doesn't hold up the present values.
    fn load(&mut self, db: &mut Database, now: Instant) -> Option<Chunk> {
        if !self.may_have_rows || self.next_load.is_some_and(|time| now < time) {
            return None;
        }
        let Ok(found) = db.write(|db| rows_from(db, self.next_row)) else {
            self.next_load = Some(now + self.patience);
            return None;
        };
        self.has_gaps |= self.next_load.take().is_some();
        self.may_have_rows = found.is_some();
        let (chunk, last_row) = found?;
        self.messages_on_disk = self.messages_on_disk.saturating_sub(messages(&chunk.lines));
        self.next_row = last_row.saturating_add(1);
        Some(chunk)
    }

    pub(super) fn save_due(&self) -> Instant {
        let front = self.front.unsaved_since.filter(|_| !self.unacknowledged().is_empty());
        let back = self.back.front().and_then(|chunk| chunk.unsaved_since);
        match [front, back, self.untidy_since].into_iter().flatten().min() {
            _ if self.back.len() > CHUNKS_BEFORE_SAVING => self.next_save,
            Some(since) => self.next_save.max(since + self.patience),
            None => Instant::NEVER,
        }
    }

    /// Makes the disk hold just what is unacknowledged, less the oldest that there is no room for.
    pub(super) fn save(&mut self, db: &mut Database, is_sending: bool, now: Instant) {
        let Ok((next_row, dropped)) = db.write(|db| self.write(db, is_sending)) else {
            self.next_save = now + self.patience;
            return;
        };
        self.has_gaps |= dropped != self.dropped;
        let [before, after] = [self.dropped, dropped].map(|all| all.map_or(0, |all| all.messages));
        let from_front = if is_sending { 0 } else { messages(self.unacknowledged()) };
        let added = from_front + std::mem::take(&mut self.messages_in_back);
        self.messages_on_disk = (self.messages_on_disk + added).saturating_sub(after - before);
        (self.next_row, self.dropped, self.untidy_since) = (next_row, dropped, None);
        self.front.unsaved_since = None;
        if !is_sending {
            (self.front, self.done) = (Chunk::default(), 0);
        }
        self.may_have_rows |= !self.back.is_empty() || !is_sending;
        self.back.clear();
    }

    /// Bounds the memory while the disk fails.
    pub(super) fn shed(&mut self) {
        for chunk in self.back.drain(..self.back.len().saturating_sub(MOST_CHUNKS)) {
            count_in(&mut self.dropped, &chunk);
            self.messages_in_back -= messages(&chunk.lines);
            self.has_gaps = true;
        }
    }

    fn write(
        &self,
        db: &Transaction<'_>,
        is_sending: bool,
    ) -> rusqlite::Result<(i64, Option<Dropped>)> {
        let number = |query| db.query_row(query, [], |row| row.get::<_, i64>(0));
        let mut insert = db.prepare("INSERT INTO queue VALUES (?, ?, ?, ?)")?;
        db.execute("DELETE FROM queue WHERE id < ?", [self.next_row])?;
        let (mut next_row, mut dropped) = (i64::MIN, self.dropped);
        if !self.unacknowledged().is_empty() {
            let row = number("SELECT coalesce(min(id), 1) - 1 FROM queue")?;
            insert.execute(params![
                row,
                self.front.first,
                self.front.last,
                self.unacknowledged()
            ])?;
            if is_sending {
                next_row = row + 1;
            }
        }
        for chunk in &self.back {
            insert.execute(params![None::<i64>, chunk.first, chunk.last, chunk.lines])?;
        }
        let mut take_oldest = db.prepare(
            "DELETE FROM queue WHERE id = (SELECT min(id) FROM queue WHERE id >= ?) RETURNING *",
        )?;
        while number("SELECT bytes FROM queued")? > self.most_bytes as i64 {
            let Some(chunk) = take_oldest.query_map([next_row], Chunk::from_row)?.next() else {
                break;
            };
            count_in(&mut dropped, &chunk?);
        }
        // A little at a time, so that no transaction grows large.
        db.pragma(None, "incremental_vacuum", 4096, |_| Ok(()))?;
        Ok((next_row, dropped))
    }
}

/// As many rows as fill a chunk, and the id of the last.
fn rows_from(db: &Transaction<'_>, first_row: i64) -> rusqlite::Result<Option<(Chunk, i64)>> {
    let mut query = db.prepare("SELECT * FROM queue WHERE id >= ? ORDER BY id")?;
    let (mut rows, mut found) = (query.query([first_row])?, None::<(Chunk, i64)>);
    while found.as_ref().is_none_or(|(chunk, _)| chunk.lines.len() < CHUNK_BYTES)
        && let Some(row) = rows.next()?
    {
        let mut chunk = Chunk::from_row(row)?;
        if let Some((before, _)) = found {
            (chunk.lines, chunk.first) = (before.lines + &chunk.lines, before.first);
        }
        found = Some((chunk, row.get("id")?));
    }
    Ok(found)
}

#[cfg(test)]
mod tests;
