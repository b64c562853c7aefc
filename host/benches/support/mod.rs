//! What the benchmarks share: plants, the program, and what Linux says that it uses.
#![allow(dead_code, reason = "each benchmark uses a part")]

pub(crate) mod gateway;
pub(crate) mod process;

use std::{
    env, fs,
    path::PathBuf,
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use process::Process;
use scanloop_sim::{Bus, Protocol, serve::Server};
use serde_json::Value as Json;

pub(crate) const THIS_BUILD: &str = env!("CARGO_BIN_EXE_scanloop");
/// The environment variable that names another build of the program to measure.
const OTHER_BUILD: &str = "SCANLOOP_PROGRAM";
/// A little more than it takes to read each meter of `FULL_BUSES` once.
pub(crate) const FULL_ROUND: Duration = Duration::from_secs(100);
pub(crate) const FULL_BUSES: [u8; 2] = [250, 247];
pub(crate) const SUM: &str =
    "[[logic]]\nname = 'site'\nplugin = 'sum'\ninputs = { values = '*.active_power' }\n";
pub(crate) const ALARM: &str =
    "[[alarm]]\nname = 'overvoltage'\npoint = '*.voltage'\nabove = 253\n";

/// The program to measure.
pub(crate) fn program() -> PathBuf {
    let Some(path) = env::var_os(OTHER_BUILD) else { return THIS_BUILD.into() };
    fs::canonicalize(&path).unwrap_or_else(|error| {
        panic!("{OTHER_BUILD} is {path:?}: {error}. Give the program's absolute path")
    })
}

/// For a part that links the library and so can't measure another build: true, with a message, if
/// one is named.
pub(crate) fn skips_for_other_build(part: &str) -> bool {
    let is_named = env::var_os(OTHER_BUILD).is_some();
    if is_named {
        println!("SKIPPED {part}: it measures this build's code, and {OTHER_BUILD} is set");
    }
    is_named
}

/// Runs the parts whose names hold a word of the command line, or else all.
pub(crate) fn run_parts(parts: &[(&str, fn())]) {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let is_wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    parts.iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, part)| part());
}

/// A bus whose devices are `NAME_1` and so on.
pub(crate) fn bus(
    name: &str,
    driver: &str,
    port: &str,
    devices: usize,
    device_keys: &str,
) -> String {
    let device =
        |address| format!("{{ name = '{name}_{address}', address = {address}, {device_keys} }},\n");
    let devices = String::from_iter((1..=devices).map(device));
    format!(
        "[[bus]]\nname = '{name}'\ndriver = '{driver}'\nport = '{port}'\ndevice = [\n{devices}]\n"
    )
}

/// So many ALD1s, on as many M-Buses as that takes.
pub(crate) fn many_meters(count: usize) -> String {
    let one = |first: usize| {
        bus(
            &format!("b{first}"),
            "mbus",
            &format!("tty{first}"),
            (count - first).min(250),
            "model = 'ald1', period = '2m'",
        )
    };
    String::from_iter((0..count).step_by(250).map(one))
}

/// A folder with a `plant.toml`.
pub(crate) struct Site {
    dir: tempfile::TempDir,
    meters: Vec<Server>,
}

impl Site {
    pub(crate) fn new(plant: &str) -> Self {
        let site = Self { dir: tempfile::tempdir().unwrap(), meters: Vec::new() };
        fs::write(site.path("plant.toml"), plant).unwrap();
        site
    }

    /// With ALD1s on M-Bus and on Modbus, which this process serves on pseudo-terminals.
    pub(crate) fn with_meters([mbus, modbus]: [u8; 2], more: &str) -> Self {
        let buses =
            [("mbus", Protocol::MBus, 2400, mbus), ("modbus", Protocol::ModbusRtu, 19_200, modbus)];
        let tables =
            buses.map(|(name, .., count)| bus(name, name, name, count.into(), "model = 'ald1'"));
        let mut site = Self::new(&(tables.concat() + more));
        for (name, protocol, baud, count) in buses {
            let meters = Bus::with_meters(protocol, baud, 1..=count, 1);
            site.meters.push(Server::on_terminal(meters, &site.path(name)).unwrap());
        }
        site
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(program());
        command.args(arguments.split(' ')).current_dir(&self.dir).env("TMPDIR", self.dir.path());
        command.stderr(Stdio::null());
        command
    }

    /// The first line of a command's output.
    pub(crate) fn json(&self, arguments: &str) -> Option<Json> {
        let output = self.command(arguments).arg("--json").output().unwrap().stdout;
        serde_json::from_slice(output.split(|byte| *byte == b'\n').next()?).ok()
    }

    /// Whether a command ends with status 0.
    pub(crate) fn succeeds(&self, arguments: &str) -> bool {
        self.command(arguments).stdout(Stdio::null()).status().unwrap().success()
    }

    pub(crate) fn status(&self) -> Json {
        self.json("status plant.toml").unwrap()
    }

    /// Returns once the controller answers.
    pub(crate) fn run(&self) -> Process {
        let mut process = Process::start(&mut self.command("run plant.toml --quiet"));
        while self.json("status plant.toml").is_none() {
            assert!(process.0.try_wait().unwrap().is_none(), "the controller has not started");
            thread::sleep(Duration::from_millis(10));
        }
        process
    }
}
