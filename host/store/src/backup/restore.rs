//! Puts a backup's files in place. All are written under other names first, and then renamed.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use scanloop_base::{
    clock::Now,
    failure::{Failure, Result},
    runner::Waker,
};
use scanloop_model::notice::{self, Event};

use super::{Archive, Item, Place, cannot, changes::Changes, files_in_store, folder_of};
use crate::{
    Store,
    database::{LOG, LOG_INDEX, Schema},
    folder::{FileId, Folder, NotHeld},
    journal::Journal,
    ownership::Owner,
    retained::Retained,
};

/// The file that is in a store while a restore renames its files.
pub(crate) const UNFINISHED: &str = "restore-unfinished";

/// What is to be restored, and where.
pub struct Restore<'a> {
    /// The plant file.
    pub plant: &'a Path,
    /// Its contents.
    pub plant_text: &'a [u8],
    /// The files that belong in the plant file's folder, each with its path from there.
    pub files: Vec<(Item, PathBuf)>,
    /// The store's folder.
    pub store: &'a Path,
    /// The store of the plant file that is there now, on which no controller may run either.
    pub former_store: Option<&'a Path>,
    /// What is in the way is set aside. Otherwise it is a reason to refuse.
    pub may_replace: bool,
    /// Those of the databases that interfaces keep in the store.
    pub schemas: &'a [&'a Schema],
}

/// A file outside the store that has to be written. The plant file has no item.
type Target<'a> = (PathBuf, Option<&'a Item>);

impl Restore<'_> {
    /// Gives the paths under which what was there has been set aside. `prepare` gets the new store before
    /// it is in place, and gives the event for its journal. After an error, nothing has changed.
    pub fn run(
        &self,
        archive: &mut Archive,
        prepare: impl FnOnce(&Store) -> Result<Event>,
    ) -> Result<Vec<PathBuf>> {
        crate::survive_file_size_limit();
        let is_another = |former: &&Path| FileId::at(former).ok() != FileId::at(self.store).ok();
        let _former_lock = self.former_store.filter(is_another).map(lock).transpose()?;
        let early_lock = lock(self.store)?;
        let targets = self.targets(archive)?;
        self.refuse_to_replace(&targets, &self.old_store_files()?)?;

        // Declared in this order, so that a failure takes back the renaming, then the drafts, and then
        // the folders that held them.
        let mut folders = Changes::default();
        let in_store = |error| cannot("write in", self.store, &error);
        let folder = folder_of(self.plant);
        folders.make_folder(folder, None).map_err(|error| cannot("make", folder, &error))?;
        folders
            .make_folder(self.store, None)
            .map_err(|error| cannot("make", self.store, &error))?;
        let _lock = early_lock.map_or_else(|| lock(self.store), |held| Ok(Some(held)))?;
        let workspace = tempfile::Builder::new()
            .prefix(".restore-")
            .tempdir_in(self.store)
            .map_err(in_store)?;
        let mut changes = Changes::default();

        let store_files = self.draft_store(archive, workspace.path(), prepare)?;
        let mut drafts = Vec::new();
        for (path, item) in &targets {
            let draft = self.draft_file(archive, path, *item, &mut changes);
            drafts.push((draft.map_err(|error| cannot("write", path, &error))?, path));
        }
        let mut set_aside = self.replace_store(&store_files, &mut changes).map_err(in_store)?;
        for (draft, path) in drafts {
            let aside =
                fs::symlink_metadata(path).is_ok().then(|| free_name(path, ".before-restore"));
            aside
                .iter()
                .try_for_each(|aside| changes.rename(path, aside))
                .and_then(|()| changes.rename(&draft, path))
                .map_err(|error| cannot("write", path, &error))?;
            set_aside.extend(aside);
        }
        folders
            .sync()
            .and_then(|()| changes.sync())
            .and_then(|()| fs::remove_file(self.store.join(UNFINISHED)))
            .and_then(|()| File::open(self.store)?.sync_all())
            .map_err(in_store)?;
        changes.keep();
        folders.keep();
        Ok(set_aside)
    }

    /// Those that are not there already, with the plant file last.
    fn targets(&self, archive: &Archive) -> Result<Vec<Target<'_>>> {
        let (folder, mut targets) = (folder_of(self.plant), Vec::new());
        for (item, relative) in &self.files {
            let path = folder.join(relative);
            if archive.is_at(item, &path) {
                continue;
            }
            let above = relative.ancestors().skip(1).filter(|above| *above != "");
            if let Some(link) =
                above.map(|above| folder.join(above)).find(|above| above.is_symlink())
            {
                return Err(Failure::Input(format!(
                    "{} would be written through the link {}. Remove the link, or restore into another folder",
                    path.display(),
                    link.display()
                )));
            }
            targets.push((path, Some(item)));
        }
        let is_there =
            self.plant.is_file() && fs::read(self.plant).is_ok_and(|text| text == self.plant_text);
        if self
            .files
            .iter()
            .any(|(_, relative)| Some(relative.as_os_str()) == self.plant.file_name())
        {
            let plant = self.plant.display();
            return Err(Failure::Input(format!(
                "{plant} is a file that the plant refers to. Choose another name"
            )));
        }
        targets.extend((!is_there).then(|| (self.plant.into(), None)));
        match targets.iter().find(|(path, _)| path.is_dir()) {
            Some((path, _)) => Err(Failure::Input(format!(
                "{} is a folder, where a file belongs. Move it away, or choose another name",
                path.display()
            ))),
            None => Ok(targets),
        }
    }

    /// If the store is the plant file's folder, the plant's own files are none of them.
    fn old_store_files(&self) -> Result<Vec<PathBuf>> {
        let mut old =
            files_in_store(self.store).map_err(|error| cannot("read", self.store, &error))?;
        let beside = self.files.iter().map(|(_, relative)| folder_of(self.plant).join(relative));
        let own = Vec::from_iter(
            beside.chain([self.plant.into()]).filter_map(|path| FileId::at(&path).ok()),
        );
        old.retain(|path| {
            !path.ends_with(UNFINISHED) && FileId::at(path).is_ok_and(|id| !own.contains(&id))
        });
        Ok(old)
    }

    fn refuse_to_replace(&self, targets: &[Target<'_>], old_store_files: &[PathBuf]) -> Result<()> {
        let files =
            targets.iter().map(|(path, _)| path).filter(|path| fs::symlink_metadata(path).is_ok());
        let store =
            (!old_store_files.is_empty()).then(|| format!("the store {}", self.store.display()));
        let in_the_way = Vec::from_iter(files.map(|path| path.display().to_string()).chain(store));
        if self.may_replace || in_the_way.is_empty() {
            return Ok(());
        }
        Err(Failure::Input(format!(
            "the restore would replace {}. Add --force to set that aside and go on, or restore into another folder",
            in_the_way.join(", ")
        )))
    }

    /// Gives the files of the new store, in `workspace`.
    fn draft_store(
        &self,
        archive: &mut Archive,
        workspace: &Path,
        prepare: impl FnOnce(&Store) -> Result<Event>,
    ) -> Result<Vec<PathBuf>> {
        let failed = |error| cannot("write in", self.store, &error);
        for item in archive.manifest.files.clone() {
            let Some(Place::Store(name)) = Place::named(&item.name) else { continue };
            if name != UNFINISHED && !name.ends_with(LOG) && !name.ends_with(LOG_INDEX) {
                let mut file = File::create_new(workspace.join(name)).map_err(failed)?;
                set_mode(&file, item.mode);
                archive.extract(&item, &mut file).map_err(failed)?;
            }
        }
        let store = Arc::new(Store::claim(workspace, self.schemas)?);
        let (notices, _inbox) = notice::channel();
        Retained::open(Some(store.clone()), &notices, Waker::default())?;
        let event = prepare(&store)?;
        let (mut journal, _) = Journal::open(&store, notices);
        journal.add(Now::real().wall, event);
        // A corrupt journal is set aside by the first try.
        let mut write = || {
            journal.read_late_states();
            journal.write()
        };
        write().or_else(|_| write()).map_err(Failure::Plant)?;
        drop((journal, store));

        let (files, owner) =
            (files_in_store(workspace).map_err(failed)?, Owner::of(self.store).map_err(failed)?);
        for path in &files {
            owner.receive(path).and_then(|()| File::open(path)?.sync_all()).map_err(failed)?;
        }
        Ok(files)
    }

    /// Under root it goes to the owner of the plant file's folder. The store's owner, who runs the
    /// controller, can read it through its group, or else gets it.
    fn draft_file(
        &self,
        archive: &mut Archive,
        path: &Path,
        item: Option<&Item>,
        changes: &mut Changes,
    ) -> io::Result<PathBuf> {
        let service = Owner::of(self.store)?;
        let shared = Owner::of(folder_of(self.plant))?.with_group_of(service);
        changes.make_folder(folder_of(path), Some(shared))?;
        let draft = free_name(path, ".restoring");
        let mut file = changes.make_file(&draft)?;
        match item {
            Some(item) => archive.extract(item, &mut file)?,
            None => file.write_all(self.plant_text)?,
        }
        let plant = archive.manifest.places().find(|(_, place)| *place == Place::Plant);
        let mode = item.or(plant.map(|(item, _)| item)).map_or(0o640, |item| item.mode);
        set_mode(&file, mode);
        if mode & 0o040 == 0 { service } else { shared }.receive(&draft)?;
        file.sync_all().map(|()| draft)
    }

    /// Every old file leaves before a new one comes, so that no old log meets a new database.
    fn replace_store(
        &self,
        new_files: &[PathBuf],
        changes: &mut Changes,
    ) -> io::Result<Vec<PathBuf>> {
        let (old_files, mark) =
            (self.old_store_files().map_err(io::Error::other)?, self.store.join(UNFINISHED));
        if !mark.exists() {
            changes.make_file(&mark)?;
        }
        changes.sync()?;
        let aside =
            (!old_files.is_empty()).then(|| free_name(&self.store.join("before-restore"), ""));
        let mut move_into = |dir: &Path, files: &[PathBuf]| {
            changes.make_folder(dir, None)?;
            files.iter().try_for_each(|path| {
                changes.rename(path, &dir.join(path.file_name().unwrap_or_default()))
            })
        };
        aside.iter().try_for_each(|aside| move_into(aside, &old_files))?;
        move_into(self.store, new_files)?;
        Ok(Vec::from_iter(aside))
    }
}

/// `None` for a store that doesn't exist.
fn lock(dir: &Path) -> Result<Option<Folder>> {
    let Some(folder) = dir.is_dir().then(|| Folder::new(dir.into(), false)) else {
        return Ok(None);
    };
    match folder.hold() {
        Ok(()) => Ok(Some(folder)),
        Err(NotHeld::Taken(_)) => Err(Failure::Plant(format!(
            "a controller is running on the store {}. Stop it first, as with `sudo systemctl stop scanloop`",
            dir.display()
        ))),
        Err(NotHeld::Failed(reason)) => Err(Failure::Plant(reason)),
    }
}

/// Nothing is made executable, or writable for everybody.
fn set_mode(file: &File, mode: u32) {
    // A file system without modes refuses.
    let _ = file.set_permissions(Permissions::from_mode(mode & 0o664 | 0o600));
}

/// `path` with `suffix` and the first number that nothing has.
fn free_name(path: &Path, suffix: &str) -> PathBuf {
    let mut names =
        (1..u32::MAX).map(|number| crate::folder::with_suffix(path, &format!("{suffix}-{number}")));
    names.find(|name| fs::symlink_metadata(name).is_err()).unwrap_or_default()
}
