//! Sees to it that no task ends or hangs unnoticed.

use std::{
    any::Any,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use scanloop_sdk::Instant;

use super::{Task, lock};
use crate::{back_off::BackOff, clock::Now, input::Spoken};

/// Longer than a slow disk takes to answer.
const HUNG_AFTER: Duration = Duration::from_secs(30);
const NOT_STEPPING: u64 = u64::MAX;

/// How the tasks of one controller are doing.
#[derive(Default)]
pub struct Vitals {
    first_panic: OnceLock<String>,
    fatal: OnceLock<String>,
    is_halted: AtomicBool,
    on_fatal: OnceLock<Box<dyn Fn() + Send + Sync>>,
    /// The tasks that must not hang, each with the time at which its present step began.
    watched: Mutex<Vec<(String, Arc<AtomicU64>)>>,
}

impl Vitals {
    /// The first task that has panicked and why, whether or not it was restarted.
    pub fn first_panic(&self) -> Option<&str> {
        self.first_panic.get().map(String::as_str)
    }

    /// Why the controller must end: a task has panicked that can't be restarted.
    pub fn fatal(&self) -> Option<&str> {
        self.fatal.get().map(String::as_str)
    }

    /// Has the failing task's thread call `wake` once there is a [`fatal`](Self::fatal) failure.
    pub fn on_fatal(&self, wake: impl Fn() + Send + Sync + 'static) {
        self.on_fatal.get_or_init(|| Box::new(wake));
    }

    /// From now on no task takes another step, or does what it does at a clean stop.
    pub fn halt(&self) {
        self.is_halted.store(true, Relaxed);
    }

    /// Whether [`halt`](Self::halt) has been called.
    pub fn is_halted(&self) -> bool {
        self.is_halted.load(Relaxed)
    }

    /// Fails, with the reason, after a fatal failure and while a watched task hangs.
    pub fn check(&self, now: Instant) -> Result<(), String> {
        if let Some(fatal) = self.fatal() {
            return Err(fatal.into());
        }
        let hangs = |since: &AtomicU64| now - Instant::from_nanos(since.load(Relaxed)) > HUNG_AFTER;
        match lock(&self.watched).iter().find(|(_, since)| hangs(since)) {
            Some((name, _)) => {
                Err(format!("the task `{name}` has hung for over {}", Spoken(HUNG_AFTER)))
            }
            None => Ok(()),
        }
    }
}

/// A task whose panics are caught. It is restarted with back-off if it can be, and is fatal otherwise.
pub struct Supervised {
    name: String,
    task: Box<dyn Task>,
    vitals: Arc<Vitals>,
    stepping_since: Arc<AtomicU64>,
    resumes_at: Instant,
    back_off: BackOff,
}

impl Supervised {
    /// Messages call the task `name`.
    pub fn new(name: &str, task: impl Task + 'static, vitals: &Arc<Vitals>) -> Box<Self> {
        Box::new(Self {
            name: name.into(),
            task: Box::new(task),
            vitals: vitals.clone(),
            stepping_since: Arc::new(NOT_STEPPING.into()),
            resumes_at: Instant::ZERO,
            back_off: BackOff::default(),
        })
    }

    /// Makes [`Vitals::check`] fail while one of its steps hangs. For a task that runs to the end.
    pub fn watched(self: Box<Self>) -> Box<Self> {
        lock(&self.vitals.watched).push((self.name.clone(), self.stepping_since.clone()));
        self
    }

    fn note_panic(&self, cause: &str) -> String {
        let failure = format!("the task `{}` has panicked: {cause}", self.name);
        log::error!("{failure}. This is a bug in scanloop");
        self.vitals.first_panic.get_or_init(|| failure.clone());
        failure
    }

    fn recover(&mut self, cause: &str, now: Now) {
        let failure = self.note_panic(cause);
        if catch_unwind(AssertUnwindSafe(|| self.task.restart(cause, now))).unwrap_or(false) {
            if now.instant - self.resumes_at > self.back_off.longest() {
                self.back_off.reset();
            }
            self.resumes_at = now.instant + self.back_off.after_failure();
        } else {
            self.resumes_at = Instant::NEVER;
            self.vitals.fatal.get_or_init(|| failure);
            self.vitals.on_fatal.get().inspect(|wake| wake());
        }
    }
}

impl Task for Supervised {
    fn step(&mut self, now: Now) -> Instant {
        if self.vitals.is_halted() {
            return Instant::NEVER;
        }
        if now.instant < self.resumes_at {
            return self.resumes_at;
        }
        self.stepping_since.store(now.instant.as_nanos(), Relaxed);
        let next = catch_unwind(AssertUnwindSafe(|| {
            #[cfg(debug_assertions)]
            panic_if_asked(&self.name);
            self.task.step(now)
        }));
        self.stepping_since.store(NOT_STEPPING, Relaxed);
        next.unwrap_or_else(|panic| {
            self.recover(cause_of(&*panic), now);
            self.resumes_at
        })
    }

    /// Also after a fatal failure, since a task may still save what it has.
    fn stop(&mut self, now: Now) {
        if !self.vitals.is_halted()
            && let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.task.stop(now)))
        {
            self.note_panic(cause_of(&*panic));
        }
    }
}

/// The message of a panic that was caught.
pub fn cause_of(panic: &(dyn Any + Send)) -> &str {
    let formatted = || panic.downcast_ref::<String>().map(String::as_str);
    panic.downcast_ref::<&str>().copied().or_else(formatted).unwrap_or("no cause was given")
}

/// Lets tests of a debug build make any task panic once, by putting a file with the task's name into
/// the folder that `SCANLOOP_PANICS` names.
#[cfg(debug_assertions)]
fn panic_if_asked(task: &str) {
    use std::{env, fs, path::Path, sync::LazyLock};
    static FOLDER: LazyLock<Option<String>> = LazyLock::new(|| env::var("SCANLOOP_PANICS").ok());
    let is_asked =
        FOLDER.as_ref().is_some_and(|dir| fs::remove_file(Path::new(dir).join(task)).is_ok());
    assert!(!is_asked, "a test has asked for it");
}
