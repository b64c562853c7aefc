//! What a process uses, as Linux tells it, and how this one uses less.

use std::fs;

/// What one process uses at one time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Its resident memory.
    pub rss_kb: u64,
    /// The part of it that no file backs: what a leak makes grow.
    pub private_kb: u64,
    /// Its threads, the main one too.
    pub threads: u64,
    /// Its open descriptors.
    pub open_files: u64,
}

/// `None` if there is no such process.
pub fn usage(pid: u32) -> Option<Usage> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let number = |key: &str| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
    };
    Some(Usage {
        rss_kb: number("VmRSS:")?,
        private_kb: number("RssAnon:")?,
        threads: number("Threads:")?,
        open_files: fs::read_dir(format!("/proc/{pid}/fd")).map_or(0, |files| files.count() as u64),
    })
}

/// The allocator would otherwise keep a heap for each thread, and large blocks that were needed once.
pub fn allocate_sparingly() {
    #[cfg(target_env = "gnu")]
    for (setting, value) in [(libc::M_ARENA_MAX, 1), (libc::M_MMAP_THRESHOLD, 64 << 10)] {
        // SAFETY: both are settings that may be changed at any time.
        unsafe { libc::mallopt(setting, value) };
    }
}

/// Gives the system back the memory that starting or reloading has needed and freed.
pub fn return_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only returns free memory to the system.
    unsafe {
        libc::malloc_trim(0)
    };
}
