//! `decode`, against libmbus's decoding of real telegrams and against EN 13757-3.

use std::fs;

use scanloop_test_support::outside;
use serde_json::{Value as Json, json};

use crate::program::{Finished, Site};

/// Where the reference is wrong: the file, the records, and what is right.
const NO_VALUE: [(&str, &[usize]); 5] = [
    // BCD digits that signal an error are read as a number.
    ("ELS_Elster-F96-Plus", &[4, 5]),
    // An unset or invalid date is printed as a date.
    ("ACW_Itron-BM-plus-m", &[2]),
    ("itron_bm_+m", &[2]),
    ("siemens_water", &[3]),
    ("REL-Relay-Padpuls2", &[1]),
];
/// Their records of subunit 1 are reactive power, which the reference labels W.
const SAIA_FAMILY: [&str; 3] =
    ["FIN-Finder-7E.23.8.230.0020", "electricity-meter-1", "SBC_Saia-Burgess-ALE3"];

fn tag<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    xml.split_once(&format!("<{name}>"))?.1.split('<').next()
}

fn agrees(file: &str, index: usize, ours: &Json, reference: &str) -> bool {
    let (unit, value) =
        (tag(reference, "Unit").unwrap_or_default(), tag(reference, "Value").unwrap_or_default());
    let function = tag(reference, "Function").unwrap_or_default().to_lowercase().replace(' ', "_");
    let number = |name| tag(reference, name).map_or(0, |text| text.parse::<u64>().unwrap());
    let place_agrees = function.contains(ours["function"].as_str().unwrap())
        && [("storage", "StorageNumber"), ("tariff", "Tariff"), ("subunit", "Device")]
            .iter()
            .all(|(key, name)| ours[key] == number(name));
    // The reference prints binary data in reverse.
    let reversed = Vec::from_iter(value.split(' ').rev()).join(" ");
    let value_agrees = match &ours["value"] {
        Json::String(text) => {
            [value.trim().trim_end_matches('Z'), &reversed].contains(&text.as_str())
        }
        ours => ours
            .as_f64()
            .zip(value.parse::<f64>().ok())
            .is_some_and(|(a, b)| (a - b).abs() <= 1e-6 + 1e-7 * b.abs()),
    };
    // The reference leaves out what a VIFE divides the unit by.
    let our_unit = ours["unit"].as_str().unwrap().trim_end_matches("/input0");
    match (file, index) {
        _ if NO_VALUE.iter().any(|(name, records)| *name == file && records.contains(&index)) => {
            place_agrees && ours["value"].is_null()
        }
        // The VIFE makes these durations, which the reference labels as flow.
        ("SEN_Pollustat", 12 | 13) => place_agrees && our_unit == "s",
        // The reference leaves it empty.
        ("sen_pollutherm", 2) => ours["value"].is_number(),
        // The reference gives the fixed structure in its own units: 1 l, and 135 l stored.
        ("manual_frame2", _) => {
            our_unit == "m^3" && ours["value"] == [0.001, 0.135][index] && ours["storage"] == index
        }
        _ if SAIA_FAMILY.contains(&file) && ours["subunit"] == 1 => {
            place_agrees && value_agrees && our_unit == "var"
        }
        _ => {
            place_agrees
                && value_agrees
                && (our_unit == unit
                    || our_unit.is_empty() && ["-", "Units for H.C.A."].contains(&unit))
        }
    }
}

#[test]
fn each_record_of_each_real_telegram_equals_the_reference_except_where_that_is_wrong() {
    let Some(folder) = outside::mbus_frames() else { return };
    let (mut compared, mut differences) = (0, Vec::new());
    for entry in fs::read_dir(&folder).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let Some(file) = name.strip_suffix(".hex") else { continue };
        let xml = fs::read_to_string(folder.join(format!("{file}.norm.xml"))).unwrap();
        let site = Site::default();
        site.write("telegram.hex", fs::read(folder.join(&name)).unwrap());
        let ours = &site.run("decode telegram.hex --json").expect_status(0).json()[0];
        // The reference drops an id's leading zeros.
        assert_eq!(ours["id"], format!("{:0>8}", tag(&xml, "Id").unwrap()), "{file}");
        let (records, references) =
            (ours["records"].as_array().unwrap(), Vec::from_iter(xml.split("<DataRecord").skip(1)));
        assert_eq!(records.len(), references.len(), "{file}");
        for (index, (ours, reference)) in records.iter().zip(references).enumerate() {
            compared += 1;
            if !agrees(file, index, ours, reference) {
                differences.push(format!(
                    "{file} {index}: {ours} against {:?}",
                    ["Unit", "Value"].map(|name| tag(reference, name))
                ));
            }
        }
    }
    assert!(compared > 0 && differences.is_empty(), "{}", differences.join("\n"));
}

/// A reply with this CI field and data.
fn decode(data: &str) -> Finished {
    let bytes: Vec<_> = format!("08 01 {data}")
        .split_whitespace()
        .map(|byte| u8::from_str_radix(byte, 16).unwrap())
        .collect();
    let (length, sum) = (bytes.len(), bytes.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)));
    let site = Site::default();
    site.write("telegram", format!("68 {length:02x} {length:02x} 68\r\n08 01 {data} {sum:02x} 16"));
    site.run("decode telegram --json")
}

const HEADER: &str = "72 78 56 34 12 43 4C 01 07 00 00 00";

#[test]
fn records_that_the_real_telegrams_lack_read_as_the_standard_defines_them() {
    let cases = [
        ("C4 20 FB 00 05 00 00 00", "energy_t2_s1", "Wh", json!(500_000)),
        ("02 FB 2E 88 13", "frequency", "Hz", json!(500)),
        ("01 43 02", "volume_flow", "m^3/h", json!(0.012)),
        ("12 AB FC 02 0A 00", "power_l2_max", "W", json!(10)),
        ("0D 13 D2 34 12", "volume", "m^3", json!(-1.234)),
        ("01 93 7D 02", "volume", "m^3", json!(2)),
        ("01 93 3C 02", "volume_backward", "m^3", json!(0.002)),
        ("01 93 16 02", "volume", "m^3", json!(null)),
        ("01 FD 17 80", "error_flags", "", json!(128)),
        ("06 6D 1E 1A 0F 65 11 00", "date_time", "", json!("2011-01-05T15:26:30")),
        ("02 AB 6F 5F 1C", "power_last_end", "", json!("2010-12-31")),
    ];
    for (record, point, unit, value) in cases {
        let ours =
            &decode(&format!("{HEADER} 00 {record}")).expect_status(0).json()[0]["records"][0];
        assert!(
            ours["point"] == point && ours["unit"] == unit && ours["value"] == value,
            "{record}: {ours}"
        );
    }
}

#[test]
fn an_encrypted_cut_or_failed_telegram_is_named_as_such() {
    decode(&format!("{HEADER} 05 9A 3B C1")).expect_status(2).expect_stderr(&["encrypted"]);
    decode(&format!("{HEADER} 00 04 13 01")).expect_status(2).expect_stderr(&["cut short"]);
    decode("70 08").expect_status(2).expect_stderr(&["application error", "busy"]);
    let site = Site::default();
    site.write("telegram", "68 38 38 68 08 05");
    site.run("decode telegram").expect_status(2).expect_stderr(&["6 of its 62 bytes"]);
}
