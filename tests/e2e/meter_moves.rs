//! What the journal says when a serial number turns up under another name.

use crate::{program::Site, recording::export, rig::Rig};

/// One bus for each list of devices, which are given by their names, addresses and further keys.
fn plant(buses: &[&[(&str, u8, &str)]]) -> String {
    let bus = |(number, devices): (usize, &&[(&str, u8, &str)])| {
        let device = |(name, address, keys): &(&str, u8, &str)| {
            format!(
                "[[bus.device]]\nname = '{name}'\nmodel = 'ald1'\naddress = {address}\n{keys}\n"
            )
        };
        let devices: String = devices.iter().map(device).collect();
        format!("[[bus]]\nname = 'bus{number}'\ndriver = 'mbus'\nport = 'tty{number}'\n{devices}")
    };
    buses.iter().enumerate().map(bus).collect()
}

/// Runs for a while with meters of these ids, in the plant file's order. 0 is a dead one.
fn run(site: &Site, buses: &[&[(&str, u8, &str)]], ids: &[u32]) -> Rig {
    let (rig, mut ids) = (Rig::at_site(site, &plant(buses), 0), ids.iter());
    for bus in &rig.buses {
        for (meter, id) in bus.meters().iter_mut().zip(&mut ids) {
            (meter.id, meter.is_dead) = (*id, *id == 0);
        }
    }
    rig.run(60);
    rig
}

fn events(site: &Site) -> Vec<String> {
    let rows = export(site, "--events").into_iter();
    let rows = rows.filter(|row| row[1].starts_with("meter_") || row[1] == "ratio_changed");
    rows.map(|row| row[1..4].join(" ")).collect()
}

fn moved(id: u32, from: &str, to: &str) -> String {
    format!("meter_moved {to} the meter with the id {id:08} was {from}, and is now {to}")
}

#[test]
fn a_rename_is_a_move_and_the_ratio_follows_the_meter() {
    let site = Site::default();
    run(&site, &[&[("a", 1, "ratio = 40")]], &[1]);
    run(&site, &[&[("b", 1, "ratio = 40")]], &[1]);
    run(&site, &[&[("a", 1, "")]], &[1]);
    let ratio = "ratio_changed a its ratio was 40, and is now 1. The step is not billed".into();
    assert_eq!(events(&site), [moved(1, "a", "b"), moved(1, "b", "a"), ratio]);
}

#[test]
fn swapped_names_that_are_put_right_by_a_reload_are_two_moves() {
    let site = Site::default();
    // The simulator gives a meter its id by its address.
    let rig = run(&site, &[&[("a", 1, "ratio = 40"), ("b", 2, "")]], &[]);
    rig.reload(&plant(&[&[("b", 1, "ratio = 40"), ("a", 2, "")]]));
    rig.run(60);
    drop(rig);
    let mut found = events(&site);
    found.sort();
    assert_eq!(found, [moved(100_002, "b", "a"), moved(100_001, "a", "b")]);
}

#[test]
fn a_meter_moves_to_another_bus_and_a_new_one_in_its_place_is_a_replacement() {
    let site = Site::default();
    run(&site, &[&[("a", 1, "")]], &[1]);
    let both: [&[_]; 2] = [&[("a", 1, "")], &[("b", 1, "")]];
    run(&site, &both, &[0, 1]);
    run(&site, &both, &[3, 1]);
    let replaced =
        "meter_replaced a the meter has been replaced: its id was 00000001, and is now 00000003";
    assert_eq!(events(&site), [moved(1, "a", "b"), replaced.into()]);
}

#[test]
fn two_devices_with_one_serial_number_cause_no_events() {
    let site = Site::default();
    let twins = [("b", 2, "ratio = 40"), ("a", 1, ""), ("c", 3, "")];
    run(&site, &[&twins[1..]], &[7, 7]);
    for _ in 0..2 {
        run(&site, &[&twins], &[7, 7, 7]);
    }
    assert_eq!(events(&site), [""; 0]);
}
