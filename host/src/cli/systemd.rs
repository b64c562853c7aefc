//! What systemd is told, and how its journal takes lines. Without systemd, none of it has an effect.

use std::{env, os::fd::AsFd, time::Duration};

use scanloop_base::{
    clock::Now,
    failure::Result,
    runner::{RealTime, Runner, Running, Task, Waker},
};
use scanloop_engine::controller::Handle;
use scanloop_sdk::Instant;
use sd_notify::NotifyState;

const WHILE_STARTING: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// Reports ready after the first cycle, and feeds the watchdog only while the controller is healthy.
pub(super) struct Heartbeat {
    controller: Handle,
    watchdog: Option<Duration>,
    /// Nothing until the first cycle.
    was_alive: Option<bool>,
}

impl Heartbeat {
    /// It has a thread of its own, since a reload may keep the main one for a long time.
    pub(super) fn start(controller: Handle) -> Result<Option<Running>> {
        let heartbeat =
            Self { controller, watchdog: sd_notify::watchdog_enabled(), was_alive: None };
        let start = |_| RealTime.start("systemd", Box::new(heartbeat), Waker::default());
        env::var_os("NOTIFY_SOCKET").map(start).transpose()
    }
}

impl Task for Heartbeat {
    fn step(&mut self, now: Now) -> Instant {
        let health = self.controller.health(now.instant);
        let is_alive = health.is_ok();
        match (self.was_alive, health) {
            (None, Err(_)) => return now.instant + WHILE_STARTING,
            (None, Ok(())) => tell(&[NotifyState::Ready, NotifyState::Status("scanning")]),
            (Some(false), Ok(())) => tell(&[NotifyState::Status("scanning")]),
            (Some(true), Err(cause)) => {
                log::error!("{cause}");
                tell(&[NotifyState::Status(&cause)]);
            }
            _ => {}
        }
        self.was_alive = Some(is_alive);
        if is_alive && self.watchdog.is_some() {
            // Nothing is logged, since it would be at every beat.
            let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        }
        now.instant + self.watchdog.map_or(LONGEST_PAUSE, |limit| LONGEST_PAUSE.min(limit / 4))
    }

    fn stop(&mut self, _: Now) {
        tell(&[NotifyState::Stopping, NotifyState::Status("stopping")]);
    }
}

/// After a reload that fails the service is ready too, since the plant runs as before.
pub(super) fn while_reloading<T>(reload: impl FnOnce() -> T) -> T {
    let since = NotifyState::monotonic_usec_now();
    tell(&Vec::from_iter([NotifyState::Reloading].into_iter().chain(since)));
    let outcome = reload();
    tell(&[NotifyState::Ready]);
    outcome
}

fn tell(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        log::warn!("can't reach systemd at NOTIFY_SOCKET: {error}");
    }
}

/// Whether `stream` goes to the journal, which adds its own timestamps. `JOURNAL_STREAM` is compared
/// with the stream, since a child with other streams inherits the variable too.
pub(super) fn is_journal(stream: impl AsFd) -> bool {
    let named = env::var("JOURNAL_STREAM").ok().zip(rustix::fs::fstat(stream).ok());
    named.is_some_and(|(name, file)| name == format!("{}:{}", file.st_dev, file.st_ino))
}

/// The start of a line from which the journal takes its priority.
pub(super) fn priority_mark(level: log::Level) -> &'static str {
    match level {
        log::Level::Error => "<3>",
        log::Level::Warn => "<4>",
        log::Level::Info => "<6>",
        log::Level::Debug | log::Level::Trace => "<7>",
    }
}
