//! The wait before something that has failed is tried again.

use std::time::Duration;

/// A wait that doubles with each failure. By default it goes from a second to a minute.
#[derive(Clone, Copy)]
pub struct BackOff {
    first: Duration,
    longest: Duration,
    next: Duration,
}

impl Default for BackOff {
    fn default() -> Self {
        Self::new(Duration::from_secs(1), Duration::from_secs(60))
    }
}

impl BackOff {
    /// It starts at `first`.
    pub fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest, next: first }
    }

    /// The wait after this failure.
    pub fn after_failure(&mut self) -> Duration {
        let wait = self.next;
        self.next = self.longest.min(2 * wait);
        wait
    }

    /// Makes the next wait at most `limit`. It doubles from there.
    pub fn shorten_to(&mut self, limit: Duration) {
        self.next = self.next.min(limit);
    }

    /// Makes the next wait the first again.
    pub fn reset(&mut self) {
        self.next = self.first;
    }

    /// The longest wait. What has run for longer counts as having recovered.
    pub fn longest(&self) -> Duration {
        self.longest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_doubles_from_a_second_to_a_minute() {
        let mut back_off = BackOff::default();
        assert_eq!(
            [(); 8].map(|()| back_off.after_failure().as_secs()),
            [1, 2, 4, 8, 16, 32, 60, 60]
        );
        back_off.shorten_to(Duration::from_secs(4));
        assert_eq!([(); 2].map(|()| back_off.after_failure().as_secs()), [4, 8]);
        back_off.reset();
        assert_eq!(back_off.after_failure().as_secs(), 1);
    }
}
