//! Hashes a state with its instants relative to the present.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

/// An [`Instant`] hashes its seconds as an `i64`, and nothing else in the cores has that type.
struct Relative {
    hasher: DefaultHasher,
    /// The seconds of the first instant that was hashed.
    now: Option<i64>,
}

impl Hasher for Relative {
    fn write(&mut self, bytes: &[u8]) {
        self.hasher.write(bytes);
    }

    /// The present and all past instants hash alike: without T9, only deadlines decide anything.
    fn write_i64(&mut self, seconds: i64) {
        self.hasher.write_i64((seconds - *self.now.get_or_insert(seconds)).max(0));
    }

    fn finish(&self) -> u64 {
        self.hasher.finish()
    }
}

pub(crate) fn fingerprint(now: Instant, state: impl Hash) -> u64 {
    let mut hasher = Relative { hasher: DefaultHasher::new(), now: None };
    (now, state).hash(&mut hasher);
    hasher.finish()
}

/// An instant in the last fifth of its second, so that a deadline 300 ms later falls in the next second.
pub(crate) fn start() -> Instant {
    let (now, millis) = (Instant::now() + Duration::from_secs(1), Duration::from_millis);
    let is_late = |at: &Instant| {
        fingerprint(*at, *at + millis(200)) != fingerprint(*at, at.checked_sub(millis(800)).unwrap())
    };
    (0..10).map(|tenth| now + millis(100 * tenth)).find(is_late).unwrap()
}

/// Fails on a system whose instants hash in another way, where a search would never end.
#[test]
fn only_the_time_that_is_left_counts() {
    let (start, at) = (Instant::now(), Duration::from_secs);
    let left = |now, deadline| fingerprint(start + at(now), start + at(deadline));
    assert_eq!([left(0, 2), left(5, 4)], [left(7, 9), left(9, 1)]);
    assert!(left(0, 2) != left(0, 1) && left(5, 6) != left(5, 5));
}
