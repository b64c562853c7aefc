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

use super::probe::Kind;

static OWN: OnceLock<&'static Activity> = OnceLock::new();

#[repr(C)]
pub struct Activity {
    /// The [`tag`] of the module or bus that is being called, or 0.
    pub inside: AtomicU64,
    /// Grows as long as the process gets on.
    pub steps: AtomicU64,
    /// Its clock at the latest step.
    pub nanos: AtomicU64,
}

impl Activity {
    /// The one in this file, which is made if need be. It stays mapped.
    pub fn shared(path: &Path) -> io::Result<&'static Self> {
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        file.set_len(size_of::<Self>() as u64)?;
        let memory = Box::leak(Box::new(MmapRaw::map_raw(&file)?));
        // SAFETY: the mapping is page-aligned, large enough and never unmapped, any bytes are valid
        // atomics, and the other process uses it only through them.
        Ok(unsafe { &*memory.as_ptr().cast() })
    }

    /// From now on this process tells it what it does.
    pub fn report(&'static self) {
        let _ = OWN.set(self);
    }

    pub fn step(&self, now: Instant) {
        self.steps.store(self.steps.load(Relaxed).wrapping_add(1), Relaxed);
        self.nanos.store(now.as_nanos(), Relaxed);
    }
}

/// `name` is that of a logic module, or of a driver's bus.
pub fn tag(kind: Kind, name: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(name.as_bytes(), kind as u64) | 1
}

/// Marks a call into a plugin until it is dropped.
pub struct Inside(Option<&'static Activity>);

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
