//! The replies of one poll, kept from one call to the next so that only a failed request is repeated.

use std::time::Duration;

use scanloop_sdk::{Error, ErrorKind, Instant, Result, driver::Line};

use crate::{
    block::Block,
    link::{self, Exception, Link, Setback},
};

/// The host retries at once. A call that comes later than this is a new poll.
const RETRY_WITHIN: Duration = Duration::from_millis(500);
/// The same for a poll that is to be resumed, and may have to wait for other devices.
const RESUME_WITHIN: Duration = Duration::from_secs(10);
/// Values are shown with the time at which their poll ends. So those that setbacks have aged by more
/// than this are read again. One wait for a late reply is shorter.
const MOST_LOST_TIME: Duration = Duration::from_millis(3600);
/// A reply that takes longer counts as a setback, unless the user's `timeout` says that it is usual.
const SLOW_REPLY: Duration = Duration::from_secs(1);

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(800);
const POLLS_WITH_PAUSE: u32 = 1000;

/// A block's words, or the device's refusal.
pub(crate) type Answer = Result<Vec<u16>, Exception>;

#[derive(Default)]
pub(crate) struct Replies {
    /// Each with what `lost_time` was when it was first asked for.
    answers: Vec<(Block, Answer, Duration)>,
    /// The time that has gone into failed requests and waits.
    lost_time: Duration,
    /// When the request that is under way met its first setback.
    held_up_since: Option<Instant>,
    answered_at: Option<Instant>,
    /// The request that is under way has been missed before.
    is_repeating: bool,
    /// Some request has been missed.
    pub has_gaps: bool,
    resume_at: Instant,
    expires_at: Instant,
}

impl Replies {
    /// Asks the device, unless this poll already has.
    pub(crate) fn read(
        &mut self,
        (link, line, address): (&mut Link, &mut dyn Line, u8),
        pace: &mut Pace,
        block: &Block,
    ) -> Result<Answer> {
        if let Some((_, answer, _)) = self.answers.iter().find(|(asked, ..)| asked == block) {
            return Ok(answer.clone());
        }
        let start = line.now();
        if let Some(rested) = self.answered_at.map(|at| at + pace.pause).filter(|at| *at > start) {
            return Err(Error::other("it needs a pause between requests").resume_at(rested));
        }
        let is_follow_up = self.answered_at.is_some();
        let answer = match link.try_read(line, address, block) {
            Ok(words) => Ok(words),
            Err(Setback::Exception(exception)) if exception.is_refusal() => Err(exception),
            Err(setback) => {
                self.held_up_since.get_or_insert(start);
                let error = Error::from(setback);
                if !is_miss(&error) {
                    return Err(error);
                }
                if is_follow_up && error.kind() == ErrorKind::NoReply {
                    pace.note_silence();
                }
                self.has_gaps = true;
                // The host counts tries for the whole poll, so each further request gets one more.
                let is_spared = !std::mem::replace(&mut self.is_repeating, true) && is_follow_up;
                return Err(if is_spared { error.resume_at(line.now()) } else { error });
            }
        };
        let state = line.state();
        let is_slow =
            line.now() - start > SLOW_REPLY + link::wire_time(&state, link::data_bytes(block));
        if is_slow && state.timeout.is_none() {
            self.held_up_since.get_or_insert(start);
        }
        pace.was_silent &= self.is_repeating || !is_follow_up;
        self.answers.push((block.clone(), answer.clone(), self.lost_time));
        self.lost_time += self.held_up_since.take().map_or(Duration::ZERO, |at| line.now() - at);
        (self.answered_at, self.is_repeating) = (Some(line.now()), false);
        Ok(answer)
    }

    /// Drops the words that have grown old. True if there were any.
    pub(crate) fn forget_old(&mut self) -> bool {
        let (before, lost_time) = (self.answers.len(), self.lost_time);
        self.answers
            .retain(|(_, answer, lost)| answer.is_err() || lost_time - *lost < MOST_LOST_TIME);
        self.answers.len() < before
    }

    /// Notes that a call has ended with `error`. True if the poll may go on.
    pub(crate) fn interrupt(&mut self, error: &Error, now: Instant) -> bool {
        self.resume_at = error.resume_time().unwrap_or(now);
        self.expires_at =
            self.resume_at + error.resume_time().map_or(RETRY_WITHIN, |_| RESUME_WITHIN);
        error.resume_time().is_some() || is_miss(error)
    }

    /// True if a call at `now` belongs to the same poll.
    pub(crate) fn resume(&mut self, now: Instant) -> bool {
        if now - self.resume_at > RETRY_WITHIN {
            self.held_up_since.get_or_insert(self.resume_at);
        }
        now < self.expires_at
    }
}

fn is_miss(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NoReply | ErrorKind::BadFrame)
}

/// The rest that a device seems to need between a reply and the next request of the same poll.
///
/// One silence may be chance, so it slows only that poll. Another in the next poll makes it last.
#[derive(Default)]
pub(crate) struct Pace {
    pause: Duration,
    polls_left: u32,
    /// The last request that followed a reply was not answered at its first try.
    was_silent: bool,
    has_just_ended: bool,
}

impl Pace {
    fn note_silence(&mut self) {
        if self.pause.is_zero() {
            self.pause = FIRST_PAUSE;
            self.polls_left = if self.has_just_ended { POLLS_WITH_PAUSE } else { 1 };
        } else if self.was_silent {
            self.pause = (2 * self.pause).min(LONGEST_PAUSE);
        }
        self.was_silent = true;
    }

    pub(crate) fn end_poll(&mut self) {
        self.has_just_ended = self.polls_left == 1;
        self.polls_left = self.polls_left.saturating_sub(1);
        if self.polls_left == 0 {
            self.pause = Duration::ZERO;
        }
    }
}
