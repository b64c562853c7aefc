//! Bounds the rate of an interface's writes, since each one goes to the disk or onto a bus.

use std::time::Duration;

use scanloop_sdk::Instant;

const SPACING: Duration = Duration::from_millis(100);
const BURST: u32 = 50;

pub(crate) struct WriteLimit {
    interface: &'static str,
    /// When the writes so far would have ended, had they been evenly spaced.
    busy_until: Instant,
    is_flooded: bool,
}

impl WriteLimit {
    pub(crate) fn new(interface: &'static str) -> Self {
        Self { interface, busy_until: Instant::ZERO, is_flooded: false }
    }

    /// Allows all of these writes or none. A flood is logged once.
    pub(crate) fn allows(&mut self, writes: usize, now: Instant) -> bool {
        self.is_flooded &= self.busy_until > now;
        if writes > 0 && self.busy_until - now >= SPACING * BURST {
            if !std::mem::replace(&mut self.is_flooded, true) {
                log::warn!(
                    "more than ten writes a second come over {}: some are refused",
                    self.interface
                );
            }
            return false;
        }
        self.busy_until = self.busy_until.max(now) + SPACING * writes as u32;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fifty_writes_pass_at_once_and_then_ten_a_second() {
        let mut limit = WriteLimit::new("a test");
        let passed = [10, 11, 60].map(|second| {
            let now = Instant::ZERO + Duration::from_secs(second);
            (0..100).filter(|_| limit.allows(1, now)).count()
        });
        assert_eq!(passed, [50, 10, 50]);
    }
}
