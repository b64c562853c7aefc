//! Qualities, logic and alarms, in virtual time.

use std::sync::atomic::Ordering::Relaxed;

use scanloop_model::alarm::AlarmState;
use scanloop_sdk::Quality;
use scanloop_sim::Values;

use crate::{
    bench::{SHEET, bus_table},
    fixtures::library,
    rig::Rig,
};

const SUM: &str =
    "[[logic]]\nname = \"site\"\nplugin = \"sum\"\ninputs = { values = \"flat*.active_power\" }\n";

fn two_flats(driver: &str, device_keys: &str, more: &str) -> Rig {
    let rig = Rig::new(
        &(bus_table(driver, "tty", "", "flat", 1..=2, &format!("period = \"10s\"\n{device_keys}"))
            + more),
    );
    (0..2).for_each(|index| rig.change(index, |meter| meter.fixed = Some(SHEET)));
    rig
}

#[test]
fn a_meter_and_its_sum_go_through_the_four_qualities_on_either_bus() {
    for driver in ["mbus", "modbus"] {
        let rig = two_flats(driver, "", SUM);
        let after = |is_dead, status| {
            rig.change(0, |meter| (meter.is_dead, meter.status) = (is_dead, status));
            rig.run(70);
            ["flat1.active_power", "flat1.online", "flat1.fault", "site.total"]
                .map(|point| rig.state(point))
        };
        assert_eq!(after(true, 0), ["null bad", "false good", "null bad", "null bad"]);
        assert_eq!(after(false, 0), ["15.45 good", "true good", "false good", "30.9 good"]);
        assert_eq!(
            after(false, 2),
            ["15.45 uncertain", "true good", "true good", "30.9 uncertain"]
        );
        assert_eq!(after(true, 0), ["15.45 stale", "false good", "true stale", "30.9 stale"]);
        let history = rig.history("flat1.voltage");
        assert_eq!(
            history.last().unwrap().time,
            history.iter().rfind(|sample| sample.quality == Quality::Uncertain).unwrap().time
        );
        assert_eq!(after(false, 0)[3], "30.9 good");
    }
}

#[test]
fn an_initialising_m_bus_meter_is_online_without_values() {
    let rig = two_flats("mbus", "", "");
    rig.change(0, |meter| meter.status = 0x10);
    rig.run(5);
    assert_eq!(
        [rig.state("flat1.energy_total"), rig.state("flat1.online")],
        ["null bad", "true good"]
    );
}

#[test]
fn a_value_turns_stale_by_its_age_alone() {
    let rig = two_flats("modbus", "stale_after = \"4s\"", "");
    for (seconds, state) in [(4, "230 good"), (1, "230 stale"), (6, "230 good")] {
        rig.run(seconds);
        assert_eq!(rig.state("flat1.voltage"), state);
    }
}

#[test]
fn a_total_that_reads_zero_after_a_restart_is_never_good() {
    let rig = two_flats("mbus", "", "");
    for total in [0, SHEET.total, 0, SHEET.total] {
        rig.change(0, |meter| meter.fixed = Some(Values { total, ..SHEET }));
        rig.run(25);
        assert_eq!(
            rig.state("flat1.energy_total"),
            if total == 0 { "0 uncertain" } else { "9123.51 good" }
        );
    }
}

#[test]
fn two_meters_on_one_address_give_no_good_value() {
    for driver in ["mbus", "modbus"] {
        let rig = two_flats(driver, "", "");
        rig.change(1, |meter| (meter.address, meter.fixed) = (1, None));
        rig.run(600);
        assert!(
            rig.history("flat1.energy_total").iter().all(|sample| sample.value.is_none()),
            "{driver}"
        );
        assert!(rig.bus_status().bad_frames.load(Relaxed) > 0);
    }
}

#[test]
fn a_reading_and_the_sums_made_of_it_appear_in_one_cycle() {
    let sum_of_sums = "[[variable]]\nname = \"offset\"\ninitial = 0.1\nunit = \"kW\"\n\
                       [[logic]]\nname = \"all\"\nplugin = \"sum\"\ninputs = { values = [\"*.total\", \"offset\"] }";
    let rig = two_flats("mbus", "", &format!("{SUM}{sum_of_sums}"));
    rig.run(5);
    assert_eq!(rig.state("all.total"), "31 good");
    let first_good = |point: &str| {
        rig.log()
            .samples
            .iter()
            .find(|(_, name, sample)| **name == *point && sample.quality == Quality::Good)
            .unwrap()
            .0
    };
    assert_eq!(first_good("all.total"), first_good("flat2.active_power"));
}

#[test]
fn an_alarm_waits_out_its_delay_and_deadband_for_each_point_that_matches() {
    let alarm = "[[alarm]]\nname = \"over\"\npoint = \"*.voltage\"\nabove = 253\ndeadband = 3\non_delay = \"15s\"";
    let rig = two_flats("modbus", "", alarm);
    for (voltage, seconds) in [(253, 25), (254, 10), (230, 10), (255, 30), (251, 30), (250, 30)] {
        rig.change(0, |meter| meter.fixed = Some(Values { voltage, ..SHEET }));
        rig.run(seconds);
    }
    let changes: Vec<_> = rig
        .log()
        .alarms
        .iter()
        .map(|change| (change.point.to_string(), change.state, change.time.unix_millis() / 1000))
        .collect();
    // 255 V is first read at 50 s, and 250 V at 110 s.
    assert_eq!(
        changes,
        [
            ("flat1.voltage".into(), AlarmState::Active, 65),
            ("flat1.voltage".into(), AlarmState::Cleared, 110)
        ]
    );
}

#[test]
fn points_that_devices_tell_are_swapped_in_and_bound_while_the_rest_goes_on() {
    let toys = format!(
        "[[bus]]\nname = \"toys\"\ndriver = {:?}\nport = \"x\"\ndevice = [{{ name = \"tank1\", address = 1 }}, {{ name = \"tank2\", address = 2 }}]\n\
         [[logic]]\nname = \"both\"\nplugin = \"sum\"\ninputs = {{ values = \"tank*.level\" }}\n\
         [[alarm]]\nname = \"full\"\npoint = \"tank*.level\"\nabove = 15\n{SUM}",
        library("toy")
    );
    let rig = two_flats("modbus", "", &toys);
    rig.run(5);
    assert_eq!(
        ["tank2.level", "both.total", "site.total"].map(|point| rig.state(point)),
        ["20 good", "30 good", "30.9 good"]
    );
    assert_eq!(rig.history("both.total").iter().filter(|sample| sample.value.is_some()).count(), 1);
    assert_eq!(
        Vec::from_iter(rig.log().alarms.iter().map(|change| change.point.to_string())),
        ["tank2.level"]
    );
}

#[test]
fn virtual_time_is_repeatable_and_gives_logic_every_cycle() {
    let clock = format!("[[logic]]\nname = \"clock\"\nplugin = {:?}\n{SUM}", library("moody"));
    let rigs =
        [(); 2].map(|()| Rig::new(&(bus_table("mbus", "tty", "", "flat", 1..=3, "") + &clock)));
    rigs.iter().for_each(|rig| rig.run(600));
    assert!(rigs[0].log().samples == rigs[1].log().samples);
    assert_eq!(
        (rigs[0].state("clock.cycles"), rigs[0].controller.handle.scan.cycles.load(Relaxed)),
        ("6001 good".into(), 6001)
    );
}

#[test]
fn one_reply_with_another_id_gives_no_values_and_a_second_is_believed() {
    let rig = two_flats("mbus", "", "");
    rig.run(5);
    let requests = rig.bus_status().requests.load(Relaxed);
    rig.change(0, |meter| (meter.id, meter.fixed) = (7, Some(Values { voltage: 207, ..SHEET })));
    while rig.bus_status().requests.load(Relaxed) == requests {
        rig.time.run_for(std::time::Duration::from_millis(10));
    }
    rig.change(0, |meter| (meter.id, meter.fixed) = (0x0010_0001, Some(SHEET)));
    rig.run(5);
    assert!(rig.history("flat1.voltage").iter().all(|sample| sample.value != Some(207.into())));
    rig.change(0, |meter| (meter.id, meter.fixed) = (7, Some(Values { voltage: 207, ..SHEET })));
    rig.run(10);
    assert_eq!(rig.state("flat1.voltage"), "207 good");
}
