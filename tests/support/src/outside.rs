//! Programs and data from outside the project. A test that lacks one says so and returns; with
//! `SCANLOOP_NO_SKIP` set, as in CI, it fails.

use std::{
    env,
    io::Write,
    path::PathBuf,
    process::{Command, Stdio},
};

/// The path of an installed program.
pub fn program(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let mut folders = env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
    let found = folders.find_map(|folder| Some(folder.join(name)).filter(|file| file.is_file()));
    found.or_else(|| missing(&format!("the program `{name}` is not installed")))
}

/// A Python that can import `module`: the one that `SCANLOOP_PYTHON` names, or `python3`.
pub fn python_with(module: &str) -> Option<PathBuf> {
    let python = PathBuf::from(env::var_os("SCANLOOP_PYTHON").unwrap_or_else(|| "python3".into()));
    let import = format!("import {module}");
    match Command::new(&python).args(["-c", &import]).stderr(Stdio::null()).status() {
        Ok(status) if status.success() => Some(python),
        _ => missing(&format!("Python can't import `{module}`")),
    }
}

/// The folder of real telegrams from libmbus's `test/test-frames`. No package provides it, so its
/// absence is a skip even in CI.
pub fn mbus_frames() -> Option<PathBuf> {
    let folder = env::var_os("SCANLOOP_MBUS_FRAMES").map(PathBuf::from);
    folder.or_else(|| skip("SCANLOOP_MBUS_FRAMES is not set"))
}

fn missing<T>(what: &str) -> Option<T> {
    assert!(env::var_os("SCANLOOP_NO_SKIP").is_none(), "{what}, and no test may be skipped");
    skip(what)
}

fn skip<T>(why: &str) -> Option<T> {
    // Written past the harness, which hides what a passing test prints.
    let thread = std::thread::current();
    let _ = writeln!(std::io::stderr(), "SKIPPED {}: {why}", thread.name().unwrap_or("a test"));
    None
}
