//! Single records, against EN 13757-3's tables.

use super::*;

/// Each record is followed by another, which shows that its length was right.
#[track_caller]
fn expect_values(cases: &[(&str, &str, &str)]) {
    for (record, name, value) in cases {
        let polled = read(&format!("{record} 02 69 E803"));
        assert_eq!([polled.shown(name), polled.shown("pressure")], [value, "10 bar"], "{record}");
    }
}

#[track_caller]
fn expect_bad(cases: &[(&str, &str, &str)]) {
    for (record, name, reason) in cases {
        let polled = read(&format!("{record} 02 69 E803"));
        polled.expect_bad(name, reason);
        assert_eq!(polled.shown("pressure"), "10 bar", "{record}");
    }
}

#[test]
fn numbers_are_read_in_every_coding() {
    expect_values(&[
        ("02 2C FDFF", "power", "-0.03 kW"),
        ("03 2B 010203", "power", "197.121 kW"),
        ("2F 0C 04 51239100", "energy", "9123.51 kWh"),
        ("0A 5A 21F3", "flow_temperature", "-32.1 °C"),
        ("05 5B 0000AC41", "flow_temperature", "21.5 °C"),
        ("0D 13 C2 3412", "volume", "1.234 m^3"),
        ("0D 13 D2 3412", "volume", "-1.234 m^3"),
        ("0D 13 E3 393000", "volume", "12.345 m^3"),
        ("0D 78 E9 010203040506070809", "fabrication_number", "01 02 03 04 05 06 07 08 09"),
        ("0D FD0C 03 434241", "model_version", "ABC"),
    ]);
}

#[test]
fn lvar_f8_is_a_float_of_the_length_that_fits() {
    for float in ["0000AC41", "0000000000803540"] {
        expect_values(&[(&format!("0D 5B F8 {float}"), "flow_temperature", "21.5 °C")]);
        assert_eq!(read(&format!("0D 5B F8 {float}")).shown("flow_temperature"), "21.5 °C");
    }
    assert_eq!(read("0D 06 F8 0000000000002940 04 13 39300000").shown("energy"), "12.5 kWh");
    let unclear = Device::new(&[]).read(HEAT, "0D 5B F8 0000AC41 02 5A 8F40").unwrap_err();
    assert!(unclear.message().contains("LVAR F8"), "{unclear}");
}

#[test]
fn a_marker_is_no_number_in_any_width() {
    for (dif, width) in
        [("01", 1), ("02", 2), ("03", 3), ("04", 4), ("06", 6), ("07", 8), ("0D", 5)]
    {
        let lvar = if dif == "0D" { "E5" } else { "" };
        let (lowest, ones) = ("00".repeat(width - 1) + "80", "FF".repeat(width));
        let record = |vib: &str, data: &str| format!("{dif} {vib} {lvar} {data}");
        expect_bad(&[
            (&record("06", &lowest), "energy", "invalid"),
            (&record("5A", &lowest), "flow_temperature", "invalid"),
            (&record("13", &ones), "volume", "invalid"),
            (&record("22", &ones), "on_time", "invalid"),
            (&record("78", &ones), "fabrication_number", "invalid"),
            (&record("AB FC11", &ones), "power_x7c11", "invalid"),
        ]);
        // These are a measurement and a set of flags.
        let all_flags = (u64::MAX >> (64 - 8 * width)).to_string();
        expect_values(&[
            (&record("5A", &ones), "flow_temperature", "-0.1 °C"),
            (&record("FD17", &ones), "error_flags", &all_flags),
        ]);
    }
    expect_bad(&[
        ("44 13 FFFFFFFF 42 6C FFFF", "volume_s1", "invalid"),
        ("44 13 FFFFFFFF 42 6C FFFF", "date_s1", "invalid"),
        ("04 06 FFFFFF7F", "energy", "invalid"),
        ("0A 04 E103", "energy", "invalid"),
        ("0C 04 FFFFFFFF", "energy", "invalid"),
        ("0D 13 D2 34F2", "volume", "invalid"),
        ("05 2B 0000C07F", "power", "invalid"),
        ("05 2B 0000807F", "power", "invalid"),
        ("05 2B FFFF7F7F", "power", "invalid"),
        ("00 13", "volume", "without a value"),
        ("01 74 C8", "actuality_duration", "negative"),
    ]);
}

#[test]
fn a_sensors_value_during_an_error_is_bad_but_the_errors_time_and_flags_are_good() {
    expect_bad(&[("3B 2D 999999", "power_error", "during an error")]);
    expect_values(&[
        ("3C 22 10000000", "on_time_error", "36000 s"),
        ("31 FD17 04", "error_flags_error", "4"),
        ("32 6C 5F1C", "date_error", "2010-12-31"),
    ]);
}

#[test]
fn dates_and_times_are_read_in_every_type() {
    expect_values(&[
        ("0E 6D 302010150324", "date_time", "2024-03-15T10:20:30"),
        ("04 6D 142A2FA3", "date_time", "2081-03-15T10:20:00"),
        ("04 6D 140A2FA3", "date_time", "1981-03-15T10:20:00"),
        ("04 6D 148A0F33", "date_time", "2024-03-15T10:20:00"),
        ("06 6D 1E14AA0F330B", "date_time", "2024-03-15T10:20:30"),
        ("03 6D 1E140A", "date_time", "10:20:30"),
        ("42 6C E1F1", "date_s1", "XXXX-01-01"),
        ("42 6C EFFF", "date_s1", "XXXX-XX-15"),
        ("44 6D 001FE0FF", "date_time_s1", "XXXX-XX-XXTXX:00:00"),
    ]);
    expect_bad(&[
        ("04 6D 940A0F33", "date_time", "invalid"),
        ("04 6D FFFFFFFF", "date_time", "invalid"),
        ("06 6D 1E940A0F3300", "date_time", "invalid"),
        ("03 6D FFFFFF", "date_time", "invalid"),
        ("02 6C 0000", "date", "invalid"),
        // 29 February 2023
        ("02 6C FD22", "date", "invalid"),
        ("04 6D 144A0F33", "date_time", "after 2099"),
        ("0E 6D 302010151324", "date_time", "invalid"),
        ("0C 6D 20101503", "date_time", "DIF 0C"),
        ("0D 6D E4 140A0F33", "date_time", "type M"),
    ]);
}

#[test]
fn a_plain_text_vif_has_its_text_before_or_after_its_vifes() {
    expect_values(&[
        ("02 FC 74 03 485225 D411", "rh", "45.64"),
        ("02 FC 03 485225 74 D411", "rh", "45.64"),
        ("02 FC F4 7E 03 485225 D411", "rh_future", "45.64"),
        ("02 7C 03 485225 2D00", "rh", "45"),
    ]);
}

#[test]
fn a_vife_is_honoured() {
    expect_values(&[
        ("0D 93 3F E6 FF0008010001", "volume_obis", "1-0:1.8.0*255"),
        ("0E 93 3F AA0008010001", "volume_obis", "1-0:1.8.0*255"),
        ("0D 93 1F 06 72FE 0A00 1400", "volume_profile", "72 FE 0A 00 14 00"),
        ("4D 93 13 04 71FE 4142", "volume_inverse_profile_s1", "71 FE 41 42"),
        ("0D 93 1E 03 71FE 00", "volume_register_profile", "71 FE 00"),
        ("0D FD0C 03 010203", "model_version", "01 02 03"),
        ("02 AB FC11 409C", "power_x7c11", "40 kW"),
        ("01 83 FC12 80", "energy_x7c12", "128"),
        ("02 83 FC0C FFFF", "energy_x7c0c", "-0.001 kWh"),
        ("02 FD C8 FC05 A00F", "voltage_x7c05", "400 V"),
        ("01 FD E1 7D 02", "cumulation_counter", "2000"),
        ("01 BB F5 51 05", "volume_flow_lower_limit_first_duration", "30 s"),
        ("02 FD 97 1D 0400", "error_flags_x1d", "4"),
        ("02 FD FD02 B300", "battery_remaining", "179 month"),
        ("01 93 00 02", "volume", "0.002 m^3"),
    ]);
}

#[test]
fn a_code_that_is_not_honoured_is_named() {
    expect_bad(&[
        ("01 93 3D 02", "volume_non_metric", "VIFE 3D"),
        ("01 93 14 02", "volume_x14", "VIFE 14"),
        ("01 93 44 02", "volume_x44", "VIFE 44"),
        ("01 93 FC20 02", "volume_x7c20", "VIFE FC 20"),
        ("01 6F 02", "unknown_6f", "VIF 6F"),
        ("01 FB 68 02", "unknown_fb68", "VIF FB 68"),
        ("0D 13 CA 00000000000000000000", "volume", "LVAR CA"),
    ]);
    for code in (0x01..=0x0F).chain(0x15..=0x1C) {
        expect_bad(&[(&format!("01 93 {code:02X} 02"), "volume", &format!("VIFE {code:02X}"))]);
    }
}

#[test]
fn a_record_of_unknown_length_spoils_its_telegram_and_is_named() {
    for (records, cause) in [
        ("01 2C 07 02 2C 07", "cut short"),
        ("01 2C 07 3F 01 2C 07", "DIF 3F"),
        ("01 2C 07 0D 13 F7 00", "LVAR F7"),
        ("01 93 80808080808080808080 00 07", "more than ten"),
    ] {
        let error = Device::new(&[]).read(HEAT, records).unwrap_err();
        assert!(error.message().contains(cause), "{records}: {error}");
    }
}

#[test]
fn every_running_total_is_a_counter_and_nothing_else_is() {
    let totals = "04 94 3E 7CBA0100, 0C 93 3A 01500000, 0B 6E 010100, 04 86 FF02 33000000, \
                  01 86 FC02 01, 01 FB02 01, 01 FB04 01, 01 FB82 FC08 01, 01 86 3C 01, 01 0E 01, \
                  01 1B 01, 81 50 06 01, 01 22 01, 01 26 01, 01 FD61 01, 05 06 0000803F";
    let others = "41 06 01, 81 01 06 01, 11 06 01, 21 06 01, 31 06 01, 01 93 22 01, 01 93 28 01, \
                  01 86 7E 01, 01 86 48 01, 01 86 12 01, 01 86 79 01, 01 86 FC0C 01, 01 93 3D 01, \
                  0D 93 1F 02 71FE, 01 2B 01, 01 3B 01, 01 74 01, 01 FB78 01, 01 FD3A 01";
    for (records, is_counter) in [(totals, true), (others, false)] {
        for record in records.split(',') {
            assert_eq!(read(record).points()[0].counter.is_some(), is_counter, "{record}");
        }
    }
}

#[test]
fn twins_each_keep_a_name_and_the_exact_one_has_the_plain_name() {
    let (exact, float) = ("07 03 0A6CFD0100000000", "05 03 7F690247");
    for telegrams in [format!("{exact} 1F; {float}"), format!("{float} {exact}")] {
        let polled = read(&telegrams);
        assert_eq!(polled.shown("energy"), "33385.482 kWh");
        assert_eq!(polled.shown("energy_0503"), "33.385496 kWh");
    }
    let mut device = Device::new(&[]);
    device.read(HEAT, "01 13 01 01 14 02").unwrap();
    let swapped = device.read(HEAT, "01 14 03 01 13 04").unwrap();
    assert_eq!([swapped.shown("volume"), swapped.shown("volume_0114")], ["0.004 m^3", "0.03 m^3"]);
    let one_left = device.read(HEAT, "01 14 05").unwrap();
    assert_eq!(
        [one_left.shown("volume"), one_left.shown("volume_0114")],
        ["bad: not sent", "0.05 m^3"]
    );
}

#[test]
fn twins_with_the_same_codes_are_numbered_and_are_bad_when_one_is_missing() {
    let mut device = Device::new(&[]);
    let both = device.read(HEAT, "01 2E 01 01 2E 02").unwrap();
    assert_eq!([both.shown("power"), both.shown("power_2")], ["1 kW", "2 kW"]);
    device.read(HEAT, "01 2E 02").unwrap().expect_bad("power", "left out");
}

#[test]
fn a_lone_record_keeps_its_point_in_another_length_or_scale_but_not_in_another_unit() {
    let mut device = Device::new(&[]);
    device.read(HEAT, "01 06 01").unwrap();
    assert_eq!(device.read(HEAT, "02 07 0200").unwrap().shown("energy"), "20 kWh");
    device.read(HEAT, "01 0E 01").unwrap().expect_bad("energy", "another unit");
}
