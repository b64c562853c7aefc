//! A virtual soak runs in a child, with its plugins on the same thread. So a plugin that crashes or hangs
//! there is a verdict that names it, and not the end of the test. Seeds that run side by side each have
//! a child in real time too.

use std::{
    ffi::OsString,
    io::{self, BufRead, BufReader},
    os::unix::process::CommandExt,
    path::Path,
    process::{self, Command, Stdio},
    sync::{Arc, atomic::Ordering::Relaxed},
    thread,
    time::Duration,
};

use crossbeam_channel::RecvTimeoutError;
use rustix::process::{
    Pid, Resource, Rlimit, Signal, kill_process, set_parent_process_death_signal, setrlimit,
};
use scanloop_base::{
    clock::monotonic,
    failure::{Failure, Result},
    input::Spoken,
    runner::{RealTime, Runner, VirtualTime},
};
use scanloop_model::plant::Plant;
use scanloop_plugin::{
    activity::{Activity, tag},
    probe::Kind,
};
use scanloop_sdk::{Instant, Timestamp};
use scanloop_store::Store;

use super::{
    ClaimResult, Equip, Finding, Mode, Options, Outcome, Reason, Soak, VirtualStart,
    growth::plugins_in_controller, scenario::Scenario,
};

/// In virtual time Ctrl-C waits for this much, so that there is something to judge.
const SHORTEST_RUN: Duration = Duration::from_secs(60);
const TELL_EVERY: Duration = Duration::from_millis(500);
const LOOK_EVERY: Duration = Duration::from_millis(100);
const LONGEST_SLICE: Duration = Duration::from_secs(60);
/// The child may be held up by a busy machine, and by its own store.
const LEAST_PATIENCE: Duration = Duration::from_secs(5);
const PATIENCE_OUTSIDE_PLUGINS: Duration = Duration::from_secs(120);

/// What the child may allocate: its own share, and that of each plugin with a child in real time.
fn memory_limit(plant: &Plant) -> u64 {
    let devices: usize = plant.buses.iter().map(|bus| bus.devices.len()).sum();
    let drivers = plant.buses.iter().map(|bus| &bus.driver).filter(|driver| driver.is_isolated);
    (256 << 20)
        + drivers.map(|driver| driver.memory_bytes).sum::<u64>()
        + 50_000 * devices as u64
        + plant.logic.iter().map(|logic| logic.launch.memory_bytes).sum::<u64>()
}

/// Runs the test in the child. It calls `tell` with the outcome from time to time, and at the end.
pub fn serve(
    plant: Plant,
    options: &Options,
    marker: &Path,
    should_stop: impl Fn() -> bool,
    mut tell: impl FnMut(&Outcome) -> Result<()>,
) -> Result<()> {
    let _ = set_parent_process_death_signal(Some(Signal::KILL));
    let activity = Activity::shared(marker).map_err(failed)?;
    let time = matches!(options.mode, Mode::Virtual { .. }).then(|| {
        for (resource, limit) in [(Resource::Core, 0), (Resource::Data, memory_limit(&plant))] {
            let _ = setrlimit(resource, Rlimit { current: Some(limit), maximum: Some(limit) });
        }
        activity.report();
        virtual_time(options.start)
    });
    let runner: Arc<dyn Runner> = match &time {
        Some(time) => Arc::new(time.clone()),
        None => Arc::new(RealTime),
    };
    let store = Arc::new(Store::temporary()?);
    let no_interfaces: Equip = Box::new(|_| Ok(Box::new(())));
    let mut soak = Soak::start(plant, options, (runner, store), no_interfaces)?;
    let (mut tell_at, mut tell_at_age) = (Instant::ZERO, Duration::ZERO);
    let may_stop = |ran| time.is_none() || ran >= SHORTEST_RUN;
    while soak.ran() < options.length && !(should_stop() && may_stop(soak.ran())) {
        let until_due = soak.advance();
        match &time {
            // Short at first, so that a quick leak is sampled before it ends the child.
            Some(time) => {
                time.run_for((soak.ran() / 100).clamp(LOOK_EVERY, LONGEST_SLICE).min(until_due))
            }
            None => thread::sleep(LOOK_EVERY.min(until_due)),
        }
        activity.step(Instant::ZERO + options.start.uptime + soak.ran());
        // Hours may pass in half a second, and a crash loses all that has not been told.
        if monotonic() >= tell_at || soak.ran() >= tell_at_age {
            tell(&soak.outcome())?;
            tell_at = monotonic() + TELL_EVERY;
            tell_at_age = soak.ran() + LONGEST_SLICE.max(soak.ran() / 4);
        }
    }
    let end = Instant::ZERO + options.start.uptime + soak.ran();
    tell(&soak.finish(&|| activity.step(end)))
}

fn virtual_time(VirtualStart { wall, uptime }: VirtualStart) -> Arc<VirtualTime> {
    let boot = wall.unix_millis().saturating_sub_unsigned(uptime.as_millis() as u64);
    let time = VirtualTime::starting_at(Timestamp::from_unix_millis(boot));
    time.run_for(uptime);
    time
}

fn failed(error: io::Error) -> Failure {
    Failure::Plant(format!("can't run the soak test in a child: {error}"))
}

/// Runs `scanloop soak` with `--marker` and `arguments`, which must give these options. `progress` is
/// told how long the test has run, and how many findings it has.
pub fn run(
    plant: &Plant,
    options: &Options,
    arguments: &[OsString],
    should_stop: impl Fn() -> bool,
    mut progress: impl FnMut(Duration, usize),
) -> Result<Outcome> {
    let scratch = Store::temporary()?;
    let marker = scratch.dir().join("activity");
    let activity = Activity::shared(&marker).map_err(failed)?;
    let mut command = Command::new("/proc/self/exe");
    command.arg0("scanloop").arg("soak").arg("--marker").arg(&marker);
    command
        .args(arguments)
        .env("TMPDIR", scratch.dir())
        .stdin(Stdio::null())
        .stdout(Stdio::piped());
    let mut child = command.process_group(0).spawn().map_err(failed)?;
    let (told, outcomes) = crossbeam_channel::bounded(1);
    let lines =
        child.stdout.take().map(|lines| BufReader::new(lines).lines().map_while(io::Result::ok));
    let listen = move || lines.into_iter().flatten().try_for_each(|line| told.send(line));
    thread::Builder::new().spawn(listen).map_err(failed)?;

    let (mut outcome, mut steps, mut stalled) = (Outcome::default(), 0, Duration::ZERO);
    let (mut most_kb, mut has_hung) = (0, false);
    let ran =
        || Duration::from_nanos(activity.nanos.load(Relaxed)).saturating_sub(options.start.uptime);
    loop {
        let pause = Duration::from_millis(50);
        match outcomes.recv_timeout(pause) {
            Ok(line) => outcome = serde_json::from_str(&line).unwrap_or(outcome),
            Err(RecvTimeoutError::Disconnected) => break,
            Err(RecvTimeoutError::Timeout) => stalled += pause,
        }
        if std::mem::replace(&mut steps, activity.steps.load(Relaxed)) != steps {
            stalled = Duration::ZERO;
        }
        most_kb = scanloop_base::process::usage(child.id())
            .map_or(0, |usage| usage.private_kb)
            .max(most_kb);
        has_hung |= stalled > suspect(plant, activity).2;
        // Before its first step, the signal might end the child and not its test.
        if has_hung || steps > 0 && should_stop() {
            let _ = kill_process(
                Pid::from_child(&child),
                if has_hung { Signal::KILL } else { Signal::TERM },
            );
        }
        progress(ran(), outcome.findings.len());
    }
    let status = child.wait().map_err(failed)?;
    let (reason, subject, patience) = suspect(plant, activity);
    let mut text = match status.code() {
        Some(0) if activity.inside.load(Relaxed) == 0 => return Ok(outcome),
        // The child has printed the cause.
        Some(1 | 2) if steps == 0 => {
            return Err(Failure::Input("the soak test could not start".into()));
        }
        _ if has_hung => format!("it has hung, and not answered for {}", Spoken(patience)),
        _ => ending(status, (most_kb << 10) > memory_limit(plant) / 2),
    };
    if activity.inside.load(Relaxed) == 0 {
        text += &plugins_in_controller(plant, options.mode);
    }
    outcome.add(Finding::new(reason, ran(), &subject, text));
    break_off(&mut outcome, plant, ran());
    Ok(outcome)
}

/// `outcome` is the last that the child has told. Nothing is known of the time from then to `end`.
fn break_off(outcome: &mut Outcome, plant: &Plant, end: Duration) {
    if outcome.is_concluded {
        return;
    }
    outcome.counted_until = Some(outcome.ran);
    outcome.ran = outcome.ran.max(end);
    for (told, expectation) in
        outcome.expectations.iter_mut().zip(&Scenario::of(plant).expectations)
    {
        let has_held = told.result == ClaimResult::Held && expectation.claim.time().is_some();
        if !has_held && told.result != ClaimResult::Failed {
            (told.result, told.detail) = (ClaimResult::NotTested, "the test broke off".into());
        }
    }
}

fn ending(status: process::ExitStatus, had_grown: bool) -> String {
    let cause = if had_grown { ", after memory had kept growing to its limit" } else { "" };
    format!("it has crashed ({status}){cause}")
}

/// Whose code the child is running, and how long that may take before it counts as hung.
fn suspect(plant: &Plant, activity: &Activity) -> (Reason, String, Duration) {
    let inside = activity.inside.load(Relaxed);
    let logic = plant.logic.iter().find(|logic| tag(Kind::Logic, &logic.name) == inside);
    let bus = plant.buses.iter().find(|bus| tag(Kind::Driver, &bus.config.name) == inside);
    match (logic, bus) {
        (Some(logic), _) => {
            let subject = format!("logic {} ({})", logic.name, logic.plugin);
            (Reason::Logic, subject, logic.launch.watchdog.max(LEAST_PATIENCE))
        }
        (_, Some(bus)) => (
            Reason::Crash,
            format!("the driver {} on bus {}", bus.driver.name, bus.config.name),
            bus.driver.watchdog.max(LEAST_PATIENCE),
        ),
        _ => (Reason::Crash, "the controller".into(), PATIENCE_OUTSIDE_PLUGINS),
    }
}
