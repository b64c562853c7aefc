use std::{collections::VecDeque, time::Duration};

use scanloop_sdk::logic::Bench;

use super::DemandLimiter;

const SECOND: Duration = Duration::from_secs(1);

/// Three loads of 2 kW. The bench's clock starts with an interval.
fn without_limit() -> Bench<DemandLimiter> {
    Bench::new().cycle_time(SECOND).param("loads", 3).param("rating", 2)
}

fn ten_kilowatts() -> Bench<DemandLimiter> {
    without_limit().param("limit", 10)
}

#[test]
fn power_over_the_limit_is_allowed_while_the_intervals_mean_stays_under_it() {
    ten_kilowatts().table(
        "for | power => forecast | shed
         10m | 6     => 6        | 0
         4m  | 15    => 9        | 0
         1m  | -3    => 0        | 0     # the next interval; export counts as nothing",
    );
}

#[test]
fn loads_go_from_the_highest_number_and_come_back_in_turn_after_their_time_off() {
    ten_kilowatts().table(
        "for   | power => load1 | load2 | load3 | shed
         19s   | 13    => true  | true  | true  | 0
         1s    |       => true  | false | false | 2     # 3 kW too much takes two loads
         15s   |       => true  | false | false | 2     # the meter has yet to show it
         4m44s | 3     => true  | false | false | 2
         1s    |       => true  | true  | false | 1
         19s   | 5     => true  | true  | false | 1
         1s    |       => true  | true  | true  | 0
         4m59s | 30    => true  | true  | true  | 0     # load3 has its time on
         1s    |       => false | false | false | 3",
    );
}

#[test]
fn a_silent_meter_switches_nothing_and_at_length_makes_the_outputs_bad() {
    ten_kilowatts().table(
        "for   | power   => load1 | load3 | forecast
         20s   | 11      => true  | false | 11
         1m59s | 1 stale => true  | false | bad
         1s    |         => bad   | bad   | bad
         10s   | 9       => true  | false | 9.18 uncertain  # 20 s of 11, 120 s of 10, 760 s of 9",
    );
}

#[test]
fn a_restart_keeps_the_shed_loads_their_time_off_and_the_intervals_energy() {
    ten_kilowatts().table(
        "for   | power => load3 | forecast
         20s   | 11    => false | 11
         70s   | 2     => false | 2.2
         restart
         0s    | bad   => false | bad
         3m49s | 2     => false | 2.2
         1s    |       => true  | 2.2",
    );
}

#[test]
fn a_jump_of_the_clock_sheds_nothing_and_shortens_no_time_off() {
    ten_kilowatts().table(
        "for | power => shed | forecast
         10m | 9     => 0    | 9
         clock 2026-01-05T00:01:00Z
         2m  |       => 0    | 9
         clock 1970-01-01T00:00:00Z
         20s | 11    => 1    | 11
         clock 2026-06-01T12:07:30Z
         1m  | 4     => 1    | 7 uncertain",
    );
}

#[test]
fn the_limit_may_be_a_point() {
    without_limit().table(
        "for | power | limit => shed
         1m  | 9     | 10    => 0
         20s |       | 8     => 1
         2m  |       | bad   => bad",
    );
}

#[test]
fn with_steady_use_and_a_slow_meter_it_meets_the_limit_and_comes_to_rest() {
    for base in [3.0, 4.0, 4.1, 5.5, 6.0, 7.9, 9.5] {
        let mut bench = ten_kilowatts();
        let mut meter = VecDeque::from([base + 6.0; 15]);
        let powers: Vec<f64> = (0..8 * 900)
            .map(|_| {
                bench.set("power", meter.pop_front().unwrap());
                bench.run_for(SECOND);
                let shed = bench.output("shed").value.unwrap().as_f64().unwrap();
                meter.push_back(base + 2.0 * (3.0 - shed));
                meter[14]
            })
            .collect();
        for interval in powers.chunks(900) {
            let demand = interval.iter().sum::<f64>() / 900.0;
            assert!((7.5..=10.0).contains(&demand), "{demand} kW on a base of {base}");
        }
        assert!(powers[1800..].iter().all(|power| *power == powers[1800]), "it hunts on {base}");
    }
}

#[test]
fn a_wrong_param_is_refused_at_its_key() {
    let cases =
        [("loads", 0), ("loads", 17), ("limit", 0), ("rating2", -1), ("rating4", 1), ("min_on", 5)];
    for (key, value) in cases {
        assert_eq!(ten_kilowatts().param(key, value).check().unwrap_err().key(), Some(key));
    }
    for interval in ["0s", "7m", "2h"] {
        assert!(ten_kilowatts().param("interval", interval).check().is_err(), "{interval}");
    }
    let unrated = Bench::<DemandLimiter>::new().param("loads", 2).param("rating1", 1);
    assert_eq!(unrated.check().unwrap_err().key(), Some("rating2"));
}
