//! Headers, addresses, settings, and reads of many telegrams.

use scanloop_sdk::ErrorKind;

use super::*;

/// Each has one stored volume, of as many litres as its storage number.
fn log_pages(count: u8) -> Vec<Vec<u8>> {
    let page = |number: u8| {
        let difs = [0x82 | (number & 1) << 6, 0x80 | number >> 1 & 0xF, number >> 5];
        let more = if number + 1 < count { "1F" } else { "" };
        telegram(
            HEAT,
            0,
            &format!("{} 13 {number:02X}00 {more}", crate::wire::value::hex(&difs, "")),
        )
    };
    (0..count).map(page).collect()
}

fn after_ack(replies: &[Vec<u8>]) -> Vec<&[u8]> {
    [ACK].into_iter().chain(replies.iter().map(Vec::as_slice)).collect()
}

#[test]
fn every_header_and_byte_order_is_read() {
    for (data, id) in [
        ("76 12345678 2C2D 01 04 00 00 0000 04 13 00003039 0D FD0C 02 4142", Some("12345678")),
        ("7A 00 00 0000 04 13 39300000 0D FD0C 02 4241", None),
        ("78 0C 13 45230100 0D FD0C 02 4241", None),
    ] {
        let polled = Device::new(&[]).poll(&[ACK, &reply_from(5, data)]).unwrap();
        assert_eq!([polled.shown("volume"), polled.shown("model_version")], ["12.345 m^3", "AB"]);
        assert_eq!(polled.0.id.as_deref(), id);
        assert_eq!(polled.marks().maker.as_deref(), id.and(Some("Kamstrup")));
    }
    let fixed = |data| Device::new(&[]).poll(&[ACK, &reply_from(5, data)]).unwrap();
    assert_eq!(fixed("77 12345678 0A 00 E97E 00012345 00000135").shown("volume"), "12.345 m^3");
    fixed("73 78563412 0A 00 69FE 00012345 00000135").expect_bad("volume", "mode 2");
    let encrypted = Device::new(&[]).poll(&[ACK, &reply_from(5, "7A 00 00 1005 01 13 01")]);
    assert!(encrypted.unwrap_err().message().contains("encrypted"));
}

#[test]
fn a_telegram_without_an_id_is_not_taken_for_a_meter_that_is_named_by_one() {
    let (mut config, reply) =
        (DeviceConfig::new("meter", "generic", 5), reply_from(5, "78 01 13 01"));
    config.id = Some("12345678".into());
    let error = Device::of(&config).unwrap().poll(&[ACK, &reply]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WrongDevice);
    config.address = None;
    let error = Device::of(&config).unwrap().poll(&[ACK, ACK, ACK, &reply]).unwrap_err();
    assert!(error.message().contains("without an id (CI 78)"), "{error}");
}

#[test]
fn forty_telegrams_and_those_without_records_are_all_read() {
    let polled = Device::new(&[]).poll(&after_ack(&log_pages(40))).unwrap();
    assert_eq!((polled.points().len(), polled.shown("volume_s39")), (40, "0.039 m^3".into()));
    let polled = read("04 06 01000000 1F; 1F 0102; 1F 0304; 04 13 39300000");
    assert_eq!(
        (polled.names(), polled.shown("volume")),
        (vec!["energy", "volume"], "12.345 m^3".into())
    );
    assert_eq!(read("41 13 01 1F; 41 13 02 1F; 01 06 03").shown("energy"), "3 kWh");
}

#[test]
fn a_lost_telegram_is_asked_for_again_with_the_same_frame_count_bit() {
    let (mut device, mut replies) = (Device::new(&[]), log_pages(16));
    replies.insert(11, Vec::new());
    let polled = device.poll(&after_ack(&replies)).unwrap();
    assert_eq!((polled.points().len(), polled.0.missing), (16, None));
    assert_eq!(device.line.requests[11..15], [READ_1, READ_0, READ_0, READ_1]);
}

#[test]
fn a_late_copy_of_a_telegram_is_not_taken_for_the_next() {
    let (mut device, pages) = (Device::new(&[]), log_pages(3));
    let polled = device.poll(&[ACK, &pages[0], SILENCE, &pages[1], &pages[1], &pages[2]]).unwrap();
    assert_eq!(polled.names(), ["volume", "volume_s1", "volume_s2"]);
    assert_eq!(device.line.requests[4..6], [READ_1, READ_1]);
}

#[test]
fn a_meter_that_goes_round_is_read_once_and_whole() {
    let mut device = Device::new(&[]);
    let polled = device.read(HEAT, "01 2E 01 1F; 41 13 02 1F; 01 2E 03 1F; 41 13 02 1F").unwrap();
    assert_eq!(
        (polled.names(), polled.shown("power")),
        (vec!["power", "volume_s1"], "1 kW".into())
    );
    let polled = device.read(HEAT, "01 2E 04 1F; 41 13 02 1F; 01 2E 05 1F").unwrap();
    // Three more requests are the tries at a second read.
    assert_eq!((polled.0.missing, device.line.requests.len()), (None, 4 + 3));
}

#[test]
fn a_telegram_with_the_layout_of_the_first_and_other_data_does_not_end_the_read() {
    assert_eq!(
        read("0C78 11111111 1F01; 0C78 11111111 1F02; 04 06 01000000").shown("energy"),
        "1 kWh"
    );
    assert_eq!(read("01 06 01 1F; 01 06 02 1F; 01 06 03 01 13 01").shown("volume"), "0.001 m^3");
}

#[test]
fn a_meter_that_starts_again_after_a_lost_telegram_has_not_been_read_whole() {
    let (first, second) = (telegram(HEAT, 0, "01 06 01 1F"), telegram(HEAT, 0, "01 13 01 1F"));
    let polled = Device::new(&[]).poll(&[ACK, &first, &second, SILENCE, &first]).unwrap();
    polled.expect_bad("readout", "started again");
}

#[test]
fn a_point_that_the_plant_file_makes_a_counter_refuses_a_totals_markers() {
    let mut config = DeviceConfig::new("meter", "generic", 5);
    config.counters = vec!["dimensionless".into()];
    for records in ["04 FD3A FFFFFFFF", "04 FD3A FFFFFF7F", "0C FD3A 99999999"] {
        Device::of(&config)
            .unwrap()
            .read(HEAT, records)
            .unwrap()
            .expect_bad("dimensionless", "invalid");
    }
    for (records, name) in [
        ("04 2B FFFFFF7F", "power"),
        ("02 5A FF7F", "flow_temperature"),
        ("0C 06 99999999", "energy"),
        ("0D 06 E9 FFFFFFFFFFFFFFFFFF", "energy"),
    ] {
        read(records).expect_bad(name, "");
    }
}

#[test]
fn a_cut_is_named_and_costs_only_the_telegrams_after_it() {
    let (first, endless) = (telegram(HEAT, 0, "01 13 00 1F"), log_pages(255)[..250].to_vec());
    let again = telegram(HEAT, 0, "01 06 01 1F");
    for (replies, cause) in [
        (vec![first.clone(), reply_from(5, "B7 0102")], "CI B7"),
        (vec![first.clone(), reply_from(5, "70 08")], "too busy"),
        (vec![first.clone(), telegram(HEAT, 0, "04 06 01")], "within a record"),
        (vec![first.clone(), again.clone(), again], "telegram 3 repeats telegram 2"),
        (vec![first], "telegram 2 did not come in 3 tries"),
        (endless, "after 250 telegrams"),
    ] {
        let polled = Device::new(&[]).poll(&after_ack(&replies)).unwrap();
        assert_eq!(polled.shown("volume"), "0 m^3");
        polled.expect_bad("readout", cause);
    }
}

#[test]
fn a_point_beyond_a_cut_says_so_until_a_read_is_complete() {
    let (mut device, whole) = (Device::new(&[]), "01 13 01 1F; 01 06 02");
    device.read(HEAT, whole).unwrap();
    device.read(HEAT, "01 13 01 1F").unwrap().expect_bad("energy", "telegram 2 did not come");
    let polled = device.read(HEAT, whole).unwrap();
    assert_eq!([polled.shown("energy"), polled.shown("readout")], ["2 kWh", "complete"]);
}

#[test]
fn telegrams_of_two_meters_are_not_one_read() {
    let stranger = reply_from(5, "72 11111111 2D2C 01 04 00 00 0000 01 06 01");
    let result = Device::new(&[]).poll(&[ACK, &telegram(HEAT, 0, "01 13 01 1F"), &stranger]);
    assert_eq!(result.unwrap_err().kind(), ErrorKind::BadFrame);
}

#[test]
fn ignored_status_bits_give_neither_a_fault_nor_a_doubt() {
    for (ignored, expected) in [("", (true, true)), ("3", (true, false)), ("3,7", (false, false))] {
        let mut device = Device::new(&[("ignore_status", ignored.into())]);
        let Polled(reading) = device.poll(&[ACK, &telegram(HEAT, 0x88, "01 06 01")]).unwrap();
        assert_eq!((reading.fault.is_some(), reading.doubt.is_some()), expected, "{ignored}");
    }
}

#[test]
fn each_read_starts_with_the_wake_up_bytes_and_the_application_reset() {
    let mut device = Device::new(&[("wake_up", 3.into()), ("application_reset", 0x50.into())]);
    // The first poll has two reads.
    for reads in [2, 1] {
        device.poll(&[SILENCE, ACK, ACK, &telegram(HEAT, 0, "01 06 01")].repeat(reads)).unwrap();
        let expected =
            ["555555", "10 40 05 45 16", "68 0404 68 53 05 50 50 F8 16", "10 7B 05 80 16"];
        assert_eq!(
            device.line.requests,
            Vec::from_iter(expected.repeat(reads).into_iter().map(bytes))
        );
    }
}

#[test]
fn a_wrong_setting_is_refused_at_its_key() {
    for (model, key, value) in [
        ("generic", "ignore_status", "3,8"),
        ("generic", "wake_up", "1.5"),
        ("generic", "wake_up_byte", "0"),
        ("generic", "application_reset", "256"),
        ("ald1", "application_reset", "1"),
    ] {
        let mut config = DeviceConfig::new("meter", model, 5);
        config.settings.insert(key.into(), value.into());
        assert_eq!(Device::of(&config).err().unwrap().key(), Some(key));
    }
}
