//! A driver that fails in a running controller costs only its own bus, and is never silent.

use std::{fs, sync::atomic::Ordering::SeqCst};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value as Json;

use crate::{
    program::{Started, children_of, wait_until},
    rogue::{RogueSite, each, is_alive},
};

const HOLDS_RELAY: &str = "[[logic]]\nname = 'holder'\nplugin = './moody.so'\n\
                           watchdog = '1m'\noutputs = { on = 'tank1.relay' }\nfallback = { on = false }";

fn start(rogue: &RogueSite) -> Started {
    let mut run = rogue.site.start("run plant.toml --json");
    run.wait_for_point("tank2.level", "good");
    run
}

fn bus_status(rogue: &RogueSite, name: &str) -> Json {
    let status = rogue.site.run("status plant.toml --json").expect_status(0).json().remove(0);
    status["buses"].as_array().unwrap().iter().find(|bus| bus["name"] == name).unwrap().clone()
}

fn wait_for_online(run: &mut Started, device: &str, is_online: bool) -> Json {
    let point = format!("{device}.online");
    run.wait_for(&format!("{point} = {is_online}"), |line| {
        line["point"] == point && line["value"] == is_online
    })
}

/// The active `driver_failed` of the rogue's bus, as text.
fn alarm(rogue: &RogueSite) -> Option<String> {
    let alarms = rogue.site.run("alarms plant.toml --json").expect_status(0).json();
    let is_it = |alarm: &Json| alarm["alarm"] == "driver_failed" && alarm["state"] == "active";
    alarms.into_iter().find(is_it).map(|alarm| alarm.to_string())
}

#[track_caller]
fn expect_alarm(rogue: &RogueSite, cause: &str) {
    let alarm = wait_until("driver_failed", || alarm(rogue));
    assert!(alarm.contains("bus tanks: the driver `rogue`") && alarm.contains(cause), "{alarm}");
}

fn expect_recovery(rogue: &RogueSite) {
    wait_until("the alarm's end", || alarm(rogue).is_none().then_some(()));
    wait_until("good values", || {
        let points = rogue.site.run("points plant.toml tank* --json").json();
        let is_well = |point: &Json| {
            point["quality"] == "good" || point["point"].as_str().unwrap().ends_with(".id")
        };
        points.iter().all(is_well).then_some(())
    });
    assert_eq!(bus_status(rogue, "tanks")["state"], "running");
}

/// The other bus has answered each of its polls, and goes on while the rogue's is down.
fn expect_other_bus_unharmed(rogue: &RogueSite, run: &mut Started) {
    let before = bus_status(rogue, "modbus")["readings"].as_u64();
    let bus = wait_until("more readings", || {
        Some(bus_status(rogue, "modbus")).filter(|bus| bus["readings"].as_u64() > before)
    });
    assert!(bus["timeouts"] == 0 && bus["bad_frames"] == 0 && bus["failures"] == 0, "{bus}");
    run.wait_for_point("flat1.voltage", "good");
    let voltages = run.seen.iter().filter(|line| line["point"] == "flat1.voltage");
    assert!(
        voltages.skip_while(|line| line["quality"] != "good").all(|line| line["quality"] == "good")
    );
}

/// Stops the controller, and gives the journal's lines about drivers.
fn stop(rogue: &RogueSite, run: Started) -> Vec<String> {
    let children = children_of(run.pid());
    run.stop().expect_status(0);
    assert!(!children.into_iter().any(is_alive));
    let mut journal = crate::alarms::journal(&rogue.site.path("plant.state"));
    journal.retain(|line| line.starts_with("tanks: the driver"));
    journal
}

fn time_of(line: &Json) -> i64 {
    line["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

#[test]
fn a_child_that_crashes_exits_hangs_or_leaks_takes_only_its_bus_offline_and_is_restarted() {
    let cases = [
        ("crash poll", "has crashed (signal: 11"),
        ("abort poll", "has crashed (signal: 6"),
        ("exit poll", "has ended its process (exit status: 0) in `poll`"),
        ("hang poll", "has not answered within its watchdog of 2s in `poll`"),
        ("wait poll", "waits on a silent line without end in `poll`"),
        ("loop poll", "uses the line without end in `poll`"),
        ("memory poll", "has exceeded its memory limit"),
        ("files poll", "leaks file descriptors"),
        ("threads poll", "leaks threads"),
    ];
    each(cases, |(misdeed, cause)| {
        let rogue = RogueSite::new("watchdog = '2s'\nmemory = '64MB'", "200ms");
        let mut run = start(&rogue);
        let first_child = children_of(run.pid());
        rogue.tempt(misdeed);
        let raised = run.wait_for("the alarm", |line| line["alarm"] == "driver_failed").to_string();
        assert!(
            raised.contains("bus tanks: the driver `rogue`") && raised.contains(cause),
            "{raised}"
        );
        for device in ["tank1", "tank2"] {
            let is_offline =
                |line: &Json| line["point"] == format!("{device}.online") && line["value"] == false;
            if !run.seen.iter().any(is_offline) {
                run.wait_for("offline", is_offline);
            }
        }
        expect_other_bus_unharmed(&rogue, &mut run);
        wait_until("a second failure", || {
            (bus_status(&rogue, "tanks")["failures"].as_u64() > Some(1)).then_some(())
        });
        rogue.mend();
        wait_until("a child that works", || {
            let status = bus_status(&rogue, "tanks");
            (status["state"] == "running" && status["reason"].is_null()).then_some(())
        });
        expect_recovery(&rogue);
        let children = children_of(run.pid());
        assert!(children.len() == 1 && children != first_child, "{children:?}");
        let journal = stop(&rogue, run);
        assert_eq!(journal.iter().filter(|line| line.contains(cause)).count(), 1, "{journal:?}");
    });
}

#[test]
fn the_other_bus_keeps_its_schedule_while_a_driver_hangs() {
    each(["process", "none"], |isolation| {
        let rogue =
            RogueSite::new(&format!("isolation = '{isolation}'\nwatchdog = '10m'"), "200ms");
        let mut run = start(&rogue);
        rogue.tempt("stall poll");
        rogue.wait_until_begun();
        let requests = bus_status(&rogue, "tanks")["requests"].clone();
        (0..10).for_each(|_| expect_other_bus_unharmed(&rogue, &mut run));
        assert!(
            bus_status(&rogue, "tanks")["requests"].as_u64()
                <= requests.as_u64().map(|count| count + 1)
        );
    });
}

#[test]
fn restarts_are_backed_off_and_a_driver_that_fails_to_start_says_so() {
    let rogue = RogueSite::new("", "200ms");
    let mut run = start(&rogue);
    rogue.tempt("abort new");
    let child = Pid::from_raw(children_of(run.pid())[0] as i32).unwrap();
    kill_process(child, Signal::KILL).unwrap();
    let times = [(); 4].map(|()| time_of(&wait_for_online(&mut run, "tank1", false)));
    let pauses = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]));
    assert!(pauses[0] >= 990 && pauses[1] >= 1990 && pauses[2] >= 3990, "{pauses:?}");
    expect_alarm(&rogue, "has crashed");
    let status = rogue.site.run("status plant.toml").stdout;
    assert!(status.contains("failed") && status.contains("(SIGABRT)) in `new`"), "{status}");
    assert_eq!(stop(&rogue, run).len(), 2);
}

#[test]
fn a_child_that_dies_between_rare_polls_is_noticed_and_every_device_is_read_again_at_once() {
    let rogue = RogueSite::new("", "1h");
    let mut run = start(&rogue);
    kill_process(Pid::from_raw(children_of(run.pid())[0] as i32).unwrap(), Signal::KILL).unwrap();
    assert!(
        run.wait_for_point("tank2.level", "stale")["reason"]
            .as_str()
            .unwrap()
            .contains("signal: 9")
    );
    expect_recovery(&rogue);
}

#[test]
fn a_device_that_the_driver_fails_at_keeps_the_alarm_up_and_the_others_are_still_read() {
    each(
        [("panic poll1", "the rogue panics"), ("crash poll1", "has crashed")],
        |(misdeed, cause)| {
            let rogue = RogueSite::new("", "200ms");
            let mut run = start(&rogue);
            rogue.tempt(misdeed);
            wait_for_online(&mut run, "tank1", false);
            for _ in 0..3 {
                run.wait_for_point("tank2.level", "good");
                expect_alarm(&rogue, cause);
            }
            rogue.mend();
            expect_recovery(&rogue);
        },
    );
}

#[test]
fn a_write_that_hangs_crashes_or_loops_fails_with_the_cause() {
    let cases = [
        ("hang", "watchdog of 2s"),
        ("exit", "ended its process"),
        ("loop", "without end"),
        ("wait", "without end"),
    ];
    each(cases, |(misdeed, cause)| {
        let rogue = RogueSite::new("watchdog = '2s'", "200ms");
        let mut run = start(&rogue);
        rogue.tempt(&format!("{misdeed} write"));
        let set = rogue.site.run("set plant.toml tank1.relay true");
        set.expect_status(1).expect_stderr(&["the driver `rogue`", cause, "in `write`"]);
        expect_other_bus_unharmed(&rogue, &mut run);
        rogue.mend();
        expect_recovery(&rogue);
        rogue.site.run("set plant.toml tank1.relay true").expect_status(0);
        assert!(rogue.relay.load(SeqCst));
    });
}

#[test]
fn a_driver_that_hangs_in_the_host_goes_offline_and_recovers_when_it_returns() {
    let rogue = RogueSite::new("isolation = 'none'\nwatchdog = '2s'", "1h");
    let mut run = start(&rogue);
    rogue.tempt("stall write");
    let set = rogue.site.start("set plant.toml tank1.relay true");
    wait_for_online(&mut run, "tank1", false);
    wait_for_online(&mut run, "tank2", false);
    expect_alarm(&rogue, "hangs");
    assert_eq!(bus_status(&rogue, "tanks")["state"], "hung");
    expect_other_bus_unharmed(&rogue, &mut run);
    rogue.mend();
    expect_recovery(&rogue);
    set.finish();
    assert_eq!(stop(&rogue, run).len(), 1);
}

#[test]
fn a_reload_replaces_a_bus_that_hangs_in_the_host_and_gives_its_port_to_the_new_one() {
    each(["hang poll", "hang drop"], |misdeed| {
        let rogue = RogueSite::new("isolation = 'none'\nwatchdog = '2s'", "200ms");
        let mut run = start(&rogue);
        rogue.tempt(misdeed);
        if misdeed == "hang poll" {
            wait_for_online(&mut run, "tank1", false);
            expect_alarm(&rogue, "hangs");
            rogue.mend();
        } else {
            let plant = fs::read_to_string(rogue.site.path("plant.toml")).unwrap();
            rogue.site.write("plant.toml", plant.replace("'2s'", "'3s'"));
        }
        rogue.site.run("reload plant.toml").expect_status(0);
        rogue.mend();
        wait_until("the new bus's readings", || {
            (bus_status(&rogue, "tanks")["readings"].as_u64() > Some(1)).then_some(())
        });
        expect_recovery(&rogue);
        assert!(!run.stop().expect_status(0).stderr.contains("another program"));
    });
}

#[test]
fn a_reading_has_the_time_of_its_reply_however_long_the_driver_then_sleeps() {
    each(["process", "none"], |isolation| {
        let rogue =
            RogueSite::new(&format!("isolation = '{isolation}'\nwatchdog = '10m'"), "500ms");
        let mut run = start(&rogue);
        rogue.tempt("stall reply");
        rogue.wait_until_begun();
        let has_replied_by = jiff::Timestamp::now().as_millisecond();
        // By then the reply that the driver holds is older than a value may be.
        run.wait_for("3 s to pass", |line| {
            line["point"] == "flat1.voltage" && time_of(line) > has_replied_by + 3000
        });
        // The next poll is held up in turn, so that no newer reading replaces this one.
        rogue.tempt("stall poll");
        let is_level =
            |line: &Json| line["point"] == "tank1.level" || line["point"] == "tank2.level";
        let late = run.wait_for("the reading that was held up", is_level);
        assert!(time_of(&late) <= has_replied_by && late["quality"] == "stale", "{late}");
    });
}

#[test]
fn a_reload_with_a_bad_driver_is_refused_and_harms_nothing() {
    each(["process", "none"], |isolation| {
        let rogue = RogueSite::new(&format!("isolation = '{isolation}'"), "200ms");
        let mut run = start(&rogue);
        let children = children_of(run.pid());
        for misdeed in ["crash describe", "exit new", "abort attach"] {
            rogue.tempt(misdeed);
            rogue
                .site
                .run("reload plant.toml")
                .expect_status(2)
                .expect_stderr(&["the driver `rogue` has"]);
        }
        expect_other_bus_unharmed(&rogue, &mut run);
        assert_eq!(
            (bus_status(&rogue, "tanks")["failures"].as_u64(), children_of(run.pid())),
            (Some(0), children)
        );
    });
}

#[test]
fn a_stop_does_not_wait_for_a_hung_child_and_a_fresh_one_writes_the_fallback() {
    each([("10m", false), ("2s", true)], |(watchdog, awaits_the_alarm)| {
        let rogue = RogueSite::new(&format!("watchdog = '{watchdog}'\n{HOLDS_RELAY}"), "200ms");
        std::os::unix::fs::symlink(crate::fixtures::library("moody"), rogue.site.path("moody.so"))
            .unwrap();
        let mut run = start(&rogue);
        run.wait_for("the relay", |line| line["point"] == "tank1.relay" && line["value"] == true);
        rogue.tempt("hang poll");
        rogue.wait_until_begun();
        if awaits_the_alarm {
            expect_alarm(&rogue, "watchdog");
        }
        stop(&rogue, run);
        assert!(!rogue.relay.load(SeqCst));
    });
}

#[test]
fn no_child_outlives_its_bus_or_a_killed_host() {
    let rogue = RogueSite::new("watchdog = '10m'", "200ms");
    let mut run = start(&rogue);
    let plant = fs::read_to_string(rogue.site.path("plant.toml")).unwrap();
    for (misdeed, watchdog) in [("hang drop", "'9m'"), ("hang poll", "'8m'")] {
        let old = children_of(run.pid());
        rogue.tempt(misdeed);
        rogue.site.write("plant.toml", plant.replace("'10m'", watchdog));
        rogue.site.run("reload plant.toml").expect_status(0);
        let new = wait_until("the new child", || {
            Some(children_of(run.pid())).filter(|new| !new.is_empty())
        });
        assert!(new.len() == 1 && new != old, "{old:?} {new:?}");
    }
    run.wait_for_point("flat1.voltage", "good");
    let child = children_of(run.pid())[0];
    run.signal(Signal::KILL);
    wait_until("the child's end", || (!is_alive(child)).then_some(()));
}

#[test]
fn a_soak_test_names_a_driver_that_leaks_crashes_or_hangs_in_real_and_in_virtual_time() {
    let cases = [
        (
            "file poll",
            "--for 6s --faults none",
            "the driver rogue on bus tanks",
            "open files keep growing",
        ),
        ("hang poll", "--virtual --for 1m", "the driver rogue on bus tanks", "it has hung"),
        (
            "exit poll",
            "--for 3s --faults none",
            "the driver rogue on bus tanks",
            "has ended its process",
        ),
        ("exit simulate", "--virtual --for 1m", "the driver rogue on bus tanks", "it has crashed"),
    ];
    each(cases, |(misdeed, flags, subject, text)| {
        let rogue = RogueSite::new("", "100ms");
        rogue.tempt(misdeed);
        let outcome = rogue
            .site
            .run(&format!("soak plant.toml --json {flags}"))
            .expect_status(1)
            .json()
            .pop()
            .unwrap();
        let is_it = |failure: &Json| {
            failure["subject"] == subject && failure["text"].as_str().unwrap().contains(text)
        };
        assert!(outcome["failures"].as_array().unwrap().iter().any(is_it), "{outcome}");
    });
}
