//! `manifest.json`: what a backup holds.

use std::path::{Component, Path};

use scanloop_sdk::Timestamp;
use serde::{Deserialize, Serialize};

pub(super) const NAME: &str = "manifest.json";
pub(super) const FORMAT: u32 = 1;

/// No field may be renamed.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    /// The version of the backup's format.
    pub format: u32,
    /// The version of the program that made it.
    pub scanloop: String,
    /// That program's version of the store.
    pub store_version: u32,
    /// When it was made, in milliseconds since 1970.
    pub made: i64,
    /// Every other file in the archive.
    pub files: Vec<Item>,
    /// The paths that don't lead from the plant file's folder to their copies.
    pub moved: Vec<Moved>,
    /// The copies of the folders that were given as `--plugin-dir`.
    pub plugin_dirs: Vec<String>,
    /// What was known to be damaged or missing when it was made.
    #[serde(default)]
    pub flaws: Vec<String>,
    /// The running time that its history has recorded, in milliseconds.
    #[serde(default)]
    pub odometer: Option<i64>,
}

/// One file in the archive.
#[derive(Clone, Serialize, Deserialize)]
pub struct Item {
    /// Its name there.
    pub name: String,
    /// In bytes.
    pub size: u64,
    /// In hex.
    pub sha256: String,
    /// Its permission bits.
    pub mode: u32,
}

/// A path that is absolute, or leaves the plant file's folder.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Moved {
    /// As the plant file has it.
    pub path: String,
    /// Where its copy belongs, from the plant file's folder.
    pub copy: String,
}

/// Where a file belongs.
#[derive(Clone, Copy, PartialEq)]
pub enum Place<'a> {
    /// It is the plant file.
    Plant,
    /// At this path from the plant file's folder.
    Beside(&'a str),
    /// In the store, under this name.
    Store(&'a str),
}

impl<'a> Place<'a> {
    pub(super) fn name(self) -> String {
        match self {
            Self::Plant => "plant.toml".into(),
            Self::Beside(path) => format!("files/{path}"),
            Self::Store(name) => format!("store/{name}"),
        }
    }

    /// `None` for a name that no backup has, such as one that would lead elsewhere.
    pub(super) fn named(name: &'a str) -> Option<Self> {
        match name.split_once('/') {
            None if name == Self::Plant.name() => Some(Self::Plant),
            Some(("files", path)) if leads_down(path) => Some(Self::Beside(path)),
            Some(("store", name)) if leads_down(name) && !name.contains('/') => {
                Some(Self::Store(name))
            }
            _ => None,
        }
    }
}

fn leads_down(path: &str) -> bool {
    path.split('/').all(|part| !["", ".", ".."].contains(&part) && !part.contains('\0'))
}

impl Manifest {
    /// When it was made.
    pub fn time(&self) -> Timestamp {
        Timestamp::from_unix_millis(self.made)
    }

    /// Each file with its place.
    pub fn places(&self) -> impl Iterator<Item = (&Item, Place<'_>)> {
        self.files.iter().filter_map(|item| Some((item, Place::named(&item.name)?)))
    }

    /// The first name that would lead out of a restore's targets.
    pub(super) fn stray_name(&self) -> Option<&str> {
        let stays = |path: &&String| {
            Path::new(path)
                .components()
                .all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        };
        let copies = self.moved.iter().map(|moved| &moved.copy).chain(&self.plugin_dirs);
        let names = self.files.iter().map(|item| &item.name);
        let mut strays = names
            .filter(|name| Place::named(name).is_none())
            .chain(copies.filter(|path| !stays(path)));
        strays.next().map(String::as_str)
    }
}
