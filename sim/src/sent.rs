//! What a device has recently sent, for a soak test to compare with what was published.

use std::{collections::VecDeque, time::Duration};

const KEPT_FOR: Duration = Duration::from_secs(90);
const MOST_KEPT: usize = 512;

/// A device's recent replies, each with the bus's age when it was sent. Of equal replies in a row
/// only the last is kept.
pub struct Sent<T>(VecDeque<(Duration, T)>);

impl<T> Default for Sent<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T: PartialEq> Sent<T> {
    pub(crate) fn add(&mut self, age: Duration, reply: T) {
        self.0.pop_back_if(|(_, last)| *last == reply);
        self.0.push_back((age, reply));
        while self.0.len() > MOST_KEPT || self.0[0].0 + KEPT_FOR < age {
            self.0.pop_front();
        }
    }

    /// The replies from `age` on, newest first. If there are none, it gives the last reply before.
    pub fn since(&self, age: Duration) -> impl Iterator<Item = &T> {
        let first =
            self.0.partition_point(|(until, _)| *until < age).min(self.0.len().saturating_sub(1));
        self.0.range(first..).rev().map(|(_, reply)| reply)
    }
}
