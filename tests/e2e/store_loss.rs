//! Store files that are deleted, emptied or corrupt, a disk that is full, and a recorder that panics.

use std::{
    fs::{self, File},
    io::Write,
    process::Command,
};

use rustix::process::Signal;
use scanloop_test_support::outside;

use crate::{
    program::{Started, wait_until},
    stored_plant::{RUN, StoredPlant, sample, store_alarm},
};

fn kill(run: Started) {
    run.signal(Signal::KILL);
    run.finish();
}

#[test]
fn a_store_that_is_deleted_while_nothing_is_written_is_made_anew() {
    let plant = StoredPlant::new("web.listen = '127.0.0.1:0'\nmqtt.url = 'mqtt://127.0.0.1:9'");
    let (site, mut run) = (&plant.site, plant.site.start(RUN));
    plant.fill_store(&mut run);
    let ids = plant.read("meters.json");
    // The controller may make a file while the others are being deleted.
    wait_until("the deletion", || fs::remove_dir_all(site.path("plant.state")).ok());
    for file in ["history.db", "journal.db", "mqtt.db", "variables.json", "meters.json"] {
        assert!(store_alarm(&mut run, file, "active").contains("deleted"));
        store_alarm(&mut run, file, "cleared");
        plant.wait_for_event(&[&format!("{file}: it has been deleted")]);
    }
    plant.wait_for_event(&["the store", "has been deleted, and is made anew"]);
    site.run(RUN).expect_status(1).expect_stderr(&["already running"]);
    assert_eq!(plant.alarms(), ["acked", "shelved"]);
    let is_back = || !plant.read("token").is_empty() && plant.read("meters.json") == ids;
    wait_until("the token and the ids", || is_back().then_some(()));
    plant.count_on();
    wait_until("a new total", || plant.has_total("9123.52").then_some(()));

    kill(run);
    let mut run = site.start(RUN);
    assert_eq!(sample(&mut run, "limit", "good")["value"], 12);
    assert_eq!(plant.alarms(), ["acked", "shelved"]);
}

#[test]
fn files_that_are_emptied_while_running_are_made_anew() {
    for emptied in [&[""][..], &["", "-wal", "-shm"]] {
        let plant = StoredPlant::new("");
        let (site, mut run) = (&plant.site, plant.site.start(RUN));
        plant.fill_store(&mut run);
        let names =
            emptied.iter().flat_map(|end| ["history", "journal"].map(|db| format!("{db}.db{end}")));
        // Paused, so that it can't make a file anew between two of these.
        run.signal(Signal::STOP);
        names
            .chain(["variables.json".into()])
            .for_each(|name| site.write(&format!("plant.state/{name}"), ""));
        run.signal(Signal::CONT);
        for file in ["history.db", "journal.db"] {
            assert!(store_alarm(&mut run, file, "cleared").contains("emptied"));
            plant.wait_for_event(&[&format!("{file}: it has been emptied")]);
        }
        plant.count_on();
        wait_until("a new total", || plant.has_total("9123.52").then_some(()));
        wait_until("the variables", || plant.read("variables.json").contains("12").then_some(()));
        kill(run);
        let _run = site.start(RUN);
        assert_eq!(plant.alarms(), ["acked", "shelved"]);
    }
}

#[test]
fn a_file_that_is_replaced_by_an_older_copy_is_written_anew() {
    let plant = StoredPlant::new("");
    let (site, mut run) = (&plant.site, plant.site.start(RUN));
    plant.fill_store(&mut run);
    let older = plant.read("variables.json");
    site.run("set plant.toml limit 3").expect_status(0);
    let newer = plant.read("variables.json");
    site.write("older", older);
    fs::rename(site.path("older"), site.path("plant.state/variables.json")).unwrap();
    assert!(store_alarm(&mut run, "variables.json", "active").contains("was replaced"));
    wait_until("the newer file", || (plant.read("variables.json") == newer).then_some(()));
}

#[test]
fn a_deleted_write_ahead_log_costs_nothing() {
    let plant = StoredPlant::new("");
    let (site, mut run) = (&plant.site, plant.site.start(RUN));
    plant.fill_store(&mut run);
    fs::remove_file(site.path("plant.state/journal.db-wal")).unwrap();
    site.run("set plant.toml limit 13").expect_status(0);
    kill(run);
    let events = plant.events().join("\n");
    assert!(
        ["set to 12", "set to 13", "log has been deleted"].iter().all(|text| events.contains(text)),
        "{events}"
    );
}

#[test]
fn what_was_emptied_or_corrupted_between_two_runs_gives_an_alarm_and_an_event() {
    let entry = r#"{"format": 1, "entries": {"limit": {"no": "value"}}}"#;
    for (file, contents, text) in [
        ("variables.json", "{\"format\": 1, \"entr", "has its initial value"),
        ("variables.json", entry, "its entry limit is corrupt"),
        ("history.db", "", "emptied"),
    ] {
        let plant = StoredPlant::new("");
        plant.site.write(&format!("plant.state/{file}"), contents);
        let mut run = plant.site.start(RUN);
        assert!(store_alarm(&mut run, file, "active").contains(text));
        plant.wait_for_event(&[&format!("{file}: it"), text]);
        assert_eq!(sample(&mut run, "limit", "good")["value"], 5);
    }
}

#[test]
fn a_panic_in_the_recorder_restarts_it_and_loses_nothing_that_it_held() {
    let plant = StoredPlant::new("");
    let site = &plant.site;
    let text = fs::read_to_string(site.path("plant.toml")).unwrap();
    site.write("plant.toml", text.replace("'200ms'", "'1h'"));
    let mut command = site.command(RUN);
    command.env("SCANLOOP_PANICS", site.path("panics"));
    let mut run = Started::new(command);
    sample(&mut run, "flat1.energy_total", "good");
    plant.count_on();
    run.wait_for("a total", |line| line["value"] == 9123.52);
    // By the next poll's end, the recorder has that total in its open batch.
    plant.count_on();
    run.wait_for("a total", |line| line["value"] == 9123.53);
    assert!(!plant.has_total("9123.52"));
    site.write("panics/the history", "");
    assert!(store_alarm(&mut run, "history.db", "active").contains("a test has asked for it"));
    assert!(plant.has_total("9123.52"));
    plant.wait_for_event(&["history.db: the recorder has failed, and is restarted"]);
    store_alarm(&mut run, "history.db", "cleared");
    plant.count_on();
    run.wait_for("a total", |line| line["value"] == 9123.54);
    run.stop().expect_status(0);
    assert!(plant.has_total("9123.54"));
}

#[test]
fn a_start_on_a_full_disk_keeps_acknowledgements_and_an_export_needs_no_space() {
    let Some(()) = outside::own_mounts() else { return };
    for (signal, keeps_index) in [(Signal::TERM, true), (Signal::KILL, true), (Signal::KILL, false)]
    {
        let plant = StoredPlant::new("");
        let (site, store) = (&plant.site, plant.site.path("plant.state"));
        fs::create_dir(&store).unwrap();
        let mount = ["-t", "tmpfs", "-o", "size=2m,nr_inodes=64", "tmpfs"];
        assert!(Command::new("mount").args(mount).arg(&store).status().unwrap().success());
        let mut run = site.start(RUN);
        plant.fill_store(&mut run);
        run.signal(signal);
        run.finish();
        assert_eq!(store.join("journal.db-wal").exists(), signal == Signal::KILL);
        if !keeps_index {
            ["history.db-shm", "journal.db-shm"]
                .iter()
                .for_each(|file| fs::remove_file(store.join(file)).unwrap());
        }
        let ballast = store.join("ballast");
        fs::create_dir(&ballast).unwrap();
        let mut file = File::create(ballast.join("bytes")).unwrap();
        while file.write_all(&[1; 512]).is_ok() {}
        drop(file);
        let can_export =
            || plant.has_total("9123.51") && plant.events().join("").contains("set to 12");
        if keeps_index {
            assert!(can_export(), "{signal:?}");
        } else {
            // Without a free inode, not even an empty index can be made.
            assert!((0..64).any(|number| File::create(ballast.join(number.to_string())).is_err()));
            assert!(can_export());
        }

        plant.count_on();
        let mut run = site.start(RUN);
        assert_eq!(plant.alarms(), ["acked", "shelved"]);
        assert_eq!(sample(&mut run, "limit", "good")["value"], 12);
        // The history may get the space of a log that the journal has closed.
        wait_until("the alarm or the total", || {
            let alarms = site.run("alarms plant.toml").stdout;
            (alarms.contains("history.db") || plant.has_total("9123.52")).then_some(())
        });
        assert!(can_export());
        fs::remove_dir_all(ballast).unwrap();
        wait_until("the waiting total", || plant.has_total("9123.52").then_some(()));
        run.stop().expect_status(0);
        let run = site.start(RUN);
        assert_eq!(plant.alarms(), ["acked", "shelved"]);
        kill(run);
        assert!(Command::new("umount").arg(&store).status().unwrap().success());
    }
}
