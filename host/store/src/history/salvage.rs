//! Rescues the counter readings from a corrupt database, since a bill must reach back past the damage.

use std::path::Path;

use rusqlite::{Connection, OpenFlags, Result, params_from_iter, types::Value};

use super::{record::Tier, segment::Segment};

/// Copies what can be read into the empty `db`, and counts the blocks and batches. An error is
/// always one of `db`, since damage in the old file only ends the copying.
pub(super) fn counter_readings(db: &Connection, corrupt: &Path) -> Result<usize> {
    let Ok(old) = open(corrupt) else { return Ok(0) };
    let series = "id, name, unit, kind, label, rollover, max_per_hour";
    if copy_rows(&old, db, "series", series)? == 0 {
        return Ok(0);
    }
    let marks = "device, main_total, main_power, medium, maker, is_from_plant_file, since";
    copy_rows(&old, db, "marks", marks)?;
    copy_rows(&old, db, "devices", "name, label, formerly, is_in_plant, odometer, since")?;
    copy_rows(&old, db, "jumps", "odometer, first, last, size")?;
    let mut select = db.prepare("SELECT id FROM series WHERE kind = 'counter'")?;
    let counters: Vec<u32> = select.query_map([], |row| row.get(0))?.collect::<Result<_>>()?;
    let mut copied = 0;
    for segment in Segment::all(&old, Tier::Readings).unwrap_or_default() {
        let copy =
            Segment::create(db, Tier::Readings, segment.span, segment.odometer, segment.is_open)?;
        for series in &counters {
            let block = segment.block(&old, *series).unwrap_or_default();
            copied += usize::from(!block.is_empty());
            copy.add(db, *series, block)?;
        }
        copy.finish(db)?;
    }
    // Records of a series that was not copied would pass for those of the next point to get its number.
    if has_all_series(&old, db) {
        copied += copy_rows(&old, db, "batches", "first, last, odometer, readings")?;
    }
    Ok(copied)
}

fn open(path: &Path) -> Result<Connection> {
    let old = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    // With `writable_schema`, SQLite reads a file that is shorter than its header says.
    old.execute_batch(
        "PRAGMA writable_schema = ON; PRAGMA query_only = ON; PRAGMA cache_size = -256",
    )?;
    Ok(old)
}

fn has_all_series(old: &Connection, db: &Connection) -> bool {
    let last = |db: &Connection| {
        db.query_row("SELECT max(id) FROM series", [], |row| row.get::<_, u32>(0)).ok()
    };
    last(old) == last(db)
}

/// Copies up to the first row that can't be read.
fn copy_rows(old: &Connection, db: &Connection, table: &str, columns: &str) -> Result<usize> {
    let Ok(mut select) = old.prepare(&format!("SELECT {columns} FROM {table} ORDER BY id")) else {
        return Ok(0);
    };
    let count = select.column_count();
    let slots = vec!["?"; count].join(", ");
    let mut insert =
        db.prepare(&format!("INSERT OR IGNORE INTO {table} ({columns}) VALUES ({slots})"))?;
    let rows = select.query_map([], |row| {
        (0..count).map(|column| row.get(column)).collect::<Result<Vec<Value>>>()
    });
    rows.into_iter()
        .flatten()
        .map_while(Result::ok)
        .map(|row| insert.execute(params_from_iter(row)))
        .sum()
}
