//! Makes a backup.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use rusqlite::{
    Connection, ErrorCode,
    backup::{Backup, StepResult},
};
use scanloop_base::{
    clock::Now,
    failure::{Failure, Result},
};
use zip::{ZipWriter, result::ZipError, write::SimpleFileOptions};

use super::{
    Archive, Item, Manifest, Moved, Place, cannot, check_stop, copy, files_in_store, folder_of,
    is_zip, manifest,
};
use crate::{
    database::{LOG, LOG_INDEX, open_reader},
    folder::{FileId, is_missing},
};

const PAGES_AT_A_TIME: i32 = 4096;
/// From here on a file is written in the zip format's 64-bit form.
const LARGE_FILE: u64 = 2 << 30;

/// What goes into a backup.
#[derive(Default)]
pub struct Contents {
    /// The plant file.
    pub plant: PathBuf,
    /// Each file that it refers to, by where its copy belongs from the plant file's folder.
    pub files: BTreeMap<String, PathBuf>,
    /// As in the [`Manifest`].
    pub moved: Vec<Moved>,
    /// As in the [`Manifest`].
    pub plugin_dirs: Vec<String>,
    /// The store's folder.
    pub store: PathBuf,
}

/// A file of the store, which stays as it was when it was opened.
enum Snapshot {
    /// In a read transaction, which sees the write-ahead log and holds no writer up.
    Database(Connection),
    /// The store replaces its other files whole.
    File(File),
}

/// Writes and verifies the backup `target`, which appears only when it is whole. Also says which
/// databases were already damaged. Setting `stop` interrupts it.
pub fn write(
    contents: &Contents,
    target: &Path,
    may_replace: bool,
    stop: Arc<AtomicBool>,
) -> Result<(Manifest, Vec<String>)> {
    refuse_existing(target, may_replace)?;
    crate::survive_file_size_limit();
    let failed = |error: io::Error| cannot("write", target, &error);
    // Beside the target, since the folder for temporary files is often in memory.
    let workspace = tempfile::Builder::new()
        .prefix(".scanloop-backup-")
        .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
        .tempdir_in(folder_of(target))
        .map_err(failed)?;
    let draft = tempfile::NamedTempFile::new_in(&workspace).map_err(failed)?;
    let made = Now::real().wall.unix_millis();
    let mut packer = Packer::new(draft.as_file(), &stop);

    let own_files = contents.files.iter().map(|(copy, path)| (Place::Beside(copy), path));
    for (place, path) in [(Place::Plant, &contents.plant)].into_iter().chain(own_files) {
        let file = File::open(path).map_err(|error| cannot("read", path, &error))?;
        packer.add(place, file, mode_of(path)).map_err(failed)?;
    }
    let mut damage = Vec::new();
    for (path, snapshot) in snapshots(contents, &mut damage)? {
        let copy = workspace.path().join("copy.db");
        let file = match snapshot {
            Snapshot::File(file) => file,
            Snapshot::Database(source) => {
                let found = copy_database(source, &copy, &stop).map_err(failed)?;
                damage.extend(found.map(|found| format!("{} is damaged: {found}", path.display())));
                File::open(&copy)
                    .and_then(|file| fs::remove_file(&copy).map(|()| file))
                    .map_err(failed)?
            }
        };
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        packer.add(Place::Store(&name), file, mode_of(&path)).map_err(failed)?;
    }
    packer.finish(contents, made).and_then(|()| draft.as_file().sync_all()).map_err(failed)?;

    // So that it is read back from the disk.
    let _ = rustix::fs::fadvise(draft.as_file(), 0, None, rustix::fs::Advice::DontNeed);
    let verified = Archive::open(draft.path(), stop.clone())
        .map_err(|cause| Failure::Plant(format!("can't verify {}: {cause}", target.display())))?;
    if may_replace { draft.persist(target) } else { draft.persist_noclobber(target) }
        .map_err(|error| failed(error.error))?;
    File::open(folder_of(target)).and_then(|folder| folder.sync_all()).map_err(failed)?;
    Ok((verified.manifest, damage))
}

fn refuse_existing(target: &Path, may_replace: bool) -> Result<()> {
    if !folder_of(target).is_dir() {
        return Err(Failure::Input(format!(
            "there is no folder {}. Make it, or mount its disk",
            folder_of(target).display()
        )));
    }
    let Ok(found) = fs::symlink_metadata(target) else { return Ok(()) };
    let advice = match () {
        () if found.is_dir() => "is a folder. Name a file in it",
        () if !found.is_file() || found.len() > 0 && !is_zip(target) => {
            "exists, and is no backup that could be replaced. Choose another name"
        }
        () if may_replace => return Ok(()),
        () => "exists. Choose another name, or replace it with --force",
    };
    Err(Failure::Input(format!("{} {advice}", target.display())))
}

fn mode_of(path: &Path) -> u32 {
    path.metadata().map_or(0o600, |found| found.mode() & 0o777)
}

/// Opens all of the store at one moment. The databases come first, so that no retained count is older
/// than its history.
fn snapshots(contents: &Contents, damage: &mut Vec<String>) -> Result<Vec<(PathBuf, Snapshot)>> {
    let store = &contents.store;
    crate::refuse_unfinished_restore(store)?;
    let mut paths = files_in_store(store).map_err(|error| cannot("read", store, &error))?;
    let plant = FileId::at(&contents.plant).ok();
    let is_shared = FileId::at(store).ok() == FileId::at(folder_of(&contents.plant)).ok();
    paths.retain(|path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_passing = [LOG, LOG_INDEX, ".new"].iter().any(|end| name.ends_with(end));
        let is_carried =
            FileId::at(path).ok() == plant || is_shared && contents.files.contains_key(&*name);
        !is_passing && !is_carried
    });
    let is_database = |path: &Path| path.extension().is_some_and(|extension| extension == "db");
    paths.sort_by_key(|path| !is_database(path));
    let mut snapshots = Vec::new();
    for path in paths {
        let file = match File::open(&path) {
            Err(error) if is_missing(&error) => continue,
            file => file.map_err(|error| cannot("read", &path, &error))?,
        };
        if !is_database(&path) {
            snapshots.push((path, Snapshot::File(file)));
            continue;
        }
        // Closing it later would drop SQLite's locks.
        drop(file);
        let opened = open_reader(&path).and_then(|(database, _)| {
            database.execute_batch("BEGIN")?;
            database.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?;
            Ok(database)
        });
        let snapshot = match opened {
            Ok(database) => Snapshot::Database(database),
            Err(error) if is_corrupt(&error) => {
                damage.push(format!("{} is damaged: {error}", path.display()));
                Snapshot::File(File::open(&path).map_err(|error| cannot("read", &path, &error))?)
            }
            Err(error) => return Err(cannot("read", &path, &io::Error::other(error))),
        };
        snapshots.push((path, snapshot));
    }
    Ok(snapshots)
}

fn is_corrupt(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

/// Copies it page by page, and says what is wrong with it, if anything.
fn copy_database(source: Connection, to: &Path, stop: &AtomicBool) -> io::Result<Option<String>> {
    let failed = |error: rusqlite::Error| match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => io::ErrorKind::StorageFull.into(),
        _ => io::Error::other(error),
    };
    let mut copy = Connection::open(to).map_err(failed)?;
    copy.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF").map_err(failed)?;
    let backup = Backup::new(&source, &mut copy).map_err(failed)?;
    while !matches!(backup.step(PAGES_AT_A_TIME).map_err(failed)?, StepResult::Done) {
        check_stop(stop)?;
    }
    drop(backup);
    drop(source);
    // This keeps the log's index in memory, which any file system allows.
    let checked = copy
        .execute_batch("PRAGMA locking_mode = EXCLUSIVE")
        .and_then(|()| copy.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0)));
    match checked {
        Ok(found) => Ok((found != "ok").then(|| found.replace('\n', " "))),
        Err(error) if is_corrupt(&error) => Ok(Some(error.to_string())),
        Err(error) => Err(failed(error)),
    }
}

struct Packer<'a> {
    zip: ZipWriter<&'a File>,
    options: SimpleFileOptions,
    files: Vec<Item>,
    stop: &'a AtomicBool,
}

impl<'a> Packer<'a> {
    fn new(file: &'a File, stop: &'a AtomicBool) -> Self {
        let time = jiff::tz::TimeZone::system().to_datetime(jiff::Timestamp::now());
        let [month, day, hour, minute, second] =
            [time.month(), time.day(), time.hour(), time.minute(), time.second()]
                .map(i8::unsigned_abs);
        let time = zip::DateTime::from_date_and_time(
            time.year().unsigned_abs(),
            month,
            day,
            hour,
            minute,
            second,
        );
        let options = SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Deflated)
            .compression_level(Some(3))
            .last_modified_time(time.unwrap_or_default());
        Self { zip: ZipWriter::new(file), options, files: Vec::new(), stop }
    }

    fn add(&mut self, place: Place<'_>, mut file: File, mode: u32) -> io::Result<()> {
        let options =
            self.options.unix_permissions(mode).large_file(file.metadata()?.len() >= LARGE_FILE);
        self.zip.start_file(place.name(), options).map_err(unwrapped)?;
        let (size, sha256) = copy(&mut file, &mut self.zip, self.stop)?;
        self.files.push(Item { name: place.name(), size, sha256, mode });
        Ok(())
    }

    fn finish(mut self, contents: &Contents, made: i64) -> io::Result<()> {
        let manifest = Manifest {
            format: manifest::FORMAT,
            scanloop: env!("CARGO_PKG_VERSION").into(),
            store_version: crate::VERSION,
            made,
            files: self.files,
            moved: contents.moved.clone(),
            plugin_dirs: contents.plugin_dirs.clone(),
        };
        self.zip.start_file(manifest::NAME, self.options).map_err(unwrapped)?;
        self.zip.write_all(&serde_json::to_vec_pretty(&manifest)?)?;
        self.zip.finish().map(drop).map_err(unwrapped)
    }
}

fn unwrapped(error: ZipError) -> io::Error {
    match error {
        ZipError::Io(error) => error,
        other => io::Error::other(other),
    }
}
