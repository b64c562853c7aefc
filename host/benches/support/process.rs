//! A running program, and the processor time and memory that it uses.

use std::{
    fmt, fs,
    process::{Child, Command, Stdio},
    time::Duration,
};

use scanloop_test_support::children_of;

/// It is killed when this is dropped.
pub(crate) struct Process(pub Child);

/// In MB.
pub(crate) struct Memory {
    /// The process's own resident set (RSS).
    pub resident: f64,
    pub children: Vec<ChildMemory>,
}

/// In MB.
pub(crate) struct ChildMemory {
    /// The resident pages that no other process maps, which is what the child adds.
    pub private: f64,
    /// With the code that it shares with its parent.
    pub resident: f64,
}

/// A line of a file in `/proc/PID` that is given in KiB, in MB. `None` once the process has ended.
pub(crate) fn megabytes(pid: u32, file: &str, key: &str) -> Option<f64> {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}")).ok()?;
    let number = text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?;
    Some(number.parse::<f64>().ok()? * 1024.0 / 1e6)
}

/// Each thread's id and name.
fn threads(pid: u32) -> Vec<(u32, String)> {
    let tasks = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let thread = |task: fs::DirEntry| {
        let name = fs::read_to_string(task.path().join("comm")).ok()?;
        Some((task.file_name().to_str()?.parse().ok()?, name.trim_end().to_owned()))
    };
    tasks.filter_map(thread).collect()
}

/// `None` once the thread has ended.
pub(crate) fn thread_cpu_time(thread: u32) -> Option<Duration> {
    let text = fs::read_to_string(format!("/proc/{thread}/task/{thread}/schedstat")).ok()?;
    Some(Duration::from_nanos(text.split(' ').next()?.parse().ok()?))
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self(command.stdout(Stdio::null()).spawn().unwrap())
    }

    pub(crate) fn thread_ids(&self) -> Vec<u32> {
        threads(self.0.id()).into_iter().map(|(id, _)| id).collect()
    }

    /// The id of its one thread whose name ends in `word`.
    pub(crate) fn thread_named(&self, word: &str) -> u32 {
        let all = threads(self.0.id());
        match Vec::from_iter(all.iter().filter(|(_, name)| name.ends_with(word)))[..] {
            [(id, _)] => *id,
            _ => panic!("exactly one thread's name should end in `{word}`: {all:?}"),
        }
    }

    /// With its children's.
    pub(crate) fn cpu_time(&self) -> Duration {
        let family = children_of(self.0.id()).into_iter().chain([self.0.id()]);
        family.flat_map(threads).filter_map(|(id, _)| thread_cpu_time(id)).sum()
    }

    pub(crate) fn open_files(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.0.id())).unwrap().count()
    }

    /// The most that has been resident at once, in MB, without its children.
    pub(crate) fn peak_resident(&self) -> f64 {
        megabytes(self.0.id(), "status", "VmHWM:").unwrap()
    }

    /// The resident memory that no file backs, in MB. A leak makes this grow.
    pub(crate) fn allocated(&self) -> f64 {
        megabytes(self.0.id(), "smaps_rollup", "Anonymous:").unwrap()
    }

    pub(crate) fn memory(&self) -> Memory {
        let rollup = |pid, key| megabytes(pid, "smaps_rollup", key);
        let child = |pid| {
            let private = rollup(pid, "Private_Clean:")? + rollup(pid, "Private_Dirty:")?;
            Some(ChildMemory { private, resident: rollup(pid, "Rss:")? })
        };
        Memory {
            resident: rollup(self.0.id(), "Rss:").unwrap(),
            children: children_of(self.0.id()).into_iter().filter_map(child).collect(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} MB resident", self.resident)?;
        if self.children.is_empty() {
            return f.write_str(" and no child");
        }
        self.children.iter().try_for_each(|ChildMemory { private, resident }| {
            write!(f, ", and a child that adds {private:.1} MB private ({resident:.1} MB resident)")
        })
    }
}
