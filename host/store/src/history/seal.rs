//! A checksum of the small tables that say what the blocks mean. SQLite checks no contents, and one
//! flipped bit in a name, a limit or a segment's times would change a bill.

use rusqlite::{Connection, Result, types::ValueRef};
use xxhash_rust::xxh3::Xxh3Default;

use super::{SCHEMA, has_rows};

const SEALED_TABLES: [&str; 6] = ["series", "marks", "devices", "stints", "jumps", "segments"];

/// Does `work`, which may change the sealed tables. A broken seal stays broken, since the damage does.
pub(super) fn changing<T>(db: &Connection, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let was_whole = is_whole(db)?;
    let result = work()?;
    if was_whole {
        db.execute("REPLACE INTO seals VALUES (1, ?)", [checksum(db)?])?;
    }
    Ok(result)
}

/// A warning, if the tables are not as they were written.
pub(super) fn damage(db: &Connection) -> Option<String> {
    let check = || {
        let _snapshot = db.unchecked_transaction()?;
        // The index holds a second copy of each name and unit, also in an older history.
        let index =
            db.query_row("PRAGMA integrity_check(series)", [], |row| row.get::<_, String>(0));
        Ok::<_, rusqlite::Error>(index? == "ok" && is_whole(db)?)
    };
    let warning = "is damaged, so a name, a limit or a time in this bill may be wrong. Check the \
                   disk, and compare with a backup";
    (!check().unwrap_or(false)).then(|| format!("{} {warning}", SCHEMA.file))
}

/// An older history has no seal, nor has one that has just been made or migrated.
fn is_whole(db: &Connection) -> Result<bool> {
    let stored = || db.query_row("SELECT checksum FROM seals", [], |row| row.get::<_, i64>(0));
    Ok(!has_rows(db, "seals")? || stored()? == checksum(db)?)
}

fn checksum(db: &Connection) -> Result<i64> {
    let mut hash = Xxh3Default::new();
    for table in SEALED_TABLES {
        let mut select = db.prepare(&format!("SELECT * FROM {table} ORDER BY id"))?;
        let (columns, mut rows) = (select.column_count(), select.query([])?);
        while let Some(row) = rows.next()? {
            for column in 0..columns {
                match row.get_ref(column)? {
                    ValueRef::Integer(number) => hash.update(&number.to_le_bytes()),
                    ValueRef::Text(text) => hash.update(text),
                    _ => {}
                }
                hash.update(&[0xFF]);
            }
        }
    }
    Ok(hash.digest().cast_signed())
}
