//! What a process uses, as Linux tells it, and how this one uses less.

use std::{
    ffi::{c_int, c_void},
    fs,
};

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub rss_kb: u64,
    /// The part of it that no file backs: what a leak makes grow.
    pub private_kb: u64,
    pub threads: u64,
    pub open_files: u64,
}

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

/// Gives back what only starting or reloading has needed: freed memory, and the pages of the program's
/// own file, which hold the bundled plugins too. Those that are used again come back by themselves.
pub fn shed_memory() {
    extern "C" fn drop_pages(object: *mut libc::dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid description, with so many headers.
        let (base, headers) = unsafe {
            let object = &*object;
            (
                object.dlpi_addr as usize,
                std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()),
            )
        };
        let page = rustix::param::page_size();
        for segment in
            headers.iter().filter(|it| it.p_type == libc::PT_LOAD && it.p_flags & libc::PF_W == 0)
        {
            let start = base + segment.p_vaddr as usize;
            let (start, end) =
                (start.next_multiple_of(page), (start + segment.p_filesz as usize) / page * page);
            // SAFETY: these whole pages are never written, so the file gives the same bytes again.
            // Locked memory makes it fail, as it should.
            unsafe {
                libc::madvise(start as *mut c_void, end.saturating_sub(start), libc::MADV_DONTNEED)
            };
        }
        // The program is the first object, and the only one that is meant.
        1
    }
    #[cfg(target_env = "gnu")]
    // SAFETY: it only returns free memory to the system.
    unsafe {
        libc::malloc_trim(0)
    };
    // SAFETY: the callback keeps nothing of what it is given.
    unsafe { libc::dl_iterate_phdr(Some(drop_pages), std::ptr::null_mut()) };
}
