//! What any task but the scan tells the alarm module: events for the journal, and troubles for the
//! built-in alarms.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use crossbeam_channel::{Receiver, Sender};
use scanloop_base::{failure::Result, runner::Waker};
use serde::{Deserialize, Serialize};

use crate::{alarm::AlarmCommand, system_alarm::SystemAlarm};

/// Where the result of a command goes.
pub type Reply = tokio::sync::oneshot::Sender<Result<()>>;

const QUEUE: usize = 1024;

/// The names are stored in the journal, so none may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    Start,
    Stop,
    Reload,
    Alarm,
    Write,
    Force,
    Release,
    MeterReplaced,
    Rollover,
    Logic,
    Store,
    Clock,
}

/// The journal gives it its time.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub kind: EventKind,
    /// The point, device or module that it is about, or nothing.
    pub subject: String,
    pub text: String,
    pub who: Option<String>,
}

impl Event {
    pub fn new(kind: EventKind, subject: &str, text: impl Into<String>) -> Self {
        Self { kind, subject: subject.into(), text: text.into(), who: None }
    }

    pub fn by(self, who: &str) -> Self {
        Self { who: Some(who.into()), ..self }
    }
}

pub enum Notice {
    Event(Event),
    /// Without a reason, the trouble is over.
    SystemAlarm(SystemAlarm, Arc<str>, Option<String>),
    /// An operator's command on alarms, with who gave it.
    AlarmCommand(AlarmCommand, String, Reply),
    /// A result that is to be given once the events before it are in the journal.
    Answer(Reply, Result<()>),
}

#[derive(Clone)]
pub struct Notices {
    queue: Sender<Notice>,
    waker: Waker,
    lost: Arc<AtomicU64>,
}

/// The alarm module's end.
pub struct Inbox {
    pub notices: Receiver<Notice>,
    pub waker: Waker,
    /// The events for which there was no room.
    pub lost: Arc<AtomicU64>,
}

pub fn channel() -> (Notices, Inbox) {
    let (queue, notices) = crossbeam_channel::bounded(QUEUE);
    let (waker, lost) = (Waker::default(), Arc::<AtomicU64>::default());
    (Notices { queue, waker: waker.clone(), lost: lost.clone() }, Inbox { notices, waker, lost })
}

impl Notices {
    /// Logs the event, and has it put in the journal.
    pub fn event(&self, event: Event) {
        let colon = if event.subject.is_empty() { "" } else { ": " };
        let level = match event.kind {
            EventKind::MeterReplaced | EventKind::Logic | EventKind::Store | EventKind::Clock => {
                log::Level::Warn
            }
            EventKind::Start | EventKind::Stop => log::Level::Debug,
            _ => log::Level::Info,
        };
        log::log!(level, "{}{colon}{}", event.subject, event.text);
        if !self.send(Notice::Event(event)) {
            self.lost.fetch_add(1, Relaxed);
        }
    }

    pub fn answer(&self, reply: Reply, result: Result<()>) {
        let refused = self.queue.try_send(Notice::Answer(reply, result));
        if let Err(Notice::Answer(reply, result)) = refused.map_err(|error| error.into_inner()) {
            let _ = reply.send(result);
        }
        self.waker.wake();
    }

    /// False if there is no room.
    pub fn send(&self, notice: Notice) -> bool {
        let is_full = self.queue.try_send(notice).is_err_and(|error| error.is_full());
        self.waker.wake();
        !is_full
    }
}

/// One trouble of one subject. It tells each change once, or again if there was no room for it.
pub struct AlarmFlag {
    system_alarm: SystemAlarm,
    subject: Arc<str>,
    told: Option<Option<String>>,
}

impl AlarmFlag {
    pub fn new(system_alarm: SystemAlarm, subject: impl Into<Arc<str>>) -> Self {
        Self { system_alarm, subject: subject.into(), told: None }
    }

    /// Raises the alarm for `reason`, or clears it. True if that is news.
    pub fn set(&mut self, notices: &Notices, reason: Option<&str>) -> bool {
        if self.told.as_ref().is_some_and(|told| told.as_deref() == reason) {
            return false;
        }
        let is_news = self.told.is_some() || reason.is_some();
        let reason = reason.map(String::from);
        if notices.send(Notice::SystemAlarm(
            self.system_alarm,
            self.subject.clone(),
            reason.clone(),
        )) {
            self.told = Some(reason);
        }
        is_news
    }
}
