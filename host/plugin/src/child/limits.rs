//! What a child may use, so that a leak ends it before the host is harmed.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use scanloop_base::process;

const MOST_THREADS: u64 = 200;
const MOST_OPEN_FILES: u64 = 1024;

/// For a plugin whose needs are unknown: a quarter of the machine's memory, and at most 512 MiB.
pub(crate) fn default_memory() -> u64 {
    let pages = || {
        // SAFETY: it only reads a figure of the system.
        u64::try_from(unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) }).ok()
    };
    let machine =
        pages().map_or(u64::MAX, |pages| pages.saturating_mul(rustix::param::page_size() as u64));
    (machine / 4).clamp(64 << 20, 512 << 20)
}

fn most_open_files() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(MOST_OPEN_FILES)
}

/// Sets the limits that the kernel enforces on this process, which is a child.
pub(super) fn impose(memory_bytes: u64) {
    for (resource, limit) in [(Resource::Core, 0), (Resource::Data, memory_bytes)] {
        // It fails only where the limit is lower already.
        let _ = setrlimit(resource, Rlimit { current: Some(limit), maximum: Some(limit) });
    }
    let files = Rlimit { current: Some(most_open_files()), ..getrlimit(Resource::Nofile) };
    let _ = setrlimit(Resource::Nofile, files);
    // When the machine runs out of memory, the kernel should end a child and not the host.
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
}

/// What the child with this id has too many of. At the kernel's own limit, a plugin's calls would
/// only fail, and it might never recover.
pub(super) fn find_leak(child: u32) -> Option<String> {
    let (usage, most_files) = (process::usage(child)?, most_open_files() * 3 / 4);
    if usage.open_files > most_files {
        return Some(format!("leaks file descriptors: it has over {most_files} open"));
    }
    (usage.threads > MOST_THREADS).then(|| format!("leaks threads: it has over {MOST_THREADS}"))
}
