//! Bugs that integrators write, planted in a driver and in logic. Under the default faults each must
//! fail a soak test for its own reason, and the same plugins without a bug must pass.

use std::{sync::Arc, time::Duration};

use scanloop_base::{
    clock::Now,
    failure::Result,
    runner::{Punctuality, Runner, Running, Task, VirtualTime, Waker},
};
use scanloop_sdk::{Instant, Timestamp};
use scanloop_soak::{FaultLevel, Mode, Options, Reason, Soak};
use scanloop_store::Store;
use serde_json::Value as Json;

use crate::{bench::bus_table, fixtures::library, program::Site, rig, soak::soak};

const NO_REPLY: &str = "had sent no reply for that poll";
const OTHER_VALUE: &str = "but the device had sent";
const MARKED: &str = "had marked it";
const NO_VALUES: &str = "has given no good value";

/// `settings` are the bus's own.
fn meters(count: u8, period: &str, settings: &str) -> String {
    let device = |address| format!("{{ name = 'meter{address}', address = {address} }}");
    format!(
        "scan.cycle = '5s'\n[[bus]]\nname = 'field'\ndriver = {:?}\nport = 'x'\nperiod = '{period}'\n\
         {settings}\ndevice = [{}]\n",
        library("planted"),
        Vec::from_iter((1..=count).map(device)).join(", ")
    )
}

fn heater(bug: &str) -> String {
    format!(
        "[[logic]]\nname = 'heater'\nplugin = {:?}\nparams = {{ bug = '{bug}' }}\n\
         inputs = {{ power = 'meter1.active_power' }}\noutputs = {{ on = 'meter1.relay' }}\n",
        library("planted_logic")
    )
}

pub(crate) fn with_bug(bug: &str) -> String {
    meters(1, "1m", &format!("bug = '{bug}'"))
}

fn run(plant: &str, flags: &str) -> Json {
    soak(&Site::with_plant(plant), flags)
}

/// The first failure must be this one, and no other may have another reason.
#[track_caller]
fn expect_caught(plant: &str, length: &str, reason: &str, text: &str) {
    let outcome = run(plant, &format!("--virtual --for {length}"));
    let failures = outcome["failures"].as_array().unwrap();
    let says_it = |failure: &Json| failure["text"].as_str().unwrap().contains(text);
    assert!(
        failures.iter().all(|failure| failure["reason"] == reason)
            && failures.iter().any(says_it)
            && outcome["undetectable"] == 0,
        "{plant}\n{outcome}"
    );
}

#[test]
fn a_driver_that_gives_old_values_fails() {
    for (bug, text) in [
        ("repeats_after_a_timeout", NO_REPLY),
        ("repeats_after_a_bad_frame", OTHER_VALUE),
        ("keeps_half_a_reading", OTHER_VALUE),
        ("reads_the_power_seldom", OTHER_VALUE),
        ("never_updates", OTHER_VALUE),
    ] {
        expect_caught(&with_bug(bug), "4h", "wrong_good", text);
    }
}

#[test]
fn a_driver_that_hides_a_dead_meter_fails_even_if_the_values_never_change() {
    let plant = meters(1, "10m", "bug = 'repeats_after_a_timeout'\nsimulation = 'constant'")
        + "[[soak.step]]\nat = '1h'\ndevice = 'meter1'\naction = 'die'\nfor = '2d'";
    let outcome = run(&plant, "--virtual --for 3d --faults none");
    // Four points and `online`, at each of the 288 polls of two days.
    assert_eq!(outcome["wrong_good"], 5 * 288, "{outcome}");
}

#[test]
fn a_driver_that_keeps_a_dead_meter_online_fails_and_gains_no_availability() {
    let death = "[[soak.step]]\nat = '30m'\ndevice = 'meter1'\naction = 'die'\nfor = '1h'";
    for bug in ["swallows_errors", "doubts_its_last_reading", "takes_silence_for_a_refusal"] {
        let site = Site::with_plant(&(with_bug(bug) + death));
        let outcome = soak(&site, "--virtual --for 2h --faults none --report report.html");
        let first = &outcome["failures"][0];
        assert!(
            first["reason"] == "wrong_good" && first["subject"] == "meter1.online",
            "{outcome}"
        );
        let report = std::fs::read_to_string(site.path("report.html")).unwrap();
        let is_half = |cell: &str| ["49.", "50."].iter().any(|start| cell.starts_with(start));
        assert!(report.split("class=\"number\">").any(is_half), "{bug}");
    }
}

#[test]
fn a_wrong_fault_or_serial_number_fails_if_the_simulated_device_tells_them() {
    for (bug, text) in [
        ("hides_a_fault", "false was shown as good, but the device had sent true"),
        ("invents_a_fault", "true was shown as good, but the device had sent false"),
        ("misreads_the_id", "the serial number A2 was shown as good, but the device had sent A1"),
    ] {
        expect_caught(&with_bug(bug), "4h", "wrong_good", text);
    }
    let untold = run(&meters(1, "1m", "simulation = 'tells_no_status'"), "--virtual --for 4h");
    assert_eq!(untold["verdict"], "pass", "{untold}");
}

#[test]
fn a_meter_that_disowns_its_values_for_long_fails_no_sound_driver() {
    let outcome = run(&(with_bug("") + &heater("")), "--virtual --for 4h --faults none");
    assert_eq!(outcome["verdict"], "pass", "{outcome}");
}

#[test]
fn a_driver_that_freezes_when_its_milliseconds_wrap_fails_on_day_49() {
    let plant = meters(1, "2h", "bug = 'freezes_at_the_wrap'");
    let outcome = run(&plant, "--virtual --for 51d");
    let first = &outcome["failures"][0];
    let days = first["at_s"].as_f64().unwrap() / 86_400.0;
    assert!(first["reason"] == "wrong_good" && (49.71..50.0).contains(&days), "{outcome}");
}

#[test]
fn a_driver_that_trusts_a_damaged_reply_fails() {
    for (bug, text) in [
        ("no_checksum", OTHER_VALUE),
        ("invents_after_a_bad_frame", "99999 was shown as good"),
        ("pads_a_cut_reply", OTHER_VALUE),
    ] {
        expect_caught(&with_bug(bug), "4h", "wrong_good", text);
        let unjudged = format!("bug = '{bug}'\nsimulation = 'knows_no_checksum'");
        expect_caught(&meters(1, "1m", &unjudged), "4h", "wrong_good", text);
    }
}

#[test]
fn a_driver_that_takes_the_wrong_reply_fails_with_one_device_and_a_long_period() {
    for settings in [
        "bug = 'any_address'",
        "bug = 'any_address'\nprotocol = 'untagged'\nsimulation = 'constant'",
        "bug = 'any_tag'",
        "bug = 'never_empties_the_buffer'\nprotocol = 'untagged'",
        "bug = 'any_function'\nprotocol = 'untagged'",
    ] {
        expect_caught(&meters(1, "15m", settings), "1d", "wrong_good", "was shown as good");
    }
}

#[test]
fn a_driver_that_misreads_a_reply_fails() {
    for (bug, text) in [
        ("scales_by_ten", OTHER_VALUE),
        ("swaps_words", OTHER_VALUE),
        ("rounds_through_a_float", OTHER_VALUE),
        ("loses_the_sign", "but the device had sent -1."),
        ("takes_a_marker_for_a_number", MARKED),
        ("ignores_the_status", MARKED),
    ] {
        expect_caught(&with_bug(bug), "4h", "wrong_good", text);
    }
    expect_caught(&meters(2, "1m", "bug = 'shares_a_buffer'"), "4h", "wrong_good", OTHER_VALUE);
}

#[test]
fn a_driver_that_panics_fails() {
    for text in ["the fourth poll", "in the trial polls before the test's start"] {
        expect_caught(&with_bug("panics_at_every_fourth_poll"), "10m", "crash", text);
    }
    expect_caught(&with_bug("panics_at_a_cut_reply"), "4h", "crash", "out of range");
}

#[test]
fn a_driver_that_stops_reading_fails() {
    for bug in ["gives_up", "waits_for_ever", "ends_with_its_connection", "tag_runs_out"] {
        expect_caught(&meters(1, "5m", &format!("bug = '{bug}'")), "2d", "no_recovery", NO_VALUES);
    }
}

#[test]
fn a_driver_that_stops_giving_one_point_fails() {
    for bug in ["drops_a_point", "latches_a_marker"] {
        expect_caught(&with_bug(bug), "3h", "no_recovery", "although its device has sent one");
    }
}

#[test]
fn a_driver_that_loses_writes_fails() {
    for bug in ["sends_no_write", "inverts_a_write"] {
        expect_caught(&(with_bug(bug) + &heater("")), "1h", "lost_write", "has not become true");
    }
}

#[test]
fn a_driver_that_writes_more_than_was_asked_fails() {
    for (bug, text) in [
        ("switches_the_neighbour_too", "a single write has changed both it and meter1.relay"),
        ("toggles_at_a_write", "3 times for a single write"),
    ] {
        let plant = meters(2, "1m", &format!("bug = '{bug}'")) + &heater("");
        expect_caught(&plant, "2h", "lost_write", text);
    }
}

#[test]
fn what_was_never_checked_or_never_good_is_unproven() {
    let untold = meters(1, "1m", "bug = 'scales_by_ten'\nsimulation = 'tells_no_values'");
    expect_caught(&untold, "1h", "unproven", "none of its values could be checked");
    expect_caught(&with_bug("omits_a_point"), "1h", "unproven", "never good");
    expect_caught(&(with_bug("") + &heater("omits_an_output")), "1h", "unproven", "never good");
    expect_caught(&(with_bug("") + &heater("is_never_sure")), "1h", "unproven", "warming up");
    expect_caught(&with_bug(""), "10ms", "unproven", "ended before");
    expect_caught(
        "[[variable]]\nname = 'limit'\ninitial = 1",
        "1h",
        "unproven",
        "nothing was checked",
    );
}

#[test]
fn logic_that_stays_in_error_or_panics_fails() {
    for (bug, length, text) in [
        ("errs_for_ever", "1m", "in error from the start"),
        (
            "errs_for_ever",
            "1h",
            "in error for 10m, although its inputs were good: it is out of order",
        ),
        ("errs_mostly", "1h", "in error for more than nine tenths of the time"),
        ("loses_its_certainty", "2d", "heater.on drives a device, but has hardly been good"),
        ("latches_an_error", "6h", "in error for 10m"),
        ("latches_an_error_in_one_output", "2d", "the surplus is out of order"),
        ("panics_at_a_bad_input", "6h", "there is no power"),
        ("panics_when_the_clock_goes_back", "3d", "a negative duration"),
    ] {
        // A run's cost is in its polls, and the bugs that take days need few.
        let period = if length.ends_with('d') { "15m" } else { "1m" };
        expect_caught(&(meters(1, period, "") + &heater(bug)), length, "logic", text);
    }
}

#[test]
fn logic_that_makes_a_relay_chatter_fails_without_an_expectation() {
    let plant = with_bug("").replace("'5s'", "'100ms'") + &heater("chatters");
    expect_caught(&plant, "1m", "logic", "more than 30 times within a minute");
    let own_limit = "[[soak.expect]]\npoint = 'meter1.relay'\nmax_changes = 700\nper = '1m'";
    assert_eq!(run(&(plant + own_limit), "--virtual --for 1m")["verdict"], "pass");
}

#[test]
fn the_sound_plugins_pass_with_every_seed() {
    for settings in ["", "protocol = 'untagged'", "simulation = 'knows_no_checksum'"] {
        for (seed, count) in (1..=4).zip([1, 3].into_iter().cycle()) {
            let plant = meters(count, "1m", settings) + &heater("");
            let flags = if seed < 3 { "--for 1d" } else { "--for 6h --faults harsh" };
            let outcome = run(&plant, &format!("--virtual --seed {seed} {flags}"));
            let has_met = |fault: &&str| outcome["fault_counts"][fault].as_u64() > Some(5);
            assert!(
                outcome["verdict"] == "pass"
                    && outcome["undetectable"] == 0
                    && outcome["caveats"] == serde_json::json!([])
                    && ["wrong-address", "earlier-reply", "late", "cut"].iter().all(has_met)
                    && ["queue", "pause", "refuse", "picky-select"]
                        .iter()
                        .all(|fault| outcome["fault_counts"][fault].is_null()),
                "{plant}\n{outcome}"
            );
        }
    }
}

#[test]
fn a_driver_in_its_own_process_is_judged_in_real_time_too() {
    let plant = |settings: &str| {
        meters(2, "50ms", settings).replace("'5s'", "'20ms'") + "[soak]\nmax_overruns_percent = 100"
    };
    let sound = run(&plant(""), "--for 4s --faults harsh");
    assert!(sound["verdict"] == "pass" && sound["caveats"] == serde_json::json!([]), "{sound}");
    assert_eq!(sound["buses"][0]["isolation"], "process");
    let frozen = run(&plant("bug = 'never_updates'"), "--for 4s");
    assert_eq!(frozen["failures"][0]["reason"], "wrong_good", "{frozen}");
}

#[test]
fn only_a_checksum_that_provably_fits_excuses_a_wrong_value_unless_the_plant_allows_more() {
    let run = |simulation: &str, most: u64| {
        let plant = meters(1, "1m", &format!("protocol = 'weak'\nsimulation = '{simulation}'"));
        run(&format!("{plant}[soak]\nmax_undetectable = {most}"), "--virtual --for 8h")
    };
    let proven = run("", 0);
    let count = proven["undetectable"].as_u64().unwrap();
    assert!(proven["verdict"] == "pass" && count > 5, "{proven}");
    let (allowed, exceeded) =
        (run("knows_no_checksum", count), run("knows_no_checksum", count - 1));
    assert!(allowed["verdict"] == "pass" && allowed["undetectable"] == count, "{allowed}");
    assert_eq!(exceeded["wrong_good"], 1, "{exceeded}");
}

#[test]
fn max_undetectable_excuses_neither_a_misreading_nor_damage_that_the_checksum_shows() {
    let allowance = "[soak]\nmax_undetectable = 1000000";
    let silent = meters(1, "1m", "bug = 'scales_by_ten'\nsimulation = 'knows_no_checksum'");
    assert_eq!(run(&(silent + allowance), "--virtual --for 1h")["verdict"], "fail");
    expect_caught(&(with_bug("no_checksum") + allowance), "4h", "wrong_good", OTHER_VALUE);
}

#[test]
fn max_undetectable_excuses_no_undamaged_reply() {
    for bug in ["any_address", "any_tag"] {
        let plant = meters(1, "1m", &format!("bug = '{bug}'\nsimulation = 'knows_no_checksum'"));
        let outcome = run(&(plant + "[soak]\nmax_undetectable = 1000000"), "--virtual --for 2h");
        assert_eq!(outcome["failures"][0]["reason"], "wrong_good", "{outcome}");
    }
}

#[test]
fn a_pass_on_values_that_never_change_says_what_it_has_not_shown() {
    let plant = meters(1, "1m", "bug = 'never_updates'\nsimulation = 'constant'");
    let output = Site::with_plant(&plant).run("soak plant.toml --virtual --for 1h");
    let printed = output.expect_status(0).stdout;
    assert!(printed.contains("so a frozen one would have passed: meter1."), "{printed}");
}

/// No plugin can keep a value good without a new sample, so this plants that bug in the controller.
struct WithFreezingScan(Arc<VirtualTime>);

struct FreezingScan(Box<dyn Task>);

impl Task for FreezingScan {
    fn step(&mut self, now: Now) -> Instant {
        let is_frozen = now.instant > Instant::ZERO + Duration::from_secs(60);
        if is_frozen { Instant::NEVER } else { self.0.step(now) }
    }
}

impl Runner for WithFreezingScan {
    fn is_virtual(&self) -> bool {
        true
    }

    fn now(&self) -> Now {
        self.0.now()
    }

    fn shift_wall_clock(&self, millis: i64) {
        self.0.shift_wall_clock(millis);
    }

    fn start(&self, name: &str, task: Box<dyn Task>, waker: Waker) -> Result<Running> {
        self.0.start(name, task, waker)
    }

    fn start_scan(&self, scan: Box<dyn Task>, waker: Waker, how: Punctuality) -> Result<Running> {
        self.0.start_scan(Box::new(FreezingScan(scan)), waker, how)
    }
}

#[test]
fn values_that_merely_stay_good_fail() {
    let death = "[[soak.step]]\nat = '1m'\ndevice = 'flat1'\naction = 'die'";
    for (stale_after, steps) in [("30s", ""), ("1d", death)] {
        let keys = format!("stale_after = '{stale_after}'");
        let plant = rig::parse(&(bus_table("mbus", "tty", "", "flat", [1], &keys) + steps));
        let time = VirtualTime::starting_at(Timestamp::default());
        let options = Options {
            length: Duration::from_secs(180),
            mode: Mode::Virtual { history: false },
            fault_level: FaultLevel::None,
            seed: 1,
            start: Default::default(),
        };
        let runner = Arc::new(WithFreezingScan(time.clone()));
        let (store, equip) =
            (Store::temporary().unwrap().into(), |_: &mut _| Ok(Box::new(()) as _));
        let soak =
            Soak::start((*plant).clone(), &options, (runner, store), Box::new(equip)).unwrap();
        time.run_for(options.length);
        let findings = soak.outcome().findings;
        assert!(
            matches!(&findings[..], [only] if only.reason == Reason::WrongGood && only.text.contains("still good")),
            "{findings:?}"
        );
    }
}
