//! How late the scan wakes, beside `cyclictest`. Both run at once, so that they meet the same
//! disturbances, and with the same policy and timer slack.

use std::{
    fs, io,
    num::NonZeroU64,
    path::Path,
    process::{Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use scanloop_test_support::outside;

use crate::support::{ALARM, FULL_BUSES, SUM, Site, process::Process};

const SECONDS: u64 = 30;
const HISTOGRAM_US: usize = 20_000;

pub(crate) fn run() {
    let Some(cyclictest) = outside::program("cyclictest") else { return };
    for (policy, is_loaded) in [("other", false), ("other", true), ("fifo", false), ("fifo", true)]
    {
        let load = if is_loaded { "loaded" } else { "idle" };
        match compare(&cyclictest, policy, is_loaded) {
            Ok(figures) => println!("lateness, {policy}, {load}: {figures} (target 1.25)"),
            Err(why) => println!("SKIPPED lateness, {policy}, {load}: {why}"),
        }
    }
}

fn compare(cyclictest: &Path, policy: &str, is_loaded: bool) -> Result<String, String> {
    let priority = if policy == "fifo" { "realtime_priority = 80" } else { "" };
    let site =
        Site::with_meters(FULL_BUSES, &format!("{SUM}{ALARM}[scan]\ncycle = '10ms'\n{priority}"));
    let (controller, histogram) = (site.run(), site.path("histogram"));
    let mut command = Command::new(cyclictest);
    command.args(["--quiet", "--interval=10000", "--default-system"]).stderr(Stdio::null());
    command.args([
        format!("--duration={SECONDS}"),
        format!("--histogram={HISTOGRAM_US}"),
        format!("--histfile={}", histogram.display()),
        format!("--policy={policy}"),
    ]);
    command.args((policy == "fifo").then_some("--priority=80"));

    let _load = is_loaded.then(BusyCores::start);
    let mut peer = start_without_slack(command);
    thread::sleep(Duration::from_secs(1));
    if peer.0.try_wait().unwrap().is_some() {
        return Err("cyclictest may not run".into());
    }
    let slack = common_slack(&controller, &peer)
        .map_err(|error| format!("can't read the timer slack: {error}. Grant CAP_SYS_NICE"))?;
    assert!(peer.0.wait().unwrap().success());

    let ours = site.status()["lateness_us"].clone();
    let theirs = latenesses(&fs::read_to_string(histogram).unwrap());
    let [p50, p99] = [50, 99].map(|percent| {
        let ours = ours[format!("p{percent}")].as_f64().unwrap();
        let theirs = theirs[theirs.len() * percent / 100];
        format!("p{percent} {ours} µs against {theirs}, {:.2} times", ours / theirs as f64)
    });
    Ok(format!("{p50}; {p99} cyclictest's, both with {slack} ns of timer slack"))
}

/// A process inherits the slack of the thread that starts it. That is a thread of its own here, so
/// that the controller and the simulator inherit nothing.
fn start_without_slack(mut command: Command) -> Process {
    let start = move || {
        rustix::thread::set_current_timer_slack(NonZeroU64::new(1)).unwrap();
        Process::start(&mut command)
    };
    thread::spawn(start).join().unwrap()
}

/// The timer slack in ns of the scan and of cyclictest's measuring thread, which must be the same.
/// Newer kernels show 0 under a real-time policy.
fn common_slack(controller: &Process, peer: &Process) -> io::Result<u64> {
    let slack = |thread: u32| {
        let text = fs::read_to_string(format!("/proc/{thread}/timerslack_ns"))?;
        io::Result::Ok(text.trim().parse::<u64>().unwrap())
    };
    let measuring = peer.thread_ids().into_iter().find(|id| *id != peer.0.id());
    let theirs = slack(measuring.expect("cyclictest has no measuring thread"))?;
    let ours = slack(controller.thread_named("scan"))?;
    assert!(ours == theirs && ours <= 1, "the scan has {ours} ns of slack, cyclictest {theirs}");
    Ok(ours)
}

/// Every wake-up in cyclictest's histogram, in µs and in rising order.
fn latenesses(histogram: &str) -> Vec<usize> {
    let bucket = |line: &str| match line.strip_prefix("# Histogram Overflows:") {
        Some(count) => Some((HISTOGRAM_US, count.trim().parse().ok()?)),
        None => {
            let (micros, count) = line.split_once(' ')?;
            Some((micros.parse().ok()?, count.trim().parse().ok()?))
        }
    };
    let buckets = histogram.lines().filter_map(bucket);
    buckets.flat_map(|(micros, count)| std::iter::repeat_n(micros, count)).collect()
}

/// Keeps every core busy until it is dropped.
struct BusyCores(Arc<AtomicBool>);

impl BusyCores {
    fn start() -> Self {
        let is_done = Arc::<AtomicBool>::default();
        for _ in 0..thread::available_parallelism().unwrap().get() {
            let is_done = is_done.clone();
            thread::spawn(move || {
                while !is_done.load(Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        Self(is_done)
    }
}

impl Drop for BusyCores {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
