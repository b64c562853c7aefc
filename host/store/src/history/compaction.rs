//! Sorts the log into segments, and merges the small segments of quarter-hour records into days.

use std::collections::BTreeSet;

use rusqlite::{Connection, Result};

use super::{
    DAY, meters,
    record::{ChangeRecord, Quarter, Reading, Record, Tier},
    segment::{BatchLog, Segment, joined, whole_span},
};

/// Each pass over the log sorts this many points, which bounds the memory.
const POINTS_AT_ONCE: u32 = 512;
const MOST_OPEN_SEGMENTS: usize = 100;

pub(super) fn sort_log(db: &Connection, log: &BatchLog) -> Result<()> {
    meters::note_log(db)?;
    let last_series =
        db.query_row("SELECT coalesce(max(id), 0) FROM series", [], |row| row.get(0))?;
    sort_tier::<ChangeRecord>(db, log, last_series)?;
    sort_tier::<Quarter>(db, log, last_series)?;
    sort_tier::<Reading>(db, log, last_series)?;
    db.execute("DELETE FROM batches", []).map(drop)
}

fn sort_tier<R: Record>(db: &Connection, log: &BatchLog, last_series: u32) -> Result<()> {
    let open = Segment::open(db, R::TIER)?;
    if let Some((span, newest)) = whole_span(&open).zip(open.last())
        && (span.length() >= DAY || open.len() >= MOST_OPEN_SEGMENTS || !log.span.follows(span))
    {
        let merged = Segment::create(db, R::TIER, span, newest.odometer, false)?;
        let mut present = BTreeSet::new();
        for segment in &open {
            present.extend(segment.series(db)?);
        }
        for series in present {
            merged.add(db, series, joined::<R>(db, &open, series)?)?;
        }
        merged.finish(db)?;
        open.iter().try_for_each(|segment| segment.delete(db))?;
    }
    let segment = Segment::create(db, R::TIER, log.span, log.odometer, R::TIER != Tier::Changes)?;
    for pass in 0..=last_series / POINTS_AT_ONCE {
        for (series, block) in BatchLog::blocks::<R>(db, |series| series / POINTS_AT_ONCE == pass)?
        {
            segment.add(db, series, block)?;
        }
    }
    segment.finish(db)
}
