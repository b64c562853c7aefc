//! Requests that may still be answered.
//!
//! A device's reply doesn't name its request, and a gateway stamps it with the transaction number of
//! whichever request it is serving. So while one may still come, a different request whose reply
//! would look the same must wait. Repeating the same request is safe.

use std::time::Duration;

use scanloop_sdk::{Instant, driver::LineState};

use crate::wire::{Contents, Expected};

/// How long after the wait for it a late reply may still start, unless the user's `timeout` is longer.
const LATEST_REPLY: Duration = Duration::from_secs(3);

/// A request, apart from its framing.
#[derive(Clone, PartialEq)]
pub(super) struct Query {
    /// The address and the PDU.
    body: Vec<u8>,
    pub reply: Expected,
}

impl Query {
    pub(super) fn new(body: &[u8]) -> Option<Self> {
        Some(Self { body: body.into(), reply: Expected::of(body)? })
    }

    pub(super) fn is_read(&self) -> bool {
        matches!(self.reply.contents, Contents::Data(_))
    }
}

/// Each with the time until which its reply may come.
#[derive(Default)]
pub(super) struct Overdue(Vec<(Query, Instant)>);

impl Overdue {
    /// Notes that the wait for a reply ended at `given_up`, and says until when one may still come.
    pub(super) fn add(&mut self, query: &Query, given_up: Instant, line: &LineState) -> Instant {
        let latest_start = LATEST_REPLY.max(line.timeout.unwrap_or_default().saturating_mul(2));
        let until = given_up + latest_start + line.wire_time(query.reply.data_bytes());
        let earlier = self.0.extract_if(.., |(other, _)| other == query);
        let until = earlier.map(|(_, until)| until).fold(until, Instant::max);
        self.0.push((query.clone(), until));
        until
    }

    pub(super) fn forget_until(&mut self, now: Instant) {
        self.0.retain(|(_, until)| *until > now);
    }

    pub(super) fn has(&self, query: &Query) -> bool {
        self.0.iter().any(|(other, _)| other == query)
    }

    /// Until when another request's reply may be taken for this one's. An exception tells only the
    /// address and the function.
    pub(super) fn last_look_alike(&self, query: &Query, as_exception: bool) -> Option<Instant> {
        let Expected { address, function, contents } = query.reply;
        let looks_alike = |other: &Expected| {
            (other.address, other.function) == (address, function)
                && (as_exception || other.contents == contents)
        };
        let rivals = self.0.iter().filter(|(other, _)| other != query && looks_alike(&other.reply));
        rivals.map(|(_, until)| *until).max()
    }
}
