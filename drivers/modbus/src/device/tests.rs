use scanloop_sdk::driver::{BusConfig, DeviceConfig, Driver};
use scanloop_test_support::ScriptedLine;

use super::*;
use crate::{Modbus, wire::rtu_frame};

fn attach(config: &DeviceConfig) -> (Modbus, Device) {
    let mut driver = Modbus::new(&BusConfig::new("bus", 19200)).unwrap();
    let (device, _) = driver.attach(config).unwrap();
    (driver, device)
}

fn with_map(map: &str) -> DeviceConfig {
    let mut config = DeviceConfig::new("meter", "map.toml", 1);
    config.model_file = Some(map.into());
    config
}

fn starts_and_counts(line: &ScriptedLine) -> Vec<(u8, u8)> {
    line.requests.iter().map(|request| (request[3], request[5])).collect()
}

#[test]
fn a_poll_is_one_request_and_the_identity_is_read_again_after_a_silence() {
    let identity = rtu_frame(
        &[&[1, 3, 24][..], b"ALD1D5FD00A     ", &[0, 11, 0, 1, 0xE2, 0x40, 0, 0]].concat(),
    );
    let values = rtu_frame(&[&[1, 3, 32][..], &[0; 32]].concat());
    let mut line =
        ScriptedLine::new(19200, &[&identity, &values, &values, &[], &values, &identity]);
    let (mut driver, mut meter) = attach(&DeviceConfig::new("meter", "ald1", 1));
    let mut reading = Reading::default();
    let answered = [(); 4].map(|()| driver.poll(&mut line, &mut meter, &mut reading).is_ok());
    assert_eq!(answered, [true, true, false, true]);
    assert_eq!(reading.id.as_deref(), Some("00123456"));
    assert_eq!(
        starts_and_counts(&line),
        [(6, 12), (24, 16), (24, 16), (24, 16), (24, 16), (6, 12)]
    );
}

const TWO_BLOCKS: &str =
    "point = [{ name = 'a', address = 0 }, { name = 'b', address = 50, type = 'u32' }]";

#[test]
fn a_retry_repeats_the_request_that_failed_and_a_later_poll_starts_anew() {
    let (a, b) = (rtu_frame(&[1, 3, 2, 0, 1]), rtu_frame(&[1, 3, 4, 0, 0, 0, 2]));
    let mut line = ScriptedLine::new(19200, &[&a, &[], &b, &a, &[], &[], &a, &b]);
    let (mut driver, mut meter) = attach(&with_map(TWO_BLOCKS));
    let mut poll = |line: &mut ScriptedLine| loop {
        let mut reading = Reading::default();
        match driver.poll(line, &mut meter, &mut reading).map_err(|error| error.resume_time()) {
            Err(Some(time)) => line.now = line.now.max(time),
            outcome => break outcome.map(|()| reading.values.len()).ok(),
        }
    };
    assert_eq!([poll(&mut line), poll(&mut line)], [Some(2), None]);
    line.now += Duration::from_secs(1);
    assert_eq!(poll(&mut line), Some(2));
    let starts = Vec::from_iter(starts_and_counts(&line).into_iter().map(|(start, _)| start));
    assert_eq!(starts, [0, 50, 50, 0, 50, 50, 0, 50]);
}

#[test]
fn a_hint_refuses_no_meter_and_an_id_is_still_checked() {
    let identity =
        "identity = { address = 9, codes = [7], serial = { address = 20 }, hint = true }";
    let mut config = with_map(&format!("{identity}\npoint = [{{ name = 'a', address = 0 }}]"));
    let (value, refusal) = (rtu_frame(&[1, 3, 2, 0, 1]), rtu_frame(&[1, 0x83, 2]));
    let serial = rtu_frame(&[1, 3, 4, 0, 0, 0, 42]);
    let id_after = |config: &DeviceConfig, replies: &[&[u8]]| {
        let ((mut driver, mut meter), mut reading) = (attach(config), Reading::default());
        let mut line = ScriptedLine::new(19200, replies);
        driver.poll(&mut line, &mut meter, &mut reading).map(|()| reading.id)
    };
    assert_eq!(id_after(&config, &[&value, &refusal]), Ok(None));
    assert_eq!(id_after(&config, &[&value, &serial]), Ok(Some("00000042".into())));
    config.id = Some("42".into());
    assert_eq!(id_after(&config, &[&value, &serial, &value]), Ok(Some("00000042".into())));
    assert_eq!(id_after(&config, &[&refusal, &serial, &value]), Ok(Some("00000042".into())));
    assert!(id_after(&config, &[&refusal, &refusal, &value]).is_err());
}

#[test]
fn a_meter_that_is_silent_for_a_hinted_serial_number_is_read_and_not_asked_again() {
    let map = "identity = { serial = { address = 20 }, hint = true }\npoint = [{ name = 'a', address = 0 }]";
    let ((mut driver, mut meter), value) = (attach(&with_map(map)), rtu_frame(&[1, 3, 2, 0, 1]));
    let mut line = ScriptedLine::new(19200, &[&value, &[], &[], &[], &value]);
    for _ in 0..2 {
        while let Err(error) = driver.poll(&mut line, &mut meter, &mut Reading::default()) {
            line.now = line.now.max(error.resume_time().unwrap());
        }
        line.now += LONG_ENOUGH_FOR_A_SWAP;
    }
    assert_eq!(starts_and_counts(&line), [(0, 1), (20, 2), (20, 2), (20, 2), (0, 1)]);
}

#[test]
fn a_point_that_the_plant_file_makes_a_counter_refuses_a_counters_markers() {
    let mut config = with_map("point = [{ name = 'a', address = 0, type = 'u32' }]");
    for (counters, has_value) in [(vec![], true), (vec!["a".into()], false)] {
        config.counters = counters;
        let ((mut driver, mut meter), mut reading) = (attach(&config), Reading::default());
        let mut line = ScriptedLine::new(19200, &[&rtu_frame(&[1, 3, 4, 255, 255, 255, 255])]);
        driver.poll(&mut line, &mut meter, &mut reading).unwrap();
        assert_eq!(reading.get(0).is_some(), has_value);
    }
}

#[test]
fn a_value_that_two_requests_could_tear_is_warned_of() {
    let point = "point = [{ name = 'a', address = 0, scale_register = 10 }]";
    let warnings = |keys| Map::parse("map", &format!("{keys}\n{point}")).unwrap().warnings;
    assert!(warnings("")[0].contains("separate requests") && warnings("max_gap = 9").is_empty());
}

/// Polls a meter that shows each count after a pause in seconds. The last poll must ask for the serial
/// number, which is then another. So must the first two, and none between them and the last.
#[track_caller]
fn expect_check_at_last(polls: &[(u64, u16)]) {
    let map = "identity = { serial = { address = 20, type = 'u16' } }\n\
        point = [{ name = 'a', address = 0, unit = 'kWh', counter = {} }]";
    let word = |word: u16| rtu_frame(&[&[1, 3, 2][..], &word.to_be_bytes()].concat());
    let mut replies = vec![word(101), word(4998), word(4999), word(101)];
    replies.extend(polls.iter().map(|(_, count)| word(*count)).chain([word(902)]));
    let mut line = ScriptedLine::new(19200, &Vec::from_iter(replies.iter().map(Vec::as_slice)));
    let (mut driver, mut meter) = attach(&with_map(map));
    let ids = [0, 1].into_iter().chain(polls.iter().map(|(pause, _)| *pause)).map(|pause| {
        line.now += Duration::from_secs(pause);
        let mut reading = Reading::default();
        driver.poll(&mut line, &mut meter, &mut reading).unwrap();
        assert_eq!(reading.values.len(), 1);
        reading.id.unwrap()
    });
    assert_eq!(Vec::from_iter(ids), [vec!["00000101"; polls.len() + 1], vec!["00000902"]].concat());
}

#[test]
fn the_serial_number_is_read_again_after_a_fall_a_leap_a_minute_or_many_polls() {
    expect_check_at_last(&[(5, 5000), (5, 5002), (5, 3)]);
    expect_check_at_last(&[(5, 5000), (5, 5002), (5, 5200)]);
    expect_check_at_last(&[(30, 5000), (60, 5001)]);
    expect_check_at_last(&Vec::from_iter((5000..5202).map(|count| (1, count))));
}
