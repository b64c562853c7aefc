//! What the host and a driver's child send each other during a call.
//!
//! The child reads the clock itself and is told the line's state with every message. So only sending,
//! receiving and changing the rate take a round trip.

use std::{mem::take, time::Duration};

use scanloop_sdk::{
    Error, ErrorKind, Instant, Value,
    driver::{Found, LineState, Marks, PointInfo, Reading},
};
use serde::{Deserialize, Serialize};

use super::call::{Answer, json};

/// The host sends a `Call` or the result of a [`LineCall`], each with the line's present state.
pub(super) type FromHost<T> = (T, Option<SentLineState>);

#[derive(Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "there is one at a time, on the stack")]
pub(super) enum FromChild {
    /// The child waits for the result.
    Line(LineCall),
    /// The child goes on at once.
    Progress(ProgressCall),
    /// The call has ended.
    Returned(Result<Answer, SentError>, SentReading),
}

#[derive(Serialize, Deserialize)]
pub(super) enum LineCall {
    Send { frame: Vec<u8>, reply_is_copy: bool },
    Receive { most_bytes: u16, deadline: Instant },
    SetBaud(u32),
}

#[derive(Serialize, Deserialize)]
pub(super) enum LineAnswer {
    Sent(Instant),
    Received(Vec<u8>),
    Done,
}

#[derive(Serialize, Deserialize)]
pub(super) enum ProgressCall {
    Advance(f64, String),
    Found(#[serde(with = "json")] Found),
    Warn(String),
}

#[derive(Serialize, Deserialize)]
pub(super) struct SentLineState(u32, u32, Option<Duration>, Duration, u32);

impl From<LineState> for SentLineState {
    fn from(state: LineState) -> Self {
        Self(state.baud, state.bits_per_byte, state.timeout, state.latency, state.connection)
    }
}

impl From<SentLineState> for LineState {
    fn from(sent: SentLineState) -> Self {
        let mut state = Self::new(sent.0);
        SentLineState(_, state.bits_per_byte, state.timeout, state.latency, state.connection) =
            sent;
        state
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct SentError {
    kind: usize,
    message: String,
    key: Option<String>,
}

const KINDS: [ErrorKind; 9] = {
    use ErrorKind::*;
    [Other, NoReply, BadFrame, Refused, WrongDevice, Line, Invalid, Unsupported, Panicked]
};

impl From<Error> for SentError {
    fn from(error: Error) -> Self {
        let kind = KINDS.iter().position(|kind| *kind == error.kind()).unwrap_or(0);
        Self { kind, message: error.message().into(), key: error.key().map(String::from) }
    }
}

impl From<SentError> for Error {
    fn from(SentError { kind, message, key }: SentError) -> Self {
        let error = Self::new(KINDS.get(kind).copied().unwrap_or(ErrorKind::Other), message);
        key.into_iter().fold(error, Self::at_key)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct SentReading {
    values: Vec<(usize, Result<Value, String>)>,
    texts: [Option<String>; 4],
    #[serde(with = "json")]
    learned: Option<Vec<PointInfo>>,
    #[serde(with = "json")]
    marks: Option<Marks>,
}

impl From<Reading> for SentReading {
    fn from(mut reading: Reading) -> Self {
        let Reading { values, fault, doubt, missing, id, learned, marks, .. } = &mut reading;
        let sent = Self {
            values: take(values),
            texts: [fault, doubt, missing, id].map(take),
            learned: take(learned),
            marks: take(marks),
        };
        debug_assert_eq!(reading, Reading::default(), "a field of the reading is not sent");
        sent
    }
}

impl From<SentReading> for Reading {
    fn from(sent: SentReading) -> Self {
        let mut reading = Self::default();
        (reading.values, reading.learned, reading.marks) = (sent.values, sent.learned, sent.marks);
        [reading.fault, reading.doubt, reading.missing, reading.id] = sent.texts;
        reading
    }
}

#[cfg(test)]
mod tests {
    use scanloop_sdk::Decimal;

    use super::*;

    fn crossed<T: From<S>, S: From<T> + Serialize + serde::de::DeserializeOwned>(value: T) -> T {
        postcard::from_bytes::<S>(&postcard::to_stdvec(&S::from(value)).unwrap()).unwrap().into()
    }

    #[test]
    fn readings_errors_and_the_lines_state_cross_unchanged() {
        let mut reading = Reading::default();
        reading.set(0, Decimal::scaled(-912_350, -2).unwrap());
        reading.set(1, f64::INFINITY);
        reading.set_bad(2, "marked invalid");
        [reading.fault, reading.doubt, reading.missing, reading.id] =
            ["fault", "doubt", "missing", "id"].map(|text| Some(text.into()));
        reading.learned = Some(vec![PointInfo::number("volume", "m^3")]);
        reading.marks = Some(Marks::new().with_main_total("volume"));
        assert_eq!(crossed::<_, SentReading>(reading.clone()), reading);

        for error in KINDS.map(|kind| Error::new(kind, "why").at_key("id")) {
            assert_eq!(crossed::<_, SentError>(error.clone()), error);
        }

        let mut state = LineState::new(300);
        (state.bits_per_byte, state.connection) = (10, 7);
        (state.timeout, state.latency) = (Some(Duration::from_secs(2)), Duration::from_millis(15));
        assert_eq!(crossed::<_, SentLineState>(state), state);
    }
}
