//! Deadlines, and the timers that repeat a message.

use std::time::{Duration, Instant};

/// No timer runs for less, so that a timer which restarts itself cannot hold its owner in a loop.
const SHORTEST: Duration = Duration::from_millis(1);

/// When a timer that starts now expires. `None`, for a time beyond the clock's range, is never.
pub(crate) fn after(now: Instant, duration: Duration) -> Option<Instant> {
    now.checked_add(duration.max(SHORTEST))
}

/// A timer and its counter, such as T7 and C7.
#[derive(Debug, Clone, Copy, Default, Hash)]
pub(crate) struct Repeat {
    pub(crate) deadline: Option<Instant>,
    pub(crate) sent: u8,
}

impl Repeat {
    /// Counts a transmission, and runs the timer if `limit` allows another.
    pub(crate) fn count(&mut self, now: Instant, interval: Duration, limit: u8) {
        self.sent = self.sent.saturating_add(1);
        self.deadline = after(now, interval).filter(|_| self.sent < limit);
    }
}

/// How long after its end the last packets of a burst may still be in flight.
pub(crate) const TAIL: Duration = Duration::from_millis(300);
