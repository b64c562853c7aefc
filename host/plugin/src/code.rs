//! A plugin's library as it was when the plant was read, whatever becomes of its file.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
    sync::Mutex,
};

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
use scanloop_base::runner::lock;
use scanloop_sdk::driver::DriverInfo;

use crate::{
    description::Description,
    library::{self, Loaded},
    probe,
};

/// A library can't be unloaded, and the system ends a program that has loaded about a thousand.
const MOST_LOADED: usize = 200;

static LOADED: Mutex<BTreeMap<u64, Loaded>> = Mutex::new(BTreeMap::new());

/// Where a library comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// The program itself, with the plugin's position among the bundled ones.
    Bundled(usize),
    /// The user's file.
    File(PathBuf),
}

impl std::fmt::Display for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Bundled(_) => f.write_str("a bundled plugin"),
            Self::File(path) => path.display().fmt(f),
        }
    }
}

/// A plugin's library.
pub struct Code {
    /// Where it was read.
    pub origin: Origin,
    /// It is a user's, and was built with debug assertions and SDK 1.1 or later.
    pub is_debug_build: bool,
    contents: Contents,
    /// Tells one build from another.
    pub(crate) hash: u64,
    /// The scanloop program that runs it in a child process.
    pub(crate) program: PathBuf,
}

enum Contents {
    InProgram(&'static [u8]),
    /// The host and all its children load this one copy, and so share its pages.
    Copied(File),
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
    }
}

impl Code {
    pub(crate) fn bundled(index: usize, bytes: &'static [u8], program: &Path) -> Self {
        let (origin, contents) = (Origin::Bundled(index), Contents::InProgram(bytes));
        Self {
            origin,
            is_debug_build: false,
            contents,
            hash: index as u64,
            program: program.into(),
        }
    }

    pub(crate) fn read(path: &Path, program: &Path) -> Result<Self, String> {
        let bytes = probe::read(path)?;
        Ok(Self {
            origin: Origin::File(path.into()),
            is_debug_build: probe::is_debug_build(&bytes),
            contents: Contents::Copied(lasting_copy(&bytes).map_err(cannot_copy)?),
            hash: xxhash_rust::xxh3::xxh3_64(&bytes),
            program: program.into(),
        })
    }

    pub(crate) fn is_bundled(&self) -> bool {
        matches!(self.origin, Origin::Bundled(_))
    }

    /// The library as a file that never changes. Its position is at its end.
    pub fn file(&self) -> Result<File, String> {
        match &self.contents {
            Contents::InProgram(bytes) => lasting_copy(bytes),
            Contents::Copied(file) => file.try_clone(),
        }
        .map_err(cannot_copy)
    }

    /// What the plugin says of itself. A user's is not loaded into this process for that.
    pub fn describe(&self) -> Result<Description, String> {
        if self.is_bundled() { Description::of(self.load()?) } else { Ok(self.probe()?.0) }
    }

    /// What the plugin says of itself in a child process, and what it offers if it is a driver.
    pub(crate) fn probe(&self) -> Result<(Description, Option<DriverInfo>), String> {
        probe::probe(&self.program, self.file()?)
    }

    /// Loads it into this process. Each build is loaded only once, however often the plant is read.
    pub(crate) fn load(&self) -> Result<Loaded, String> {
        let mut all = lock(&LOADED);
        if let Some(loaded) = all.get(&self.hash) {
            return Ok(*loaded);
        }
        if all.len() >= MOST_LOADED {
            return Err(format!("{MOST_LOADED} builds are loaded already. Restart the controller"));
        }
        if !self.is_bundled() {
            self.probe()?;
        }
        let loaded = library::load(self.file()?)?;
        all.insert(self.hash, loaded);
        Ok(loaded)
    }

    /// The message for a library that can't be loaded because of `cause`.
    pub fn blame(&self, cause: &str) -> String {
        format!("can't load {}: {cause}", self.origin)
    }
}

/// A file without a name: a sealed one in memory, or else a temporary one.
fn lasting_copy(bytes: &[u8]) -> io::Result<File> {
    let in_memory =
        memfd_create("scanloop-plugin", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING);
    let mut copy = in_memory.map(File::from).or_else(|_| tempfile::tempfile())?;
    copy.write_all(bytes)?;
    // A temporary file takes no seals.
    let _ = fcntl_add_seals(&copy, SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW);
    Ok(copy)
}

fn cannot_copy(error: io::Error) -> String {
    format!("it can't be copied: {error}")
}
