//! What a device has really sent of late, for a soak test to compare with what was published.

use std::{collections::VecDeque, time::Duration};

const KEPT_FOR: Duration = Duration::from_secs(90);
const MOST_KEPT: usize = 512;

/// Each run of equal replies, with the ages of the bus at its first and at its last.
pub struct Sent<T>(VecDeque<(Duration, Duration, T)>);

impl<T> Default for Sent<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T: PartialEq> Sent<T> {
    pub(crate) fn add(&mut self, age: Duration, reply: T) {
        match self.0.back_mut().filter(|(.., last)| *last == reply) {
            Some((_, until, _)) => *until = age,
            None => self.0.push_back((age, age, reply)),
        }
        while self.0.len() > MOST_KEPT || self.0.get(1).is_some_and(|next| next.0 + KEPT_FOR < age)
        {
            self.0.pop_front();
        }
    }

    /// The replies from `age` on, newest first, and the last before them.
    pub fn since(&self, age: Duration) -> impl Iterator<Item = &T> {
        let first = self.0.partition_point(|(from, ..)| *from <= age).saturating_sub(1);
        self.0.range(first..).rev().map(|(.., reply)| reply)
    }
}
