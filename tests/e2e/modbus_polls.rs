//! Modbus devices that are dead, busy or choosy, and gateways that queue, in virtual time.

use std::time::Duration;

use scanloop_sdk::Quality;
use scanloop_sim::{DeviceQuirks, Fault, Faults};

use crate::{
    bench::{SHEET, bus_table},
    modbus_device::{INPUT, TcpDevice},
    program::Site,
    rig::Rig,
};

const GATEWAY: &str = "tcp://127.0.0.1:502";

/// The replies to its requests all look alike.
const FLOATS: &str = r#"point = [
    { name = "voltage", address = 0, table = "input", type = "f32" },
    { name = "energy", address = 72, table = "input", type = "f32" },
    { name = "current", address = 100, table = "input", type = "f32" },
    { name = "power", address = 200, table = "input", type = "f32" },
    { name = "frequency", address = 300, table = "input", type = "f32" },
]"#;
const FLOAT_VALUES: [(&str, u16, f32); 5] = [
    ("voltage", 0, 230.5),
    ("energy", 72, 12345.5),
    ("current", 100, 1.5),
    ("power", 200, 0.25),
    ("frequency", 300, 50.5),
];

/// Behind a gateway: `floats` at address 9 with a period of 10 s, and the ALD1 `flat1` with one of 200 ms.
fn floats_and_an_ald1(map_keys: &str) -> Rig {
    let site = Site::default();
    site.write("map.toml", format!("{map_keys}\n{FLOATS}"));
    let plant = bus_table("modbus", GATEWAY, "", "flat", [1], "period = \"200ms\"");
    let map = site.path("map.toml");
    let rig = Rig::new(&format!(
        "{plant}[[bus.device]]\nname = \"floats\"\naddress = 9\nmodel = {map:?}"
    ));
    let with_value = |device: TcpDevice, (_, at, value)| device.with_float(INPUT, at, value);
    rig.buses[0].others()[0] =
        FLOAT_VALUES.into_iter().fold(TcpDevice::at(9), with_value).into_other();
    rig
}

fn quirks<T>(rig: &Rig, address: u8, change: impl FnOnce(&mut DeviceQuirks) -> T) -> T {
    change(rig.buses[0].modbus_quirks().devices.entry(address).or_default())
}

fn requests_within(rig: &Rig, address: u8, seconds: u64) -> u64 {
    let before = quirks(rig, address, |device| device.requests);
    rig.run(seconds);
    quirks(rig, address, |device| device.requests) - before
}

fn never_failed(rig: &Rig, device: &str) -> bool {
    let polls = rig.history(&format!("{device}.online"));
    polls.iter().all(|sample| sample.value != Some(false.into())) && !rig.polls(device).is_empty()
}

fn longest_gap(rig: &Rig, device: &str) -> f64 {
    rig.polls(device).windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max)
}

fn ald1s(port: &str, keys: &str, addresses: impl IntoIterator<Item = u8>) -> Rig {
    let rig = Rig::new(&bus_table("modbus", port, keys, "flat", addresses, ""));
    rig.buses[0].meters().iter_mut().for_each(|meter| meter.fixed = Some(SHEET));
    rig
}

#[test]
fn a_late_reply_that_a_gateway_stamps_anew_never_gives_another_points_value() {
    for seed in 1..=3 {
        let rig = floats_and_an_ald1("");
        *rig.buses[0].faults() = Faults::new(&[Fault::Queue, Fault::Late, Fault::Dead], 0.05, seed);
        rig.run(900);
        for (name, _, value) in FLOAT_VALUES {
            let history = rig.history(&format!("floats.{name}"));
            let shown =
                Vec::from_iter(history.iter().filter_map(|sample| sample.value.as_ref()?.as_f64()));
            assert!(
                shown.len() > 30 && shown.iter().all(|shown| *shown == f64::from(value)),
                "{name}: {shown:?}"
            );
        }
    }
}

#[test]
fn devices_of_several_requests_pass_a_harsh_soak() {
    let site = Site::default();
    site.write("map.toml", FLOATS);
    let bus = |name, port| {
        format!(
            "[[bus]]\nname = '{name}'\ndriver = 'modbus'\nport = '{port}'\ndevice = [
                {{ name = '{name}_ale3', model = 'ale3', address = 1, period = '17s' }},
                {{ name = '{name}_floats', model = 'map.toml', address = 2, period = '19s' }},
            ]\n"
        )
    };
    site.write(
        "plant.toml",
        format!("scan = {{ cycle = '1s' }}\n{}{}", bus("tcp", GATEWAY), bus("rtu", "tty")),
    );
    site.run("soak plant.toml --virtual --for 8h --faults harsh --seed 2").expect_status(0);
}

#[test]
fn a_device_behind_dead_ones_is_read_through_a_gateway_that_spends_seconds_on_each() {
    for (dead, keys) in [(1..2, ""), (1..5, ""), (0..2, ""), (1..2, "timeout = \"1s\"")] {
        let last = dead.end + 1;
        let rig = ald1s(GATEWAY, keys, 1..=last as u8);
        *rig.buses[0].faults() = Faults::new(&[Fault::Queue], 1.0, 1);
        dead.clone().for_each(|index| rig.change(index, |meter| meter.is_dead = true));
        rig.run(600);
        let device = format!("flat{last}");
        assert!(never_failed(&rig, &device) && rig.polls(&device).len() > 90, "{dead:?} {keys}");
        let reason = rig.history("flat2.voltage").pop().unwrap().reason.unwrap();
        assert!(!keys.is_empty() || reason.contains("exception 0B"), "{reason}");
    }
}

#[test]
fn the_same_holds_for_a_gateway_that_gives_up_without_a_word() {
    for last in [3, 4] {
        let rig = ald1s(GATEWAY, "", 1..=last);
        *rig.buses[0].faults() = Faults::new(&[Fault::Queue], 1.0, 1);
        rig.buses[0].modbus_quirks().gateway_is_silent = true;
        (1..usize::from(last) - 1)
            .for_each(|index| rig.change(index, |meter| meter.is_dead = true));
        rig.run(600);
        let device = format!("flat{last}");
        assert!(never_failed(&rig, &device) && never_failed(&rig, "flat1"), "{last}");
        assert!(rig.polls(&device).len() > 90);
    }
}

#[test]
fn a_gateway_that_does_not_queue_is_not_waited_for_once_that_has_shown() {
    let rig = ald1s(GATEWAY, "", 1..=4);
    [0, 2].into_iter().for_each(|index| rig.change(index, |meter| meter.is_dead = true));
    rig.run(2);
    assert_eq!([rig.state("flat2.voltage"), rig.state("flat4.voltage")], ["230 good"; 2]);
}

#[test]
fn a_lost_reply_makes_only_its_own_device_wait() {
    let rig = floats_and_an_ald1("");
    rig.run(15);
    quirks(&rig, 9, |device| device.pause = Duration::from_millis(40));
    rig.run(30);
    assert!(longest_gap(&rig, "floats") > 12.9, "it has not waited for a late reply");
    assert!(longest_gap(&rig, "flat1") < 1.0 && never_failed(&rig, "floats"));
}

#[test]
fn a_device_that_needs_a_pause_is_read_without_a_setting_and_soon_misses_nothing() {
    let rig = floats_and_an_ald1("");
    quirks(&rig, 9, |device| device.pause = Duration::from_millis(40));
    rig.run(60);
    assert!(never_failed(&rig, "floats") && rig.state("floats.frequency") == "50.5 good");
    assert_eq!(requests_within(&rig, 9, 100), 10 * 5);
}

#[test]
fn the_pause_of_a_map_is_kept_from_the_first_request() {
    let rig = floats_and_an_ald1("pause = \"120ms\"");
    quirks(&rig, 9, |device| device.pause = Duration::from_millis(100));
    rig.run(60);
    assert_eq!(rig.bus_status().timeouts.load(std::sync::atomic::Ordering::Relaxed), 0);
    assert_eq!(rig.state("floats.frequency"), "50.5 good");
}

#[test]
fn a_refused_register_costs_only_its_own_point_and_is_tried_again_now_and_then() {
    for port in ["tty", GATEWAY] {
        let rig = ald1s(port, "", [1]);
        quirks(&rig, 1, |device| device.refused = vec![36]);
        rig.run(1000);
        let states = ["energy_total", "voltage", "current", "active_power"];
        let states = states.map(|name| rig.state(&format!("flat1.{name}")));
        assert_eq!(states, ["9123.51 good", "230 good", "null bad", "15.45 good"]);
        let reason = rig.history("flat1.current").pop().unwrap().reason.unwrap();
        assert!(
            reason.contains("holding register 36") && reason.contains("exception 02"),
            "{reason}"
        );
        // Its eight values are halved three times, and the refused one is asked for every five minutes.
        assert!((181..=182).contains(&requests_within(&rig, 1, 300)));

        quirks(&rig, 1, |device| device.refused.clear());
        rig.run(310);
        assert_eq!(rig.state("flat1.current"), "31.4 good");
        assert_eq!(requests_within(&rig, 1, 100), 20);
    }
}

#[test]
fn a_refused_gap_between_two_values_costs_neither() {
    let rig = ald1s("tty", "", [1]);
    quirks(&rig, 1, |device| device.refused = vec![33]);
    rig.run(60);
    let log = rig.log();
    let read = log.samples.iter().filter(|(at, ..)| at.unix_millis() > 1000);
    assert!(
        read.clone().count() > 50
            && read.into_iter().all(|(.., sample)| sample.quality == Quality::Good)
    );
}

#[test]
fn a_device_that_refuses_all_its_values_is_online_and_recovers_at_once() {
    let rig = ald1s("tty", "", [1]);
    quirks(&rig, 1, |device| device.refused = (24..40).collect());
    rig.run(1000);
    assert_eq!([rig.state("flat1.online"), rig.state("flat1.voltage")], ["true good", "null bad"]);
    quirks(&rig, 1, |device| device.refused.clear());
    rig.run(6);
    assert_eq!(rig.state("flat1.voltage"), "230 good");
}

#[test]
fn a_busy_device_is_waited_out_while_the_others_are_read() {
    for (port, millis) in [("tty", 100), (GATEWAY, 100), ("tty", 3000)] {
        let rig = ald1s(port, "", 1..=2);
        quirks(&rig, 1, |device| device.busy_until = Duration::from_millis(millis));
        rig.run(4);
        assert!(never_failed(&rig, "flat1") && rig.state("flat1.voltage") == "230 good");
        assert!(rig.polls("flat2")[0] < 0.5);
    }
}

#[test]
fn a_counter_that_holds_its_types_extreme_is_bad_for_that_poll() {
    for model in ["ald1", "ale3"] {
        let rig = Rig::new(&bus_table("modbus", "tty", "", "flat", [1], "").replace("ald1", model));
        let qualities = [false, true, false].map(|is_marked| {
            rig.change(0, |meter| meter.lacks_counters = is_marked);
            rig.run(11);
            let latest = |point| rig.history(point).pop().unwrap().quality;
            (latest("flat1.energy_total"), latest("flat1.active_power"))
        });
        use Quality::{Bad, Good};
        assert_eq!(qualities, [(Good, Good), (Bad, Good), (Good, Good)], "{model}");
    }
}

#[test]
fn units_0_and_255_are_read_over_tcp_and_refused_on_a_serial_line() {
    for unit in [0, 255] {
        let rig = ald1s(GATEWAY, "", [unit]);
        rig.run(1);
        assert_eq!(rig.state(&format!("flat{unit}.voltage")), "230 good");
        for (port, keys) in [("tty", ""), (GATEWAY, "framing = \"rtu\"")] {
            let site = Site::with_plant(&bus_table("modbus", port, keys, "flat", [unit], ""));
            site.run("check plant.toml").expect_status(2).expect_stderr(&["1 to 247"]);
        }
    }
}

#[test]
fn a_device_is_read_at_every_standard_rate() {
    for baud in [300, 600, 1200, 14_400, 76_800, 230_400] {
        let plant = bus_table("modbus", "tty", &format!("baud = {baud}"), "board", [1], "");
        let rig = Rig::new(&plant.replace("ald1", "relay8"));
        rig.run(30);
        assert!(
            never_failed(&rig, "board1") && rig.state("board1.relay8") == "false good",
            "{baud}"
        );
    }
}

#[test]
fn a_device_on_the_network_itself_is_charged_no_wire_time() {
    let plant =
        |keys, unit| bus_table("modbus", GATEWAY, keys, "flat", [unit], "period = \"20ms\"");
    for (keys, unit, is_native) in
        [("", 1, true), ("baud = 19200", 255, true), ("baud = 19200", 1, false)]
    {
        let check = Site::with_plant(&plant(keys, unit)).run("check plant.toml").expect_status(0);
        assert_eq!(check.stderr.contains("overloaded"), !is_native, "{}", check.stderr);
        let rig = Rig::new(&plant(keys, unit));
        assert_eq!(requests_within(&rig, unit, 10) >= 500, is_native);
    }
}
