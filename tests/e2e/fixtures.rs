//! Builds the plugins that tests need, as a stranger would.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::OnceLock,
};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");

/// Gives the folder of the results. All builds share one, so that dependencies are built once.
fn cargo_build(folder: &Path, flags: &[&str]) -> PathBuf {
    let target = Path::new(SCRATCH).join("plugins");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--offline", "--target-dir"]).arg(&target).args(flags).current_dir(folder);
    let output = cargo.env("CARGO_PROFILE_DEV_DEBUG", "false").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    target.join("debug")
}

/// One of the libraries in `tests/fixtures`.
pub(crate) fn library(name: &str) -> PathBuf {
    static BUILT: OnceLock<PathBuf> = OnceLock::new();
    let built = BUILT.get_or_init(|| {
        cargo_build(Path::new(ROOT), &["--package=scanloop-fixtures", "--examples"])
    });
    built.join(format!("examples/lib{name}.so"))
}

/// Builds the plugin `moody` as `libNAME.so` against a copy of the SDK in which, in each named file, a
/// text is replaced. `with_host` adds the program `NAME-host`: the host's loader on that SDK.
pub(crate) fn with_other_sdk(
    name: &str,
    version: &str,
    edits: &[(&str, &str, &str)],
    with_host: bool,
) -> PathBuf {
    let (root, folder) = (Path::new(ROOT), Path::new(SCRATCH).join(name));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    let sources = [
        "sdk",
        "Cargo.lock",
        "tests/fixtures/moody.rs",
        "tests/fixtures/grown_host.rs",
        "host/plugin/src/library.rs",
    ];
    assert!(
        Command::new("cp")
            .arg("-r")
            .args(sources)
            .arg(&folder)
            .current_dir(root)
            .status()
            .unwrap()
            .success()
    );
    // Each copy needs a version of its own, or cargo takes one's build for another's.
    let [old, new] =
        [scanloop_sdk::VERSION, version].map(|number| format!("version = \"{number}\""));
    for (file, old, new) in edits.iter().copied().chain([("Cargo.toml", &*old, &*new)]) {
        let file = folder.join("sdk").join(file);
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.contains(old), "`{old}` is no longer in {file:?}");
        fs::write(file, text.replacen(old, new, 1)).unwrap();
    }
    let mut manifest = format!(
        "[workspace]\n[package]\nname = '{name}'\nedition = '2024'\n[lib]\npath = 'moody.rs'\ncrate-type = ['cdylib']\n\
         [dependencies]\nscanloop-sdk = {{ path = 'sdk' }}\n"
    );
    if with_host {
        manifest += &format!(
            "abi_stable = {{ version = '*', default-features = false }}\nlibloading = '*'\nlog = '*'\ntempfile = '*'\n\
             [[bin]]\nname = '{name}-host'\npath = 'grown_host.rs'\n"
        );
    }
    fs::write(folder.join("Cargo.toml"), manifest).unwrap();
    cargo_build(&folder, &[])
}
