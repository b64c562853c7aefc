//! One SQLite file of the store: its schema's version, and what to do when it can't be written.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior};
use scanloop_base::failure::{Failure, Result};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind, Notices},
    system_alarm::SystemAlarm,
};

use super::{Store, name_aside};

/// A writer waits this long for another program's lock. Then it keeps its data, and tries later.
const WRITERS_PATIENCE: Duration = Duration::from_millis(200);
const READERS_PATIENCE: Duration = Duration::from_secs(5);

/// A database's file name and tables.
pub struct Schema {
    /// The file's name in the store.
    pub file: &'static str,
    /// The SQL at position n turns version n into n + 1. A released one never changes.
    pub migrations: &'static [&'static str],
}

impl Schema {
    /// Gives `None` where nothing has been stored yet.
    pub fn open_for_reading(&self, dir: &Path) -> Result<Option<Connection>> {
        let path = dir.join(self.file);
        let failed = |error| Failure::Plant(format!("can't read {}: {error}", path.display()));
        if let Ok(false) = path.try_exists() {
            return Ok(None);
        }
        let (connection, version) = read_only(&path).map_err(failed)?;
        self.check_version(version, &path)?;
        Ok((version > 0).then_some(connection))
    }

    /// A file that can't be read at all is left to its writer.
    pub(super) fn refuse_newer(&self, dir: &Path) -> Result<()> {
        let path = dir.join(self.file);
        read_only(&path).map_or(Ok(()), |(_, version)| self.check_version(version, &path))
    }

    fn check_version(&self, version: u32, path: &Path) -> Result<()> {
        let known = self.migrations.len() as u32;
        if version > known {
            return Err(Failure::Input(format!(
                "{} was written by a newer scanloop: it has version {version}, and this program \
                 knows {known}. Upgrade scanloop, or give [store] another `dir`",
                path.display()
            )));
        }
        Ok(())
    }
}

fn read_only(path: &Path) -> rusqlite::Result<(Connection, u32)> {
    let open = |name: &Path, flags| {
        let connection = Connection::open_with_flags(name, flags)?;
        connection.busy_timeout(READERS_PATIENCE)?;
        version(&connection).map(|version| (connection, version))
    };
    // A reader of a log leaves two files behind, and can't make them in a read-only folder.
    let has_log = path.with_extension("db-wal").exists();
    let may_write = || rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok();
    match (has_log, may_write()) {
        (true, _) => open(path, OpenFlags::SQLITE_OPEN_READ_ONLY),
        (false, true) => open(path, OpenFlags::SQLITE_OPEN_READ_WRITE),
        (false, false) => {
            let name = path.to_string_lossy().replace('%', "%25");
            let name = name.replace('?', "%3f").replace('#', "%23");
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            open(Path::new(&format!("file:{name}?immutable=1")), flags)
        }
    }
}

fn version(connection: &Connection) -> rusqlite::Result<u32> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// The one writer of a database. It opens the file when it is needed, and again after any failure.
pub struct Database {
    schema: &'static Schema,
    path: PathBuf,
    is_durable: bool,
    connection: Option<Connection>,
    notices: Notices,
    failed: AlarmFlag,
    /// Grows when the file has been opened anew. It may then be another, or an empty one.
    pub generation: u64,
    /// Where a corrupt file has been moved to, for a writer that wants to rescue something.
    pub(crate) set_aside: Option<PathBuf>,
}

impl Database {
    /// Touches no file until the first write.
    pub fn new(store: &Store, schema: &'static Schema, notices: Notices) -> Self {
        Self {
            schema,
            path: store.dir().join(schema.file),
            is_durable: !store.is_scratch(),
            connection: None,
            notices,
            failed: AlarmFlag::new(SystemAlarm::StoreFailed, schema.file),
            generation: 0,
            set_aside: None,
        }
    }

    /// Does `work` in one transaction, which is on disk when this returns. A failure raises the
    /// alarm, and the next success clears it.
    pub fn write<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        self.write_in_generation(|transaction, _| work(transaction))
    }

    /// As [`Self::write`], for a writer that remembers what the file holds.
    pub(crate) fn write_in_generation<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>, u64) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        let result = self.connection().and_then(|(connection, generation)| {
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let result = work(&transaction, generation)?;
            transaction.commit().map(|()| result)
        });
        let result = result.map_err(|error| self.recover(&error));
        let reason = result.as_ref().err().map(String::as_str);
        if self.failed.set(&self.notices, reason) {
            match reason {
                Some(reason) => log::error!("{reason}"),
                None => log::info!("{} can be written again", self.path.display()),
            }
        }
        result
    }

    fn connection(&mut self) -> rusqlite::Result<(&mut Connection, u64)> {
        // Writes to a file that someone has deleted would succeed, and be lost.
        match self.connection.take().filter(|_| self.path.exists()) {
            Some(open) => Ok((self.connection.insert(open), self.generation)),
            None => {
                self.generation += 1;
                Ok((self.connection.insert(self.open()?), self.generation))
            }
        }
    }

    fn open(&self) -> rusqlite::Result<Connection> {
        let _ = self.path.parent().map(super::make_dir);
        let mut connection = Connection::open(&self.path)?;
        connection.busy_timeout(WRITERS_PATIENCE)?;
        if version(&connection)? as usize > self.schema.migrations.len() {
            let refusal = rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CANTOPEN);
            return Err(rusqlite::Error::SqliteFailure(
                refusal,
                Some("a newer scanloop has written it".into()),
            ));
        }
        // Each transaction writes a few whole pages, so small ones spare an SD card.
        let synchronous = if self.is_durable { "FULL" } else { "OFF" };
        connection.execute_batch(&format!(
            "PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; \
             PRAGMA synchronous = {synchronous}; PRAGMA cache_size = -256; \
             PRAGMA journal_size_limit = 4194304;"
        ))?;
        for (from, migration) in
            self.schema.migrations.iter().enumerate().skip(version(&connection)? as usize)
        {
            let transaction = connection.transaction()?;
            transaction.execute_batch(migration)?;
            transaction.pragma_update(None, "user_version", from as u32 + 1)?;
            transaction.commit()?;
        }
        Ok(connection)
    }

    fn recover(&mut self, error: &rusqlite::Error) -> String {
        let (code, file) = (error.sqlite_error_code(), self.schema.file);
        if code != Some(ErrorCode::DatabaseBusy) {
            self.connection = None;
        }
        if matches!(code, Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)) {
            let aside = name_aside(&self.path, "corrupt");
            let with = |path: &Path, suffix| PathBuf::from(format!("{}{suffix}", path.display()));
            if fs::rename(&self.path, &aside).is_ok() {
                for suffix in ["-wal", "-shm"] {
                    let _ = fs::rename(with(&self.path, suffix), with(&aside, suffix));
                }
                let text = format!("it is corrupt, and has been set aside as {}", aside.display());
                self.notices.event(Event::new(EventKind::Store, file, text));
                self.set_aside = Some(aside);
            }
        }
        format!(
            "can't write {}: {error}. Check the disk, and who else uses it",
            self.path.display()
        )
    }
}
