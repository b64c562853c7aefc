//! A disk that forgets, at a power cut, all that was not synced.

#[path = "../fixtures/shadow.rs"]
mod shadow;

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use shadow::Shadow;
use tempfile::TempDir;

use crate::{
    fixtures,
    program::{Site, Started},
};

const STORE: &str = "plant.state";

/// The disk under one site's store, from the moment of switching on.
pub(crate) struct VolatileDisk<'a> {
    site: &'a Site,
    synced: TempDir,
    _shadow: Shadow,
}

impl<'a> VolatileDisk<'a> {
    /// All that the store holds now is safe.
    pub(crate) fn switch_on(site: &'a Site) -> Self {
        let (synced, store) = (tempfile::tempdir().unwrap(), site.path(STORE));
        let mut shadow = Shadow::at(synced.path().into());
        let files = fs::read_dir(&store).into_iter().flatten().map(|entry| entry.unwrap().path());
        let all = files.chain([store, site.path("")]);
        for path in all.filter(|path| path.is_file() || path.is_dir()) {
            shadow.sync(&path).unwrap();
        }
        Self { site, synced, _shadow: shadow }
    }

    /// Starts the program on it. `ignored_syncs` is as `IGNORED_SYNCS` in the fixture `synced`.
    pub(crate) fn start(&self, arguments: &str, ignored_syncs: Option<&str>) -> Started {
        let mut command = self.site.command(arguments);
        command.env("LD_PRELOAD", fixtures::library("synced")).env("SHADOW", self.synced.path());
        command.envs(ignored_syncs.map(|text| ("IGNORED_SYNCS", text)));
        Started::new(command)
    }

    /// Leaves of the store only what was synced. The program has been killed.
    pub(crate) fn lose_power(self) {
        let store = self.site.path(STORE);
        if store.exists() {
            fs::remove_dir_all(&store).unwrap();
        }
        let top = self.site.path("").metadata().unwrap().ino().to_string();
        self.restore_entries(&top, &self.site.path(""), &|path| path.starts_with(&store));
    }

    /// A file that has a name, but was never synced, is empty.
    fn contents(&self, inode: &str) -> Vec<u8> {
        fs::read(self.synced.path().join(inode)).unwrap_or_default()
    }

    fn restore_entries(&self, folder: &str, place: &Path, is_wanted: &dyn Fn(&PathBuf) -> bool) {
        for line in String::from_utf8(self.contents(folder)).unwrap().lines() {
            let [kind, inode, name] = Vec::from_iter(line.splitn(3, ' ')).try_into().unwrap();
            match Some(place.join(name)).filter(is_wanted) {
                Some(path) if kind == "file" => fs::write(path, self.contents(inode)).unwrap(),
                Some(path) => {
                    fs::create_dir(&path).unwrap();
                    self.restore_entries(inode, &path, is_wanted);
                }
                None => {}
            }
        }
    }
}
