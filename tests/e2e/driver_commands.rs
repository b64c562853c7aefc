//! The commands that call a stranger's driver: all that it can do works from its child, and none of its
//! failures ends or holds up the command.

use rustix::process::Signal;
use serde_json::json;

use crate::{
    program::{Started, children_of},
    rogue::{RogueSite, each, is_alive},
};

const LINE: &str = "--driver ./rogue.so --port tanks";
const DEATHS: [(&str, &str); 5] = [
    ("crash", "has crashed (signal: 11"),
    ("abort", "has crashed (signal: 6"),
    ("exit", "has ended its process (exit status: 0)"),
    ("hang", "has not answered within its watchdog"),
    ("panic", "the rogue panics"),
];

#[test]
fn every_entry_point_works_in_a_child_as_in_the_host() {
    each(["process", "none"], |isolation| {
        let rogue = RogueSite::new(&format!("isolation = '{isolation}'"), "1s");
        let run = |arguments: &str| rogue.site.run(arguments).expect_status(0);
        let line = format!("{LINE} --isolation {isolation} --json");
        for arguments in
            ["read plant.toml --json --trace -v", &format!("read {line} --address 2 --trace -v")]
        {
            let log = [
                "> 02 00  a question",
                "< 02 14 00  an answer",
                "the rogue has read 20",
                "is dropped",
            ];
            assert_eq!(
                run(arguments).expect_stderr(&log).stdout.matches("\"value\":20,").count(),
                1
            );
        }
        let found =
            run(&format!("discover {line} --address 2-3")).expect_stderr(&["the rogue searches"]);
        assert_eq!(found.json(), [json!({"address": 2, "baud": 9600})]);
        assert_eq!(run(&format!("device info {line} --address 2")).json(), [json!({"level": 20})]);

        let mut sim = rogue.site.start("run plant.toml --sim --json");
        assert_eq!(sim.wait_for_point("tank2.level", "good")["value"], 20);
        run("set plant.toml tank2.relay true");
        assert_eq!(run("points plant.toml tank2.relay --json").point("tank2.relay")["value"], true);
    });
    let rogue = RogueSite::new("", "1s");
    rogue.site.write("frames", "01 0A 00 02");
    let decoded = rogue.site.run("decode frames --driver ./rogue.so --json").expect_status(2);
    assert_eq!(
        decoded.expect_stderr(&["telegram 2: it is cut short"]).json(),
        [json!({"level": 10})]
    );
}

#[test]
fn a_strangers_driver_is_loaded_into_the_host_only_if_its_bus_says_so_and_a_bundled_one_the_reverse()
 {
    let cases =
        [("", "", 1, 1), ("isolation = 'none'", "", 2, 0), ("", "isolation = 'process'\n", 0, 2)];
    each(cases, |(rogues, modbus, libraries, children)| {
        let rogue = RogueSite::new(rogues, "200ms");
        let plant = std::fs::read_to_string(rogue.site.path("plant.toml")).unwrap();
        rogue.site.write("plant.toml", plant.replace("timeout =", &format!("{modbus}timeout =")));
        let mut run = rogue.site.start("run plant.toml --json");
        let process = run.wait_for_point("tank1.process", "good")["value"].clone();
        assert_eq!(run.wait_for_point("flat1.voltage", "good")["value"], 230);
        assert_eq!(process == run.pid(), libraries == 2);
        assert_eq!(children_of(run.pid()).len(), children);
        let maps = std::fs::read_to_string(format!("/proc/{}/maps", run.pid())).unwrap();
        let loaded =
            maps.lines().filter(|map| map.contains("r-xp") && map.contains("scanloop-plugin"));
        // A bundled driver always describes itself in the host.
        assert_eq!(loaded.count(), libraries.max(1));
    });
}

#[test]
fn a_child_keeps_the_environment_the_drivers_own_settings_and_room_for_a_large_appetite() {
    let rogue = RogueSite::new("isolation = 'galvanic'\nmemory = 'flash'\nwatchdog = 'Rex'", "1s");
    rogue.tempt("namesakes describe");
    let mut command = rogue.site.command("read plant.toml --json");
    command.env("ROGUE", "inherited");
    let read = Started::new(command).finish().expect_status(0);
    assert_eq!(read.point("tank1.context")["value"], "inherited galvanic flash Rex");

    let rogue = RogueSite::new("watchdog = '1m'", "1s");
    rogue.tempt("appetite poll");
    rogue.site.run("read plant.toml").expect_status(0);
}

#[test]
fn the_keys_are_checked() {
    for (keys, advice) in [
        ("isolation = 'proces'", "Did you mean `process`?"),
        ("watchdog = '1h'", "`watchdog` must be from"),
        ("isolation = 'none'\nmemory = '64MB'", "only a child process has a memory limit"),
    ] {
        RogueSite::new(keys, "1s")
            .site
            .run("check plant.toml")
            .expect_status(2)
            .expect_stderr(&[advice]);
    }
}

#[test]
fn each_command_names_a_driver_that_crashes_exits_hangs_or_panics_in_any_entry_point() {
    let line = format!("{LINE} --watchdog 2s");
    let commands = [
        ("describe", "check plant.toml", 2),
        ("new", "check plant.toml", 2),
        ("attach", "check plant.toml", 2),
        ("drop", "check plant.toml", 0),
        ("poll", "read plant.toml", 1),
        ("explain", "read plant.toml --trace", 0),
        ("discover", &format!("discover {line}"), 1),
        ("command", &format!("device info {line} --address 1"), 1),
        ("decode", "decode frames --driver ./rogue.so", 1),
        ("simulate", "run plant.toml --sim", 1),
    ];
    each(commands, |(entry, arguments, status)| {
        for (misdeed, cause) in DEATHS {
            let rogue = RogueSite::new("watchdog = '2s'", "1s");
            rogue.site.write("frames", "01 0A 00");
            rogue.tempt(&format!("{misdeed} {entry}"));
            let output = rogue.site.run(arguments).expect_status(status);
            let said = output.stdout + &output.stderr;
            let is_named = said.contains("driver `rogue`") || said.contains("driver rogue");
            assert!(is_named && said.contains(cause), "{misdeed} {entry}: {said}");
        }
    });
}

#[test]
fn a_search_that_waits_for_ever_is_cut_off_and_one_that_hangs_ends_at_ctrl_c() {
    let rogue = RogueSite::new("", "1s");
    rogue.tempt("wait discover");
    let output = rogue.site.run(&format!("discover {LINE} --watchdog 1s")).expect_status(1);
    output.expect_stderr(&["the driver `rogue` waits on a silent line without end in `discover`"]);

    rogue.tempt("hang discover");
    let search = rogue.site.start(&format!("discover {LINE} --watchdog 10m"));
    rogue.wait_until_begun();
    let [child] = children_of(search.pid())[..] else { panic!("it should have one child") };
    search.signal(Signal::INT);
    search.finish().expect_status(1);
    assert!(!is_alive(child));
}

#[test]
fn a_read_goes_on_to_the_devices_that_the_driver_copes_with() {
    let rogue = RogueSite::new("", "1s");
    rogue.tempt("crash poll1");
    let read = rogue.site.run("read plant.toml --json").expect_status(1);
    assert_eq!(read.point("tank2.level")["quality"], "good");
    assert_eq!(read.point("tank1.online")["value"], false);
}

#[test]
fn a_simulated_device_that_fails_goes_silent_and_the_simulation_goes_on() {
    each(DEATHS, |(misdeed, cause)| {
        let rogue = RogueSite::new("watchdog = '2s'", "200ms");
        let mut run = rogue.site.start("run plant.toml --sim --json");
        run.wait_for_point("tank1.level", "good");
        rogue.tempt(&format!("{misdeed} respond"));
        run.wait_for("tank1 offline", |line| {
            line["point"] == "tank1.online" && line["value"] == false
        });
        run.wait_for_point("flat1.voltage", "good");
        run.stop().expect_status(0).expect_stderr(&[cause]);
    });
}
