//! What a process uses, as Linux tells it.

use std::fs;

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
