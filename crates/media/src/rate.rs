//! The limit on what one leg may send.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

/// How far a sender may run ahead of its rate.
const BURST: Duration = Duration::from_secs(2);

/// A token bucket, kept as the one instant at which it is full again.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RateLimit {
    full_at: Instant,
}

impl RateLimit {
    pub(crate) fn new(now: Instant) -> Self {
        Self { full_at: now }
    }

    pub(crate) fn admit(&mut self, now: Instant, per_second: NonZeroU32) -> bool {
        let full_at = self.full_at.max(now) + Duration::from_secs(1) / per_second.get();
        let admitted = full_at <= now + BURST;
        if admitted {
            self.full_at = full_at;
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn admits_a_burst_of_two_seconds_and_then_the_rate() {
        let start = Instant::now();
        let (mut limit, rate) = (RateLimit::new(start), NonZeroU32::new(50).unwrap());
        let mut admitted =
            |millis| (0..1000).filter(|_| limit.admit(start + Duration::from_millis(millis), rate)).count();
        assert_eq!([admitted(0), admitted(19), admitted(1000), admitted(60_000)], [100, 0, 50, 100]);
    }
}
