//! One SQLite file of the store: its [`Schema`], and its one writer, the [`Database`].

mod file;
mod schema;

use std::{
    path::PathBuf,
    sync::{Arc, Mutex},
};

pub(crate) use file::DatabaseFile;
use rusqlite::Transaction;
use scanloop_base::runner::lock;
use scanloop_model::notice::Notices;
pub use schema::Schema;
pub(crate) use schema::open_reader;

use super::Store;

/// What SQLite adds to a database's name for its write-ahead log, and for that log's index.
pub(crate) const LOG: &str = "-wal";
pub(crate) const LOG_INDEX: &str = "-shm";

/// The one writer of a database. It opens the file when it is needed, and again after any failure.
pub struct Database(Arc<Mutex<DatabaseFile>>);

impl Database {
    /// Touches no file until the first write.
    pub fn new(store: &Store, schema: &'static Schema, notices: Notices) -> Self {
        let file = Arc::new(Mutex::new(DatabaseFile::new(store.folder.clone(), schema, notices)));
        let mut inspected = lock(&store.databases);
        inspected.retain(|database| database.strong_count() > 0);
        inspected.push(Arc::downgrade(&file));
        Self(file)
    }

    /// Does `work` in one transaction, which is on disk when this returns. A failure raises the
    /// alarm, and the next success clears it.
    pub fn write<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        self.write_in_generation(|transaction, _| work(transaction))
    }

    /// Grows whenever the file has been opened anew, since it may then be another, or an empty one.
    pub fn generation(&self) -> u64 {
        lock(&self.0).generation
    }

    /// As [`Self::write`], and tells `work` the [generation](Self::generation).
    pub(crate) fn write_in_generation<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>, u64) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        lock(&self.0).write(work)
    }

    /// Raises the alarm until the next successful write.
    pub(crate) fn raise_alarm(&mut self, reason: &str) {
        lock(&self.0).set_alarm(Some(reason));
    }

    /// Where a corrupt file has been moved to, for a writer that wants to rescue something.
    pub(crate) fn take_set_aside(&mut self) -> Option<PathBuf> {
        lock(&self.0).set_aside.take()
    }
}
