//! How a bus's driver is doing. Its bus tells of a failure, and the coordinator of a hang in the host.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use scanloop_base::{input::Spoken, runner::lock};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind, Notices},
    plant::BusSettings,
    system_alarm::SystemAlarm,
};
use scanloop_plugin::driver::Watchdog;
use scanloop_sdk::Instant;

/// A driver whose message changes with each failure must not fill the journal.
const MOST_JOURNALLED: usize = 8;

/// The state of one bus's driver, which any thread may read.
pub struct DriverStatus {
    /// The plugin's own name.
    pub name: String,
    /// How often it has panicked, crashed, hung or leaked.
    pub failures: AtomicU64,
    pub(super) bus: String,
    pub(super) is_isolated: bool,
    time_limit: Duration,
    pub(super) watchdog: Arc<Watchdog>,
    /// The id of its child, or 0.
    pub(super) process: AtomicU32,
    /// It hung while its bus was stopped. If it ever returns, that bus must stay silent.
    pub(crate) is_abandoned: AtomicBool,
    failure: Mutex<FailureState>,
}

struct FailureState {
    reason: Option<String>,
    /// The present call has been reported as hung.
    is_hung: bool,
    alarm: AlarmFlag,
    /// The reasons that are in the journal, since the driver last ran well for a while.
    journalled: Vec<String>,
}

impl DriverStatus {
    pub(super) fn new(settings: &BusSettings) -> Self {
        let (bus, driver) = (&settings.config.name, &settings.driver);
        let alarm = AlarmFlag::new(SystemAlarm::DriverFailed, bus.as_str());
        Self {
            name: driver.name.clone(),
            failures: AtomicU64::new(0),
            bus: bus.clone(),
            is_isolated: driver.is_isolated,
            time_limit: driver.watchdog,
            watchdog: Arc::default(),
            process: AtomicU32::new(0),
            is_abandoned: AtomicBool::new(false),
            failure: Mutex::new(FailureState {
                reason: None,
                is_hung: false,
                alarm,
                journalled: Vec::new(),
            }),
        }
    }

    /// The id of its child process, while it has one.
    pub fn process(&self) -> Option<u32> {
        Some(self.process.load(Relaxed)).filter(|id| *id > 0)
    }

    /// Why it last failed, whether or not it has recovered since.
    pub fn last_failure(&self) -> Option<String> {
        lock(&self.failure).reason.clone()
    }

    /// True while a driver in the host keeps its bus's thread. A child that hangs is killed instead.
    pub(crate) fn is_hung(&self, now: Instant) -> bool {
        !self.is_isolated && self.watchdog.has_expired(now)
    }

    /// Raises the alarm, and gives its reason, if the driver has begun to hang.
    pub(crate) fn report_hang(&self, now: Instant, notices: &Notices) -> Option<String> {
        // Locked first, so that a call which returns meanwhile clears the alarm after it was raised.
        let mut failure = lock(&self.failure);
        if !self.is_hung(now) || std::mem::replace(&mut failure.is_hung, true) {
            return None;
        }
        let reason = format!(
            "bus {}: the driver `{}` hangs, and has not returned within its watchdog of {}. \
             A reload replaces the bus",
            self.bus,
            self.name,
            Spoken(self.time_limit)
        );
        self.raise(&mut failure, &reason, notices);
        Some(reason)
    }

    /// Whether the call that has just returned was reported as hung.
    pub(super) fn take_hang(&self) -> bool {
        std::mem::take(&mut lock(&self.failure).is_hung)
    }

    pub(super) fn report_failure(&self, reason: &str, notices: &Notices) {
        self.raise(&mut lock(&self.failure), reason, notices);
    }

    fn raise(&self, failure: &mut FailureState, reason: &str, notices: &Notices) {
        self.failures.fetch_add(1, Relaxed);
        failure.reason = Some(reason.into());
        failure.alarm.set(notices, Some(reason));
        if failure.journalled.len() < MOST_JOURNALLED
            && !failure.journalled.iter().any(|told| told == reason)
        {
            failure.journalled.push(reason.into());
            let text = reason.strip_prefix(&format!("bus {}: ", self.bus)).unwrap_or(reason);
            notices.event(Event::new(EventKind::Driver, &self.bus, text));
        }
    }

    pub(super) fn report_recovery(&self, notices: &Notices) {
        lock(&self.failure).alarm.set(notices, None);
    }

    /// Makes the next failure news again, unless the last one still stands.
    pub(super) fn forget_causes(&self) {
        let mut failure = lock(&self.failure);
        if !failure.alarm.is_raised() {
            failure.journalled.clear();
        }
    }

    /// The word for it in `status`, and the reason if it is not running.
    pub(super) fn state(&self) -> (&'static str, Option<String>) {
        let failure = lock(&self.failure);
        let reason = failure.reason.clone().filter(|_| failure.alarm.is_raised());
        let state = match reason {
            None => "running",
            Some(_) if failure.is_hung => "hung",
            Some(_) => "failed",
        };
        (state, reason)
    }
}
