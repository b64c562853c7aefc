//! A plugin's library as it was when the plant was read, whatever becomes of its file.

use std::{borrow::Cow, collections::BTreeMap, path::PathBuf, sync::Mutex};

use scanloop_base::runner::lock;

use super::{
    Origin,
    library::{self, Loaded},
    probe,
};

/// A library can't be unloaded, and the system ends a program that has loaded about a thousand.
const MOST_LOADED: usize = 200;

static LOADED: Mutex<BTreeMap<u64, Loaded>> = Mutex::new(BTreeMap::new());

/// The bytes of a plugin's library.
pub struct Code {
    /// Where they were read.
    pub origin: Origin,
    /// The whole file.
    pub bytes: Cow<'static, [u8]>,
    /// Tells one build from another.
    pub(crate) hash: u64,
    /// The scanloop program that runs it in a child process.
    pub(crate) program: PathBuf,
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
    }
}

impl Code {
    pub(super) fn new(origin: Origin, bytes: Cow<'static, [u8]>, program: PathBuf) -> Self {
        let hash = match origin {
            Origin::Bundled(index) => index as u64,
            Origin::File(_) => xxhash_rust::xxh3::xxh3_64(&bytes),
        };
        Self { origin, bytes, hash, program }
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
        if let Origin::File(_) = self.origin {
            probe::probe(&self.program, &self.bytes)?;
        }
        let loaded = library::load(&self.bytes)?;
        all.insert(self.hash, loaded);
        Ok(loaded)
    }

    /// The message for a library that can't be loaded because of `cause`.
    pub fn blame(&self, cause: &str) -> String {
        format!("can't load {}: {cause}", self.origin)
    }
}
