//! A plant that is too large, or has a mass of mistakes, is refused before it takes the memory.

use std::{fmt::Display, os::unix::process::CommandExt, path::Path, sync::Arc};

use rustix::process::{Resource, Rlimit, setrlimit};
use scanloop::plant_reader;
use scanloop_model::{limits::check_told_points, point::Layout};
use scanloop_plugin::Plugins;
use scanloop_sdk::driver::PointInfo;

use crate::program::{Site, Started};

fn repeated<T: Display>(count: usize, each: impl Fn(usize) -> T) -> String {
    (0..count).map(|number| format!("{}\n", each(number))).collect()
}

/// `m0`, `m1` and so on, on as many buses as they need.
fn meters(count: usize, driver: &str, model: &str) -> String {
    repeated(count, |number| {
        let bus = format!("[[bus]]\nname = 'b{number}'\ndriver = '{driver}'\nport = 't{number}'\n");
        let (bus, address) = (if number % 100 == 0 { &bus } else { "" }, number % 100 + 1);
        format!("{bus}[[bus.device]]\nname = 'm{number}'\nmodel = '{model}'\naddress = {address}")
    })
}

fn alarms<T: Display>(count: usize, point: impl Fn(usize) -> T) -> String {
    repeated(count, |number| {
        format!("[[alarm]]\nname = 'a{number}'\npoint = '{}'\nabove = 1", point(number))
    })
}

fn map(points: usize) -> String {
    repeated(points, |number| {
        format!("[[point]]\nname = 'p{number}'\naddress = {number}\ntype = 'u16'")
    })
}

/// Runs it within 1.5 GB.
#[track_caller]
fn expect_refused(site: &Site, causes: &[&str]) {
    let mut command = site.command("run plant.toml");
    let limit = || Rlimit { current: Some(1_500_000_000), maximum: Some(1_500_000_000) };
    // SAFETY: setrlimit is one system call, which neither locks nor allocates.
    unsafe { command.pre_exec(move || Ok(setrlimit(Resource::As, limit())?)) };
    Started::new(command).finish().expect_status(2).expect_stderr(causes);
}

#[test]
fn patterns_that_match_too_many_points_in_all_are_refused() {
    let plant = meters(5000, "modbus", "ald1") + &alarms(1000, |_| "*");
    expect_refused(&Site::with_plant(&plant), &["plant.toml:", "limit of 8000000 points in all"]);

    let sum = |number| {
        format!(
            "[[logic]]\nname = 's{number}'\nplugin = 'sum'\nisolation = 'none'\ninputs.values = 'm*.p*'"
        )
    };
    // The alarms match 7,960,000 points, and each module 40,000.
    let plant = meters(20, "modbus", "map.toml") + &alarms(199, |_| "*");
    let site = Site::with_plant(&(plant + &repeated(2, sum)));
    site.write("map.toml", map(2000));
    expect_refused(&site, &["limit of 8000000 points in all"]);
}

#[test]
fn a_map_that_is_too_large_for_its_number_of_devices_is_refused() {
    let site = Site::with_plant(&meters(4940, "modbus", "map.toml"));
    site.write("map.toml", map(2000));
    expect_refused(&site, &["plant.toml:7: ", "limit of 2500000 points"]);
    site.write("map.toml", map(1) + &"#".repeat(1_000_000));
    expect_refused(&site, &["limit of 500 MB"]);
    site.write("map.toml", format!("x = [{}]", "{},".repeat(5_000_000)));
    site.write("plant.toml", meters(1, "modbus", "map.toml"));
    expect_refused(&site, &["map.toml: the file has more than the limit"]);
}

#[test]
fn toml_that_would_take_gigabytes_to_parse_is_refused() {
    for (text, cause) in [
        (format!("x = [{}]", "1,".repeat(7_500_000)), "limit of 1500000 values"),
        (format!("x = [{}]", "{a=1},".repeat(2_500_000)), "limit of 300000 tables"),
        (
            repeated(100_000, |number| format!("k{number}{} = 1", ".a".repeat(70))),
            "limit of 300000 tables",
        ),
        (format!("x = {}", "[".repeat(15_000_000)), "limit of 300000 tables"),
        (format!("x = {}", "[".repeat(1000)), "max recursion depth"),
        ("x ".repeat(7_500_000), "limit of 8000000 words"),
    ] {
        expect_refused(&Site::with_plant(&text), &["plant.toml:", cause]);
    }
}

#[test]
fn a_mass_of_mistakes_ends_the_check_after_the_first_fifty() {
    let (plant, wrong) = (meters(5000, "modbus", "ald1"), |number| format!("m{number}.voltge"));
    let list = repeated(5000, |number| format!("'{}',", wrong(number)));
    let register =
        |number| format!("{{ address = {number}, point = '{}', type = 'u16' }},", wrong(number));
    let sum = |number| {
        format!(
            "[[logic]]\nname = 's{number}'\nplugin = 'sum'\nisolation = 'none'\ninputs.values = '{}'",
            wrong(number)
        )
    };
    let advice = "Did you mean `m0.voltage`?";
    for (mistakes, advice) in [
        (alarms(5000, wrong), advice),
        (format!("[mqtt]\nurl = 'mqtt://127.0.0.1'\npoints = [{list}]"), advice),
        (format!("[modbus_server]\nregisters = [{}]", repeated(5000, register)), advice),
        (repeated(60, sum), advice),
        (repeated(100_000, |number| format!("k{number} = 1")), "`k0` is not known here"),
    ] {
        let site = Site::with_plant(&[&*plant, &mistakes].concat());
        let refused = site.run("check plant.toml").expect_status(2);
        let log = refused.expect_stderr(&["more than 50 mistakes", advice]).stderr;
        assert_eq!(log.lines().count(), 51, "{log}");
    }
}

#[test]
fn points_that_a_running_device_tells_count_towards_the_limits() {
    let told = |count| {
        Vec::from_iter((0..count).map(|number| PointInfo::number(format!("p{number}"), "")))
    };
    let text = meters(1, "mbus", "generic") + &alarms(1000, |_| "m0.p*");
    let plugins = Plugins::probing_with(env!("CARGO_BIN_EXE_scanloop").into(), &[]);
    let plant = plant_reader(plugins).parse(&text, None, Path::new("")).unwrap();
    let layout = Layout::new(Arc::new(plant));
    let check = |count| check_told_points(&layout, &layout.devices()[0], &told(count));

    assert_eq!(check(8000), Ok(()));
    assert!(check(8001).unwrap_err().contains("points in all"));
    assert!(check(2_499_999).unwrap_err().contains("limit of 2500000 points."));
}
