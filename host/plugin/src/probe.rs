//! Tries a stranger's library in a child process, where a crash costs nothing.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, Write},
    os::unix::process::ExitStatusExt,
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use scanloop_sdk::abi::{DriverFactory, LogicFactory};
use serde::{Deserialize, Serialize};
use wait_timeout::ChildExt;

use super::library::{Loaded, load};

const MAX_BYTES: u64 = 256 << 20;
const TIME_LIMIT: Duration = Duration::from_secs(10);

/// The two kinds of plugin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// It speaks a field bus's protocol.
    Driver,
    /// It runs in each cycle of the scan.
    Logic,
}

impl Kind {
    /// The word for it in messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Driver => "driver",
            Self::Logic => "logic",
        }
    }
}

/// What a plugin says of itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// The name by which a plant file asks for it.
    pub name: String,
    /// Driver or logic.
    pub kind: Kind,
    /// The plugin's own version.
    pub version: String,
    /// The version of the SDK that it was built with.
    pub sdk: String,
    /// Its purpose, in one line.
    pub about: String,
}

impl Description {
    pub(crate) fn of(Loaded { module, sdk_version }: Loaded) -> Result<Self, String> {
        let kind = match (DriverFactory::of(module), LogicFactory::of(module)) {
            (Some(driver), _) => {
                driver.describe().map(|_| Kind::Driver).map_err(|error| format!("it {error}"))?
            }
            (None, Some(_)) => Kind::Logic,
            (None, None) => return Err("it is neither a driver nor logic".into()),
        };
        let identity = module.identity();
        Ok(Self {
            name: identity.name.into(),
            kind,
            version: identity.version.into(),
            sdk: sdk_version.into(),
            about: identity.about.into(),
        })
    }
}

/// Reads a library, and refuses what is plainly none.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>, String> {
    let unreadable = |error: io::Error| format!("it can't be read: {error}");
    let metadata = fs::metadata(path).map_err(unreadable)?;
    if !metadata.is_file() || metadata.len() > MAX_BYTES {
        return Err(format!("it is not a file of at most {} MB", MAX_BYTES >> 20));
    }
    let bytes = fs::read(path).map_err(unreadable)?;
    let again = "Build or copy it again";
    if bytes.iter().all(|byte| *byte == 0) {
        return Err(format!("it is empty or all zeros, as after a power cut. {again}"));
    }
    if !bytes.starts_with(b"\x7fELF") {
        return Err("it is not a Linux shared library".into());
    }
    // The section table is the last thing in a library, and cutting into it need not crash a load.
    match elf::ElfBytes::<elf::endian::AnyEndian>::minimal_parse(&bytes) {
        Ok(_) => Ok(bytes),
        Err(_) => Err(format!("it is truncated or damaged. {again}")),
    }
}

/// Loads `bytes` in a child process that runs `program`.
pub(crate) fn probe(program: &Path, bytes: &[u8]) -> Result<Description, String> {
    run_child(program, bytes).unwrap_or_else(|error| Err(format!("it can't be tried out: {error}")))
}

fn run_child(program: &Path, bytes: &[u8]) -> io::Result<Result<Description, String>> {
    let memory_file =
        || rustix::fs::memfd_create("scanloop-probe", rustix::fs::MemfdFlags::CLOEXEC);
    let (mut input, mut output) = (File::from(memory_file()?), File::from(memory_file()?));
    input.write_all(bytes)?;
    input.rewind()?;
    let mut command = Command::new(program);
    command.arg("probe-plugin").stdin(input).stdout(output.try_clone()?).stderr(Stdio::null());
    let mut child = command.spawn()?;
    let Some(status) = child.wait_timeout(TIME_LIMIT)? else {
        child.kill()?;
        child.wait()?;
        return Ok(Err(format!("it was still loading after {} s", TIME_LIMIT.as_secs())));
    };
    let mut printed = Vec::new();
    output.rewind()?;
    output.take(1 << 20).read_to_end(&mut printed)?;
    // The library may have printed lines of its own.
    let answer =
        printed.rsplit(|byte| *byte == b'\n').find_map(|line| serde_json::from_slice(line).ok());
    Ok(match (status.signal(), answer) {
        (None, Some(answer)) => answer,
        _ => {
            Err(format!("loading it crashes ({status}), so it is damaged. Build or copy it again"))
        }
    })
}

/// The child's side: loads the library on standard input.
pub fn answer() -> Result<Description, String> {
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    Description::of(load(&bytes)?)
}
