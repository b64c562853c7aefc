//! The host's side of a driver in a child: makes a call, and serves the line until it returns.

use std::sync::Arc;

use scanloop_base::clock::monotonic;
use scanloop_sdk::{
    Error, Result,
    driver::{Line, Progress},
};

use super::{
    call::{Answer, Backend, Call, Lent},
    message::{FromChild, LineAnswer, LineCall, ProgressCall, SentError, SentLineState},
    watchdog::Watchdog,
};
use crate::child::{Child, Loss, Start};

/// Room for all that `decode` makes of a large file.
const LARGEST_MESSAGE: u32 = 64 << 20;

pub(super) struct Isolated {
    /// `None` once it has been lost or closed.
    child: Option<Child>,
    watchdog: Arc<Watchdog>,
}

impl Isolated {
    pub(super) fn start(start: Start<'_>, watchdog: Arc<Watchdog>) -> Result<Self, String> {
        Ok(Self { child: Some(Child::start(start)?.0), watchdog })
    }

    fn converse(
        &self,
        child: &mut Child,
        call: &Call,
        mut lent: Lent<'_>,
    ) -> Result<Result<Answer>, Loss> {
        let state =
            |lent: &Lent<'_>| lent.line.as_ref().map(|line| SentLineState::from(line.state()));
        child.call(&(call, state(&lent)))?;
        loop {
            match (child.receive(self.watchdog.due(), LARGEST_MESSAGE)?, &mut lent) {
                (FromChild::Line(call), Lent { line: Some(line), .. }) => {
                    let result = use_line(*line, call).map_err(SentError::from);
                    child.send(&(result, state(&lent)))?;
                }
                (FromChild::Progress(call), Lent { progress: Some(progress), .. }) => {
                    tell(*progress, call)
                }
                (FromChild::Returned(result, sent), Lent { reading, .. }) => {
                    if let Some(reading) = reading {
                        **reading = sent.into();
                    }
                    return Ok(result.map_err(Error::from));
                }
                _ => return Err(Loss::Failed("has sent a message out of turn".into())),
            }
            // A child that always has its next message ready would never run into the deadline.
            if self.watchdog.has_expired(monotonic()) {
                return Err(Loss::Hung);
            }
        }
    }
}

fn use_line(line: &mut dyn Line, call: LineCall) -> Result<LineAnswer> {
    match call {
        LineCall::Send { frame, reply_is_copy: false } => line.send(&frame).map(LineAnswer::Sent),
        LineCall::Send { frame, .. } => line.send_expecting_copy(&frame).map(LineAnswer::Sent),
        LineCall::Receive { most_bytes, deadline } => {
            let mut bytes = vec![0; most_bytes.into()];
            let count = line.receive(&mut bytes, deadline)?;
            bytes.truncate(count);
            Ok(LineAnswer::Received(bytes))
        }
        LineCall::SetBaud(baud) => line.set_baud(baud).map(|()| LineAnswer::Done),
    }
}

fn tell(progress: &mut dyn Progress, call: ProgressCall) {
    match call {
        ProgressCall::Advance(fraction, doing) => progress.advance(fraction, &doing),
        ProgressCall::Found(device) => progress.found(&device),
        ProgressCall::Warn(message) => progress.warn(&message),
    }
}

impl Backend for Isolated {
    fn call(&mut self, call: &Call, lent: Lent<'_>) -> Result<Result<Answer>, Loss> {
        let is_last = matches!(call, Call::Close);
        let Some(mut child) = self.child.take() else {
            return if is_last {
                Ok(Ok(Answer::Done))
            } else {
                Err(Loss::Failed("had failed before".into()))
            };
        };
        let result = self.converse(&mut child, call, lent)?;
        if is_last {
            child.await_exit(self.watchdog.due());
        } else {
            self.child = Some(child);
        }
        Ok(result)
    }

    fn check(&mut self) -> Result<(), String> {
        self.child.as_mut().map_or(Ok(()), Child::check).inspect_err(|_| self.child = None)
    }

    fn process(&self) -> Option<u32> {
        self.child.as_ref().map(Child::id)
    }
}
