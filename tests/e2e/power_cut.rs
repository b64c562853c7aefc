//! The running program's store, when the program is killed, the power is cut or the disk gives out.

use std::{collections::BTreeSet, fs, thread, time::Duration};

use rusqlite::Connection;
use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, prlimit};
use scanloop_base::clock::Now;
use scanloop_sim::{Bus, Protocol, serve::Server};
use serde_json::Value as Json;

use crate::{
    bench::{bus_table, meters, on_tcp},
    program::{Site, Started, wait_until},
    recording::{export, time},
    stored_plant::{RUN, StoredPlant, sample},
    volatile_disk::VolatileDisk,
};

const FLUSH: i64 = 200;
/// For a loaded machine. That `flush` itself is kept to is tested in virtual time.
const GRACE: i64 = 1500;
const KILLS_A_STORE: usize = 5;

/// One meter, a variable to set, and an alarm to acknowledge for each kill.
fn plant() -> (Site, Bus, Server) {
    let bus = meters(Protocol::ModbusTcp, 19_200, [1]);
    let (server, port) = on_tcp(&bus);
    let levels: String = (0..KILLS_A_STORE)
        .map(|number| format!("{{ name = 'level{number}', initial = 1 }}, "))
        .collect();
    let plant = format!(
        "timezone = 'UTC'\nscan.cycle = '20ms'\nstore.flush = '{FLUSH}ms'\n\
         variable = [{levels}{{ name = 'limit', initial = 0 }}]\n\
         alarm = [{{ name = 'high', point = 'level*', above = 0 }}]\n{}",
        bus_table("modbus", &port, "", "flat", [1], "period = '100ms'")
    );
    (Site::with_plant(&plant), bus, server)
}

fn count_on(bus: &Bus) {
    bus.meters()[0].fixed.as_mut().unwrap().total += 1;
}

fn pid(run: &Started) -> Pid {
    Pid::from_raw(run.pid() as i32).unwrap()
}

/// The time and the value of each good total that differs from the one before.
fn totals(lines: &[Json]) -> Vec<(String, String)> {
    let good = lines
        .iter()
        .filter(|line| line["point"] == "flat1.energy_total" && line["quality"] == "good");
    let mut totals: Vec<_> = good
        .map(|line| (line["time"].as_str().unwrap().into(), line["value"].to_string()))
        .collect();
    totals.dedup_by(|next, before: &mut (String, String)| next.1 == before.1);
    totals
}

fn stored_totals(site: &Site) -> BTreeSet<String> {
    export(site, "--points flat1.energy_total").into_iter().map(|row| row[2].clone()).collect()
}

/// Gives the number of confirmations, and of samples that had to be there. With an odd seed, each kill
/// is a power cut.
fn kill_again_and_again(seed: u64) -> [usize; 2] {
    let ((site, bus, _server), mut random) = (plant(), fastrand::Rng::with_seed(seed));
    let (mut limits, mut acked, mut due, mut next_limit) =
        (vec![0], Vec::new(), BTreeSet::new(), 1..);
    let mut old_samples = 0;
    let first_limit = |lines: &[Json]| {
        lines.iter().find(|line| line["point"] == "limit").map(|line| line["value"].as_i64())
    };
    for kill in 0..KILLS_A_STORE {
        let disk = (seed % 2 == 1).then(|| VolatileDisk::switch_on(&site));
        let run = disk.as_ref().map_or_else(|| site.start(RUN), |disk| disk.start(RUN, None));
        let (confirmed, victim) = (*limits.last().unwrap(), pid(&run));
        // Many die young, in the making or the recovery of the store.
        let life = if random.u8(..3) == 0 { random.u64(..300) } else { random.u64(300..3500) };
        let killer = thread::spawn(move || {
            thread::sleep(Duration::from_millis(life));
            let now = Now::real().wall.unix_millis();
            kill_process(victim, Signal::KILL).map(|()| now).unwrap()
        });
        let level = format!("level{kill}");
        while !killer.is_finished() {
            count_on(&bus);
            let limit = next_limit.next().unwrap();
            limits.extend(
                (site.run(&format!("set plant.toml limit {limit}")).status == Some(0))
                    .then_some(limit),
            );
            if limits.last() > Some(&(confirmed + 1))
                && !acked.contains(&level)
                && site.run(&format!("ack plant.toml high {level}")).status == Some(0)
            {
                acked.push(level.clone());
            }
            thread::sleep(Duration::from_millis(random.u64(..200)));
        }
        let (killed, output) = (killer.join().unwrap(), run.finish().stdout);
        disk.into_iter().for_each(VolatileDisk::lose_power);
        let lines: Vec<Json> =
            output.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
        assert!(first_limit(&lines).is_none_or(|first| first >= Some(confirmed)), "{seed} {kill}");

        let old = totals(&lines)
            .into_iter()
            .filter(|(at, _)| time(at).unix_millis() < killed - FLUSH - GRACE);
        due.extend(
            old.inspect(|_| old_samples += 1)
                .map(|(_, total)| total.trim_end_matches(".0").to_owned()),
        );
        let stored = stored_totals(&site);
        assert!(stored.is_superset(&due), "{seed} {kill}: {:?}", due.difference(&stored));
        due = stored;
        let events: Vec<_> =
            export(&site, "--events").into_iter().map(|row| row[3].clone()).collect();
        assert!(
            limits[1..].iter().all(|limit| events.contains(&format!("it was set to {limit}"))),
            "{events:?}"
        );
        for file in ["history.db", "journal.db"].map(|name| site.path("plant.state").join(name)) {
            if file.exists() {
                let check = Connection::open(file).unwrap().pragma_query_value(
                    None,
                    "integrity_check",
                    |row| row.get(0),
                );
                assert_eq!(check, Ok("ok".to_owned()));
            }
        }
    }
    let mut run = site.start("run plant.toml --json");
    assert!(run.wait_for_point("limit", "good")["value"].as_i64() >= limits.last().copied());
    let alarms = wait_until("the alarms", || {
        Some(site.run("alarms plant.toml --json").json())
            .filter(|alarms| alarms.len() >= KILLS_A_STORE)
    });
    for level in &acked {
        assert!(
            alarms.iter().any(|alarm| alarm["point"] == **level && alarm["state"] == "acked"),
            "{level}: {alarms:?}"
        );
    }
    let files =
        fs::read_dir(site.path("plant.state")).unwrap().map(|entry| entry.unwrap().file_name());
    assert!(!format!("{:?}", files.collect::<Vec<_>>()).contains("corrupt"));
    [limits.len() - 1 + acked.len(), old_samples]
}

#[test]
fn fifty_kills_and_power_cuts_lose_nothing_that_was_confirmed_or_older_than_flush() {
    let stores: Vec<_> = (0..50 / KILLS_A_STORE as u64)
        .map(|seed| thread::spawn(move || kill_again_and_again(seed)))
        .collect();
    let checked: Vec<_> = stores.into_iter().map(|store| store.join().unwrap()).collect();
    assert!((0..2).all(|kind| checked.iter().any(|counts| counts[kind] > 0)), "{checked:?}");
}

/// What a power cut costs of the things that were confirmed or flushed.
fn lost_in_a_power_cut(ignored_syncs: Option<&str>) -> Vec<&'static str> {
    let plant = StoredPlant::new("");
    let disk = VolatileDisk::switch_on(&plant.site);
    let mut run = disk.start(RUN, ignored_syncs);
    plant.fill_store(&mut run);
    run.signal(Signal::KILL);
    run.finish();
    disk.lose_power();
    let has_history = plant.has_total("9123.51");
    let has_events = plant.events().contains(&"other: it was set to 12".into());
    let mut run = plant.site.start(RUN);
    let kept = [
        (
            "sets",
            ["limit", "other"].iter().all(|name| sample(&mut run, name, "good")["value"] == 12),
        ),
        ("acknowledgements", plant.alarms() == ["acked", "shelved"]),
        ("events", has_events),
        ("history", has_history),
    ];
    kept.into_iter().filter(|(_, is_kept)| !is_kept).map(|(what, _)| what).collect()
}

#[test]
fn a_power_cut_loses_nothing_that_was_confirmed_or_flushed() {
    assert_eq!(lost_in_a_power_cut(None), [""; 0]);
}

#[test]
fn the_power_cut_shows_each_sync_that_is_missing() {
    let everything = ["sets", "acknowledgements", "events", "history"];
    for (ignored, lost) in [
        ("", &everything[..]),
        ("/", &everything),
        ("variables.json", &["sets"]),
        ("journal.db-wal", &["acknowledgements", "events"]),
        ("history.db-wal", &["history"]),
    ] {
        assert_eq!(lost_in_a_power_cut(Some(ignored)), lost, "without the syncs of `{ignored}`");
    }
}

#[test]
fn a_disk_that_takes_no_more_raises_an_alarm_and_stops_nothing_and_recording_resumes() {
    let (site, bus, _server) = plant();
    let mut run = site.start("run plant.toml --json");
    wait_until("a stored total", || stored_totals(&site).contains("9123.51").then_some(()));
    let unlimited = getrlimit(Resource::Fsize);
    prlimit(Some(pid(&run)), Resource::Fsize, Rlimit { current: Some(0), ..unlimited }).unwrap();
    count_on(&bus);
    let is_alarm = |line: &Json| line["alarm"] == "store_failed" && line["point"] == "history.db";
    run.wait_for("the alarm", |line| is_alarm(line) && line["state"] == "active");
    count_on(&bus);
    run.wait_for("the next total", |line| line["value"] == 9123.53);
    assert!(!stored_totals(&site).contains("9123.52"));

    prlimit(Some(pid(&run)), Resource::Fsize, unlimited).unwrap();
    run.wait_for("the alarm's end", |line| is_alarm(line) && line["state"] != "active");
    run.stop().expect_status(0);
    assert!(stored_totals(&site).is_superset(&["9123.52", "9123.53"].map(String::from).into()));
}

#[test]
fn a_store_from_a_newer_version_is_refused_untouched() {
    let (site, _bus, _server) = plant();
    site.run("run plant.toml --for 100ms").expect_status(0);
    Connection::open(site.path("plant.state/history.db"))
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    let contents = || -> BTreeSet<_> {
        let files =
            fs::read_dir(site.path("plant.state")).unwrap().map(|entry| entry.unwrap().path());
        files.map(|path| (fs::read(&path).ok(), path)).collect()
    };
    let before = contents();
    for command in ["run plant.toml --for 100ms", "export plant.toml"] {
        site.run(command).expect_status(2).expect_stderr(&["newer scanloop"]);
    }
    assert!(contents() == before);
}

#[test]
fn a_simulation_is_exported_from_its_scratch_store_and_never_reaches_the_plants() {
    let (site, _bus, _server) = plant();
    let mut run = site.start("run plant.toml --sim --json");
    run.wait_for_point("flat1.voltage", "good");
    wait_until("a sample", || {
        export(&site, "--sim").iter().any(|row| row[3..] == ["V", "good"]).then_some(())
    });
    assert!(export(&site, "--sim --events").iter().any(|row| row[1] == "start"));
    assert!(export(&site, "--sim --events --to yesterday").is_empty());
    assert!(export(&site, "").is_empty());
}
