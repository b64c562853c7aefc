//! `scanloop soak`: that it passes what is sound, and fails each kind of defect for the right reason.

use std::fs;

use rustix::process::Signal;
use scanloop_sim::Protocol;
use serde_json::Value as Json;

use crate::{
    bench::{bus_table, meters, on_terminal},
    fixtures::library,
    logic::{RELAYS, moody},
    program::{Site, children_of, wait_until},
    soak_report,
};

pub(crate) fn soak(site: &Site, flags: &str) -> Json {
    let output = site.run(&format!("soak plant.toml --json {flags}"));
    let outcome = output.json().pop().unwrap_or_else(|| panic!("{}", output.stderr));
    output.expect_status((outcome["verdict"] != "pass").into());
    outcome
}

#[track_caller]
pub(crate) fn expect_failure(outcome: &Json, reason: &str, subject: &str, text: &str) {
    let failures = outcome["failures"].as_array().unwrap();
    let has = |failure: &Json, key: &str, part| failure[key].as_str().unwrap().contains(part);
    assert!(failures.iter().all(|failure| failure["reason"] == reason), "{outcome}");
    assert!(
        failures
            .iter()
            .any(|failure| has(failure, "subject", subject) && has(failure, "text", text)),
        "{outcome}"
    );
}

fn tanks(setting: &str) -> String {
    let devices = "device = [{ name = \"tank1\", address = 1 }, { name = \"tank2\", address = 2 }]";
    format!(
        "[[bus]]\nname = \"toys\"\ndriver = {:?}\nport = \"x\"\n{setting}\n{devices}\n",
        library("toy")
    )
}

#[test]
fn every_model_passes_under_harsh_faults_and_a_seed_gives_one_digest() {
    let site = Site::with_plant(include_str!("../fixtures/every_model.toml"));
    let [first, again, other] = [7, 7, 8]
        .map(|seed| soak(&site, &format!("--virtual --for 3h --faults harsh --seed {seed}")));
    for outcome in [&first, &other] {
        assert!(outcome["verdict"] == "pass" && outcome["wrong_good"] == 0, "{outcome}");
        assert!(
            outcome["faults"].as_u64() > Some(1000) && outcome["checked"].as_u64() > Some(50_000),
            "{outcome}"
        );
        let uptime = 10_800.0 - outcome["off_s"].as_f64().unwrap();
        assert!(outcome["cycles"].as_f64() >= Some((10.0 * uptime).floor()), "{outcome}");
    }
    assert!(first["digest"] == again["digest"] && first["digest"] != other["digest"]);
    assert!(!site.path("plant.state").exists());
}

#[test]
fn a_driver_that_gives_the_previous_meters_reply_fails_with_the_frames_and_a_command() {
    let sound = soak(&Site::with_plant(&tanks("")), "--virtual --for 1h --faults none");
    assert!(sound["verdict"] == "pass" && sound["checked"].as_u64() > Some(700), "{sound}");
    let site = Site::with_plant(&tanks("mix_up_at = 100"));
    let outcome = soak(&site, "--virtual --for 1h --faults none");
    expect_failure(
        &outcome,
        "wrong_good",
        "tank2.level",
        "10 was shown as good, but the device had sent 20",
    );
    assert_eq!(outcome["wrong_good"], 1);
    let again = outcome["reproduce"].as_str().unwrap().strip_prefix("scanloop ").unwrap();
    let printed = site.run(again).expect_status(1).stdout;
    assert!(
        ["at 8m 15s, tank2.level", " s > 02", " s < 14", "FAIL"]
            .iter()
            .all(|part| printed.contains(part)),
        "{printed}"
    );
}

#[test]
fn a_protocol_without_a_checksum_fails_unless_the_plant_allows_its_damage() {
    let run = |plant: String| soak(&Site::with_plant(&plant), "--virtual --for 10m --faults harsh");
    expect_failure(&run(tanks("")), "wrong_good", "tank", "or set `max_undetectable`");
    let site = Site::with_plant(&(tanks("") + "[soak]\nmax_undetectable = 1000"));
    let (outcome, page) = soak_report::report(&site, "--virtual --for 10m --faults harsh");
    let excused = outcome["undetectable"].as_u64().unwrap();
    assert!(outcome["verdict"] == "pass" && excused > 0, "{outcome}");
    let claim = format!("apart from {excused} that the test excuses");
    let figure = format!("Wrong values shown as good {excused} of them excused {excused}");
    soak_report::expect(&soak_report::text(&page), &[&claim, &figure]);
    assert!(outcome["fault_counts"]["earlier-reply"].is_null(), "{outcome}");
    assert!(
        outcome["caveats"].to_string().contains("Not tried with an earlier reply"),
        "{outcome}"
    );
}

#[test]
fn a_driver_that_never_recovers_fails_and_one_that_does_passes() {
    let outage = "[[soak.step]]\nat = \"5m\"\ndevice = \"tank1\"\naction = \"die\"\nfor = \"20m\"";
    let run = |setting| {
        soak(&Site::with_plant(&(tanks(setting) + outage)), "--virtual --for 1h --faults none")
    };
    assert_eq!(run("")["verdict"], "pass");
    expect_failure(&run("give_up_after = 1"), "no_recovery", "tank1", "the toy sulks");
}

#[test]
fn a_write_that_never_reaches_its_device_fails() {
    let plant = tanks("") + &moody("pumper", "", "outputs = { on = \"tank1.pump\" }");
    let outcome = soak(&Site::with_plant(&plant), "--virtual --for 10m --faults none");
    expect_failure(&outcome, "lost_write", "tank1.pump", "has not become true");
}

#[test]
fn logic_that_leaks_fails_in_virtual_and_in_real_time() {
    let outcome = soak(&Site::with_plant(&moody("sieve", "leak = 200", "")), "--virtual --for 1h");
    expect_failure(&outcome, "growth", "the controller", "memory keeps growing");
    expect_failure(&outcome, "growth", "the controller", "ran in its process: logic sieve");
    let plant =
        moody("sieve", "leak = 200000", "watchdog = \"1m\"") + "[soak]\nmax_overruns_percent = 100";
    expect_failure(
        &soak(&Site::with_plant(&plant), "--for 6s"),
        "growth",
        "logic sieve",
        "memory keeps growing",
    );
}

#[test]
fn a_plugin_that_fails_in_virtual_time_is_named() {
    let cases = [
        ("panic", "not in the mood"),
        ("null", "SIGSEGV"),
        ("spin", "has hung"),
        ("eat", "crashed"),
    ];
    for (mood, text) in cases {
        let plant = moody("sound", "", "") + &moody("culprit", &format!("{mood}_at = 600"), "");
        let outcome = soak(&Site::with_plant(&plant), "--virtual --for 100s");
        expect_failure(&outcome, "logic", "culprit", text);
        assert_eq!(outcome["failures"][0]["at_s"], 59.9);
    }
    let outcome = soak(&Site::with_plant(&tanks("crash_at = 9")), "--virtual --for 1h");
    expect_failure(&outcome, "crash", "the driver toy on bus toys", "SIGABRT");
}

#[test]
fn a_scenario_plays_and_an_expectation_is_held_to() {
    let flats = bus_table("mbus", "tty", "", "flat", 1..=2, "");
    let rest = r#"
        [[logic]]
        name = "site"
        plugin = "sum"
        inputs = { values = "flat*.active_power" }
        [soak]
        step = [{ at = "0s", device = "flat1", load = 1 }, { at = "1h", device = "flat2", load = 12, for = "LENGTH" }]
        expect = [{ point = "site.total", never_above = 12, for = "15m" }]"#;
    let run = |plant: String| soak(&Site::with_plant(&plant), "--virtual --for 2h --faults none");
    assert_eq!(run(flats.clone() + &rest.replace("LENGTH", "14m"))["verdict"], "pass");
    let outcome = run(flats.clone() + &rest.replace("LENGTH", "16m"));
    expect_failure(
        &outcome,
        "expectation",
        "site.total",
        "never stays above 12 for 15m\" is broken: it is 13",
    );
    assert!((4500.0..4520.0).contains(&outcome["failures"][0]["at_s"].as_f64().unwrap()));
    let early = soak(
        &Site::with_plant(&(flats.clone() + &rest.replace("LENGTH", "1m"))),
        "--virtual --for 1m",
    );
    assert_eq!(early["unplayed_steps"], 1);
    let never_seen = rest.replace("load = 1 }", "action = \"die\" }").replace("LENGTH", "1m");
    expect_failure(&run(flats.clone() + &never_seen), "expectation", "site.total", "never good");

    let wrong =
        Site::with_plant(&(flats + &rest.replace("flat2", "flat3").replace("LENGTH", "1m")));
    wrong.run("check plant.toml").expect_status(2).expect_stderr(&["there is no device `flat3`"]);
}

#[test]
fn a_scan_that_misses_its_cycles_fails() {
    let plant = "scan = { cycle = \"10ms\" }\n".to_owned()
        + &moody("slow", "dawdle_at = 2", "budget = \"1s\"\nwatchdog = \"1m\"");
    expect_failure(
        &soak(&Site::with_plant(&plant), "--for 2s"),
        "overruns",
        "the scan",
        "has missed",
    );
}

#[test]
fn ctrl_c_still_gives_a_verdict_and_a_report_in_which_text_stays_text() {
    let site = Site::with_plant(&bus_table("mbus", "tty", "", "flat", [1], "label = \"<script>\""));
    let run = site.start("soak plant.toml --virtual --for 36500d --json --report soak.html");
    let child = wait_until("the child", || children_of(run.pid()).pop());
    let handles_signals = || fs::read_dir(format!("/proc/{child}/task")).unwrap().count() > 2;
    wait_until("its start", || handles_signals().then_some(()));
    run.signal(Signal::INT);
    assert_eq!(run.finish().expect_status(0).json()[0]["verdict"], "pass");
    let page = fs::read_to_string(site.path("soak.html")).unwrap();
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
    assert!(page.contains("cut short") && page.contains("of the 36,500 days that were planned"));
}

#[test]
fn a_burn_in_uses_the_real_ports_and_writes_only_when_it_is_told_to() {
    let drive = "[[variable]]\nname = \"one\"\ninitial = 1\n[soak]\nmax_overruns_percent = 100\n"
        .to_owned()
        + &moody("logic", "", "watchdog = \"1m\"\noutputs = { on = \"relays.relay1\" }");
    let site = Site::with_plant(
        &[&bus_table("mbus", "tty", "", "flat", [1], ""), RELAYS, &drive].concat(),
    );
    let _meter = on_terminal(&site, "tty", &meters(Protocol::MBus, 2400, [1]));
    expect_failure(
        &soak(&site, "--live --for 3s"),
        "no_recovery",
        "relays",
        "has never given a good value",
    );

    let board = crate::rig::Rig::new(RELAYS).buses.remove(0);
    let _board = on_terminal(&site, "board", &board);
    let relay = || board.others()[0].held(0) == Some(true.into());
    let outcome = soak(&site, "--live --for 3s");
    assert!(outcome["verdict"] == "pass" && outcome["faults"] == 0 && !relay(), "{outcome}");
    let _run = site.start("soak plant.toml --live --outputs --for 2m");
    wait_until("the write", || relay().then_some(()));
}
