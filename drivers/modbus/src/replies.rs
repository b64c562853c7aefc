//! The replies of one poll, kept from one call to the next so that only a failed request is repeated.

use std::time::Duration;

use scanloop_sdk::{Error, ErrorKind, Instant, Result, driver::Line};

use crate::{
    block::Block,
    link::{Exception, Link, Setback},
};

/// The host retries at once. A call that comes later than this is a new poll.
const RETRY_WITHIN: Duration = Duration::from_millis(500);
/// The same for a poll that is to be resumed, and may have to wait for other devices.
const RESUME_WITHIN: Duration = Duration::from_secs(10);
/// Values are shown with the time at which their poll ends. So those that have aged by more than this,
/// besides the time of prompt replies, are read again. One wait for a late reply is shorter.
const MOST_LOST_TIME: Duration = Duration::from_millis(3600);

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(400);
const POLLS_WITH_PAUSE: u32 = 1000;

/// A block's words, or the device's refusal.
pub(crate) type Answer = Result<Vec<u16>, Exception>;

#[derive(Default)]
pub(crate) struct Replies {
    /// Each with the time at which it was first asked for, less the `useful_time` until then.
    answers: Vec<(Block, Answer, Instant)>,
    /// The time that has gone into prompt replies.
    useful_time: Duration,
    /// When the request that is under way was first sent, if it has been missed since.
    missed_since: Option<Instant>,
    answered_at: Option<Instant>,
    /// Some request has been missed.
    pub has_gaps: bool,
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
                let error = Error::from(setback);
                if !is_miss(&error) {
                    return Err(error);
                }
                if is_follow_up && error.kind() == ErrorKind::NoReply {
                    pace.note_silence();
                }
                self.has_gaps = true;
                // The host counts tries for the whole poll, so each further request gets one more.
                let is_spared = self.missed_since.is_none() && is_follow_up;
                self.missed_since.get_or_insert(start);
                return Err(if is_spared { error.resume_at(line.now()) } else { error });
            }
        };
        pace.was_silent &= self.missed_since.is_some() || !is_follow_up;
        // A late reply to the first try may have answered this one.
        let asked_at = self.missed_since.take().unwrap_or(start);
        self.answers.push((block.clone(), answer.clone(), asked_at - self.useful_time));
        self.useful_time += (line.now() - start).saturating_sub(link.overtime());
        self.answered_at = Some(line.now());
        Ok(answer)
    }

    /// Drops the words that have grown old. True if there were any.
    pub(crate) fn forget_old(&mut self, now: Instant) -> bool {
        let (before, now) = (self.answers.len(), now - self.useful_time);
        self.answers.retain(|(_, answer, at)| answer.is_err() || now - *at < MOST_LOST_TIME);
        self.answers.len() < before
    }

    /// Notes that a call has ended with `error`. True if the poll may go on.
    pub(crate) fn interrupt(&mut self, error: &Error, now: Instant) -> bool {
        self.expires_at = error.resume_time().map_or(now + RETRY_WITHIN, |at| at + RESUME_WITHIN);
        error.resume_time().is_some() || is_miss(error)
    }

    /// True if a call at `now` belongs to the same poll.
    pub(crate) fn are_current(&self, now: Instant) -> bool {
        now < self.expires_at
    }
}

fn is_miss(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NoReply | ErrorKind::BadFrame)
}

/// The rest that a device seems to need between a reply and the next request of the same poll.
///
/// A silence may be chance, so it slows only that poll. What two polls in a row have needed lasts.
#[derive(Default)]
pub(crate) struct Pace {
    pause: Duration,
    needed_last: Duration,
    lasted_polls: u32,
    /// The last request that followed a reply was not answered at its first try.
    was_silent: bool,
}

impl Pace {
    fn note_silence(&mut self) {
        let factor = if std::mem::replace(&mut self.was_silent, true) { 2 } else { 1 };
        self.pause = (factor * self.pause).clamp(FIRST_PAUSE, LONGEST_PAUSE);
    }

    pub(crate) fn end_poll(&mut self) {
        self.pause = self.pause.min(std::mem::replace(&mut self.needed_last, self.pause));
        self.lasted_polls += u32::from(!self.pause.is_zero());
        if self.lasted_polls == POLLS_WITH_PAUSE {
            *self = Self::default();
        }
    }
}
