//! Things that happen and are worth telling: the journal keeps them, and consumers show them.

use std::sync::{Arc, Mutex, PoisonError};

use crossbeam_channel::{Receiver, Sender, TrySendError};
use scanloop_sdk::Timestamp;

use crate::runner::Bell;

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub time: Timestamp,
    pub kind: EventKind,
    /// The point, device, bus or logic module that it concerns, or empty for the controller.
    pub subject: String,
    /// What happened, in words.
    pub text: String,
    /// Who did it, where that is known.
    pub who: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum EventKind {
    Start,
    Stop,
    Reload,
    /// A variable or a device's point was written, or that failed.
    Write,
    Force,
    Release,
    /// A device gave its serial number for the first time in this run, or another than before. It
    /// is published before the values of that reading enter the scan.
    MeterSeen {
        id: String,
    },
    MeterReplaced,
    CounterRolledOver,
    /// A part of the controller has fallen ill, or is well again.
    Health {
        of: Health,
        ill: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Health {
    /// The bus's port doesn't work, or none of its devices answers. This is published before the
    /// scan learns that the devices are offline.
    Bus,
    Logic,
    /// The scan overruns again and again.
    Scan,
    Store,
}

impl Event {
    pub fn new(time: Timestamp, kind: EventKind, subject: &str, text: impl Into<String>) -> Self {
        Self { time, kind, subject: subject.into(), text: text.into(), who: None }
    }

    pub fn by(self, who: &str) -> Self {
        Self { who: Some(who.into()), ..self }
    }
}

/// Hands each event to every listener. Publishing takes a lock, so the scan thread never does it.
#[derive(Clone, Default)]
pub struct Events(Arc<Mutex<Vec<Listener>>>);

struct Listener {
    name: &'static str,
    queue: Sender<Arc<Event>>,
    bell: Bell,
    missed: u64,
}

impl Events {
    const QUEUE: usize = 8192;

    /// Listens until the receiver is dropped.
    pub fn listen(&self, name: &'static str, bell: Bell) -> Receiver<Arc<Event>> {
        let (queue, receiver) = crossbeam_channel::bounded(Self::QUEUE);
        let mut listeners = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        listeners.push(Listener { name, queue, bell, missed: 0 });
        receiver
    }

    pub fn publish(&self, event: Event) {
        let event = Arc::new(event);
        let mut listeners = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        listeners.retain_mut(|listener| listener.offer(&event));
    }
}

impl Listener {
    /// False if nobody listens any more.
    fn offer(&mut self, event: &Arc<Event>) -> bool {
        match self.queue.try_send(event.clone()) {
            Ok(()) if self.missed > 0 => {
                log::warn!("{} missed {} events", self.name, std::mem::take(&mut self.missed));
            }
            Ok(()) => {}
            Err(TrySendError::Full(_)) => {
                if self.missed == 0 {
                    log::warn!("{} is too slow, and is missing events", self.name);
                }
                self.missed += 1;
            }
            Err(TrySendError::Disconnected(_)) => return false,
        }
        self.bell.ring();
        true
    }
}
