use std::time::Duration;

use scanloop_base::{failure::Failure, runner::VirtualTime};
use scanloop_model::{alarm::AlarmState, plant::BusSettings, subscriber::Subscriber, view::View};
use scanloop_sdk::Timestamp;

use super::*;
use crate::test_plant;

/// A plant without buses, whose queues hold one message each.
struct Bench {
    controller: Controller,
    time: Arc<VirtualTime>,
    view: Arc<Mutex<Subscriber<View>>>,
}

impl Bench {
    fn new(plant: &str) -> Self {
        let time = VirtualTime::starting_at(Timestamp::default());
        let no_ports = |_: &BusSettings| Err(Failure::Plant("there is no port".into()));
        let mut setup =
            Setup::with_queue_limit(test_plant(plant), Arc::new(time.clone()), no_ports, 1);
        let view = setup.subscribe("the view", View::new(setup.layout.clone()));
        Self { controller: Controller::start(setup).unwrap(), time, view }
    }

    fn settle(&self) {
        self.time.run_for(Duration::from_mins(20));
    }

    fn command(&self, command: Command) -> Result<(), String> {
        let mut pending = self.controller.handle.command(command, "tester");
        self.settle();
        pending.try_result().unwrap().map_err(|failure| failure.to_string())
    }

    fn reload(&self, plant: &str) {
        self.command(Command::Reload(test_plant(plant))).unwrap();
    }

    fn values(&self) -> Vec<String> {
        let view = &lock(&self.view).consumer;
        view.points().map(|(_, sample)| sample.good_value().unwrap().to_string()).collect()
    }

    fn active_alarms(&self) -> usize {
        let view = &lock(&self.view).consumer;
        view.open_alarms().iter().filter(|alarm| alarm.state == AlarmState::Active).count()
    }
}

fn set(value: i32) -> Command {
    Command::Set { point: "limit".into(), value: value.into() }
}

fn force(value: i32) -> Command {
    Command::Force { point: "limit".into(), value: value.into() }
}

fn limit(keys: &str) -> String {
    format!("variable = [{{ name = 'limit', {keys} }}]")
}

#[test]
fn a_reload_changes_every_initial_value_and_every_alarm_follows() {
    let plant = |initial| {
        let variables = (0..400)
            .map(|number| format!("[[variable]]\nname = 'v{number}'\ninitial = {initial}\n"));
        String::from_iter(variables) + "[[alarm]]\nname = 'high'\npoint = 'v*'\nabove = 1"
    };
    let bench = Bench::new(&plant(1));
    bench.reload(&plant(2));
    assert_eq!((bench.values(), bench.active_alarms()), (vec!["2".to_owned(); 400], 400));
    bench.reload(&plant(0));
    assert_eq!((bench.values(), bench.active_alarms()), (vec!["0".to_owned(); 400], 0));
}

#[test]
fn a_command_for_which_there_is_no_room_is_refused_and_has_no_effect() {
    let bench = Bench::new(&limit("initial = 0"));
    let mut pending = [1, 2].map(|value| bench.controller.handle.command(set(value), "tester"));
    bench.settle();
    assert_eq!(pending[0].try_result(), Some(Ok(())));
    assert!(
        pending[1].try_result().unwrap().unwrap_err().to_string().contains("too many commands")
    );
    assert_eq!(bench.values(), ["1"]);
}

#[test]
fn a_value_follows_a_change_of_unit_or_is_set_aside_and_its_force_ends() {
    let bench = Bench::new(&limit("initial = 5, unit = 'kW'"));
    bench.command(set(12)).and(bench.command(force(3))).unwrap();
    assert_eq!((bench.values(), bench.active_alarms()), (vec!["3".to_owned()], 1));
    bench.reload(&limit("initial = 5000, unit = 'W'"));
    assert_eq!((bench.values(), bench.active_alarms()), (vec!["12000".to_owned()], 0));
    bench.command(set(7)).unwrap();
    bench.reload(&limit("initial = 20, unit = 'A'"));
    assert_eq!(bench.values(), ["20"]);
}

#[test]
fn no_value_outside_min_and_max_gets_in() {
    let bench = Bench::new(&limit("initial = 5, min = 1, max = 10"));
    for command in [set(0), set(11), force(11)] {
        assert!(
            bench
                .command(command)
                .unwrap_err()
                .starts_with("limit takes a value from 1 to 10, not")
        );
    }
    bench.command(set(1)).and(bench.command(set(10))).unwrap();
    assert_eq!(bench.values(), ["10"]);
    bench.reload(&limit("initial = 5, max = 8"));
    assert_eq!(bench.values(), ["5"]);
}

#[test]
fn the_slots_of_points_that_have_left_are_used_again() {
    let plant = |round| format!("variable = [{{ name = 'v{round}', initial = {round} }}]");
    let bench = Bench::new(&plant(0));
    (1..=100).for_each(|round| bench.reload(&plant(round)));
    assert_eq!(bench.values(), ["100"]);
    assert!(lock(&bench.view).consumer.layout().point_slots() <= 2);
}
