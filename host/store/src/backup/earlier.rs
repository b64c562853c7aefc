//! Keeps an earlier backup from being replaced by a worse one.

use std::{
    fs::{self, File},
    io::{BufReader, Read},
    path::{Path, PathBuf},
};

use zip::ZipArchive;

use super::{Contents, Manifest, Place, archive::LARGEST_MANIFEST, manifest};

/// What the backup at `path` has, and `new` lacks.
pub(super) fn losses(path: &Path, new: &Manifest, contents: &Contents) -> Vec<String> {
    let Some(earlier) = manifest_of(path) else { return Vec::new() };
    let is_needed = |place: &Place<'_>| match place {
        Place::Plant => true,
        // Unlike a file that was set aside, or the token, which an owner may delete.
        Place::Store(name) => name.ends_with(".db") || name.ends_with(".json"),
        Place::Beside(copy) => {
            contents.missing.iter().any(|path| path.file_name() == Path::new(copy).file_name())
        }
    };
    let lost = earlier.places().filter(|(item, place)| {
        is_needed(place) && new.files.iter().all(|kept| kept.name != item.name)
    });
    let mut losses = Vec::from_iter(
        lost.map(|(item, _)| format!("it lacks {}, which the earlier backup has", item.name)),
    );
    if new.odometer.zip(earlier.odometer).is_some_and(|(new, earlier)| new < earlier) {
        losses.push("its history is shorter than that of the earlier backup".into());
    }
    losses
}

fn manifest_of(path: &Path) -> Option<Manifest> {
    let mut zip = ZipArchive::new(File::open(path).ok()?).ok()?;
    let entry = zip.by_name(manifest::NAME).ok()?;
    serde_json::from_reader(BufReader::new(entry.take(LARGEST_MANIFEST))).ok()
}

/// A name beside `path` that nothing has.
pub(super) fn name_beside(path: &Path) -> PathBuf {
    let mut names =
        (1..u32::MAX).map(|number| path.with_extension(format!("incomplete-{number}.zip")));
    names.find(|name| fs::symlink_metadata(name).is_err()).unwrap_or_default()
}
