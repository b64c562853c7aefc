//! Reads a backup.

use std::{
    collections::BTreeSet,
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use scanloop_base::failure::{Failure, Result};
use serde::Deserialize;
use zip::ZipArchive;

use super::{
    Item, Manifest, Place, check_stop, copy,
    manifest::{FORMAT, NAME},
};

pub(super) const LARGEST_MANIFEST: u64 = 16 << 20;

/// A backup whose files have all been found to be whole.
pub struct Archive {
    /// Where it is.
    pub path: PathBuf,
    /// What it holds.
    pub manifest: Manifest,
    zip: ZipArchive<File>,
    stop: Arc<AtomicBool>,
}

/// What every later format has too.
#[derive(Deserialize)]
struct Versions {
    format: u32,
    #[serde(default)]
    store_version: u32,
}

impl Archive {
    /// Reads all of it, and refuses one that is damaged or too new. Setting `stop` interrupts any reading.
    pub fn open(path: &Path, stop: Arc<AtomicBool>) -> Result<Self> {
        let name = path.display();
        let damaged = |cause: String| {
            Failure::Input(format!(
                "{name} is damaged, cut short, or no backup of scanloop: {cause}. Copy it again, or take another"
            ))
        };
        let file = File::open(path)
            .map_err(|error| Failure::Input(format!("can't read {name}: {error}")))?;
        let mut zip = ZipArchive::new(file).map_err(|error| damaged(error.to_string()))?;
        let mut text = Vec::new();
        zip.by_name(NAME)
            .map_err(io::Error::other)
            .and_then(|entry| entry.take(LARGEST_MANIFEST).read_to_end(&mut text))
            .map_err(|error| damaged(format!("{NAME}: {error}")))?;
        let unreadable = |error| damaged(format!("{NAME}: {error}"));
        let Versions { format, store_version } =
            serde_json::from_slice(&text).map_err(unreadable)?;
        if format > FORMAT || store_version > crate::VERSION {
            return Err(Failure::Input(format!(
                "{name} was made by a newer scanloop: it has format {format} and store {store_version}, and \
                 this program knows {FORMAT} and {}. Upgrade scanloop",
                crate::VERSION
            )));
        }
        let manifest: Manifest = serde_json::from_slice(&text).map_err(unreadable)?;
        if let Some(stray) = manifest.stray_name() {
            return Err(damaged(format!(
                "it names {stray:?}, which is no place for a plant's file"
            )));
        }
        let names = BTreeSet::from_iter(manifest.files.iter().map(|item| &item.name));
        if names.len() < manifest.files.len() || !names.contains(&Place::Plant.name()) {
            return Err(damaged("it names a file twice, or lacks the plant file".into()));
        }
        let mut archive = Self { path: path.into(), manifest, zip, stop };
        for item in archive.manifest.files.clone() {
            archive.extract(&item, &mut io::sink()).map_err(|error| {
                match check_stop(&archive.stop) {
                    Ok(()) => damaged(format!("{:?}: {error}", item.name)),
                    Err(interrupted) => Failure::Plant(interrupted.to_string()),
                }
            })?;
        }
        Ok(archive)
    }

    pub(super) fn extract(&mut self, item: &Item, to: &mut dyn Write) -> io::Result<()> {
        let entry = self.zip.by_name(&item.name).map_err(io::Error::other)?;
        let (size, sha256) = copy(&mut entry.take(item.size.saturating_add(1)), to, &self.stop)?;
        let is_whole = (size, &sha256) == (item.size, &item.sha256);
        is_whole.then_some(()).ok_or(io::Error::other("its checksum is wrong"))
    }

    /// Whether the file at `path` is the same as `item`.
    pub fn is_at(&self, item: &Item, path: &Path) -> bool {
        path.metadata().is_ok_and(|found| found.is_file() && found.len() == item.size)
            && File::open(path)
                .and_then(|mut file| copy(&mut file, &mut io::sink(), &self.stop))
                .is_ok_and(|(_, sha256)| sha256 == item.sha256)
    }

    /// The first bytes of `item`, up to `limit`.
    pub fn start_of(&mut self, item: &Item, limit: u64) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        self.zip
            .by_name(&item.name)
            .map_err(io::Error::other)?
            .take(limit)
            .read_to_end(&mut start)?;
        Ok(start)
    }
}
