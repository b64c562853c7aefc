//! When a bus polls whom, in virtual time.

use std::sync::atomic::Ordering::Relaxed;

use scanloop_sdk::Quality;

use crate::{bench::bus_table, rig::Rig};

fn intervals(polls: &[f64]) -> Vec<f64> {
    polls.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

#[test]
fn all_are_read_at_once_and_then_spread_over_their_default_period() {
    // An M-Bus meter's first poll has two reads: 142 bytes at 2400 Bd and three delays take 0.8 s.
    for (driver, period, first_round) in [("mbus", 10.0, 4.2), ("modbus", 5.0, 3.0)] {
        let rig = Rig::new(&bus_table(driver, "tty", "", "flat", 1..=5, ""));
        rig.run(100);
        let polls = [1, 2, 3, 4, 5].map(|flat| rig.polls(&format!("flat{flat}")));
        assert!(polls.iter().all(|times| times[0] < first_round));
        assert!(
            polls
                .iter()
                .flat_map(|times| intervals(&times[1..]))
                .all(|interval| (interval - period).abs() < 0.01)
        );
        assert!(
            intervals(&polls.map(|times| times[3]))
                .iter()
                .all(|interval| (interval - period / 5.0).abs() < 0.01)
        );
    }
}

#[test]
fn a_crowded_bus_keeps_the_high_priority_period_and_stretches_the_others_evenly() {
    let special = "[[bus.device]]\nname = \"main\"\nmodel = \"ald1\"\naddress = 99\nperiod = \"5s\"\npriority = \"high\"\n\
                   [[bus.device]]\nname = \"slow\"\nmodel = \"ald1\"\naddress = 98\nperiod = \"20s\"";
    let rig = Rig::new(&(bus_table("mbus", "tty", "", "flat", 1..=60, "") + special));
    rig.run(1000);
    let count = |device: &str| rig.polls(device).len() as f64;
    assert!(intervals(&rig.polls("main")[1..]).iter().all(|interval| (interval - 5.0).abs() < 0.5));
    assert!(
        (1..=60).all(|flat| (count(&format!("flat{flat}")) - 2.0 * count("slow")).abs() <= 3.0)
    );
    // A poll holds the line for 68 bytes at 2400 Bd and a delay of 40 ms, so 1000 s have room for 2843.
    assert!(rig.bus_status().requests.load(Relaxed) > 2700);
    assert!(rig.log().samples.iter().all(|(.., sample)| sample.quality != Quality::Stale));
}

#[test]
fn a_dead_meter_gets_three_tries_and_then_single_ones_up_to_a_minute_apart() {
    let rig = Rig::new(&bus_table("mbus", "tty", "", "flat", [1], ""));
    rig.change(0, |meter| meter.is_dead = true);
    rig.run(200);
    assert_eq!(
        Vec::from_iter(intervals(&rig.polls("flat1")).iter().map(|interval| interval.floor())),
        [10.0, 20.0, 40.0, 60.0, 60.0]
    );
    assert_eq!(rig.bus_status().timeouts.load(Relaxed), 3 + 5);
}
