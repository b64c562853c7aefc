//! Other processes, as Linux shows them.

use std::fs;

/// The ids of a process's children.
pub fn children_of(pid: u32) -> Vec<u32> {
    let parent = format!("PPid:\t{pid}\n");
    let is_child = |id: &u32| {
        fs::read_to_string(format!("/proc/{id}/status"))
            .is_ok_and(|status| status.contains(&parent))
    };
    let all = fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    all.filter(is_child).collect()
}
