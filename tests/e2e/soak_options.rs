//! `soak --seeds`, `--start` and `--uptime`, and the warning of debug builds.

use std::fs;

use rustix::process::Signal;

use crate::{
    bench::bus_table,
    fixtures::library,
    logic::moody,
    program::{Site, children_of, wait_until},
    soak::soak,
};

fn flat(more: &str) -> Site {
    Site::with_plant(&(bus_table("mbus", "tty", "", "flat", [1], "") + more))
}

#[test]
fn each_seed_gets_a_line_and_the_run_that_it_would_have_alone() {
    let site = flat("");
    let lines = site
        .run("soak plant.toml --virtual --for 1h --seed 7 --seeds 3 --json")
        .expect_status(0)
        .json();
    assert_eq!(Vec::from_iter(lines.iter().map(|line| line["seed"].as_u64().unwrap())), [7, 8, 9]);
    assert_eq!(lines[1]["digest"], soak(&site, "--virtual --for 1h --seed 8")["digest"]);
    assert_ne!(lines[1]["digest"], lines[2]["digest"]);

    let site = flat("[soak]\nmax_overruns_percent = 100");
    let printed =
        site.run("soak plant.toml --for 3s --faults none --seeds 2").expect_status(0).stdout;
    assert_eq!(
        Vec::from_iter(printed.lines().map(|line| &line[..12])),
        ["seed 1: PASS", "seed 2: PASS"]
    );
    for flags in ["--seeds 0", "--seeds 2 --live", "--seeds 2 --seed 18446744073709551615"] {
        site.run(&format!("soak plant.toml --for 1s {flags}")).expect_status(2);
    }
}

#[test]
fn one_seed_that_fails_fails_the_command_and_gets_the_report() {
    // A meter's total starts at 500 to 20,000 kWh, as the seed decides.
    let site = flat("[[soak.expect]]\npoint = \"flat1.energy_total\"\nnever_above = 15000");
    let output =
        site.run("soak plant.toml --virtual --for 2m --faults none --seeds 16 --report soak.html");
    let output = output.expect_status(1);
    let failed = Vec::from_iter(output.stdout.lines().filter(|line| line.contains(": FAIL at ")));
    assert!(output.stdout.lines().count() == 16 && (1..16).contains(&failed.len()), "{output:?}");
    let seed = failed[0].split([' ', ':']).nth(1).unwrap();
    let again = failed[0].split_once("To reproduce it: scanloop ").unwrap().1;
    site.run(again).expect_status(1);
    assert!(
        fs::read_to_string(site.path("soak.html")).unwrap().contains(&format!("--seed {seed} "))
    );
    let summary = format!("with {} of 16 seeds, first with seed {seed}", failed.len());
    assert!(output.stderr.contains(&summary), "{output:?}");
}

#[test]
fn ctrl_c_gives_the_verdicts_of_the_seeds_that_have_begun() {
    let site = flat("");
    let run = site.start("soak plant.toml --virtual --for 36500d --seeds 5000 --json");
    wait_until("a child", || children_of(run.pid()).pop());
    run.signal(Signal::INT);
    let output = run.finish().expect_stderr(&["of the 5000 seeds"]);
    let lines = output.json();
    assert!(lines[0]["seed"] == 1 && !output.stdout.contains("crash"), "{output:?}");
    assert_eq!(output.status, Some(lines.iter().any(|line| line["verdict"] == "fail").into()));
}

/// Logic that shows both of its clocks, and the value that an output has at a time.
fn clocks(zone: &str, expectations: [(&str, &str, f64); 2]) -> Site {
    let expectations = expectations.map(|(at, output, value)| {
        format!("[[soak.expect]]\nat = \"{at}\"\npoint = \"clocks.{output}\"\nequals = {value}\n")
    });
    let logic = format!("[[logic]]\nname = \"clocks\"\nplugin = {:?}\n", library("clocks"));
    Site::with_plant(&format!(
        "timezone = \"{zone}\"\nscan = {{ cycle = \"7s\" }}\n{logic}{}",
        expectations.concat()
    ))
}

#[test]
fn a_run_can_start_before_the_wrap_or_a_change_of_the_clocks_or_at_a_date() {
    // 2^32 ms are 71582 minutes and 47 s. Zurich's clocks change at 01:00 UTC on the last Sundays of
    // March and October.
    for (flags, expectations, again) in [
        ("", [("5m30s", "minutes", 5.0), ("65m", "hour", 2.0)], "--virtual"),
        (
            "--uptime wrap",
            [("30s", "minutes", 71573.0), ("10m30s", "minutes", 0.0)],
            "--uptime 49d16h52m47s",
        ),
        (
            "--start clocks-forward",
            [("55m", "hour", 1.0), ("65m", "hour", 3.0)],
            "--start 2026-03-29T00:00:00.000Z",
        ),
        (
            "--start clocks-back",
            [("55m", "hour", 2.0), ("65m", "hour", 2.0)],
            "--start 2026-10-25T00:00:00.000Z",
        ),
        (
            "--start 2038-01-19T04:00 --uptime 2h",
            [("30s", "minutes", 120.0), ("65m", "hour", 5.0)],
            "--start 2038-01-19T03:00:00.000Z --uptime 2h",
        ),
    ] {
        let site = clocks("Europe/Zurich", expectations);
        let outcome = soak(&site, &format!("--virtual --for 70m --faults none {flags}"));
        let held = outcome["expectations"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|each| each["result"] == "held");
        assert!(held.count() == 2 && outcome["ran_s"] == 4200.0, "{outcome}");
        let command = outcome["reproduce"].as_str().unwrap();
        assert!(command.ends_with(again), "{command}");
        let repeated = soak(&site, command.strip_prefix("scanloop soak plant.toml").unwrap());
        assert_eq!(repeated["digest"], outcome["digest"]);
    }
    let site = clocks("Asia/Tokyo", [("1m", "hour", 9.0); 2]);
    for (flags, cause) in [
        ("--virtual --start clocks-back", "don't go back in Asia/Tokyo"),
        ("--virtual --start soon", "is not a date"),
        ("--virtual --start 1969-06-01", "must be from 1970"),
        ("--virtual --uptime long", "or write wrap"),
        ("--start 2027", "--virtual"),
    ] {
        site.run(&format!("soak plant.toml --for 1s {flags}"))
            .expect_status(2)
            .expect_stderr(&[cause]);
    }
}

#[test]
fn a_users_debug_build_is_warned_of_once_and_a_bundled_plugin_never() {
    let site = flat(&(moody("first", "", "") + &moody("second", "", "")));
    for command in ["check", "soak --virtual --for 1m", "run --sim --for 1ms"] {
        let output = site.run(&format!("{command} plant.toml --json")).expect_status(0);
        assert_eq!(output.stderr.matches("is a debug build").count(), 1, "{output:?}");
        assert!(output.stderr.contains("the plugin moody"), "{output:?}");
        assert!(output.json().iter().all(|line| line["warning"].is_null()), "{output:?}");
    }
    site.write("plugins/libmoody.so", fs::read(library("moody")).unwrap());
    let listed = site.run("plugins --plugin-dir plugins --json").json();
    let debug = listed.iter().filter(|plugin| plugin["debug_build"] == true);
    assert_eq!(Vec::from_iter(debug.map(|plugin| plugin["name"].as_str().unwrap())), ["moody"]);
}
