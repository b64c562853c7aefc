//! Tells a supervising process which plugin this one is in, so that it can name one that crashes or
//! hangs. Without a supervisor it does nothing.

use std::{
    fs::File,
    io,
    path::Path,
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use memmap2::MmapRaw;
use scanloop_sdk::Instant;

use crate::description::Kind;

static OWN: OnceLock<&'static Activity> = OnceLock::new();

/// What a supervised process is doing, in memory that it shares with its supervisor.
#[repr(C)]
pub struct Activity {
    /// The [`tag`] of the module or bus that is being called, or 0.
    pub inside: AtomicU64,
    /// Grows as long as the process makes progress.
    pub steps: AtomicU64,
    /// Its clock at the latest step.
    pub nanos: AtomicU64,
}

impl Activity {
    /// Maps the activity in this file for the life of the process, and creates the file if need be.
    pub fn shared(path: &Path) -> io::Result<&'static Self> {
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        file.set_len(size_of::<Self>() as u64)?;
        let memory = Box::leak(Box::new(MmapRaw::map_raw(&file)?));
        // SAFETY: the mapping is page-aligned, large enough and never unmapped, any bytes are valid
        // atomics, and the other process uses it only through them.
        Ok(unsafe { &*memory.as_ptr().cast() })
    }

    /// Makes this the activity that [`enter`] updates.
    pub fn report(&'static self) {
        let _ = OWN.set(self);
    }

    /// Notes that the process has made progress.
    pub fn step(&self, now: Instant) {
        self.steps.store(self.steps.load(Relaxed).wrapping_add(1), Relaxed);
        self.nanos.store(now.as_nanos(), Relaxed);
    }
}

/// A number, never 0, that stands for the logic module or the driver's bus called `name`.
pub fn tag(kind: Kind, name: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(name.as_bytes(), kind as u64) | 1
}

/// Marks a call into a plugin until it is dropped.
pub struct Inside(Option<&'static Activity>);

/// Marks the start of a call into the plugin of the logic module or the bus called `name`.
pub fn enter(kind: Kind, name: &str, now: Instant) -> Inside {
    Inside(OWN.get().copied().inspect(|activity| {
        activity.step(now);
        activity.inside.store(tag(kind, name), Relaxed);
    }))
}

impl Drop for Inside {
    fn drop(&mut self) {
        self.0.inspect(|activity| activity.inside.store(0, Relaxed));
    }
}
