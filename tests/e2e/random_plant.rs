//! Drives a plant with random reloads, commands and outages through tiny queues, and holds what it
//! comes to rest at against a simple model.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
    time::Duration,
};

use proptest::{collection::vec, option, prelude::*};
use scanloop_base::runner::lock;
use scanloop_engine::controller::{Command, Pending};
use scanloop_model::{alarm::AlarmState, subscriber::Subscriber, view::View};
use scanloop_sdk::Timestamp;
use scanloop_store::Store;

use crate::{
    alarms::journal,
    logic::moody,
    program::Site,
    relay_board::{Board, two_boards},
    rig::{Rig, parse},
};

const BOARDS: [&str; 2] = ["a", "b"];
const ALARM_ABOVE: i32 = 5;

#[derive(Clone, Debug)]
struct Design {
    /// The `initial` of each of the variables `v0` to `v2` that the plant has.
    variables: [Option<i32>; 3],
    /// Whether logic drives each board's first relay, with a fallback of false.
    drives: [bool; 2],
    /// A change of it replaces the boards' bus.
    timeout_ms: u32,
    meter_address: u8,
}

#[derive(Clone, Debug)]
enum Action {
    Reload(Design),
    Set(usize, i32),
    Force(usize, i32),
    Release(usize),
    Switch(usize, bool),
    /// Forces the logic's output, or releases it.
    Output(Option<bool>),
}

/// Which boards are dead meanwhile, commands with the cycles after each, and the seconds after all.
type Episode = ([bool; 2], Vec<(Action, u64)>, u64);

fn design() -> impl Strategy<Value = Design> {
    (
        [(); 3].map(|()| option::weighted(0.8, 0..10)),
        any::<[bool; 2]>(),
        prop_oneof![4 => Just(100u32), 1 => Just(150)],
        1..3u8,
    )
        .prop_map(|(variables, drives, timeout_ms, meter_address)| Design {
            variables,
            drives,
            timeout_ms,
            meter_address,
        })
}

fn episode() -> impl Strategy<Value = Episode> {
    let action = prop_oneof![
        design().prop_map(Action::Reload),
        (0..3usize, 0..10).prop_map(|(variable, value)| Action::Set(variable, value)),
        (0..3usize, 0..10).prop_map(|(variable, value)| Action::Force(variable, value)),
        (0..3usize).prop_map(Action::Release),
        (0..2usize, any::<bool>()).prop_map(|(board, on)| Action::Switch(board, on)),
        any::<Option<bool>>().prop_map(Action::Output),
    ];
    (
        [(); 2].map(|()| proptest::bool::weighted(0.25)),
        vec((action, 0..4u64), 1..8),
        prop_oneof![0..5u64, Just(70)],
    )
}

impl Design {
    fn text(&self) -> String {
        let variables = (0..).zip(self.variables).filter_map(|(number, initial)| {
            Some(format!("{{ name = 'v{number}', initial = {} }},", initial?))
        });
        let driven = BOARDS.iter().zip(self.drives).filter(|(_, drives)| *drives);
        let targets = Vec::from_iter(driven.map(|(board, _)| format!("{board}.relay1")));
        let outputs = if targets.is_empty() {
            String::new()
        } else {
            format!("outputs = {{ on = {targets:?} }}\nfallback = {{ on = false }}")
        };
        // A queue of one passes one message a cycle, so the boards are polled seldom.
        let boards = two_boards(&format!("timeout = '{}ms'", self.timeout_ms))
            .replace("address", "period = '10s', address");
        format!(
            "variable = [{}{{ name = 'v9', initial = 0 }}, {{ name = 'copy', initial = 0 }}]\n\
             alarm = [{{ name = 'high', point = 'v*', above = {ALARM_ABOVE} }}]\nstore = {{ history = false }}\n{boards}\
             [[bus]]\nname = 'meters'\ndriver = 'mbus'\nport = 'x'\ndevice = [{{ name = 'meter', model = 'ald1', address = {} }}]\n\
             [[logic]]\nname = 'site'\nplugin = 'sum'\ninputs = {{ values = 'v*' }}\noutputs = {{ total = 'copy' }}\n{}",
            String::from_iter(variables),
            self.meter_address,
            moody("logic", "", &outputs)
        )
    }
}

impl Action {
    fn command(&self) -> Command {
        let (variable, output) = (|number| format!("v{number}"), "logic.on".to_owned());
        match *self {
            Self::Reload(ref design) => Command::Reload(parse(&design.text())),
            Self::Set(number, value) => {
                Command::Set { point: variable(number), value: value.into() }
            }
            Self::Force(number, value) => {
                Command::Force { point: variable(number), value: value.into() }
            }
            Self::Release(number) => Command::Release { point: variable(number) },
            Self::Switch(board, on) => {
                Command::Set { point: format!("{}.relay1", BOARDS[board]), value: on.into() }
            }
            Self::Output(Some(on)) => Command::Force { point: output, value: on.into() },
            Self::Output(None) => Command::Release { point: output },
        }
    }
}

/// What the manual promises.
struct Model {
    design: Design,
    stored: [Option<i32>; 3],
    forced: [Option<i32>; 3],
    output: Option<bool>,
    /// What each relay is left at where no logic drives it.
    left_at: [bool; 2],
    /// Its fallback may have been given up, which the journal must then say.
    may_lack_fallback: [bool; 2],
    /// The texts of the operator's events, each with its count.
    events: BTreeMap<String, usize>,
}

impl Model {
    fn allows(&self, action: &Action) -> bool {
        match *action {
            Action::Set(number, _) => {
                self.design.variables[number].is_some() && self.forced[number].is_none()
            }
            Action::Force(number, _) | Action::Release(number) => {
                self.design.variables[number].is_some()
            }
            Action::Switch(board, _) => !self.design.drives[board],
            Action::Reload(_) | Action::Output(_) => true,
        }
    }

    fn take(&mut self, action: Action, result: Result<(), String>, is_dead: [bool; 2]) {
        let event = match (&action, result) {
            (_, Err(cause)) if cause.contains("too many commands") => return,
            (_, result) if !self.allows(&action) => return assert!(result.is_err(), "{action:?}"),
            // A board may be dead, or not known to be back, or on a bus that is busy or being replaced.
            (Action::Switch(_, on), Err(_)) => Some(format!("it was not set to {on}")),
            (_, Err(cause)) => panic!("{action:?}: {cause}"),
            (_, Ok(())) => self.apply(action, is_dead),
        };
        event.into_iter().for_each(|event| *self.events.entry(event).or_default() += 1);
    }

    fn apply(&mut self, action: Action, is_dead: [bool; 2]) -> Option<String> {
        let released = |was_forced: bool| was_forced.then(|| "its force was released".into());
        match action {
            Action::Reload(design) => {
                (0..3)
                    .filter(|number| design.variables[*number].is_none())
                    .for_each(|number| self.forced[number] = None);
                for board in (0..2).filter(|board| self.design.drives[*board]) {
                    (self.left_at[board], self.may_lack_fallback[board]) = (false, is_dead[board]);
                }
                self.design = design;
                Some("the plant was reloaded".into())
            }
            Action::Set(number, value) => {
                Some(format!("it was set to {}", self.stored[number].insert(value)))
            }
            Action::Force(number, value) => {
                Some(format!("it was forced to {}", self.forced[number].insert(value)))
            }
            Action::Release(number) => released(self.forced[number].take().is_some()),
            Action::Switch(board, on) => {
                assert!(!is_dead[board]);
                (self.left_at[board], self.may_lack_fallback[board]) = (on, false);
                Some(format!("it was set to {on}"))
            }
            Action::Output(Some(on)) => {
                Some(format!("it was forced to {}", self.output.insert(on)))
            }
            Action::Output(None) => released(self.output.take().is_some()),
        }
    }

    fn variables(&self) -> Vec<(String, i32)> {
        let value = |number: usize| {
            Some(
                self.forced[number]
                    .or(self.stored[number])
                    .unwrap_or(self.design.variables[number]?),
            )
        };
        (0..3).filter_map(|number| Some((format!("v{number}"), value(number)?))).collect()
    }

    fn relay(&self, board: usize) -> bool {
        if self.design.drives[board] { self.output.unwrap_or(true) } else { self.left_at[board] }
    }

    fn active_alarms(&self) -> BTreeSet<String> {
        let high = self
            .variables()
            .into_iter()
            .filter(|(_, value)| *value > ALARM_ABOVE)
            .map(|(name, _)| format!("high {name}"));
        let forced = (0..3)
            .filter(|number| self.forced[*number].is_some())
            .map(|number| format!("point_forced v{number}"));
        high.chain(forced).chain(self.output.map(|_| "point_forced logic.on".into())).collect()
    }
}

struct Plant {
    rig: Rig,
    /// What every interface answers from.
    view: Arc<Mutex<Subscriber<View>>>,
    boards: [Board; 2],
    site: Site,
}

impl Plant {
    fn start(design: &Design, queue_limit: usize) -> Self {
        let (site, boards, mut view) = (Site::default(), [1, 2].map(Board::new), None);
        let rig =
            Rig::with_queue_limit(&design.text(), Timestamp::default(), queue_limit, |setup| {
                setup.keep_in(Arc::new(Store::claim(&site.path("store"), &[]).unwrap()));
                view = Some(setup.subscribe("the view", View::new(setup.layout.clone())));
            });
        let plant = Self { rig, view: view.unwrap(), boards, site };
        plant.plug_boards_in();
        plant
    }

    /// The simulation makes new devices for a bus that is replaced.
    fn plug_boards_in(&self) {
        self.boards
            .iter()
            .for_each(|board| board.plug_into(&self.rig.simulation.bus("board").unwrap()));
    }

    fn run_cycles(&self, count: u64) {
        for _ in 0..count {
            self.rig.time.run_for(Duration::from_millis(100));
            self.plug_boards_in();
        }
    }

    fn wait(&self, mut pending: Pending) -> Result<(), String> {
        let step = |_| {
            pending.try_result().or_else(|| {
                self.run_cycles(1);
                None
            })
        };
        (0..1500)
            .find_map(step)
            .expect("every command gets a result")
            .map_err(|failure| failure.to_string())
    }

    fn expect(&self, point: &str, value: impl std::fmt::Display) {
        let view = &lock(&self.view).consumer;
        let shown = view
            .sample(view.layout().find(point).unwrap().id)
            .and_then(|sample| sample.good_value());
        assert_eq!(shown.map(ToString::to_string), Some(value.to_string()), "{point}");
        assert_eq!(self.rig.state(point), format!("{value} good"), "{point}");
    }

    /// An alarm that chatters is held for five minutes.
    fn compare_at_rest(self, model: &Model) {
        self.boards.iter().for_each(|board| board.state().is_dead = false);
        self.rig.run(420);
        let journal = journal(&self.site.path("store"));
        model.variables().into_iter().for_each(|(name, value)| self.expect(&name, value));
        self.expect("copy", model.variables().iter().map(|(_, value)| value).sum::<i32>());
        self.expect("meter.online", true);
        for (board, name) in BOARDS.iter().enumerate() {
            let (relay, point) = (self.boards[board].state().coils[0], format!("{name}.relay1"));
            self.expect(&point, relay);
            let is_given_up =
                |event: &String| event.contains(&point) && event.contains("Check its state");
            let is_excused = model.may_lack_fallback[board]
                && !model.design.drives[board]
                && journal.iter().any(is_given_up);
            assert!(relay == model.relay(board) || is_excused, "{point}: {journal:#?}");
        }
        let active = lock(&self.view)
            .consumer
            .open_alarms()
            .into_iter()
            .filter(|alarm| alarm.state == AlarmState::Active)
            .map(|alarm| format!("{} {}", alarm.alarm, alarm.point))
            .collect();
        assert_eq!(
            [active, BTreeSet::from_iter(self.rig.active_alarms())],
            [(); 2].map(|()| model.active_alarms())
        );
        let own = Vec::from_iter(journal.iter().filter(|event| event.contains("tester")));
        for (text, count) in &model.events {
            assert_eq!(
                own.iter().filter(|event| event.contains(text)).count(),
                *count,
                "{text}: {own:#?}"
            );
        }
        assert_eq!(own.len(), model.events.values().sum::<usize>(), "{own:#?}");
        assert_eq!(self.rig.controller.handle.vitals.first_panic(), None);
        drop(self.rig);
        assert!(
            (0..2).all(|board| !model.design.drives[board] || !self.boards[board].state().coils[0])
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: scanloop_test_support::seeded().cases / 8, max_shrink_iters: 100, ..scanloop_test_support::seeded() })]

    #[test]
    fn at_rest_the_image_the_view_the_journal_and_the_relays_agree_with_the_model(
        design in design(),
        queue_limit in prop_oneof![Just(1), Just(2), Just(usize::MAX)],
        episodes in vec(episode(), 1..6),
    ) {
        let plant = Plant::start(&design, queue_limit);
        let (stored, forced, output, left_at, may_lack_fallback, events) = Default::default();
        let mut model = Model { design, stored, forced, output, left_at, may_lack_fallback, events };
        for (is_dead, actions, seconds) in episodes {
            plant.boards.iter().zip(is_dead).for_each(|(board, is_dead)| board.state().is_dead = is_dead);
            let given = actions.into_iter().map(|(action, cycles)| {
                let pending = plant.rig.controller.handle.command(action.command(), "tester");
                plant.run_cycles(cycles);
                (action, pending)
            });
            for (action, pending) in Vec::from_iter(given) {
                model.take(action, plant.wait(pending), is_dead);
            }
            plant.run_cycles(10 * seconds);
        }
        plant.compare_at_rest(&model);
    }
}
