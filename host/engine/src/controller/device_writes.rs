//! Follows each operator's write to a device until its outcome is in the journal.

use std::time::Duration;

use scanloop_base::{clock::Now, failure::Failure};
use scanloop_model::{
    notice::{Event, EventKind},
    point::Point,
};
use scanloop_sdk::{Instant, Value};
use tokio::sync::oneshot::{self, error::TryRecvError};

use super::{Command, coordinator::Coordinator, handle::Request};
use crate::{
    bus::{Write, WriteReply},
    scan::{ImageCommand, ScanCommand},
};

/// Less than the command line waits, so that its user gets the cause.
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) struct WriteUnderWay {
    request: Request,
    point: Point,
    value: Value,
    outcome: oneshot::Receiver<Result<(), String>>,
    give_up_at: Instant,
}

impl Coordinator {
    /// `bus` is the position of the point's bus in the plant.
    pub(super) fn write_to_device(
        &mut self,
        bus: usize,
        point: Point,
        value: Value,
        request: Request,
        now: Now,
    ) {
        let (bus, (reply, outcome)) = (&self.tasks.buses[bus], oneshot::channel());
        let reply = WriteReply(reply, self.builder.coordinator_waker.clone());
        let queued = bus.writes.try_push(Write { point: point.id, value: value.clone(), reply });
        bus.waker.wake();
        let write =
            WriteUnderWay { request, point, value, outcome, give_up_at: now.instant + PATIENCE };
        match queued {
            Ok(()) => self.writes.push(write),
            Err(_) => {
                self.conclude_write(write, Err("too many writes are waiting for its bus".into()))
            }
        }
    }

    /// Concludes those that have an outcome, or have had none until `now`. It says when the next would.
    pub(super) fn conclude_writes(&mut self, now: Instant) -> Instant {
        for mut write in std::mem::take(&mut self.writes) {
            match write.outcome.try_recv() {
                Ok(outcome) => self.conclude_write(write, outcome),
                Err(TryRecvError::Empty) if now < write.give_up_at => self.writes.push(write),
                Err(_) => self.conclude_write(
                    write,
                    Err("its bus has given no outcome. Check the point's state".into()),
                ),
            }
        }
        self.writes.first().map_or(Instant::NEVER, |write| write.give_up_at)
    }

    fn conclude_write(&mut self, write: WriteUnderWay, outcome: Result<(), String>) {
        let WriteUnderWay { request, point, value, .. } = write;
        let failed = |cause: &str| Err(Failure::Plant(format!("{}: {cause}", point.name)));
        let (text, result) = match (outcome, &request.command) {
            (Err(cause), _) => (format!("it was not set to {value}: {cause}"), failed(&cause)),
            (Ok(()), Command::Force { .. }) => match self.may_force(&point) {
                Ok(()) => return self.force(&point, value, request),
                Err(cause) => {
                    let text = format!("it was set to {value}, but not forced: {cause}");
                    (text.clone(), failed(&text))
                }
            },
            (Ok(()), _) => (format!("it was set to {value}"), Ok(())),
        };
        self.handle.notices.event(Event::new(EventKind::Write, &point.name, text).by(&request.who));
        // The answer waits for the scan to publish what the bus has read back.
        self.send_to_scan(ScanCommand::Image(ImageCommand::Nothing), Some((request.reply, result)));
    }
}
