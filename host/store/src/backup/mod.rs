//! A plant in one zip file: the plant file, what it refers to, and the store.
//!
//! - [`write()`] makes a backup, beside a running controller or without one.
//! - [`Archive`] opens and verifies one.
//! - [`Restore`] puts its files in place, all of them or none.

mod archive;
mod changes;
mod earlier;
mod manifest;
mod packer;
mod restore;
mod writer;

use std::{
    fs,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

pub use archive::Archive;
pub use manifest::{Item, Manifest, Moved, Place};
pub use restore::Restore;
pub(crate) use restore::UNFINISHED;
use ring::digest;
use scanloop_base::failure::Failure;
pub use writer::{Contents, write};

/// Copies `from` to its end, and gives its size and its SHA-256 in hex.
fn copy(from: &mut dyn Read, to: &mut dyn Write, stop: &AtomicBool) -> io::Result<(u64, String)> {
    let (mut buffer, mut size) = (vec![0; 64 << 10], 0);
    let mut hash = digest::Context::new(&digest::SHA256);
    loop {
        check_stop(stop)?;
        let count = from.read(&mut buffer)?;
        if count == 0 {
            let hash = hash.finish();
            return Ok((size, hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()));
        }
        hash.update(&buffer[..count]);
        to.write_all(&buffer[..count])?;
        size += count as u64;
    }
}

fn check_stop(stop: &AtomicBool) -> io::Result<()> {
    if stop.load(Relaxed) { Err(io::Error::other("it was interrupted")) } else { Ok(()) }
}

fn cannot(verb: &str, path: &Path, error: &io::Error) -> Failure {
    let cause = match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            "the disk is full. Make room, or choose another disk".into()
        }
        io::ErrorKind::PermissionDenied => format!("{error}. Run the command with sudo"),
        _ => error.to_string(),
    };
    Failure::Plant(format!("can't {verb} {}: {cause}", path.display()))
}

/// The folder that holds `file`, in a form that can be opened.
pub fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|parent| *parent != "").unwrap_or(Path::new("."))
}

/// The plain files in a store, by name, apart from backups that are kept there.
fn files_in_store(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = match fs::read_dir(dir) {
        Err(error) if crate::folder::is_missing(&error) => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut files: Vec<_> = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    files.retain(|path| path.is_file() && !is_zip(path));
    files.sort();
    Ok(files)
}

fn is_zip(path: &Path) -> bool {
    let mut start = [0; 4];
    fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"PK\x03\x04"
}
