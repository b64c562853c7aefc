//! Reads a child's answers until a deadline.

use std::{
    io::{self, ErrorKind, PipeReader, Read},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use rustix::event::{PollFd, PollFlags, poll};
use scanloop_base::clock::monotonic;
use scanloop_sdk::Instant;

use super::printed::Printed;

const STOP_CHECK: Duration = Duration::from_millis(100);
/// How long a call that a stop has interrupted may take to return.
const STOP_GRACE: Duration = Duration::from_millis(500);

/// While it waits it passes on what the child prints, so that printing never blocks the child.
pub(super) struct Channel {
    /// Not the socket of the calls: reading that would wake the child for nothing.
    pipe: PipeReader,
    pub printed: Printed,
    pub deadline: Instant,
    stop: Option<Arc<AtomicBool>>,
    /// The present call began before the stop.
    is_interruptible: bool,
    grace_ends: Instant,
}

impl Channel {
    pub(super) fn new(pipe: PipeReader, printed: Printed, stop: Option<Arc<AtomicBool>>) -> Self {
        let (deadline, grace_ends) = (Instant::ZERO, Instant::NEVER);
        Self { pipe, printed, deadline, stop, is_interruptible: false, grace_ends }
    }

    pub(super) fn begin_call(&mut self) {
        self.is_interruptible = self.stop.as_ref().is_some_and(|stop| !stop.load(Relaxed));
        self.grace_ends = Instant::NEVER;
    }

    pub(super) fn is_interrupted(&self) -> bool {
        self.grace_ends <= monotonic()
    }

    /// True once the child has answered, or has closed its end.
    pub(super) fn wait(&mut self, at_most: Duration) -> io::Result<bool> {
        let mut watched = [
            PollFd::new(&self.pipe, PollFlags::IN),
            PollFd::new(&self.printed.pipe, PollFlags::IN),
        ];
        let count = if self.printed.is_closed { 1 } else { 2 };
        poll(&mut watched[..count], at_most.try_into().ok().as_ref())?;
        let [has_answered, has_printed] = watched.map(|file| !file.revents().is_empty());
        if has_printed {
            self.printed.pass_on();
        }
        Ok(has_answered)
    }
}

impl Read for Channel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let now = monotonic();
            if self.is_interruptible && self.stop.as_ref().is_some_and(|stop| stop.load(Relaxed)) {
                self.grace_ends = self.grace_ends.min(now + STOP_GRACE);
            }
            if self.grace_ends <= now {
                return Err(ErrorKind::TimedOut.into());
            }
            let left = self.deadline - now;
            if self.wait(if self.is_interruptible { left.min(STOP_CHECK) } else { left })? {
                return self.pipe.read(buffer);
            }
            if left.is_zero() {
                return Err(ErrorKind::TimedOut.into());
            }
        }
    }
}
