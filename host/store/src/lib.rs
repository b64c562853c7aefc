//! All that a controller keeps over a restart, in one locked folder: the [`Store`].
//!
//! - [`history`] records points, and works out consumption for bills.
//! - [`journal`] holds events and the alarms' states.
//! - [`retained`] holds variables, logic's state and the meters' ids.
//! - [`database`] opens, migrates and writes each SQLite file.

pub mod database;
pub mod history;
pub mod journal;
pub mod retained;

use std::{
    fs::{self, DirBuilder, File, TryLockError},
    io::{self, Write},
    os::unix::{
        ffi::OsStrExt,
        fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use database::Schema;
use scanloop_base::failure::{Failure, Result};

/// The version of the store's format as a whole. Each database has its own schema version.
pub const VERSION: u32 = 1;

/// A store that this process alone uses, until this is dropped or the process ends in any way.
pub struct Store {
    dir: PathBuf,
    is_scratch: bool,
    _lock: Option<File>,
}

impl Store {
    /// A folder that can't be made or written is no reason not to run: each writer raises its alarm.
    /// `other_schemas` are those of the databases that interfaces keep here.
    pub fn claim(dir: &Path, other_schemas: &[&Schema]) -> Result<Self> {
        if let Err(error) = make_dir(dir) {
            log::error!("can't make the store {}: {error}", dir.display());
        }
        // A limit on the size of files is then a failed write like any other, and not the end.
        let _ =
            signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::<AtomicBool>::default());
        let lock = lock(dir, "a controller is already running on the store")?;
        let schemas = [&history::SCHEMA, &journal::SCHEMA];
        schemas.iter().chain(other_schemas).try_for_each(|schema| schema.refuse_newer(dir))?;
        Ok(Self { dir: dir.into(), is_scratch: false, _lock: lock })
    }

    /// An empty stand-in for the store `dir`, which commands can find. It is removed at the end.
    pub fn scratch_for(dir: &Path) -> Result<Self> {
        let dir = scratch_dir(dir, "sim");
        let failed = |error| Failure::Plant(format!("can't make {}: {error}", dir.display()));
        make_private_dir(&dir).map_err(failed)?;
        let lock = lock(&dir, "this plant is already being simulated, on the store")?;
        for path in fs::read_dir(&dir).map_err(failed)?.flatten().map(|entry| entry.path()) {
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).map_err(failed)?;
        }
        Ok(Self { dir, is_scratch: true, _lock: lock })
    }

    /// A store for one run that has no plant file.
    pub fn temporary() -> Result<Self> {
        let made = tempfile::Builder::new().prefix("scanloop-").tempdir();
        let made =
            made.map_err(|error| Failure::Plant(format!("can't make a temporary store: {error}")))?;
        Ok(Self { dir: made.keep(), is_scratch: true, _lock: None })
    }

    /// The store's folder.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Nothing in it has to survive a power cut.
    pub fn is_scratch(&self) -> bool {
        self.is_scratch
    }

    /// Replaces a file of the store, so that a power cut leaves either the old or the new one.
    pub fn write_file(&self, name: &str, contents: &[u8]) -> io::Result<()> {
        let path = self.dir.join(name);
        let (folder, draft) =
            (path.parent().unwrap_or(&self.dir), path.with_added_extension("new"));
        make_dir(folder)?;
        let sync = |file: &File| if self.is_scratch { Ok(()) } else { file.sync_all() };
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o640).open(&draft)?;
        file.write_all(contents)?;
        sync(&file)?;
        fs::rename(draft, &path)?;
        sync(&File::open(folder)?)
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if self.is_scratch {
            let _ = fs::remove_dir_all(&self.dir);
        }
    }
}

/// A name beside `path` that nothing has yet: `PATH.WHY-1`, or with a higher number.
fn name_aside(path: &Path, why: &str) -> PathBuf {
    let numbered = |number: u32| path.with_added_extension(format!("{why}-{number}"));
    (1..u32::MAX).map(numbered).find(|name| !name.exists()).unwrap_or_else(|| numbered(0))
}

/// A temporary folder that belongs to the store `dir` and to this user, by whichever path it is named.
pub fn scratch_dir(dir: &Path, purpose: &str) -> PathBuf {
    let whole = std::path::absolute(dir).unwrap_or(dir.into());
    let parent = whole.parent().and_then(|parent| parent.canonicalize().ok());
    let whole = parent.zip(whole.file_name()).map_or(whole.clone(), |(up, name)| up.join(name));
    let hash = xxhash_rust::xxh3::xxh3_64(whole.as_os_str().as_bytes());
    let user = rustix::process::geteuid().as_raw();
    std::env::temp_dir().join(format!("scanloop-{purpose}-{user}-{hash:016x}"))
}

/// True if only this user can write in `dir`. Anyone could have made a temporary folder of a known
/// name.
pub fn is_private_dir(dir: &Path) -> bool {
    fs::symlink_metadata(dir).is_ok_and(|metadata| {
        metadata.is_dir()
            && metadata.uid() == rustix::process::geteuid().as_raw()
            && metadata.mode() & 0o022 == 0
    })
}

/// Makes `dir` if need be, and fails unless it [is private](is_private_dir).
pub fn make_private_dir(dir: &Path) -> io::Result<()> {
    make_dir(dir)?;
    is_private_dir(dir).then_some(()).ok_or(io::Error::other("it belongs to someone else"))
}

fn make_dir(dir: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o750).create(dir)
}

/// The folder itself is locked, which works on a read-only disk and leaves no file behind.
fn lock(dir: &Path, taken: &str) -> Result<Option<File>> {
    let Ok(folder) = File::open(dir) else { return Ok(None) };
    match folder.try_lock() {
        Err(TryLockError::WouldBlock) => Err(Failure::Plant(format!(
            "{taken} {}. Stop it first, or use `scanloop reload`",
            dir.display()
        ))),
        _ => Ok(Some(folder)),
    }
}
