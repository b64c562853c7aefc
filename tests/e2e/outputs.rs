//! Outputs arrive, or it is said that they have not.

use std::sync::Arc;

use scanloop_base::runner::RealTime;
use scanloop_engine::controller::{Command, Controller, Setup};
use scanloop_sdk::Value;
use scanloop_soak::simulate::Simulation;
use scanloop_store::Store;

use crate::{
    alarms::journal,
    bench::bus_table,
    logic::moody,
    program::{Site, wait_until},
    relay_board::{Board, two_boards},
    rig::{Rig, parse},
};

const BOTH: &str =
    "outputs = { on = ['a.relay1', 'a.relay2', 'b.relay1'] }\nfallback = { on = false }";

fn with_boards(site: &Site, plant: &str) -> (Rig, [Board; 2]) {
    let (rig, boards) = (Rig::on_store(plant, &site.path("store")), [1, 2].map(Board::new));
    boards.iter().for_each(|board| board.plug_into(&rig.buses[0]));
    (rig, boards)
}

fn events(site: &Site, words: &str) -> usize {
    journal(&site.path("store")).iter().filter(|event| event.contains(words)).count()
}

/// In real time, and with a timeout at which the dead board's tries take longer than any other task's stop may.
#[test]
fn at_a_stop_a_board_gets_its_fallback_though_the_one_before_it_has_just_died() {
    let (site, plant) = (
        Site::default(),
        parse(&(two_boards("timeout = '2s'\nretries = 1") + &moody("logic", "", BOTH))),
    );
    let (mut simulation, [first, second]) =
        (Simulation::new(Arc::new(RealTime)), [1, 2].map(Board::new));
    simulation.prepare(&plant).unwrap();
    [&first, &second].iter().for_each(|board| board.plug_into(&simulation.bus("board").unwrap()));
    let mut setup = Setup::new(plant, Arc::new(RealTime), simulation);
    setup.keep_in(Arc::new(Store::claim(&site.path("store"), &[]).unwrap()));
    let controller = Controller::start(setup).unwrap();
    wait_until("the relays", || (first.state().coils[1] && second.state().coils[0]).then_some(()));
    first.state().is_dead = true;
    drop(controller);
    assert!(!second.state().coils[0]);
    let journal = journal(&site.path("store"));
    let unwritten = Vec::from_iter(
        journal.iter().filter(|event| event.contains("fallback false was not written")),
    );
    assert!(
        unwritten.len() == 2 && unwritten.iter().all(|event| event.contains("a.relay")),
        "{journal:?}"
    );
}

#[test]
fn at_a_stop_a_board_gets_its_fallback_though_it_is_back_only_since_its_last_poll() {
    let site = Site::default();
    let (rig, [first, _]) = with_boards(&site, &(two_boards("") + &moody("logic", "", BOTH)));
    rig.run(5);
    first.state().is_dead = true;
    rig.run(300);
    first.state().is_dead = false;
    assert!(first.state().coils[0]);
    drop(rig);
    assert_eq!((first.state().coils, events(&site, "fallback")), ([false; 8], 0));
}

#[test]
fn a_set_that_the_device_confirms_and_ignores_fails() {
    let site = Site::default();
    let (rig, [board, _]) = with_boards(&site, &two_boards(""));
    rig.run(2);
    board.state().ignores_writes = true;
    assert_eq!(
        rig.set("a.relay1", true).unwrap_err(),
        "a.relay1: the device has confirmed it, but reads back false"
    );
    assert!(rig.command(Command::Force { point: "a.relay1".into(), value: true.into() }).is_err());
    assert_eq!(rig.state("a.relay1"), "false good");
    assert_eq!((events(&site, "it was not set to true"), events(&site, "it was set")), (2, 0));
}

#[test]
fn an_output_that_does_not_arrive_is_tried_again_under_an_alarm() {
    let site = Site::default();
    let (rig, [board, other]) = with_boards(
        &site,
        &(two_boards("") + &moody("logic", "", "outputs = { on = 'a.relay1' }")),
    );
    board.state().ignores_writes = true;
    rig.run(600);
    assert_eq!(
        (rig.active_alarms(), events(&site, "(logic)")),
        (vec!["write_failed a.relay1".into()], 1)
    );
    assert!((10..20).contains(&board.state().writes) && other.state().writes == 0);
    assert!(rig.polls("b").len() > 590, "the neighbour keeps its polls");
    board.state().ignores_writes = false;
    rig.run(65);
    assert!(board.state().coils[0] && rig.active_alarms().is_empty());

    board.state().is_dead = true;
    rig.run(30);
    rig.command(Command::Force { point: "logic.on".into(), value: false.into() }).unwrap();
    assert!(rig.active_alarms().contains(&"write_failed a.relay1".into()));
    board.state().is_dead = false;
    rig.run(65);
    assert_eq!(
        (board.state().coils[0], rig.active_alarms()),
        (false, vec!["point_forced logic.on".into()])
    );
}

#[test]
fn a_write_among_a_reload_and_seventy_others_is_reported_and_journalled() {
    let site = Site::default();
    let plant = two_boards("") + "[[variable]]\nname = 'limit'\ninitial = 0\n";
    let (rig, [board, _]) = with_boards(&site, &plant);
    rig.run(2);
    let set = |point: &str, value: i32| Command::Set { point: point.into(), value: value.into() };
    let mut commands = vec![set("a.relay1", 1), Command::Reload(parse(&plant))];
    commands.extend((1..=70).map(|value| set("limit", value)).chain([set("a.relay2", 1)]));
    let pending = Vec::from_iter(
        commands.into_iter().map(|command| rig.controller.handle.command(command, "tester")),
    );
    pending.into_iter().for_each(|pending| rig.wait(pending).unwrap());
    assert_eq!((&board.state().coils[..2], rig.state("limit")), (&[true; 2][..], "70 good".into()));
    assert_eq!((events(&site, "it was set to true"), events(&site, "it was set to")), (2, 72));
}

fn copy_of(source: &str, logic_keys: &str, variable_keys: &str) -> String {
    format!(
        "[[variable]]\nname = 'copy'\ninitial = 0\n{variable_keys}\n\
         [[logic]]\nname = 'site'\nplugin = 'sum'\ninputs = {{ values = {source} }}\noutputs = {{ total = 'copy' }}\n{logic_keys}\n"
    )
}

#[test]
fn a_driven_variable_keeps_its_value_and_takes_the_outputs_quality() {
    let meter = bus_table("modbus", "tty", "", "flat", [1], "");
    let [plain, with_fallback] = ["", "fallback = { total = -1 }"]
        .map(|keys| Rig::new(&(meter.clone() + &copy_of("'flat1.voltage'", keys, ""))));
    for rig in [&plain, &with_fallback] {
        rig.change(0, |meter| meter.fixed = Some(crate::bench::SHEET));
        rig.run(20);
        assert_eq!(rig.state("copy"), "230 good");
        rig.change(0, |meter| meter.is_dead = true);
        rig.run(60);
    }
    assert_eq!([plain.state("copy"), with_fallback.state("copy")], ["230 stale", "-1 good"]);
    plain.change(0, |meter| meter.is_dead = false);
    plain.run(90);
    assert_eq!(plain.state("copy"), "230 good");
}

#[test]
fn logic_that_reads_the_variable_that_it_drives_recovers_from_a_bad_input() {
    let meter = bus_table("modbus", "tty", "", "flat", [1], "");
    let rig = Rig::new(&(meter + &copy_of("['copy', 'flat1.voltage']", "", "unit = 'V'")));
    for (is_dead, quality) in [(false, "good"), (true, "stale"), (false, "good")] {
        rig.change(0, |meter| meter.is_dead = is_dead);
        rig.run(90);
        assert!(rig.state("copy").ends_with(quality), "{}", rig.state("copy"));
    }
}

#[test]
fn logic_cannot_put_a_variable_outside_its_bounds() {
    let rig = Rig::new(
        &(copy_of("'level'", "", "max = 10") + "[[variable]]\nname = 'level'\ninitial = 4"),
    );
    rig.set("level", 11).unwrap();
    rig.run(1);
    assert_eq!(
        (rig.state("copy"), rig.active_alarms()),
        ("4 stale".into(), vec!["write_failed copy".into()])
    );
    rig.set("level", 10).unwrap();
    rig.run(1);
    assert_eq!((rig.state("copy"), rig.active_alarms()), ("10 good".into(), vec![]));
}

#[test]
fn check_refuses_bounds_that_cannot_hold() {
    for (plant, advice) in [
        (
            copy_of("'copy'", "fallback = { total = 11 }", "max = 10"),
            "copy takes a value of at most 10, but its fallback is 11",
        ),
        (copy_of("'copy'", "", "min = 1"), "`initial` must be a value of at least 1, not 0"),
        (copy_of("'copy'", "", "min = 1\nmax = -1"), "`min` is above `max`"),
        ("[[variable]]\nname = 'on'\ninitial = true\nmax = 1".into(), "`max` is for numbers"),
    ] {
        Site::with_plant(&plant)
            .run("check plant.toml")
            .expect_status(2)
            .expect_stderr(&["plant.toml:", advice]);
    }
}

#[test]
fn a_stored_value_follows_a_change_of_unit_over_a_restart() {
    let site = Site::default();
    let start = |unit| {
        Rig::on_store(
            &format!("variable = [{{ name = 'limit', initial = 1, unit = '{unit}' }}]"),
            &site.path("store"),
        )
    };
    start("kW").set("limit", 12).unwrap();
    for (unit, state, event) in
        [("W", "12000 good", "12 kW is now 12000 W"), ("A", "1 good", "12000 W no longer fits")]
    {
        let rig = start(unit);
        rig.run(1);
        assert_eq!((rig.state("limit"), events(&site, event)), (state.into(), 1));
    }
}

fn force(rig: &Rig, point: &str, value: impl Into<Value>) {
    rig.command(Command::Force { point: point.into(), value: value.into() }).unwrap();
}

#[test]
fn a_force_on_a_driven_relay_is_never_undone_by_the_poll_that_follows_it() {
    let boards = two_boards("").replace("address", "period = '20ms', address");
    let (rig, [board, _]) = with_boards(&Site::default(), &(boards + &moody("logic", "", BOTH)));
    for _ in 0..10 {
        rig.run(5);
        let before = board.state().writes;
        force(&rig, "a.relay1", false);
        rig.run(5);
        // The second is the scan's, which takes the force over.
        assert!(!board.state().coils[0] && board.state().writes - before <= 2);
        rig.command(Command::Release { point: "a.relay1".into() }).unwrap();
    }
}

#[test]
fn a_forced_relay_without_logic_is_held_until_it_is_released() {
    let site = Site::default();
    let (rig, [board, _]) = with_boards(&site, &two_boards(""));
    let is_restored = || {
        board.state().coils[0] = false;
        rig.run(310);
        board.state().coils[0]
    };
    rig.run(2);
    force(&rig, "a.relay1", true);
    assert!(is_restored());
    rig.reload(&two_boards("").replace("'b'", "'c'"));
    board.plug_into(&rig.buses[0]);
    assert!(is_restored());
    board.state().ignores_writes = true;
    assert!(!is_restored() && events(&site, "it was not set to true") == 1);
    board.state().ignores_writes = false;
    rig.command(Command::Release { point: "a.relay1".into() }).unwrap();
    assert!(!is_restored() && rig.active_alarms().is_empty());
}

#[test]
fn a_relay_that_keeps_dropping_out_raises_the_alarm_and_is_spared() {
    let site = Site::default();
    let plant = two_boards("") + &moody("logic", "", "outputs = { on = 'a.relay1' }");
    let (rig, [board, _]) = with_boards(&site, &plant);
    for _ in 0..300 {
        rig.run(2);
        board.state().coils[0] = false;
    }
    assert_eq!(rig.active_alarms(), ["write_failed a.relay1"]);
    assert!(board.state().writes < 30, "{}", board.state().writes);
    assert_eq!(events(&site, "something else writes it (logic)"), 1);
    rig.run(400);
    assert!(board.state().coils[0] && rig.active_alarms().is_empty());
}

#[test]
fn a_reload_ends_a_force_outside_new_bounds_and_converts_by_way_of_no_unit() {
    let plant = |keys| format!("[[variable]]\nname = 'limit'\ninitial = 1\n{keys}");
    let rig = Rig::new(&plant("unit = 'W'"));
    rig.set("limit", 13).unwrap();
    force(&rig, "limit", 18);
    for (keys, state) in
        [("unit = 'W'\nmax = 15", "13 good"), ("", "13 good"), ("unit = 'kW'", "0.013 good")]
    {
        rig.reload(&plant(keys));
        rig.run(1);
        assert_eq!((rig.state("limit"), rig.active_alarms()), (state.into(), vec![]));
    }
}

#[test]
fn a_variable_that_loses_its_logic_says_what_it_is_left_at() {
    let (site, level) = (Site::default(), "[[variable]]\nname = 'level'\ninitial = 7\n");
    let rig = Rig::on_store(&(copy_of("'level'", "", "") + level), &site.path("store"));
    rig.run(1);
    rig.reload("[[variable]]\nname = 'copy'\ninitial = 0");
    rig.run(1);
    assert_eq!((rig.state("copy"), events(&site, "It stays set to 7")), ("7 good".into(), 1));
}
