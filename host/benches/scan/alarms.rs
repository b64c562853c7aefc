//! The processor time of the thread that evaluates alarms, which the scan's own time leaves out.

use std::{
    thread,
    time::{Duration, Instant},
};

use crate::support::{
    Site,
    gateway::{DEVICES, Gateway},
    process::thread_cpu_time,
};

const POINTS_EACH: usize = 10;
const ALARMS: usize = DEVICES * POINTS_EACH;
/// Each alarm is raised and cleared four times. A fifth time would hold it as chattering.
const CROSSINGS: usize = 8;

/// Each point has an alarm and is read ten times a second, so a 10 ms cycle has 100 new values.
pub(crate) fn run() {
    let gateway = Gateway::start(1);
    let tables =
        "[scan]\ncycle = '10ms'\n[[alarm]]\nname = 'over_limit'\npoint = '*.p*'\nabove = 3000\n";
    let site = gateway.site(POINTS_EACH, tables);
    let controller = site.run();
    let alarm_thread = controller.thread_named("alarms");
    let report = |what: &str, work: &dyn Fn()| {
        let totals = || {
            let cycles = site.status()["cycles"].as_f64().unwrap();
            let micros = thread_cpu_time(alarm_thread).unwrap().as_secs_f64() * 1e6;
            [cycles, micros, gateway.served() as f64, alarm_changes(&site) as f64]
        };
        let before = totals();
        work();
        let after = totals();
        let [cycles, micros, values, changes] = std::array::from_fn(|at| after[at] - before[at]);
        println!(
            "the alarm thread, {ALARMS} alarms {what}: {:.0} µs of processor time a cycle, for {:.0} new values and {:.1} alarm changes",
            micros / cycles,
            values / cycles,
            changes / cycles
        );
    };
    thread::sleep(Duration::from_secs(2));
    report("that stay normal", &|| thread::sleep(Duration::from_secs(5)));
    report("that each change once a second, with the journal", &|| {
        for crossing in 1..=CROSSINGS {
            gateway.set_high(crossing % 2 == 1);
            let start = Instant::now();
            thread::sleep(Duration::from_secs(1));
            while alarm_changes(&site) < crossing * ALARMS {
                assert!(start.elapsed() < Duration::from_secs(60), "some alarms have not changed");
                thread::sleep(Duration::from_millis(100));
            }
        }
    });
}

/// How many changes of the plant's alarm the journal holds.
fn alarm_changes(site: &Site) -> usize {
    let export = site.command("export plant.toml --events").output().unwrap();
    assert!(export.status.success());
    let events = String::from_utf8(export.stdout).unwrap();
    events.lines().filter(|row| row.contains(",alarm,") && row.contains("over_limit")).count()
}
