//! The limit on what one leg may send.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use crate::Config;

/// How far a sender may run ahead of its rate.
const BURST: Duration = Duration::from_secs(2);

/// A token bucket, kept as the instant at which it is full again.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RateLimit {
    full_at: Instant,
}

/// The time between two packets at each of a leg's rates. They are worked out once, since a division is slow.
#[derive(Debug)]
pub(crate) struct Intervals {
    pub(crate) floor: Duration,
    pub(crate) media: Duration,
    pub(crate) fair: Duration,
}

impl Intervals {
    pub(crate) fn new(config: &Config) -> Self {
        let interval = |per_second: NonZeroU32| Duration::from_secs(1) / per_second.get();
        Self {
            floor: interval(config.floor_per_second),
            media: interval(config.media_per_second),
            fair: interval(config.fair_per_second()),
        }
    }
}

impl RateLimit {
    pub(crate) fn new(now: Instant) -> Self {
        Self { full_at: now }
    }

    pub(crate) fn admit(&mut self, now: Instant, interval: Duration) -> bool {
        let full_at = self.full_at.max(now) + interval;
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
        let mut limit = RateLimit::new(start);
        let interval = Intervals::new(&Config::default()).floor;
        let mut admitted = |millis| {
            (0..1000).filter(|_| limit.admit(start + Duration::from_millis(millis), interval)).count()
        };
        assert_eq!([admitted(0), admitted(19), admitted(1000), admitted(60_000)], [100, 0, 50, 100]);
    }
}
