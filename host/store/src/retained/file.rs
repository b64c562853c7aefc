//! One JSON file of retained entries, as it is on disk.

use std::{collections::BTreeMap, fs, os::unix::fs::MetadataExt};

use serde::{Deserialize, Serialize};

use crate::folder::{FileId, Folder, is_missing};

const FORMAT: u32 = 1;

pub(super) type Entries = BTreeMap<String, serde_json::Value>;

#[derive(Serialize, Deserialize)]
struct Contents<E> {
    format: u32,
    #[serde(default)]
    entries: E,
}

/// What a look at the file has found.
pub(super) enum Finding {
    /// It is as it was last read or written, or there has never been one.
    Unchanged,
    Read(Entries),
    /// It was deleted, or was corrupt and has been set aside. The text says which.
    Lost(String),
    /// It may be sound, so it must not be touched. The text says why, and what to try.
    Unreadable(String),
    /// As `Unreadable`, because a newer scanloop has written it.
    TooNew(String),
}

pub(super) struct RetainedFile {
    name: &'static str,
    /// The file and its time of change when it was last read or written.
    seen: Option<(FileId, u64, [i64; 2])>,
}

impl RetainedFile {
    pub(super) fn new(name: &'static str) -> Self {
        Self { name, seen: None }
    }

    fn stamp(&self, folder: &Folder) -> std::io::Result<(FileId, u64, [i64; 2])> {
        let found = fs::metadata(folder.path.join(self.name))?;
        Ok((FileId::of(&found), found.len(), [found.ctime(), found.ctime_nsec()]))
    }

    pub(super) fn look(&mut self, folder: &Folder) -> Finding {
        let path = folder.path.join(self.name);
        let unreadable = |error| Finding::Unreadable(folder.explain("read", &path, &error));
        let stamp = match self.stamp(folder) {
            Ok(stamp) if self.seen == Some(stamp) => return Finding::Unchanged,
            Ok(stamp) => stamp,
            Err(error) if !is_missing(&error) => return unreadable(error),
            Err(_) if self.seen.take().is_some() => {
                return Finding::Lost("has been deleted".into());
            }
            Err(_) => return Finding::Unchanged,
        };
        // Without the lock, it may be another controller's.
        if let Err(refusal) = folder.hold() {
            return Finding::Unreadable(refusal.into());
        }
        let bytes = match fs::read(&path) {
            Ok(bytes) => bytes,
            Err(error) => return unreadable(error),
        };
        // A newer format's entries may have any shape.
        let outline = serde_json::from_slice::<Contents<serde::de::IgnoredAny>>(&bytes);
        if outline.is_ok_and(|outline| outline.format > FORMAT) {
            return Finding::TooNew(format!(
                "{} was written by a newer scanloop. Upgrade scanloop, or give [store] another `dir`",
                path.display()
            ));
        }
        match serde_json::from_slice::<Contents<Entries>>(&bytes) {
            Ok(contents) => {
                self.seen = Some(stamp);
                Finding::Read(contents.entries)
            }
            Err(damage) => match folder.set_aside(self.name, &[]) {
                Ok(aside) => {
                    self.seen = None;
                    let aside = aside.display();
                    Finding::Lost(format!(
                        "is corrupt ({damage}), and has been set aside as {aside}"
                    ))
                }
                Err(error) => {
                    Finding::Unreadable(folder.explain("set aside the corrupt", &path, &error))
                }
            },
        }
    }

    pub(super) fn encode(entries: &Entries) -> Result<Vec<u8>, String> {
        serde_json::to_vec_pretty(&Contents { format: FORMAT, entries })
            .map_err(|error| error.to_string())
    }

    pub(super) fn write(&mut self, folder: &Folder, encoded: &[u8]) -> Result<(), String> {
        folder.write(self.name, 0o640, encoded)?;
        self.seen = self.stamp(folder).ok();
        Ok(())
    }
}
