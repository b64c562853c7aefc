//! What the benchmarks share: plants, the built program, and what Linux says that it uses.
#![allow(dead_code, reason = "each benchmark uses a part")]

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use scanloop_sim::{Bus, Protocol, serve::Server};
use serde_json::Value as Json;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_scanloop");
pub const FULL_BUSES: [u8; 2] = [250, 247];
pub const SUM: &str =
    "[[logic]]\nname = 'site'\nplugin = 'sum'\ninputs = { values = '*.active_power' }\n";
pub const ALARM: &str = "[[alarm]]\nname = 'overvoltage'\npoint = '*.voltage'\nabove = 253\n";

/// Runs the parts whose names hold a word of the command line, or else all.
pub fn run_parts(parts: &[(&str, fn())]) {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let is_wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    parts.iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, part)| part());
}

/// A bus whose devices are `NAME_1` and so on.
pub fn bus(name: &str, driver: &str, port: &str, devices: usize, device_keys: &str) -> String {
    let device = |it| format!("{{ name = '{name}_{it}', address = {it}, {device_keys} }},\n");
    let devices = String::from_iter((1..=devices).map(device));
    format!(
        "[[bus]]\nname = '{name}'\ndriver = '{driver}'\nport = '{port}'\ndevice = [\n{devices}]\n"
    )
}

/// So many ALD1s, on as many M-Buses as that takes.
pub fn many_meters(count: usize) -> String {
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
pub struct Site {
    dir: tempfile::TempDir,
    meters: Vec<Server>,
}

impl Site {
    pub fn new(plant: &str) -> Self {
        let site = Self { dir: tempfile::tempdir().unwrap(), meters: Vec::new() };
        fs::write(site.path("plant.toml"), plant).unwrap();
        site
    }

    /// With ALD1s on M-Bus and on Modbus, which this process serves on pseudo-terminals.
    pub fn with_meters([mbus, modbus]: [u8; 2], more: &str) -> Self {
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

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command.args(arguments.split(' ')).current_dir(&self.dir).env("TMPDIR", self.dir.path());
        command.stderr(Stdio::null());
        command
    }

    /// The first line of a command's output.
    pub fn json(&self, arguments: &str) -> Option<Json> {
        let output = self.command(arguments).arg("--json").output().unwrap().stdout;
        serde_json::from_slice(output.split(|byte| *byte == b'\n').next()?).ok()
    }

    pub fn status(&self) -> Json {
        self.json("status plant.toml").unwrap()
    }

    /// Returns once the controller answers.
    pub fn run(&self) -> Process {
        let mut process = Process::start(&mut self.command("run plant.toml --quiet"));
        while self.json("status plant.toml").is_none() {
            assert!(process.0.try_wait().unwrap().is_none(), "the controller has not started");
            thread::sleep(Duration::from_millis(10));
        }
        process
    }
}

/// It is killed when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self(command.stdout(Stdio::null()).spawn().unwrap())
    }

    /// Of its threads.
    fn tasks(pid: u32, file: &str) -> Vec<String> {
        let tasks = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
        tasks.filter_map(|task| fs::read_to_string(task.path().join(file)).ok()).collect()
    }

    /// Itself and its children.
    fn family(&self) -> Vec<u32> {
        [scanloop_test_support::children_of(self.0.id()), vec![self.0.id()]].concat()
    }

    /// With its children's.
    pub fn cpu_time(&self) -> Duration {
        let tasks = self.family().into_iter().flat_map(|pid| Self::tasks(pid, "schedstat"));
        Duration::from_nanos(
            tasks.map(|it| it.split(' ').next().unwrap().parse::<u64>().unwrap()).sum(),
        )
    }

    /// The most that has been resident at once, shared libraries too.
    pub fn peak_megabytes(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let kilobytes = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        kilobytes.parse::<f64>().unwrap() * 1.024 / 1000.0
    }

    /// The proportional set size in MB, with its children's.
    pub fn megabytes(&self) -> f64 {
        let kilobytes = |pid| {
            let rollup =
                fs::read_to_string(Path::new(&format!("/proc/{pid}/smaps_rollup"))).ok()?;
            rollup.lines().find_map(|it| {
                it.strip_prefix("Pss:")?.split_whitespace().next()?.parse::<f64>().ok()
            })
        };
        self.family().into_iter().filter_map(kilobytes).sum::<f64>() * 1.024 / 1000.0
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
