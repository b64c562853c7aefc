//! Reads the history, whether or not a controller is writing it.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    ops::Range,
    path::{Path, PathBuf},
};

use rusqlite::Connection;
use scanloop_base::{
    failure::{Failure, Result},
    pattern::Pattern,
};
use scanloop_sdk::{Timestamp, Value, driver::Counter};

use super::{
    SCHEMA,
    block::unpack,
    in_millis,
    record::{ChangeRecord, Record},
    view::View,
};

/// A store's history, open for reading. Each query hands its rows to a visitor as it finds them,
/// and ends at the visitor's first error. Its memory doesn't grow with the range, and a slow
/// visitor holds up no writer. A range includes its start and not its end. The calls block.
pub struct History {
    /// `None` if nothing has been stored yet, which reads as an empty history.
    pub(super) db: Option<Connection>,
    path: PathBuf,
}

/// A point that has been recorded. A name whose unit has changed has one of these for each unit.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredPoint {
    pub(super) series: u32,
    /// The full name, such as `flat1.energy_total`.
    pub name: String,
    /// Empty for a point without one.
    pub unit: String,
    /// Its device's label, or empty.
    pub label: String,
    /// Its values are texts, which have no minimum, mean or maximum.
    pub is_text: bool,
    /// If the point is a counter, the meter's own limits, which no ratio has multiplied.
    pub counter: Option<Counter>,
    /// The time for which it is billed. Outside it, another main total is billed in its place.
    pub(super) billed_in: Range<i64>,
}

/// One recorded change of a point.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredSample {
    /// When the value was read, or the quality changed.
    pub time: Timestamp,
    /// `None` if the point had no value.
    pub value: Option<Value>,
    /// `good`, `uncertain`, `stale`, `bad` or `forced`.
    pub quality: &'static str,
}

impl History {
    /// `dir` is the store's folder.
    pub fn open(dir: &Path) -> Result<Self> {
        Ok(Self { db: SCHEMA.open_for_reading(dir)?, path: dir.join(SCHEMA.file) })
    }

    /// The points that match any of `patterns`, in the order in which they were first recorded.
    pub fn points(&self, patterns: &[Pattern]) -> Result<Vec<StoredPoint>> {
        let Some(db) = &self.db else { return Ok(Vec::new()) };
        let columns = "id, name, unit, kind, label, rollover, max_per_hour";
        let mut select =
            self.checked(db.prepare(&format!("SELECT {columns} FROM series ORDER BY id")))?;
        let points = select.query_map([], |row| {
            let (series, name, unit, kind, label, rollover, most): (_, _, _, String, _, _, _) =
                row.try_into()?;
            let mut counter = Counter::default();
            [counter.rollover, counter.max_per_hour] =
                [rollover, most].map(|text: Option<String>| text?.parse().ok());
            let counter = (kind == "counter").then_some(counter);
            let is_text = kind == "text";
            Ok(StoredPoint {
                series,
                name,
                unit,
                label,
                is_text,
                counter,
                billed_in: i64::MIN..i64::MAX,
            })
        });
        let is_wanted =
            |point: &StoredPoint| patterns.iter().any(|pattern| pattern.matches(&point.name));
        self.checked(
            points.and_then(|all| {
                all.filter(|point| point.as_ref().map_or(true, is_wanted)).collect()
            }),
        )
    }

    /// Visits each change of value or quality in the order of recording, which is the order of time
    /// unless the clock was set back.
    pub fn samples(
        &self,
        points: &[StoredPoint],
        range: Range<Timestamp>,
        mut visit: impl FnMut(&StoredPoint, StoredSample) -> Result<()>,
    ) -> Result<()> {
        let range = in_millis(&range);
        let Some(view) = self.view::<ChangeRecord>(points, &range)? else { return Ok(()) };
        for part in &view.parts {
            let blocks = points.iter().map(|point| view.block(part, point.series));
            let blocks: Vec<_> = self.checked(blocks.collect())?;
            let is_wanted =
                |change: &ChangeRecord| !change.is_repeat && range.contains(&change.time);
            let mut queues: Vec<_> =
                blocks.iter().map(|block| unpack(block).filter(is_wanted).peekable()).collect();
            let heads = queues.iter_mut().enumerate();
            let mut heads: BinaryHeap<_> = heads
                .filter_map(|(place, queue)| Some(Reverse((queue.peek()?.time, place))))
                .collect();
            while let Some(Reverse((time, place))) = heads.pop()
                && let Some(ChangeRecord { value, state, .. }) = queues[place].next()
            {
                let time = Timestamp::from_unix_millis(time);
                visit(&points[place], StoredSample { time, value, quality: state.name() })?;
                heads.extend(queues[place].peek().map(|next| Reverse((next.time, place))));
            }
        }
        Ok(())
    }

    pub(super) fn view<R: Record>(
        &self,
        points: &[StoredPoint],
        range: &Range<i64>,
    ) -> Result<Option<View<'_>>> {
        let series = points.iter().map(|point| point.series).collect();
        let db = self.db.as_ref().filter(|_| !points.is_empty() && !range.is_empty());
        self.checked(db.map(|db| View::of::<R>(db, &series, range)).transpose())
    }

    pub(super) fn checked<T>(&self, result: rusqlite::Result<T>) -> Result<T> {
        result
            .map_err(|error| Failure::Plant(format!("can't read {}: {error}", self.path.display())))
    }
}
