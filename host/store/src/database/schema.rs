//! A database's version, and how to read it without needing any space.

use std::path::Path;

use rusqlite::{Connection, ErrorCode, OpenFlags, config::DbConfig};
use rustix::fs::{Access, access};
use scanloop_base::failure::{Failure, Result};

use super::{LOG, LOG_INDEX};
use crate::{
    folder::{is_missing, with_suffix},
    ownership::explain,
};

const READERS_PATIENCE: std::time::Duration = std::time::Duration::from_secs(5);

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
        if path.metadata().is_err_and(|error| is_missing(&error)) {
            return Ok(None);
        }
        self.check_access(dir, "read", Access::READ_OK).map_err(Failure::Plant)?;
        let (connection, version) = open_reader(&path)
            .map_err(|error| Failure::Plant(format!("can't read {}: {error}", path.display())))?;
        if version > self.version() {
            return Err(Failure::Input(self.too_new(dir, version)));
        }
        Ok((version > 0).then_some(connection))
    }

    /// A file that can't be read at all is left to its writer.
    pub(crate) fn refuse_newer(&self, dir: &Path) -> Result<()> {
        match self.open_for_reading(dir) {
            Err(newer @ Failure::Input(_)) => Err(newer),
            _ => Ok(()),
        }
    }

    pub(super) fn version(&self) -> u32 {
        self.migrations.len() as u32
    }

    pub(super) fn too_new(&self, dir: &Path, version: u32) -> String {
        format!(
            "{} was written by a newer scanloop: it has version {version}, and this program knows \
             {}. Upgrade scanloop, or give [store] another `dir`",
            dir.join(self.file).display(),
            self.version()
        )
    }

    /// SQLite would not say which of its three files is closed to us, or why.
    pub(super) fn check_access(&self, dir: &Path, verb: &str, need: Access) -> Result<(), String> {
        ["", LOG, LOG_INDEX].into_iter().try_for_each(|suffix| {
            let path = with_suffix(&dir.join(self.file), suffix);
            match access(&path, need).map_err(Into::into) {
                Err(error) if !is_missing(&error) => Err(explain(verb, &path, dir, &error)),
                _ => Ok(()),
            }
        })
    }

    pub(super) fn migrate(&self, connection: &mut Connection) -> rusqlite::Result<()> {
        for (from, migration) in (0..).zip(self.migrations).skip(version(connection)? as usize) {
            let transaction = connection.transaction()?;
            transaction.execute_batch(migration)?;
            transaction.pragma_update(None, "user_version", from + 1)?;
            transaction.commit()?;
        }
        Ok(())
    }
}

pub(super) fn version(connection: &Connection) -> rusqlite::Result<u32> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// The ways of reading a database that has a write-ahead log.
#[derive(Clone, Copy, PartialEq)]
enum ReadMode {
    /// Makes the log and its index, and removes both at the end.
    Tidy,
    /// Uses the log that is there, and makes its index if need be.
    Shared,
    /// Keeps the index in memory, unless a writer is keeping the one on disk.
    ReadOnlyIndex,
    /// For a log without an index, which therefore has no writer. It takes no locks.
    Unlocked,
    /// For a database without a log.
    Immutable,
}

/// The usual way makes files, which a full or read-only disk refuses. The others make none.
pub(crate) fn open_reader(path: &Path) -> rusqlite::Result<(Connection, u32)> {
    let has = |suffix| with_suffix(path, suffix).exists();
    let usual = match has(LOG) {
        true => ReadMode::Shared,
        false if access(path, Access::WRITE_OK).is_ok() => ReadMode::Tidy,
        false => ReadMode::Immutable,
    };
    open_in_mode(path, usual).or_else(|error| {
        use ErrorCode::{CannotOpen, DiskFull, ReadOnly, SystemIoFailure};
        let could_not_write = matches!(
            error.sqlite_error_code(),
            Some(CannotOpen | DiskFull | ReadOnly | SystemIoFailure)
        );
        match (has(LOG), has(LOG_INDEX)) {
            _ if !could_not_write => Err(error),
            (true, true) => open_in_mode(path, ReadMode::ReadOnlyIndex),
            (true, false) => open_in_mode(path, ReadMode::Unlocked),
            (false, _) => open_in_mode(path, ReadMode::Immutable),
        }
    })
}

fn open_in_mode(path: &Path, mode: ReadMode) -> rusqlite::Result<(Connection, u32)> {
    let option = match mode {
        ReadMode::Tidy | ReadMode::Shared => None,
        ReadMode::ReadOnlyIndex => Some("readonly_shm=1"),
        ReadMode::Unlocked => Some("vfs=unix-none"),
        ReadMode::Immutable => Some("immutable=1"),
    };
    let connection = match option {
        None if mode == ReadMode::Tidy => {
            Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)
        }
        None => Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY),
        Some(option) => {
            let name = path.to_string_lossy().replace('%', "%25");
            let name = name.replace('?', "%3f").replace('#', "%23");
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            Connection::open_with_flags(format!("file:{name}?{option}"), flags)
        }
    }?;
    connection.busy_timeout(READERS_PATIENCE)?;
    if mode == ReadMode::Unlocked {
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        // This keeps the index in memory.
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    }
    version(&connection).map(|version| (connection, version))
}
