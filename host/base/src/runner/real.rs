//! Real time: a thread for each task.

use std::{
    io,
    num::NonZeroU64,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use rustix::mm::{MlockAllFlags, mlockall};

use super::{Punctuality, Runner, Running, Stoppable, Task, Waker};
use crate::{
    clock::{Now, monotonic, sleep_until},
    failure::{Failure, Result},
};

/// The longest that the scan sleeps without looking whether it should stop.
const STOP_CHECK: Duration = Duration::from_millis(200);

/// Gives each task a thread.
pub struct RealTime;

impl Runner for RealTime {
    fn is_virtual(&self) -> bool {
        false
    }

    fn now(&self) -> Now {
        Now::real()
    }

    fn shift_wall_clock(&self, millis: i64) {
        crate::clock::WALL_SHIFT_MILLIS.fetch_add(millis, Ordering::Relaxed);
    }

    fn start(&self, name: &str, mut task: Box<dyn Task>, waker: Waker) -> Result<Running> {
        spawn(name, move |stop| {
            let _ = waker.0.sleeper.set(thread::current());
            while !stop.load(Ordering::SeqCst) {
                // Cleared before the step looks at its channels, so that no wake-up is lost.
                waker.0.is_woken.swap(false, Ordering::SeqCst);
                let next = task.step(Now::real());
                // A task that parks within its step may have used up a wake-up.
                let wait = next - monotonic();
                if !wait.is_zero() && !waker.take_wake() && !stop.load(Ordering::SeqCst) {
                    thread::park_timeout(wait);
                }
            }
            task.stop(Now::real());
        })
    }

    fn start_scan(
        &self,
        mut scan: Box<dyn Task>,
        _: Waker,
        punctuality: Punctuality,
    ) -> Result<Running> {
        spawn("scan", move |stop| {
            claim_punctuality(punctuality);
            while !stop.load(Ordering::SeqCst) {
                let now = Now::real();
                sleep_until(scan.step(now).min(now.instant + STOP_CHECK));
            }
            scan.stop(Now::real());
        })
    }
}

fn spawn(name: &str, work: impl FnOnce(&AtomicBool) + Send + 'static) -> Result<Running> {
    let stop = Arc::<AtomicBool>::default();
    let seen_stop = stop.clone();
    // The channel closes when the thread ends, however it ends.
    let (alive, ended) = crossbeam_channel::bounded::<()>(0);
    let thread = thread::Builder::new()
        .name(name.into())
        .spawn(move || {
            let _alive = alive;
            work(&seen_stop);
        })
        .map_err(|error| Failure::Plant(format!("can't start a thread for {name}: {error}")))?;
    Ok(Running(Box::new(TaskThread { thread: thread.thread().clone(), stop, ended })))
}

struct TaskThread {
    thread: thread::Thread,
    stop: Arc<AtomicBool>,
    ended: Receiver<()>,
}

impl Stoppable for TaskThread {
    fn ask_to_stop(&mut self) {
        self.stop.store(true, Ordering::SeqCst);
        self.thread.unpark();
    }

    fn wait(&mut self, at_most: Duration) -> bool {
        self.ended.recv_timeout(at_most) == Err(RecvTimeoutError::Disconnected)
    }
}

fn claim_punctuality(settings: Punctuality) {
    // The default slack of 50 µs would double the lateness.
    let _ = rustix::thread::set_current_timer_slack(NonZeroU64::new(1));
    if let Some(priority) = settings.realtime_priority
        && let Err(error) = schedule_fifo(priority)
    {
        log::warn!(
            "the scan runs without real-time priority: {error}. Grant CAP_SYS_NICE, or raise `ulimit -r` to {priority}"
        );
    }
    // Pages are locked as they are touched, or every thread's whole stack would become resident.
    let pages = MlockAllFlags::CURRENT | MlockAllFlags::FUTURE | MlockAllFlags::ONFAULT;
    if settings.lock_memory
        && let Err(error) = mlockall(pages)
    {
        log::warn!(
            "memory is not locked: {error}. Grant CAP_IPC_LOCK, or set `ulimit -l unlimited`"
        );
    }
}

fn schedule_fifo(priority: u8) -> io::Result<()> {
    // SAFETY: `sched_param` is plain integers, for which zero is valid.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = priority.into();
    // SAFETY: the thread is our own, and `parameters` outlives the call.
    match unsafe {
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters)
    } {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}
