//! Store files that belong to someone else, and root in the service's store.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{MetadataExt, PermissionsExt, chown},
        process::CommandExt,
    },
    path::Path,
    process::Command,
};

use rustix::process::{Signal, geteuid};
use scanloop_test_support::outside;

use crate::{
    program::{Started, wait_until},
    stored_plant::{RUN, StoredPlant, line, sample, store_alarm},
};

const NOBODY: u32 = 65_534;
/// MQTT has no broker, so its messages wait in the store.
const INTERFACES: &str = "web.listen = '127.0.0.1:0'\nmqtt.url = 'mqtt://127.0.0.1:9'";
const COUNTERS: &str = "logic = [{ name = 'counter', plugin = './libmoody.so', params = { retains = true } }, \
                        { name = 'stateless', plugin = './libmoody.so' }]";

/// A plant whose controller is not root. Under root it runs as `nobody`, and a file is closed to it
/// by giving that to root. Otherwise it runs as this user, and the file's mode closes it.
struct Service {
    plant: StoredPlant,
    is_root: bool,
}

impl Service {
    fn new(more: &str) -> Self {
        let (plant, is_root) = (StoredPlant::new(more), geteuid().is_root());
        // The build folder may be closed to others.
        let (built, program) = (env!("CARGO_BIN_EXE_scanloop"), plant.site.path("scanloop"));
        if fs::hard_link(built, &program).is_err() {
            assert!(Command::new("cp").arg(built).arg(program).status().unwrap().success());
        }
        if is_root {
            chown(plant.site.path(""), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        Self { plant, is_root }
    }

    fn start(&self, arguments: &str) -> Started {
        let (site, mut command) =
            (&self.plant.site, Command::new(self.plant.site.path("scanloop")));
        command.args(arguments.split(' ')).current_dir(site.path(""));
        command.env("TMPDIR", site.path("")).env_remove("RUST_LOG");
        if self.is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        Started::new(command)
    }

    fn fill_store(&self) {
        let mut run = self.start(RUN);
        self.plant.fill_store(&mut run);
        run.stop().expect_status(0);
    }

    /// An empty name is the store's folder.
    fn close(&self, name: &str) {
        let path = self.plant.site.path("plant.state").join(name);
        if self.is_root {
            chown(&path, Some(0), Some(0)).unwrap();
        }
        fs::set_permissions(path, Permissions::from_mode(if self.is_root { 0o700 } else { 0 }))
            .unwrap();
    }

    /// Runs the very command that the message recommends.
    #[track_caller]
    fn follow_advice(&self, message: &str) {
        let store = self.plant.site.path("plant.state").canonicalize().unwrap();
        let remedy = if self.is_root { "sudo chown -R nobody:" } else { "chmod -R u+rwX" };
        assert!(message.contains(&format!("`{remedy} {}`", store.display())), "{message}");
        assert!(message.contains(if self.is_root { "belongs to root" } else { "belongs to" }));
        let mut words = remedy.trim_start_matches("sudo ").split(' ');
        assert!(
            Command::new(words.next().unwrap()).args(words).arg(store).status().unwrap().success()
        );
    }

    #[track_caller]
    fn assert_nothing_is_set_aside(&self) {
        let files = self.plant.files();
        assert!(files.iter().all(|file| !file.contains("corrupt")), "{files:?}");
    }
}

#[test]
fn a_variable_whose_file_is_closed_is_not_good_until_that_is_read_or_it_is_set() {
    let service = Service::new("");
    service.fill_store();
    let (plant, stored) = (&service.plant, service.plant.read("variables.json"));
    service.close("variables.json");
    let mut run = service.start(RUN);
    let unknown = sample(&mut run, "limit", "bad");
    assert!(unknown["value"].is_null() && unknown["reason"].to_string().contains("variables.json"));
    let message = store_alarm(&mut run, "*.json", "active");
    plant.site.run("set plant.toml other 7").expect_status(1).expect_stderr(&["not survive"]);
    assert_eq!(sample(&mut run, "other", "good")["value"], 7);
    assert!(!service.is_root || plant.read("variables.json") == stored);

    service.follow_advice(&message);
    assert_eq!(sample(&mut run, "limit", "good")["value"], 12);
    assert_eq!(sample(&mut run, "level1", "good")["value"], 1);
    store_alarm(&mut run, "*.json", "cleared");
    run.stop().expect_status(0);
    let mut run = service.start(RUN);
    assert_eq!(
        ["limit", "other"].map(|name| sample(&mut run, name, "good")["value"].clone()),
        [12, 7]
    );
    service.assert_nothing_is_set_aside();
}

#[test]
fn logic_waits_for_its_closed_state_and_goes_on_from_it() {
    let service = Service::new(COUNTERS);
    fs::copy(crate::fixtures::library("moody"), service.plant.site.path("libmoody.so")).unwrap();
    let mut run = service.start(RUN);
    run.wait_for("a count", |line| {
        line["point"] == "counter.cycles" && line["value"].as_f64() > Some(20.0)
    });
    run.stop().expect_status(0);
    service.close("logic.json");
    let mut run = service.start(RUN);
    line(&mut run, "the reason", |line| {
        line["point"] == "counter.cycles" && line["reason"].to_string().contains("logic.json")
    });
    let message = store_alarm(&mut run, "*.json", "active");
    sample(&mut run, "stateless.cycles", "good");
    service.plant.site.run("set plant.toml limit 7").expect_status(0);
    service.follow_advice(&message);
    assert!(sample(&mut run, "counter.cycles", "good")["value"].as_f64() > Some(20.0));
    service.assert_nothing_is_set_aside();
}

#[test]
fn a_meter_that_is_replaced_while_the_ids_are_closed_is_noticed_later() {
    let service = Service::new("");
    service.fill_store();
    service.close("meters.json");
    service.plant.bus.meters()[0].replace();
    let mut run = service.start(RUN);
    sample(&mut run, "flat1.voltage", "good");
    service.follow_advice(&store_alarm(&mut run, "*.json", "active"));
    service.plant.wait_for_event(&["flat1: the meter has been replaced"]);
}

#[test]
fn closed_databases_keep_what_they_held_and_get_what_came_meanwhile() {
    let service = Service::new(INTERFACES);
    service.fill_store();
    let (plant, files) = (&service.plant, ["journal.db", "history.db", "mqtt.db"]);
    files.iter().chain(&["token"]).for_each(|file| service.close(file));
    service
        .start("export plant.toml")
        .finish()
        .expect_status(1)
        .expect_stderr(&["history.db: it belongs to"]);
    plant.count_on();
    let mut run = service.start(RUN);
    let messages = files.map(|file| store_alarm(&mut run, file, "active"));
    assert!(messages.iter().all(|message| message.contains("it belongs to")), "{messages:?}");
    line(&mut run, "the token's owner", |line| {
        line["alarm"] == "interface_down"
            && line["message"].to_string().contains("token: it belongs to")
    });
    sample(&mut run, "flat1.energy_total", "good");
    plant.count_on();
    plant.site.run("set plant.toml limit 7").expect_status(0);

    service.follow_advice(&messages[0]);
    files.iter().for_each(|file| drop(store_alarm(&mut run, file, "cleared")));
    plant.wait_for_alarms(["acked", "shelved"]);
    run.stop().expect_status(0);
    assert!(plant.has_total("9123.51") && plant.has_total("9123.52"));
    ["it was set to 12", "it was set to 7"].iter().for_each(|text| plant.wait_for_event(&[text]));
    let _run = service.start(RUN);
    assert_eq!(plant.alarms(), ["acked", "shelved"]);
    service.assert_nothing_is_set_aside();
}

#[test]
fn a_closed_folder_stops_no_metering_and_is_locked_and_read_once_it_opens() {
    let service = Service::new("");
    service.fill_store();
    service.close("");
    let mut run = service.start(RUN);
    sample(&mut run, "limit", "bad");
    sample(&mut run, "flat1.energy_total", "good");
    service.follow_advice(&store_alarm(&mut run, "journal.db", "active"));
    assert_eq!(sample(&mut run, "limit", "good")["value"], 12);
    service.plant.wait_for_alarms(["acked", "shelved"]);
    service.start(RUN).finish().expect_status(1).expect_stderr(&["already running"]);
    service.assert_nothing_is_set_aside();
}

#[track_caller]
fn assert_all_is_nobodys(store: &Path) {
    let files = fs::read_dir(store).unwrap().map(|entry| entry.unwrap().path());
    // A draft is root's for a moment.
    for path in files.chain([store.into()]).filter(|path| path.extension() != Some("new".as_ref()))
    {
        let found = path.metadata().unwrap();
        assert_eq!((found.uid(), found.gid()), (NOBODY, NOBODY), "{path:?}");
    }
}

#[test]
fn what_root_makes_in_the_services_store_is_the_services() {
    let Some(()) = outside::root() else { return };
    let service = Service::new(INTERFACES);
    let (plant, store) = (&service.plant, service.plant.site.path("plant.state"));
    let mut run = plant.site.start(RUN);
    plant.fill_store(&mut run);
    let files = plant.files();
    for file in ["token", "control.sock", "mqtt.db", "history.db-wal", "journal.db-shm"] {
        assert!(files.contains(&file.into()), "{file} is not among {files:?}");
    }
    assert_all_is_nobodys(&store);
    run.signal(Signal::KILL);
    run.finish();

    // An export makes the index anew.
    fs::remove_file(store.join("history.db-shm")).unwrap();
    assert!(plant.has_total("9123.51"));
    assert_all_is_nobodys(&store);

    for file in ["meters.json", "mqtt.db"] {
        ["", "-wal", "-shm"]
            .iter()
            .for_each(|end| drop(fs::remove_file(store.join(file.to_owned() + end))));
        fs::write(store.join(file), "copied here by root, and no good").unwrap();
    }
    let run = plant.site.start(RUN);
    let set_aside = || plant.files().iter().filter(|file| file.ends_with("corrupt-1")).count();
    wait_until("two files set aside", || (set_aside() == 2).then_some(()));
    run.stop().expect_status(0);
    assert_all_is_nobodys(&store);

    let mut run = service.start(RUN);
    assert_eq!(sample(&mut run, "limit", "good")["value"], 12);
    assert_eq!(plant.alarms(), ["acked", "shelved"]);
    service.start("set plant.toml limit 13").finish().expect_status(0);
    let log = run.stop().expect_status(0).stderr;
    assert!(!log.contains("belongs to"), "{log}");
}
