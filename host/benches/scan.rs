//! How punctual, quick and small the controller is.
#![allow(clippy::unwrap_used)]

mod support;

use std::{
    collections::VecDeque,
    fs,
    path::Path,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use crossbeam_channel::{bounded, never};
use scanloop::{
    alarm::{Alarms, Announcer},
    api::Live,
    clock::Now,
    feed::{Consumer, Fed},
    notice, plant,
    plugin::Plugins,
    point::Layout,
    process,
    runner::{Bell, RealTime, Runner, Running},
    scan::{self, Image, Outlet, Report, Scan, ScanStatus, Wiring, inlet},
};
use scanloop_sdk::Sample;
use scanloop_test_support::outside;
use support::{ALARM, FULL_BUSES, PROGRAM, SUM, Site, bus, many_meters};

fn main() {
    support::run_parts(&[
        ("lateness", lateness),
        ("cycle", cycle),
        ("logic", logic),
        ("reloads", reloads),
        ("memory", memory_and_idling),
        ("virtual", virtual_time),
        ("start", start),
    ]);
}

/// Side by side, so that both meet the same disturbances.
fn lateness() {
    let Some(cyclictest) = outside::program("cyclictest") else { return };
    for (policy, is_loaded) in [("other", false), ("other", true), ("fifo", false), ("fifo", true)]
    {
        let priority = if policy == "fifo" { "realtime_priority = 80" } else { "" };
        let site = Site::with_meters(
            FULL_BUSES,
            &format!("{SUM}{ALARM}[scan]\ncycle = '10ms'\n{priority}"),
        );
        let (_run, is_done) = (site.run(), AtomicBool::new(false));
        let mut peer = Command::new(&cyclictest);
        peer.args([
            "--quiet",
            "--interval=10000",
            "--duration=30",
            "--histogram=20000",
            "--default-system",
        ]);
        peer.arg(format!("--policy={policy}")).args((policy == "fifo").then_some("--priority=80"));
        let histogram = thread::scope(|scope| {
            for _ in (0..thread::available_parallelism().unwrap().get()).filter(|_| is_loaded) {
                scope.spawn(|| {
                    while !is_done.load(Relaxed) {
                        std::hint::spin_loop()
                    }
                });
            }
            let output = peer.output().unwrap();
            is_done.store(true, Relaxed);
            String::from_utf8(output.stdout).unwrap()
        });
        let ours = site.status()["lateness_us"].clone();
        let counts =
            histogram.lines().filter(|line| line.starts_with(|it: char| it.is_ascii_digit()));
        let numbers = |line: &str| {
            Vec::from_iter(line.split_whitespace().map(|it| it.parse::<usize>().unwrap()))
        };
        let all =
            Vec::from_iter(counts.map(numbers).flat_map(|it| std::iter::repeat_n(it[0], it[1])));
        let compare = |key, percent: usize| {
            let (ours, theirs) =
                (ours[key].as_f64().unwrap(), *all.get(all.len() * percent / 100)?);
            Some(format!("{key} {ours} µs against {theirs}, {:.2} times", ours / theirs as f64))
        };
        let load = if is_loaded { "loaded" } else { "idle" };
        match compare("p50", 50).zip(compare("p99", 99)) {
            Some((p50, p99)) => {
                println!("lateness, {policy}, {load}: {p50}; {p99} cyclictest's (target 1.25)")
            }
            None => println!("SKIPPED lateness, {policy}: cyclictest may not run"),
        }
    }
}

/// The real scan on its own thread, with the alarms and the API's copy behind their channels.
fn median_cycle(points: usize) -> u64 {
    let alarm = |first| {
        format!("[[alarm]]\nname = 'a{first}'\npoint = 'b{first}_*.voltage'\nabove = 253\n")
    };
    let text = "scan = { cycle = '10ms' }\n".to_owned()
        + &many_meters(points / 8)
        + &[0, 250, 500, 750].map(alarm).concat();
    let plant = Arc::new(plant::parse(&text, None, Path::new(""), Plugins::new(&[])).unwrap());
    let (layout, (notices, inbox)) = (Arc::new(Layout::new(plant.clone())), notice::channel());
    fn feed(consumer: impl Consumer + 'static) -> (Outlet, Running) {
        let ((sender, updates), bell) = (bounded(32_768), Bell::default());
        let outlet = Outlet::new(sender, bell.clone(), consumer.interest());
        (
            outlet,
            RealTime
                .start("consumer", Box::new(Fed { consumer, updates, alarms: never() }), bell)
                .unwrap(),
        )
    }
    let alarms = Alarms::new(None, (&notices, inbox), Announcer::default(), Now::real());
    let (outlets, _consumers): (Vec<_>, Vec<_>) =
        [feed(alarms), feed(Live::new(layout.clone()))].into_iter().unzip();
    let (reporter, inlet) = inlet::channel(1024, Bell::default());
    let wiring = Box::new(Wiring {
        image: Image::new(layout.clone(), Vec::new(), Vec::new(), outlets.len(), Now::real().wall),
        inlets: vec![inlet],
        drives: Vec::new(),
        buses: Vec::new(),
        keeper: (bounded(1).0, Bell::default()),
    });
    let (commands, successors, obeyed) = (never(), never(), Arc::default());
    let channels = scan::Channels { outlets, commands, obeyed, successors, retired: bounded(1).0 };
    let status = Arc::<ScanStatus>::default();
    let scan = Scan::new(wiring, channels, Arc::new(RealTime), status.clone());
    let scanning = RealTime.start_scan(Box::new(scan), Bell::default(), &plant.scan).unwrap();
    // Whole readings of meters all over the image, as buses bring them.
    let mut values = layout.devices().iter().cycle().step_by(101).flat_map(|device| &device.values);
    for round in 0..800 {
        let changes = values
            .by_ref()
            .take(100)
            .map(|id| Report::Sample(*id, Sample::good(round % 250, Now::real().wall)));
        reporter.send(&mut VecDeque::from_iter(changes));
        let cycles = status.cycles.load(Relaxed);
        while status.cycles.load(Relaxed) == cycles {
            thread::sleep(Duration::from_millis(3));
        }
    }
    drop(scanning);
    status.work_us.get()[0]
}

fn cycle() {
    let [small, large] = [10_000, 100_000].map(median_cycle);
    let ratio = large as f64 / small as f64;
    println!(
        "a cycle with 100 changes and 1,000 alarms: {small} µs with 10,000 points (target 50)"
    );
    println!("the same with 100,000 points: {large} µs, {ratio:.2} times that (target 1.5)");
}

fn logic() {
    let limiter = "[[logic]]\nname = 'limiter'\nplugin = 'demand_limiter'\ninputs = { power = 'power' }\n\
                   params = { limit = 9, loads = 3, rating = 2 }\n";
    let [none, on_a_thread, isolated] = ["", &format!("{limiter}isolation = 'none'"), limiter].map(|logic| {
        let site = Site::new(&format!("scan = {{ cycle = '10ms' }}\nvariable = [{{ name = 'power', initial = 5, unit = 'kW' }}]\n{logic}"));
        let _run = site.run();
        thread::sleep(Duration::from_secs(8));
        site.status()["work_us"]["p50"].as_u64().unwrap()
    });
    println!(
        "a module adds {} µs to a cycle in a child (target 100), and {} µs on a thread",
        isolated - none,
        on_a_thread - none
    );
}

fn reloads() {
    let mut plugins = Plugins::probing_with(PROGRAM.into(), &[]);
    let sum = plugins.logic("sum", Path::new("")).unwrap();
    let logic = "[[logic]]\nname = 'site'\nplugin = 'sum.so'\ninputs = { values = 'one' }";
    let site = Site::new(&format!(
        "variable = [{{ name = 'one', initial = 1 }}]\nscan = {{ cycle = '2ms' }}\n{logic}"
    ));
    let build = |number: u32| {
        fs::write(site.path("sum.so"), [&sum.bytes[..], &number.to_le_bytes()].concat()).unwrap()
    };
    build(0);
    let run = site.run();
    let [early, late] = [1..=200, 201..=2200].map(|numbers| {
        for number in numbers {
            build(number);
            assert!(site.json("reload plant.toml").is_some());
        }
        thread::sleep(Duration::from_secs(2));
        process::usage(run.0.id()).unwrap()
    });
    println!(
        "2,000 reloads of new builds, after 200: allocated memory from {} to {} kB, open files from {} to {}",
        early.private_kb, late.private_kb, early.open_files, late.open_files
    );
}

fn memory_and_idling() {
    let site = Site::with_meters(FULL_BUSES, &[SUM, ALARM].concat());
    let run = site.run();
    // A round of the M-Bus takes 90 s.
    thread::sleep(Duration::from_secs(100));
    println!("497 meters with history and a logic child: {:.1} MB (target 15)", run.megabytes());
    drop(run);

    let site = Site::with_meters([5, 5], "");
    let run = site.run();
    thread::sleep(Duration::from_secs(10));
    let (before, time) = (run.cpu_time(), Duration::from_secs(40));
    thread::sleep(time);
    let share = 100.0 * (run.cpu_time() - before).div_duration_f64(time);
    println!("10 meters at a 100 ms cycle: {share:.3} % of a core (target 0.2)");
}

fn virtual_time() {
    let buses = ["mbus", "modbus"].map(|name| bus(name, name, name, 5, "model = 'ald1'"));
    let outcome = Site::new(&[&buses.concat(), SUM, ALARM].concat())
        .json("soak plant.toml --virtual --for 7d")
        .unwrap();
    let speed = outcome["ran_s"].as_f64().unwrap() / outcome["took_s"].as_f64().unwrap();
    println!(
        "virtual time: {speed:.0} times real time (target 20,000, aim 52,560), verdict {}",
        outcome["verdict"]
    );
}

fn start() {
    for meters in [497, 5_000, 50_000] {
        let site = Site::new(&[&many_meters(meters), SUM, ALARM].concat());
        let timed = |work: &dyn Fn() -> Option<support::Process>| {
            let once = |_| {
                let start = Instant::now();
                let _running = work();
                start.elapsed().as_secs_f64() * 1e3
            };
            (0..3).map(once).fold(f64::MAX, f64::min)
        };
        let check = timed(&|| site.json("check plant.toml").map(|_| None).unwrap());
        let run = timed(&|| Some(site.run()));
        let each = 1e3 * check / meters as f64;
        println!(
            "{meters} meters: check {check:.0} ms, {each:.0} µs each; start until it answers {run:.0} ms (target 200 for 497)"
        );
    }
}
