//! The running timers of one machine.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// The deadline of each timer that runs. `T` names the timers.
#[derive(Debug, Clone, Hash)]
pub(super) struct Timers<T>(BTreeMap<T, Instant>);

impl<T: Copy + Ord> Timers<T> {
    pub(super) fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// Starts or restarts a timer. A duration beyond the clock's range counts as a century.
    pub(super) fn start(&mut self, timer: T, now: Instant, duration: Duration) {
        self.0.insert(timer, now + duration.min(Duration::from_hours(100 * 365 * 24)));
    }

    /// Like [`start`](Self::start), unless the timer would expire sooner as it is.
    pub(super) fn shorten(&mut self, timer: T, now: Instant, duration: Duration) {
        if self.0.get(&timer).is_none_or(|deadline| deadline.saturating_duration_since(now) > duration) {
            self.start(timer, now, duration);
        }
    }

    pub(super) fn stop(&mut self, timers: &[T]) {
        self.0.retain(|timer, _| !timers.contains(timer));
    }

    pub(super) fn stop_all_but(&mut self, timers: &[T]) {
        self.0.retain(|timer, _| timers.contains(timer));
    }

    pub(super) fn is_running(&self, timer: T) -> bool {
        self.0.contains_key(&timer)
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.0.values().copied().min()
    }

    /// The timers that have expired by `now`, earliest first. Each goes on running until it is [taken](Self::take).
    pub(super) fn expired(&self, now: Instant) -> Vec<T> {
        let mut expired: Vec<_> = self.0.iter().filter(|(_, deadline)| **deadline <= now).collect();
        expired.sort_by_key(|(_, deadline)| **deadline);
        expired.into_iter().map(|(timer, _)| *timer).collect()
    }

    /// Stops a timer if it is still expired: the action of an earlier one may have stopped or restarted it.
    pub(super) fn take(&mut self, timer: T, now: Instant) -> bool {
        self.0.get(&timer).is_some_and(|deadline| *deadline <= now) && self.0.remove(&timer).is_some()
    }
}
