//! Holds a counter's readings back until those after them are known, and drops the wrong ones.

use std::{collections::VecDeque, iter::Fuse};

use super::{
    Break, LONGEST_PERIOD,
    course::{Course, Level, WINDOW, count_alike},
    excursion::{Excursion, judge_fall},
    step::{Step, judge_step},
};
use crate::history::record::Mark;

/// Works through one run after the other. A run is the readings of one meter, ratio and source.
pub(super) struct Screen<'a, I> {
    unread: Fuse<I>,
    /// Read, and not looked at yet.
    ahead: VecDeque<Level>,
    /// Of this run, as far as they are believed.
    kept: Vec<Level>,
    /// How many of those have been handed on.
    handed: usize,
    /// Once the run has ended: whether its last reading lacks a confirmation.
    ends_unconfirmed: Option<bool>,
    on_excursion: &'a mut dyn FnMut(Excursion),
}

impl<'a, I: Iterator<Item = Level>> Screen<'a, I> {
    pub(super) fn new(readings: I, on_excursion: &'a mut dyn FnMut(Excursion)) -> Self {
        Self {
            unread: readings.fuse(),
            ahead: VecDeque::new(),
            kept: Vec::new(),
            handed: 0,
            ends_unconfirmed: None,
            on_excursion,
        }
    }

    /// The next reading that is believed, and how the counter got there.
    pub(super) fn next(&mut self) -> Option<(&Level, Step)> {
        if self.handed == 2 * WINDOW {
            self.kept.drain(..WINDOW);
            self.handed = WINDOW;
        }
        self.fill();
        let step = match self.kept.len() - self.handed {
            _ if self.handed == 0 => self.begin_run(None)?,
            0 => {
                let last = self.kept.pop();
                self.begin_run(last)?
            }
            1 if self.ends_unconfirmed == Some(true) => Step::Unbilled(Break::Unconfirmed),
            _ => judge_step(&self.kept, self.handed),
        };
        self.handed += 1;
        Some((&self.kept[self.handed - 1], step))
    }

    /// `before` is the last reading of the run before.
    fn begin_run(&mut self, before: Option<Level>) -> Option<Step> {
        if before.is_some() {
            self.kept.clear();
            (self.handed, self.ends_unconfirmed) = (0, None);
            self.fill();
        }
        while let Some(count) = self.unconfirmed_start() {
            self.kept.drain(..count);
            self.kept[0].rate = 0.0;
        }
        let first = self.kept.first()?;
        let cause = |before| first.break_from(&before).unwrap_or(Break::NewSource);
        Some(before.map_or(Step::First, |before| Step::Unbilled(cause(before))))
    }

    fn fill(&mut self) {
        while self.ends_unconfirmed.is_none() && self.kept.len() < self.handed + WINDOW {
            let Some(next) = self.ahead.pop_front().or_else(|| self.unread.next()) else {
                return self.end_run();
            };
            match self.kept.last() {
                Some(last) if next.break_from(last).is_some() => {
                    self.ahead.push_front(next);
                    self.end_run();
                }
                Some(last) if next.value < last.value => {
                    self.ahead.push_front(next);
                    if !self.drop_wrong_side()
                        && let Some(next) = self.ahead.pop_front()
                    {
                        self.keep(next);
                    }
                }
                _ => self.keep(next),
            }
        }
    }

    fn keep(&mut self, mut next: Level) {
        let last = self.kept.last().filter(|last| !next.is_marker_from(last));
        next.rate = last.map_or(0.0, |last| next.rate_from(last).max(0.0));
        self.kept.push(next);
    }

    /// The next reading is lower than the last. False if the counter has really fallen.
    fn drop_wrong_side(&mut self) -> bool {
        self.ahead.extend(self.unread.by_ref().take(WINDOW.saturating_sub(self.ahead.len())));
        let ahead = &*self.ahead.make_contiguous();
        let in_run = ahead.windows(2).take_while(|two| two[1].break_from(&two[0]).is_none());
        let ahead = &ahead[..=in_run.count()];
        let mut verdict = judge_fall(&self.kept, self.handed, ahead);
        if verdict.spike + verdict.dip == 0 {
            let has_rolled_over = self.kept.last().and_then(|last| ahead[0].rollover_from(last));
            match self.unconfirmed_end().filter(|_| has_rolled_over.is_none()) {
                Some(count) => verdict.spike = count,
                None => return false,
            }
        }
        let mut dropped = self.kept.split_off(self.kept.len() - verdict.spike);
        dropped.extend(self.ahead.drain(..verdict.dip));
        if let Some((last, next)) = self.kept.last().zip(self.ahead.front_mut()) {
            (self.on_excursion)(Excursion::new(last, &dropped, next));
            // Its mark is about the step from a reading that is gone.
            let is_resumed =
                dropped.iter().chain([&*next]).any(|level| level.reading.mark == Mark::Resumed);
            next.reading.mark = match is_resumed {
                true => Mark::Resumed,
                false if next.is_possible_from(last) => Mark::Edge,
                false => Mark::Leap,
            };
            let earlier = dropped.into_iter().find_map(|level| level.doubt);
            next.doubt = verdict.doubt.map(Box::new).or(earlier).or(next.doubt.take());
        }
        true
    }

    /// One unconfirmed reading stays, so that the bill can tell why it ends early.
    fn end_run(&mut self) {
        let mut first_unconfirmed = None;
        while let Some(count) = self.unconfirmed_end() {
            first_unconfirmed = self.kept.drain(self.kept.len() - count..).next();
        }
        self.ends_unconfirmed = Some(first_unconfirmed.is_some());
        self.kept.extend(first_unconfirmed);
    }

    /// How many readings at the end are a steep rise that a single poll has shown.
    fn unconfirmed_end(&self) -> Option<usize> {
        let count = count_alike(self.kept.iter().rev());
        let (before, level) = self.kept.split_at(self.kept.len() - count);
        let (last, course) = (before.last()?, Course::before(before));
        let is_believed = course.allows(last, &level[0]) || course.is_confirmed_by(level);
        (!is_believed && before.len() >= self.handed).then_some(count)
    }

    /// How many readings at the start lie far below the rest, on the word of a single poll.
    fn unconfirmed_start(&self) -> Option<usize> {
        let (level, rest) = self.kept.split_at(count_alike(&self.kept));
        let (first, last, next) = (level.first()?, level.last()?, rest.first()?);
        // A meter that has just been switched on may read 0 for several polls.
        let is_starting = first.value == 0.0
            && !first.reading.meter.is_empty()
            && last.since(first) <= LONGEST_PERIOD;
        let course = Course::after(&rest[1..]);
        let multiplies = next.reading.mark >= Mark::Edge && next.rise_from(last) > last.value;
        let is_far = course.contradicts(last, next) || multiplies && !course.allows(last, next);
        let is_withheld = rest.len() == 1 && self.ends_unconfirmed == Some(true);
        let is_single = is_starting || !Course::before(&[]).is_confirmed_by(level);
        (is_far && is_single && !is_withheld).then_some(level.len())
    }
}
