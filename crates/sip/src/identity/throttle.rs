//! A token bucket for each of many names.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::lock;

const MAX_NAMES: usize = 1 << 20;

pub(super) struct Throttle {
    interval: Duration,
    burst: Duration,
    /// When each bucket is full again, by a keyed hash of its name, which may be long.
    full_at: Mutex<HashMap<u64, Instant>>,
    hasher: std::hash::RandomState,
}

impl Throttle {
    pub(super) fn new((burst, interval): (u32, Duration)) -> Self {
        Self {
            interval,
            burst: interval * burst,
            full_at: Mutex::default(),
            hasher: std::hash::RandomState::new(),
        }
    }

    pub(super) fn has_room(&self, name: &str, now: Instant) -> bool {
        let all = lock(&self.full_at);
        all.get(&self.key(name)).is_none_or(|full_at| *full_at + self.interval <= now + self.burst)
    }

    /// Takes a token if there is one. A full table lets new names pass, since it must not lock everyone out.
    pub(super) fn admit(&self, name: &str, now: Instant) -> bool {
        let has_room = self.has_room(name, now);
        let key = self.key(name);
        let all = &mut *lock(&self.full_at);
        if has_room && (all.len() < MAX_NAMES || all.contains_key(&key)) {
            let full_at = all.entry(key).or_insert(now);
            *full_at = now.max(*full_at) + self.interval;
        }
        has_room
    }

    pub(super) fn sweep(&self, now: Instant) {
        lock(&self.full_at).retain(|_, full_at| *full_at > now);
    }

    fn key(&self, name: &str) -> u64 {
        std::hash::BuildHasher::hash_one(&self.hasher, name)
    }
}

#[test]
fn each_name_has_its_burst_and_then_its_rate() {
    let throttle = Throttle::new((3, Duration::from_secs(1)));
    let start = Instant::now();
    let admitted =
        |name, seconds| (0..9).filter(|_| throttle.admit(name, start + Duration::from_secs(seconds))).count();
    assert_eq!([admitted("a", 0), admitted("b", 0), admitted("a", 1), admitted("a", 60)], [3, 3, 1, 3]);
    throttle.sweep(start + Duration::from_secs(30));
    assert_eq!(lock(&throttle.full_at).len(), 1);
}
