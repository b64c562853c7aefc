use std::sync::atomic::AtomicUsize;

use crossbeam_channel::{Receiver, Sender, unbounded};
use scanloop_sdk::Timestamp;

use super::*;

const PATIENCE: Duration = Duration::from_secs(90);

/// Tells the second of each step, and "stop" as `u64::MAX`.
struct Ticker {
    steps: Sender<u64>,
    period: Duration,
    panics_until: u64,
    can_restart: bool,
}

impl Task for Ticker {
    fn step(&mut self, now: Now) -> Instant {
        let second = (now.instant - Instant::ZERO).as_secs();
        self.steps.send(second).unwrap();
        assert!(second >= self.panics_until, "too early");
        now.instant + self.period
    }

    fn restart(&mut self, _: &str, _: Now) -> bool {
        self.can_restart
    }

    fn stop(&mut self, _: Now) {
        self.steps.send(u64::MAX).unwrap();
    }
}

fn ticker(seconds: u64) -> (Ticker, Receiver<u64>) {
    let (steps, heard) = unbounded();
    (
        Ticker { steps, period: Duration::from_secs(seconds), panics_until: 0, can_restart: false },
        heard,
    )
}

#[test]
fn in_virtual_time_a_task_steps_when_due_and_when_woken_and_stops_once() {
    let (time, (task, steps), waker) =
        (VirtualTime::starting_at(Timestamp::default()), ticker(10), Waker::default());
    let running = time.start("ticker", Box::new(task), waker.clone()).unwrap();
    time.run_for(Duration::from_secs(13));
    waker.wake();
    time.run_for(Duration::from_secs(10));
    drop(running);
    time.run_for(Duration::from_secs(100));
    assert_eq!(Vec::from_iter(steps.try_iter()), [0, 10, 13, 23, u64::MAX]);
}

#[test]
fn in_real_time_no_wake_up_is_lost() {
    let ((task, steps), waker) = (ticker(100_000), Waker::default());
    let mut running = RealTime.start("ticker", Box::new(task), waker.clone()).unwrap();
    for _ in 0..200 {
        steps.recv_timeout(PATIENCE).unwrap();
        waker.wake();
    }
    assert!(running.stop_within(PATIENCE));
    assert_eq!(steps.try_iter().last(), Some(u64::MAX));
}

#[test]
fn a_task_that_panics_is_restarted_after_ever_longer_pauses() {
    let (time, (task, steps), vitals) =
        (VirtualTime::starting_at(Timestamp::default()), ticker(50), Arc::default());
    let task =
        Supervised::new("ticker", Ticker { panics_until: 150, can_restart: true, ..task }, &vitals);
    let _running = time.start("ticker", task, Waker::default()).unwrap();
    time.run_for(Duration::from_secs(240));
    assert_eq!(Vec::from_iter(steps.try_iter()), [0, 1, 3, 7, 15, 31, 63, 123, 183, 233]);
    assert_eq!(vitals.first_panic(), Some("the task `ticker` has panicked: too early"));
    assert_eq!(vitals.check(time.clock().instant), Ok(()));
}

#[test]
fn a_panic_in_a_task_that_cannot_restart_is_fatal_and_told_at_once() {
    let (time, (task, steps)) = (VirtualTime::starting_at(Timestamp::default()), ticker(1));
    let (vitals, calls) = (Arc::<Vitals>::default(), Arc::<AtomicUsize>::default());
    let counted = calls.clone();
    vitals.on_fatal(move || _ = counted.fetch_add(1, Ordering::Relaxed));
    let task = Supervised::new("ticker", Ticker { panics_until: 1, ..task }, &vitals);
    let _running = time.start("ticker", task, Waker::default()).unwrap();
    time.run_for(Duration::from_secs(100));
    assert_eq!((steps.len(), calls.load(Ordering::Relaxed)), (1, 1));
    assert!(vitals.check(time.clock().instant).unwrap_err().contains("too early"));
}

/// Says when its step has begun, and ends it when it is told to.
struct Stuck(Sender<()>, Receiver<()>);

impl Task for Stuck {
    fn step(&mut self, _: Now) -> Instant {
        self.0.send(()).unwrap();
        self.1.recv().unwrap();
        Instant::NEVER
    }
}

#[test]
fn a_watched_task_is_unhealthy_only_while_a_step_hangs() {
    let ((begins, begun), (release, released), vitals) = (unbounded(), unbounded(), Arc::default());
    let task = Supervised::new("stuck", Stuck(begins, released), &vitals).watched();
    let mut running = RealTime.start("stuck", task, Waker::default()).unwrap();
    begun.recv_timeout(PATIENCE).unwrap();
    let in_an_hour = crate::clock::monotonic() + Duration::from_hours(1);
    assert!(vitals.check(in_an_hour).unwrap_err().contains("`stuck` has hung"));
    assert!(!running.stop_within(Duration::ZERO));
    release.send(()).unwrap();
    assert!(running.stop_within(PATIENCE));
    assert_eq!(vitals.check(in_an_hour), Ok(()));
}
