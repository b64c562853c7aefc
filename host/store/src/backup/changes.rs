//! Changes to the disk that are undone unless all of them succeed.

use std::{
    collections::BTreeSet,
    fs::{self, DirBuilder, File},
    io,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use super::folder_of;
use crate::ownership::Owner;

enum Change {
    MadeFolder(PathBuf),
    MadeFile(PathBuf),
    Renamed(PathBuf, PathBuf),
}

/// Dropping it undoes them, the latest first, unless they were [kept](Self::keep).
#[derive(Default)]
pub(super) struct Changes(Vec<Change>);

impl Changes {
    /// Under root, each new folder goes to `owner`, or else to the owner of the one above it.
    pub(super) fn make_folder(&mut self, dir: &Path, owner: Option<Owner>) -> io::Result<()> {
        if dir.is_dir() {
            return Ok(());
        }
        self.make_folder(folder_of(dir), owner)?;
        DirBuilder::new().mode(0o750).create(dir)?;
        self.0.push(Change::MadeFolder(dir.into()));
        owner.map_or_else(|| Owner::of(folder_of(dir)), Ok)?.receive(dir)
    }

    /// A new file that only its owner can read.
    pub(super) fn make_file(&mut self, path: &Path) -> io::Result<File> {
        let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        self.0.push(Change::MadeFile(path.into()));
        Ok(file)
    }

    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        if fs::symlink_metadata(to).is_ok() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        fs::rename(from, to)?;
        self.0.push(Change::Renamed(from.into(), to.into()));
        Ok(())
    }

    /// Makes all so far survive a power cut.
    pub(super) fn sync(&self) -> io::Result<()> {
        let paths = self.0.iter().flat_map(|change| match change {
            Change::MadeFolder(path) | Change::MadeFile(path) => [path, path],
            Change::Renamed(from, to) => [from, to],
        });
        // A folder may let us make things in it, and yet not be opened.
        let sync = |dir| File::open(dir).map_or(Ok(()), |dir| dir.sync_all());
        BTreeSet::from_iter(paths.map(|path| folder_of(path))).into_iter().try_for_each(sync)
    }

    pub(super) fn keep(&mut self) {
        self.0.clear();
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        for change in self.0.drain(..).rev() {
            let (undone, path) = match &change {
                Change::MadeFolder(dir) => (fs::remove_dir(dir), dir),
                Change::MadeFile(path) => (fs::remove_file(path), path),
                Change::Renamed(from, to) => (fs::rename(to, from), to),
            };
            if let Some(error) = undone.err().filter(|error| !crate::folder::is_missing(error)) {
                log::error!("can't take back {}: {error}", path.display());
            }
        }
    }
}
