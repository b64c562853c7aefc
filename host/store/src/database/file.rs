//! Keeps a database open for writing, whatever happens to its file.

use std::{fs, io, path::PathBuf, sync::Arc, time::Duration};

use rusqlite::{
    Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior, config::DbConfig,
};
use rustix::fs::{Access, access};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind, Notices},
    system_alarm::SystemAlarm,
};

use super::{LOG, LOG_INDEX, Schema, schema::version};
use crate::{
    folder::{FileId, Folder, is_missing, with_suffix},
    ownership::give_to_folders_owner,
};

/// A writer waits this long for another program's lock. Then it keeps its data, and tries later.
const WRITERS_PATIENCE: Duration = Duration::from_millis(200);
/// Each transaction writes a few whole pages, so small ones spare an SD card.
const PAGES: &str = "PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL;";

pub(crate) struct DatabaseFile {
    folder: Arc<Folder>,
    schema: &'static Schema,
    path: PathBuf,
    connection: Option<Connection>,
    /// The file that was last opened, until it is found to be gone.
    id: Option<FileId>,
    /// It was lost, and has not been made anew yet.
    is_lost: bool,
    pub(super) generation: u64,
    notices: Notices,
    failed: AlarmFlag,
    pub(super) set_aside: Option<PathBuf>,
}

/// Why a write has failed.
enum WriteError {
    Sqlite(rusqlite::Error),
    /// The file was not even opened, so it is not suspected of being corrupt.
    Refused(String),
}

impl From<rusqlite::Error> for WriteError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<String> for WriteError {
    fn from(reason: String) -> Self {
        Self::Refused(reason)
    }
}

impl DatabaseFile {
    pub(super) fn new(folder: Arc<Folder>, schema: &'static Schema, notices: Notices) -> Self {
        Self {
            path: folder.path.join(schema.file),
            folder,
            schema,
            connection: None,
            id: None,
            is_lost: false,
            generation: 0,
            notices,
            failed: AlarmFlag::new(SystemAlarm::StoreFailed, schema.file),
            set_aside: None,
        }
    }

    pub(super) fn write<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>, u64) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        let result = self.try_write(work).map_err(|error| match error {
            WriteError::Sqlite(error) => self.recover(&error),
            WriteError::Refused(reason) => reason,
        });
        self.set_alarm(result.as_ref().err().map(String::as_str));
        result
    }

    /// Makes a lost file anew, without waiting for its writer to have something to write.
    pub(crate) fn inspect(&mut self) {
        self.notice_loss();
        if self.is_lost {
            // A failure raises the alarm, and the next inspection tries again.
            let _ = self.write(|_, _| Ok(()));
        }
    }

    pub(super) fn set_alarm(&mut self, reason: Option<&str>) {
        if self.failed.set(&self.notices, reason) {
            match reason {
                Some(reason) => log::error!("{reason}"),
                None => log::info!("{} can be written again", self.path.display()),
            }
        }
    }

    fn try_write<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>, u64) -> rusqlite::Result<T>,
    ) -> Result<T, WriteError> {
        self.notice_loss();
        self.folder.hold().map_err(String::from)?;
        let connection = self.connection.take().map_or_else(|| self.open(), Ok)?;
        let connection = self.connection.insert(connection);
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let result = work(&transaction, self.generation)?;
        transaction.commit()?;
        Ok(result)
    }

    /// Writes to a file that someone has deleted would succeed, and be lost.
    fn notice_loss(&mut self) {
        let loss = match fs::metadata(&self.path) {
            Err(error) if is_missing(&error) && self.id.is_some() => "deleted, and is made anew",
            Ok(found) if found.len() == 0 && !self.is_lost => "emptied, and is made anew",
            Ok(found) if self.id.is_some_and(|id| id != FileId::of(&found)) => "replaced",
            _ => return self.notice_lost_log(),
        };
        self.abandon_connection();
        (self.id, self.is_lost) = (None, true);
        self.tell(format!("it has been {loss}"));
        self.set_alarm(Some(&format!("{} has been {loss}", self.path.display())));
    }

    fn notice_lost_log(&mut self) {
        if self.connection.is_none() {
            return;
        }
        let size = |suffix| fs::metadata(with_suffix(&self.path, suffix)).map(|found| found.len());
        match [LOG, LOG_INDEX].map(size) {
            // The index is mapped into memory, where touching it now would end the program.
            [_, Ok(0)] => self.abandon_connection(),
            // Closing copies the log, which is still open, into the database.
            [Err(error), _] | [_, Err(error)] if is_missing(&error) => self.connection = None,
            _ => return,
        }
        self.is_lost = true;
        self.tell("its write-ahead log has been deleted or emptied, and is made anew".into());
    }

    /// Closes it without copying its log into whatever the file has become.
    fn abandon_connection(&mut self) {
        if let Some(connection) = self.connection.take() {
            let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        }
    }

    fn open(&mut self) -> Result<Connection, WriteError> {
        let (dir, path) = (&self.folder.path, &self.path);
        let failed = |error| self.folder.explain("write", path, &error);
        self.schema.check_access(dir, "write", Access::READ_OK | Access::WRITE_OK)?;
        access(dir, Access::WRITE_OK)
            .map_err(|error| self.folder.explain("write in", dir, &error.into()))?;
        if fs::metadata(path).map_or_else(|error| is_missing(&error), |found| found.len() == 0) {
            self.create().map_err(failed)?;
        }
        // SQLite gives the log and its index to the database's owner.
        give_to_folders_owner(path).map_err(failed)?;
        let id = FileId::at(path).map_err(failed)?;
        let mut connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(WRITERS_PATIENCE)?;
        let version = version(&connection)?;
        if version > self.schema.version() {
            return Err(self.schema.too_new(dir, version).into());
        }
        let synchronous = if self.folder.is_scratch { "OFF" } else { "FULL" };
        connection.execute_batch(&format!(
            "{PAGES} PRAGMA journal_mode = WAL; PRAGMA synchronous = {synchronous}; \
             PRAGMA cache_size = -256; PRAGMA journal_size_limit = 4194304;"
        ))?;
        self.schema.migrate(&mut connection)?;
        (self.id, self.is_lost, self.generation) = (Some(id), false, self.generation + 1);
        Ok(connection)
    }

    /// It gets its name only when it is complete, so an empty file is never our own doing.
    fn create(&self) -> io::Result<()> {
        for suffix in [LOG, LOG_INDEX] {
            // SQLite would play an earlier file's log into the new one.
            fs::remove_file(with_suffix(&self.path, suffix))
                .or_else(|error| if is_missing(&error) { Ok(()) } else { Err(error) })?;
        }
        self.folder.replace(self.schema.file, 0o644, |_, draft| {
            let made = Connection::open_with_flags(draft, OpenFlags::SQLITE_OPEN_READ_WRITE)
                .and_then(|mut draft| {
                    let unsafe_and_quick = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;";
                    draft.execute_batch(&format!("{unsafe_and_quick} {PAGES}"))?;
                    self.schema.migrate(&mut draft)?;
                    draft.execute_batch("PRAGMA journal_mode = WAL")
                });
            made.map_err(io::Error::other)
        })
    }

    fn recover(&mut self, error: &rusqlite::Error) -> String {
        let code = error.sqlite_error_code();
        if code != Some(ErrorCode::DatabaseBusy) {
            self.connection = None;
        }
        if matches!(code, Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
            && let Ok(aside) = self.folder.set_aside(self.schema.file, &[LOG, LOG_INDEX])
        {
            self.tell(format!("it is corrupt, and has been set aside as {}", aside.display()));
            (self.id, self.set_aside) = (None, Some(aside));
        }
        format!(
            "can't write {}: {error}. Check the disk, and who else uses it",
            self.path.display()
        )
    }

    fn tell(&self, text: String) {
        self.notices.event(Event::new(EventKind::Store, self.schema.file, text));
    }
}
