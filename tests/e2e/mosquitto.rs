//! A real broker on loopback, and its own clients.

use std::{
    fs::{self, File},
    net::{TcpListener, TcpStream},
    path::PathBuf,
    process::{Child, Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use scanloop_test_support::outside;
use serde_json::Value as Json;

use crate::program::{Site, wait_until};

/// It is killed when this is dropped.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub(crate) struct Mosquitto {
    pub port: u16,
    pub folder: Site,
    program: PathBuf,
    process: Option<Process>,
}

impl Mosquitto {
    /// Not yet started.
    pub(crate) fn new() -> Option<Self> {
        outside::program("mosquitto_sub")?;
        let program = outside::program("mosquitto")?;
        Some(Self { port: free_port(), folder: Site::default(), program, process: None })
    }

    /// Anyone may connect to `port`. `more` is added to the configuration.
    pub(crate) fn start(&mut self, more: &str) {
        let port = self.port;
        self.folder.write(
            "conf",
            format!(
                "per_listener_settings true\nuser root\nmax_queued_messages 0\n\
                 listener {port} 127.0.0.1\nallow_anonymous true\n{more}\n"
            ),
        );
        let mut command = Command::new(&self.program);
        command.args(["-c", "conf"]).current_dir(self.folder.path("")).stderr(Stdio::null());
        self.process = Some(Process(command.spawn().unwrap()));
        wait_until("the broker", || TcpStream::connect(("127.0.0.1", port)).ok());
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.as_ref().unwrap().0), signal).unwrap();
    }

    pub(crate) fn stop(&mut self) {
        self.signal(Signal::TERM);
        self.process.take().unwrap().0.wait().unwrap();
    }

    fn client(&self, program: &str, flags: &str) -> Command {
        let mut command = Command::new(program);
        command.args(format!("-h 127.0.0.1 -p {} -q 1 {flags}", self.port).split_whitespace());
        command
    }

    pub(crate) fn publish(&self, topic: &str, flags: &str, payload: &str) {
        self.folder.write("payload", payload);
        let mut command = self.client("mosquitto_pub", flags);
        command.args(["-t", topic, "-f"]).arg(self.folder.path("payload"));
        assert!(command.status().unwrap().success());
    }

    /// A subscriber to everything, which has got what was retained.
    pub(crate) fn watch(&self, flags: &str) -> Watcher {
        let output = tempfile::NamedTempFile::new().unwrap();
        let mut command = self.client("mosquitto_sub", flags);
        command.args(["-t", "#", "-F", "%r%q\t%t\t%p"]).stdout(File::create(&output).unwrap());
        let watcher = Watcher { _process: Process(command.spawn().unwrap()), output };
        wait_until("the subscriber", || {
            self.publish("mark", "", "!");
            watcher.last("mark")
        });
        watcher
    }

    pub(crate) fn retained(&self) -> Vec<Heard> {
        self.watch("").heard().into_iter().filter(|message| message.is_retained).collect()
    }
}

#[derive(Debug)]
pub(crate) struct Heard {
    pub is_retained: bool,
    pub qos: char,
    pub topic: String,
    /// Text, if it is not JSON.
    pub payload: Json,
}

pub(crate) struct Watcher {
    _process: Process,
    output: tempfile::NamedTempFile,
}

impl Watcher {
    pub(crate) fn heard(&self) -> Vec<Heard> {
        let text = String::from_utf8_lossy(&fs::read(&self.output).unwrap()).into_owned();
        let heard = |line: &str| {
            let (flags, rest) = line.strip_suffix('\n')?.split_once('\t')?;
            let (topic, payload) = rest.split_once('\t')?;
            let payload = serde_json::from_str(payload).unwrap_or(payload.into());
            let (is_retained, qos) = (flags.starts_with('1'), flags.chars().last()?);
            Some(Heard { is_retained, qos, topic: topic.into(), payload })
        };
        text.split_inclusive('\n').filter_map(heard).collect()
    }

    pub(crate) fn on(&self, topic: &str) -> Vec<Json> {
        self.heard()
            .into_iter()
            .filter(|message| message.topic == topic)
            .map(|message| message.payload)
            .collect()
    }

    pub(crate) fn last(&self, topic: &str) -> Option<Json> {
        self.on(topic).pop()
    }

    /// Until the topic's latest message is `wanted`.
    #[track_caller]
    pub(crate) fn wait_for(&self, topic: &str, wanted: impl Fn(&Json) -> bool) -> Json {
        wait_until(topic, || self.last(topic).filter(&wanted))
    }
}
