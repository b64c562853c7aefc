//! An interface that fails does so alone, says so, and comes back.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    path::Path,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use axum::http::Method;
use rustix::{
    fs::{CWD, FileType, Mode, mknodat},
    process::{Pid, Resource, Rlimit, getrlimit, prlimit},
};
use scanloop_base::{
    clock::Now,
    runner::{RealTime, Waker},
};
use scanloop_config::{PlantReader, Section, SectionContext, Table};
use scanloop_engine::controller::{Controller, Setup};
use scanloop_interfaces::{
    Exposure, Interface, InterfaceContext, Interfaces, api::client::Client, supervision::Opener,
};
use scanloop_line::real_port;
use scanloop_model::{
    point::{Layout, PointId},
    sections::Sections,
    subscriber::Consumer,
};
use scanloop_plugin::Plugins;
use scanloop_sdk::Sample;
use scanloop_store::Store;
use serde_json::{Value as Json, json};

use crate::{
    http::{Served, TOKEN, send},
    modbus_server::{Master, port_of},
    mosquitto::{Mosquitto, free_port},
    program::{Site, Started, wait_until},
};

const LIMIT: &str = "variable = [{ name = 'limit', initial = 12 }]\n";
const REGISTER: &str = "registers = [{ address = 0, point = 'limit', type = 'u16' }]";

/// Waits until `status` says what is `wanted` of the interface.
#[track_caller]
fn wait_for_status(site: &Site, name: &str, wanted: impl Fn(&Json) -> bool) -> Json {
    wait_until(&format!("the status of {name}"), || {
        let status = site.run("status plant.toml --json").json().pop()?;
        let mut all = status["interfaces"].as_array()?.iter();
        all.find(|interface| interface["name"] == name && wanted(interface)).cloned()
    })
}

#[track_caller]
fn wait_until_down(site: &Site, name: &str, cause: &str) {
    wait_for_status(site, name, |status| {
        status["state"] == "down" && status["reason"].as_str().unwrap().contains(cause)
    });
}

/// The alarm's next change to `state`.
#[track_caller]
fn wait_for_alarm(run: &mut Started, name: &str, state: &str) -> Json {
    run.wait_for(&format!("interface_down {state} on {name}"), |line| {
        line["alarm"] == "interface_down" && line["point"] == name && line["state"] == state
    })
}

#[test]
fn a_taken_port_is_tried_until_it_is_free_while_the_plant_runs() {
    for (name, more) in [("web", ""), ("modbus_server", REGISTER)] {
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = taken.local_addr().unwrap().to_string();
        let site = Site::with_plant(&format!("{LIMIT}[{name}]\nlisten = '{address}'\n{more}"));
        let mut run = site.start("run plant.toml --json");
        let alarm = wait_for_alarm(&mut run, name, "active");
        assert!(alarm["message"].as_str().unwrap().contains(&address), "{alarm}");
        wait_until_down(&site, name, "Stop the program that has");
        site.run("set plant.toml limit 7").expect_status(0);
        let table = site.run("status plant.toml").stdout;
        assert!(
            table.lines().any(|row| row.starts_with(name) && row.contains(" down ")),
            "{table}"
        );

        drop(taken);
        wait_for_alarm(&mut run, name, "cleared");
        let status = wait_for_status(&site, name, |_| true);
        assert_eq!(status, json!({"name": name, "state": "up", "reason": null, "queued": 0}));
        if name == "web" {
            assert_eq!(send("GET", &format!("http://{address}/api/points"), &[], "").status(), 200);
        } else {
            assert_eq!(Master::new(port_of(&run)).read(0, 1), [3, 2, 0, 7]);
        }
        assert_eq!(run.stop().expect_status(0).stderr.matches("keeps trying").count(), 1);
    }
}

#[test]
fn an_address_that_is_not_up_costs_only_its_interface() {
    // RFC 5737 keeps this address for documentation. It is only bound to.
    let server = format!("[modbus_server]\nlisten = '192.0.2.1:1502'\n{REGISTER}");
    let site = Site::with_plant(&format!("{LIMIT}{server}\n[web]\nlisten = 0"));
    let web = Served::start(&site, "run plant.toml");
    wait_until_down(&site, "modbus_server", "an address of this machine");
    let metrics = web.get("/metrics").1;
    for line in [
        r#"scanloop_interface_up{interface="modbus_server"} 0"#,
        r#"scanloop_interface_up{interface="web"} 1"#,
        r#"scanloop_point{point="limit",unit=""} 12"#,
    ] {
        assert!(metrics.lines().any(|given| given == line), "{line} is not in:\n{metrics}");
    }
}

#[test]
fn a_page_without_its_token_stays_closed_until_the_file_is_right() {
    let port = free_port();
    let site = Site::with_plant(&format!("{LIMIT}[web]\nlisten = {port}\ntoken_file = 'token'"));
    let mut run = site.start("run plant.toml --json");
    wait_for_alarm(&mut run, "web", "active");
    wait_until_down(&site, "web", "can't read token");
    site.write("token", "hush\nhush");
    wait_until_down(&site, "web", "more than one line");
    drop(TcpListener::bind(("127.0.0.1", port)).expect("nothing listens"));
    site.write("token", TOKEN);
    wait_for_alarm(&mut run, "web", "cleared");
    let (url, bearer) = (format!("http://127.0.0.1:{port}/api/token"), format!("Bearer {TOKEN}"));
    assert_eq!(send("POST", &url, &[("authorization", &bearer)], "").status(), 204);
    assert!(!run.stop().stderr.contains("hush"));
}

#[test]
fn a_token_in_a_pipe_is_waited_for_and_read_once() {
    let port = free_port();
    let site = Site::with_plant(&format!("{LIMIT}[web]\nlisten = {port}\ntoken_file = 'token'"));
    mknodat(CWD, site.path("token"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    let mut run = site.start("run plant.toml --json");
    wait_until_down(&site, "web", "nothing has been written to it");
    site.write("token", TOKEN);
    wait_for_alarm(&mut run, "web", "cleared");
    assert!(!site.run("reload plant.toml").expect_status(0).stderr.contains("pipe"));
    let (url, bearer) = (format!("http://127.0.0.1:{port}/api/token"), format!("Bearer {TOKEN}"));
    assert_eq!(send("POST", &url, &[("authorization", &bearer)], "").status(), 204);
}

#[test]
fn a_listener_without_descriptors_raises_the_alarm_and_serves_when_it_has_some() {
    for (name, more) in [("web", ""), ("modbus_server", REGISTER)] {
        let address = format!("127.0.0.1:{}", free_port());
        let site = Site::with_plant(&format!("{LIMIT}[{name}]\nlisten = '{address}'\n{more}"));
        let mut run = site.start("run plant.toml --json");
        wait_for_status(&site, name, |status| status["state"] == "up");
        let pid = Pid::from_raw(run.pid().cast_signed());
        let none = Rlimit { current: Some(0), ..getrlimit(Resource::Nofile) };
        let usual = prlimit(pid, Resource::Nofile, none).unwrap();
        let _client = TcpStream::connect(&address).unwrap();
        let alarm = wait_for_alarm(&mut run, name, "active");
        assert!(alarm["message"].as_str().unwrap().contains("can't take a connection"), "{alarm}");
        prlimit(pid, Resource::Nofile, usual).unwrap();
        wait_for_alarm(&mut run, name, "cleared");
    }
}

#[test]
fn check_and_reload_warn_of_each_wrong_file_and_show_no_secret() {
    let mqtt = format!(
        "[mqtt]\nurl = 'mqtts://127.0.0.1:{}'\nusername = 'u'\npassword_file = 'pasword'\n\
         ca_file = 'hidden'\ncert_file = 'hidden'\nkey_file = 'hidden'",
        free_port()
    );
    let site =
        Site::with_plant(&format!("{LIMIT}{mqtt}\n[web]\nlisten = 0\ntoken_file = 'hidden'"));
    site.write("hidden", "sesame\nsesame");
    let mut run = site.start("run plant.toml --json");
    wait_for_alarm(&mut run, "mqtt", "active");
    wait_until_down(&site, "mqtt", "can't read pasword");
    for command in ["check plant.toml", "reload plant.toml"] {
        let output = site.run(command).expect_status(0).expect_stderr(&[
            "plant.toml:5: MQTT can't connect until this is put right: can't read pasword",
            "hidden must hold certificates",
            "hidden must hold a private key",
            "the token file hidden has more than one line",
        ]);
        assert!(!output.stderr.contains("sesame") && !output.stdout.contains("sesame"));
    }
    assert!(!run.stop().expect_status(0).stderr.contains("sesame"));
}

#[test]
fn an_absent_broker_is_down_and_its_queue_is_counted_across_a_restart() {
    let Some(mut broker) = Mosquitto::new() else { return };
    let mqtt = format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{}'", broker.port);
    // The plant's own alarm replaces the built-in one, so that only the points are queued.
    let quiet = "alarm = [{ name = 'interface_down', point = 'limit', above = 99 }]\n";
    let site = Site::with_plant(&format!("{LIMIT}{quiet}{mqtt}"));
    let run = site.start("run plant.toml");
    wait_until_down(&site, "mqtt", "is away");
    wait_for_status(&site, "mqtt", |status| status["queued"] == 1);
    site.run("set plant.toml limit 7").expect_status(0);
    wait_for_status(&site, "mqtt", |status| status["queued"] == 2);
    run.stop().expect_status(0);
    let _run = site.start("run plant.toml");
    wait_for_status(&site, "mqtt", |status| status["queued"] == 3);
    broker.start("");
    wait_for_status(&site, "mqtt", |status| status["state"] == "up" && status["queued"] == 0);
}

#[test]
fn an_interface_that_this_run_has_not_opened_is_not_up() {
    let server = format!("{LIMIT}[modbus_server]\nlisten = '127.0.0.1:0'\n{REGISTER}\n");
    let site = Site::with_plant(&server);
    let _run = site.start("run plant.toml --sim");
    wait_until_down(&site, "modbus_server", "--publish");
    site.write("plant.toml", format!("{server}[web]\nlisten = 0"));
    site.run("reload plant.toml").expect_status(0);
    wait_until_down(&site, "web", "the next start");
}

#[test]
fn the_control_socket_and_the_token_are_made_anew_when_the_store_is_deleted() {
    let site = Site::with_plant(&format!("{LIMIT}[web]\nlisten = 0"));
    let mut web = Served::start(&site, "run plant.toml --json");
    fs::rename(site.path("plant.state"), site.path("deleted")).unwrap();
    fs::remove_dir_all(site.path("deleted")).unwrap();
    wait_for_alarm(&mut web.program, "control_socket", "active");
    wait_for_alarm(&mut web.program, "control_socket", "cleared");
    site.run("points plant.toml").expect_status(0);
    let fresh = wait_until("the token", || fs::read_to_string(site.path("plant.state/token")).ok());
    let old = std::mem::replace(&mut web.token, fresh.trim().into());
    wait_until("its use", || (web.with_token("POST", "/api/token", "").0 == 204).then_some(()));
    web.token = old;
    assert_eq!(web.with_token("POST", "/api/token", "").0, 401);
    web.program.stop().expect_status(0);
    assert!(!site.path("plant.state/control.sock").exists());
}

#[test]
fn a_control_socket_that_has_no_place_keeps_trying() {
    let site = Site::with_plant(&format!("{LIMIT}store = {{ dir = 'blocked/state' }}"));
    site.write("blocked", "");
    let mut command = site.command("run plant.toml --json");
    command.env("TMPDIR", site.path("blocked"));
    let mut run = Started::new(command);
    wait_for_alarm(&mut run, "control_socket", "active");
    fs::remove_file(site.path("blocked")).unwrap();
    wait_for_alarm(&mut run, "control_socket", "cleared");
    site.run("points plant.toml").expect_status(0);
}

/// An interface that fails in the way that it is told, once.
struct Flaky {
    mishap: Mutex<Option<&'static str>>,
    openings: AtomicUsize,
    points_seen: AtomicUsize,
}

static FLAKY: Flaky = Flaky {
    mishap: Mutex::new(None),
    openings: AtomicUsize::new(0),
    points_seen: AtomicUsize::new(0),
};

impl Flaky {
    fn is_told(&self, mishap: &str) -> bool {
        self.mishap.lock().unwrap().take_if(|told| *told == mishap).is_some()
    }
}

impl Section for Flaky {
    fn key(&self) -> &'static str {
        "flaky"
    }

    fn parse(&self, _: &Table<'_>, _: &SectionContext<'_>, _: &mut Sections) {}
}

impl Interface for Flaky {
    fn prepare(&self, setup: &mut Setup, context: &InterfaceContext<'_>) -> Option<Opener> {
        context.subscribe(setup, "the flaky consumer", Waker::default(), || FlakyConsumer);
        let health = context.health.clone();
        Some(Arc::new(move || {
            assert!(!FLAKY.is_told("opening"), "on purpose");
            FLAKY.openings.fetch_add(1, SeqCst);
            health.set_up();
            let health = health.clone();
            Ok(Box::pin(async move {
                while !FLAKY.is_told("failure") {
                    assert!(!FLAKY.is_told("network task"), "on purpose");
                    if FLAKY.is_told("connection") {
                        health.spawn(async { panic!("on purpose") });
                    }
                    tokio::time::sleep(Duration::from_millis(10)).await;
                }
                "a failure, on purpose".into()
            }))
        }))
    }
}

struct FlakyConsumer;

impl Consumer for FlakyConsumer {
    fn layout(&mut self, _: &Arc<Layout>, _: Now) {}

    fn point(&mut self, _: PointId, _: Sample, _: Now) {
        FLAKY.points_seen.fetch_add(1, SeqCst);
    }

    fn step(&mut self, now: Now) -> scanloop_sdk::Instant {
        assert!(!FLAKY.is_told("consumer"), "on purpose");
        now.instant + Duration::from_millis(10)
    }
}

#[test]
fn each_part_of_any_interface_is_restarted_after_a_panic_with_an_alarm() {
    let site = Site::with_plant(&format!("{LIMIT}[flaky]"));
    let file = site.path("plant.toml");
    let reader = PlantReader { plugins: Plugins::new(&[]), sections: vec![&FLAKY] };
    let plant = Arc::new(reader.load(&file).unwrap());
    let store = Arc::new(Store::claim(&plant.store.dir, &[]).unwrap());
    let mut setup = Setup::new(plant, Arc::new(RealTime), real_port);
    setup.keep_in(store.clone());
    let exposure = Exposure { is_simulated: false, publishes: true };
    *FLAKY.mishap.lock().unwrap() = Some("opening");
    let _interfaces =
        Interfaces::open(&[&FLAKY], &mut setup, &store, exposure, Arc::new(|_| Ok(Vec::new())))
            .unwrap();
    let _controller = Controller::start(setup).unwrap();

    for (mishap, openings) in
        [("opening", 1), ("failure", 2), ("network task", 3), ("connection", 3), ("consumer", 4)]
    {
        *FLAKY.mishap.lock().unwrap() = Some(mishap).filter(|mishap| *mishap != "opening");
        wait_until(mishap, || {
            let events = get(&file, "/api/journal");
            let mut texts = events.as_array()?.iter().filter_map(|event| event["text"].as_str());
            texts
                .find(|text| {
                    ["interface_down", mishap, "on purpose"].iter().all(|part| text.contains(part))
                })
                .map(drop)
        });
        wait_until("its return", || {
            let is_up = get(&file, "/api/status")["interfaces"][0]["state"] == "up";
            (is_up && FLAKY.openings.load(SeqCst) == openings).then_some(())
        });
        // Acknowledged, so that the next failure is a new alarm.
        Client::connect(&file, false)
            .unwrap()
            .call(Method::POST, "/api/alarms/*/ack", &json!({}))
            .unwrap();
    }
    wait_until("the point, anew", || (FLAKY.points_seen.load(SeqCst) == 2).then_some(()));
    assert_eq!(get(&file, "/api/points/limit")["quality"], "good");
}

fn get(plant: &Path, route: &str) -> Json {
    let answer = Client::connect(plant, false).unwrap().call(Method::GET, route, &json!({}));
    serde_json::from_str(&answer.unwrap()).unwrap()
}
