//! What a package and systemd need of the program. The tests stand in for systemd.

use std::{
    fs,
    io::Read,
    os::{
        fd::OwnedFd,
        unix::net::{UnixDatagram, UnixStream},
    },
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};

use crate::{
    bench::bus_table,
    fixtures::library,
    program::{PATIENCE, Site, Started, children_of, wait_until},
};

struct Manager(UnixDatagram);

impl Manager {
    fn start(site: &Site) -> (Self, Started) {
        let socket = UnixDatagram::bind(site.path("notify")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = site.command("run plant.toml --sim --quiet");
        command.env("NOTIFY_SOCKET", site.path("notify")).env("WATCHDOG_USEC", "200000");
        (Self(socket), Started::new(command))
    }

    fn next(&self) -> String {
        let mut buffer = [0; 256];
        let length = self.0.recv(&mut buffer).expect("a notification");
        String::from_utf8_lossy(&buffer[..length]).into()
    }

    fn next_but_beats(&self) -> String {
        let mut messages = (0..2000).map(|_| self.next());
        messages.find(|message| message != "WATCHDOG=1\n").expect("more than beats")
    }
}

fn meters() -> String {
    bus_table("modbus", "tty", "", "flat", [1], "")
}

#[test]
fn it_reports_ready_once_commands_work_and_brackets_each_reload() {
    let site = Site::with_plant(&meters());
    let (manager, run) = Manager::start(&site);
    assert_eq!(manager.next(), "READY=1\nSTATUS=scanning\n");
    let status = &site.run("status plant.toml --json").expect_status(0).json()[0];
    assert!(status["cycles"].as_u64() > Some(0));
    assert_eq!(manager.next(), "WATCHDOG=1\n");

    site.write("plant.toml", meters().replace("ald1", "ald9"));
    run.signal(Signal::HUP);
    assert!(manager.next_but_beats().starts_with("RELOADING=1\nMONOTONIC_USEC="));
    assert_eq!(manager.next_but_beats(), "READY=1\n");
    run.signal(Signal::TERM);
    assert!(manager.next_but_beats().starts_with("STOPPING=1\n"));
    run.finish().expect_status(0).expect_stderr(&["runs as before"]);
}

#[test]
fn the_watchdog_goes_hungry_while_the_scan_stands() {
    // Only a budget as long as this can hold the scan up.
    let site = Site::with_plant(&format!(
        "{}[[logic]]\nname = 'it'\nplugin = {:?}\nbudget = '60s'\nwatchdog = '60s'\n",
        meters(),
        library("moody")
    ));
    let (manager, run) = Manager::start(&site);
    assert!(manager.next().starts_with("READY=1"));
    let logic = wait_until("the logic's first cycle", || {
        manager.next();
        let cycles = site.run("points plant.toml it.cycles --json").point("it.cycles");
        children_of(run.pid()).pop().filter(|_| cycles["quality"] == "good")
    });
    let logic = Pid::from_raw(logic as i32).unwrap();
    kill_process(logic, Signal::STOP).unwrap();
    assert_eq!(manager.next_but_beats(), "STATUS=the scan has stalled\n");
    manager.0.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    assert!(manager.0.recv(&mut [0; 256]).is_err(), "ten beats were due, and none may come");

    manager.0.set_read_timeout(Some(PATIENCE)).unwrap();
    kill_process(logic, Signal::CONT).unwrap();
    assert_eq!([manager.next(), manager.next()], ["STATUS=scanning\n", "WATCHDOG=1\n"]);
}

#[test]
fn lines_for_the_journal_have_a_priority_and_no_time() {
    let alarm = "[[variable]]\nname = 'level'\ninitial = 2\n\
                 [[alarm]]\nname = 'high'\npoint = 'level'\nabove = 1\n";
    let site = Site::with_plant(&(meters() + alarm));
    let (mut journal, stream) = UnixStream::pair().unwrap();
    let stat = rustix::fs::fstat(&stream).unwrap();
    let name = format!("{}:{}", stat.st_dev, stat.st_ino);
    let mut run = site
        .command("run plant.toml --sim --quiet --for 2s")
        .env("JOURNAL_STREAM", &name)
        .stdout(OwnedFd::from(stream.try_clone().unwrap()))
        .stderr(OwnedFd::from(stream))
        .spawn()
        .unwrap();
    let mut text = String::new();
    journal.read_to_string(&mut text).unwrap();
    assert!(run.wait().unwrap().success());
    assert!(text.lines().any(|line| line == "<6>the meters are simulated"), "{text}");
    assert!(text.lines().any(|line| !line.starts_with('<') && line.contains("high")), "{text}");
    let year = jiff::Timestamp::now().strftime("%Y-").to_string();
    assert!(!text.contains(&year), "{text}");

    let mut redirected = site.command("run plant.toml --sim --quiet --for 1ms");
    let log = redirected.env("JOURNAL_STREAM", &name).output().unwrap().stderr;
    assert!(String::from_utf8_lossy(&log).contains(&year));
}

#[test]
fn the_version_names_program_sdk_and_store() {
    let printed = Site::default().run("--version").expect_status(0).stdout;
    let (program, sdk) = (env!("CARGO_PKG_VERSION"), scanloop_sdk::VERSION);
    let store = scanloop_store::VERSION;
    assert_eq!(printed, format!("scanloop {program} (SDK {sdk}, store {store})\n"));
}

#[test]
fn the_manual_and_completions_cover_the_commands_that_users_have() {
    let site = Site::default();
    site.run("write-manual share").expect_status(0);
    let read = |name: &str| fs::read_to_string(site.path("share").join(name)).expect(name);
    assert!(read("man/man1/scanloop.1").contains("EXIT STATUS"));
    assert!(read("man/man1/scanloop-export.1").contains(r"\-\-consumption"));
    for name in [
        "bash-completion/completions/scanloop.bash",
        "zsh/vendor-completions/_scanloop",
        "fish/vendor_completions.d/scanloop.fish",
    ] {
        assert!(
            read(name).contains("consumption") && !read(name).contains("write-manual"),
            "{name}"
        );
    }
}
