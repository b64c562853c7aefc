//! What a backup must know of a history.

use rusqlite::{Connection, Result};

use super::{SCHEMA, pack, seal};

#[derive(Default)]
pub(crate) struct Condition {
    /// What the history's own checks have found.
    pub damage: Option<&'static str>,
    /// The running time that it has recorded. It only grows, also when old records are deleted.
    pub odometer: Option<i64>,
}

impl Condition {
    /// Reads all of it. Nothing is known of a database whose layout this program doesn't know.
    pub(crate) fn of(db: &Connection) -> Result<Self> {
        let version: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
        if version as usize > SCHEMA.migrations.len() || !db.table_exists(None, "blocks")? {
            return Ok(Self::default());
        }
        let damage = match seal::damage(db) {
            Some(_) => Some("its names, limits or times are not as they were written"),
            None => has_damaged_block(db)?.then_some("a block of records has a wrong checksum"),
        };
        let newest = "SELECT coalesce(max(odometer), 0) FROM
            (SELECT odometer FROM batches UNION ALL SELECT odometer FROM segments)";
        Ok(Self { damage, odometer: Some(db.query_row(newest, [], |row| row.get(0))?) })
    }
}

fn has_damaged_block(db: &Connection) -> Result<bool> {
    let mut select = db.prepare(
        "SELECT data FROM blocks UNION ALL SELECT readings FROM batches
         UNION ALL SELECT quarters FROM batches UNION ALL SELECT changes FROM batches",
    )?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let block = row.get_ref(0)?.as_blob_or_null().unwrap_or(Some(&[]));
        if block.is_some_and(|block| pack::unsealed(block).is_empty()) {
            return Ok(true);
        }
    }
    Ok(false)
}
