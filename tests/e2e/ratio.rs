//! A current transformer's `ratio`, from the meter to the bill.

use scanloop_engine::controller::Command;
use scanloop_sdk::Quality;
use scanloop_sim::Values;

use crate::{
    bench::{SHEET, bus_table},
    program::Site,
    recording::export,
    rig::Rig,
};

const TOTAL: &str = "m1.energy_total";

fn plant(keys: &str) -> String {
    format!("timezone = 'UTC'\n{}", bus_table("modbus", "tty", "", "m", [1], keys))
}

/// Runs on the site's store, from this minute of the wall clock on.
fn start(site: &Site, keys: &str, minute: i64) -> Rig {
    Rig::at_site(site, &plant(keys), minute)
}

/// The meter shows each of these totals, in hundredths of a kWh, for two minutes.
fn count(rig: &Rig, totals: &[u32]) {
    for total in totals {
        rig.change(0, |meter| meter.fixed = Some(Values { total: *total, ..SHEET }));
        rig.run(120);
    }
}

/// Each row's readings, its consumption, and whether it is estimated.
fn bill(site: &Site) -> Vec<String> {
    let rows = export(site, &format!("--consumption --every all --points {TOTAL}"));
    rows.iter().map(|row| [4, 5, 6, 8].map(|cell| row[cell].as_str()).join(" ")).collect()
}

fn events(site: &Site) -> Vec<String> {
    let events = export(site, "--events").into_iter();
    events.filter(|row| row[1] == "ratio_changed").map(|row| row[3].clone()).collect()
}

#[test]
fn it_multiplies_currents_powers_and_energies_and_nothing_else() {
    let rig = Rig::new(&plant("ratio = '200/5'"));
    count(&rig, &[SHEET.total]);
    let points =
        ["energy_total", "current", "active_power", "reactive_power", "voltage", "cos_phi"];
    assert_eq!(
        points.map(|point| rig.state(&format!("m1.{point}"))),
        ["364940.4", "1256", "618", "-1.2", "230", "0.67"].map(|value| format!("{value} good"))
    );
}

#[test]
fn the_hourly_limit_and_the_rollover_grow_with_it_and_old_readings_keep_theirs() {
    let site = Site::default();
    let rig = start(&site, "ratio = 40", 0);
    // 2 kWh in two minutes are within an ALD1's allowance, and 80 would not be.
    count(&rig, &[99_999_700, 99_999_900, 100]);
    let doubted =
        rig.history(TOTAL).into_iter().filter(|sample| sample.quality == Quality::Uncertain);
    assert_eq!(doubted.count(), 0);
    rig.reload(&plant(""));
    count(&rig, &[100, 200]);
    drop(rig);
    assert_eq!(bill(&site), ["39999880 40 160 true", "1 2 1 true"]);
}

/// A ratio of 1.001 adds less than the meter could have counted, so no limit gives that step away.
#[test]
fn a_change_at_a_reload_or_a_restart_is_never_billed_and_never_a_good_counters_leap() {
    for (ratio, rows) in [("40", "4080 4120 40 true"), ("1.001", "102.102 103.103 1.001 true")] {
        for is_restart in [false, true] {
            let (site, keys) = (Site::default(), format!("ratio = {ratio}"));
            let mut rig = start(&site, "", 0);
            count(&rig, &[10_000, 10_100, 10_200]);
            if is_restart {
                drop(rig);
                rig = start(&site, &keys, 600);
            } else {
                rig.log().samples.clear();
                rig.reload(&plant(&keys));
            }
            count(&rig, &[10_200, 10_300]);
            let is_scaled = |sample: &scanloop_sdk::Sample| {
                sample.value.as_ref().is_some_and(|value| value.to_string() != "102")
            };
            let first = rig.history(TOTAL).into_iter().find(is_scaled).unwrap();
            assert_eq!(first.quality, Quality::Uncertain);
            assert!(first.reason.unwrap().contains("`ratio`"));
            drop(rig);
            assert_eq!(bill(&site), ["100 102 2 true", rows], "{ratio} {is_restart}");
            let event = format!("its ratio was 1, and is now {ratio}. The step is not billed");
            assert_eq!(events(&site), [event]);
        }
    }
}

#[test]
fn a_restart_with_the_same_ratio_loses_nothing() {
    let site = Site::default();
    count(&start(&site, "ratio = 40", 0), &[10_000, 10_100]);
    count(&start(&site, "ratio = 40.0", 60), &[10_200]);
    assert_eq!((bill(&site), events(&site)), (vec!["4000 4080 80 false".into()], vec![]));
}

#[test]
fn a_write_is_divided_and_read_back_and_a_change_releases_a_force() {
    let site = Site::default();
    site.write(
        "limiter.toml",
        "[[point]]\nname = 'limit'\naddress = 0\ntype = 'u16'\nscale = 0.1\nunit = 'A'\naccess = 'write'",
    );
    let plant = |keys| plant(keys).replace("ald1", site.path("limiter.toml").to_str().unwrap());
    let rig = Rig::new(&plant("ratio = 40"));
    rig.run(3);
    rig.set("m1.limit", 100).unwrap();
    assert_eq!(rig.state("m1.limit"), "100 good");
    rig.command(Command::Force { point: "m1.limit".into(), value: 120.into() }).unwrap();
    assert_eq!(rig.state("m1.limit"), "120 good");
    rig.reload(&plant(""));
    rig.run(30);
    assert_eq!(rig.state("m1.limit"), "3 good");
}

#[test]
fn a_soak_test_judges_the_multiplied_values_and_takes_loads_as_the_installations() {
    let steps = "[[soak.step]]\nat = '0s'\ndevice = 'm1'\nload = 200\n\
                 [[soak.expect]]\npoint = 'm1.active_power'\nnever_above = 201\n";
    let site = Site::with_plant(&(plant("ratio = 40") + steps));
    let report =
        site.run("soak plant.toml --virtual --for 1h --faults none --json").expect_status(0).json();
    let report = report.last().unwrap();
    assert!(report["checked"].as_u64().unwrap() > 1000 && report["wrong_good"] == 0, "{report}");
}
