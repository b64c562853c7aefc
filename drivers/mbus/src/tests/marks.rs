//! Which points stand for a `generic` meter.

use scanloop_sdk::driver::Medium;

use super::*;

const ELECTRICITY: u8 = 0x02;

/// The main total and the main power, each with its value.
fn headline(polled: &Polled) -> [String; 2] {
    let Marks { main_total, main_power, .. } = polled.marks();
    [main_total, main_power].map(|name| {
        name.as_ref().map_or(String::new(), |name| format!("{name} {}", polled.shown(name)))
    })
}

#[test]
fn the_medium_chooses_the_main_points() {
    let all =
        "01 16 07 01 3E 08 41 06 01 81 10 06 02 81 40 06 03 01 06 05 11 2E 09 01 2E 06 01 6E 04";
    let (energy, volume) =
        (["energy 5 kWh", "power 6 kW"], ["volume 7 m^3", "volume_flow 8 m^3/h"]);
    for (code, medium, expected) in [
        (0x02, Medium::Electricity, energy),
        (0x04, Medium::Heat, energy),
        (0x0A, Medium::Cooling, energy),
        (0x16, Medium::Water, volume),
        (0x06, Medium::HotWater, volume),
        (0x03, Medium::Gas, volume),
        (0x08, Medium::HeatCost, ["heat_cost_units 4", ""]),
    ] {
        let polled = Device::new(&[]).read(code, all).unwrap();
        assert_eq!(
            (polled.marks().medium, headline(&polled)),
            (Some(medium), expected.map(String::from))
        );
    }
}

#[test]
fn a_heat_meters_volume_or_a_value_from_an_error_never_stands_for_it() {
    assert_eq!(headline(&read("01 16 07 3B 2D 999999")), ["", ""]);
    assert_eq!(headline(&read("01 86 3C 01 01 86 3B 02"))[0], "energy_forward 2 kWh");
    assert_eq!(headline(&Device::new(&[]).read(0x0D, "81 10 06 01 81 20 06 02").unwrap())[0], "");
}

#[test]
fn tariffs_and_phases_are_added_up_where_the_meter_sends_no_sum() {
    for (records, expected) in [
        ("81 10 06 01 81 20 06 02 81 50 06 09 01 2E 03", ["energy_total 3 kWh", "power 3 kW"]),
        ("81 10 06 01", ["energy_t1 1 kWh", ""]),
        (
            "01 86 FC01 01 01 86 FC02 02 01 86 FC03 04 01 AE FC01 05 01 AE FC02 FF 01 AE FC03 02",
            ["energy_total 7 kWh", "power_total 6 kW"],
        ),
        ("81 10 06 01 81 20 06 02 01 86 FC01 02 01 86 FC02 01", ["energy_total 3 kWh", ""]),
    ] {
        let polled = Device::new(&[]).read(ELECTRICITY, records).unwrap();
        assert_eq!(headline(&polled), expected, "{records}");
        let total = polled.marks().main_total.as_ref();
        assert!(
            polled
                .points()
                .iter()
                .any(|point| Some(&point.name) == total && point.counter.is_some())
        );
    }
}

#[test]
fn a_sum_is_good_only_if_all_its_parts_are() {
    let mut device = Device::new(&[]);
    assert_eq!(headline(&device.read(ELECTRICITY, "81 10 06 01 1F").unwrap())[0], "");
    let whole = device.read(ELECTRICITY, "81 10 06 01 1F; 81 20 06 02").unwrap();
    assert_eq!(headline(&whole)[0], "energy_total 3 kWh");
    for lacking in ["81 10 06 01 1F", "81 10 06 01", "81 10 06 01 81 20 06 80"] {
        device.read(ELECTRICITY, lacking).unwrap().expect_bad("energy_total", "energy_t2");
    }
    let mixed = Device::new(&[]).read(ELECTRICITY, "81 10 06 01 81 20 0E 02").unwrap();
    mixed.expect_bad("energy_total", "another unit");
}

#[test]
fn a_damaged_first_read_gives_neither_a_partial_sum_nor_a_second_best_total() {
    const GAS: u8 = 0x03;
    for (medium, records) in [
        (ELECTRICITY, "81 10 06 01 81 20 06 02 1F; 04 06 01"),
        (ELECTRICITY, "81 10 06 01 81 20 06 02 B1 30 06 05"),
        (GAS, "31 93 3E 02 01 93 3A 01"),
        (GAS, "01 93 3A 01 1F"),
    ] {
        assert_eq!(headline(&Device::new(&[]).read(medium, records).unwrap())[0], "", "{records}");
    }
    let unknown_code = Device::new(&[]).read(ELECTRICITY, "81 10 06 01 81 30 86 44 05").unwrap();
    unknown_code.expect_bad("energy_total", "_t3");
}

#[test]
fn a_total_that_stands_for_other_records_has_another_source() {
    let source = |records, name: &str| {
        let polled = Device::new(&[]).read(ELECTRICITY, records).unwrap();
        let point = polled.points().iter().find(|point| point.name == name).unwrap();
        point.counter.clone().unwrap().source.unwrap()
    };
    let two_tariffs = source("81 10 06 01 81 20 06 02", "energy_total");
    assert_eq!(two_tariffs, source("81 20 06 04 81 10 06 03", "energy_total"));
    assert_ne!(two_tariffs, source("81 10 06 01 81 20 06 02 81 30 06 03", "energy_total"));
    for twins in ["01 07 07 01 06 01", "01 06 07 01 06 01"] {
        assert_ne!(source("01 06 01 01 07 07", "energy"), source(twins, "energy"));
    }
}
