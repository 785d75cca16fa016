//! A token bucket for each of many names.

use std::time::{Duration, Instant};

use dashmap::{DashMap, Entry};

/// Threads that add a name at the same moment can exceed this by one each.
const MAX_NAMES: usize = 1 << 20;

pub(super) struct Throttle {
    interval: Duration,
    burst: Duration,
    /// When each bucket is full again. The key is a keyed hash of the name, which may be long.
    full_at: DashMap<u64, Instant>,
}

impl Throttle {
    pub(super) fn new(burst: u32, interval: Duration) -> Self {
        Self { interval, burst: interval * burst, full_at: DashMap::new() }
    }

    /// Takes a token, and returns whether there was one.
    pub(super) fn admit(&self, name: &str, now: Instant) -> bool {
        self.charge_if(name, now, || true).is_some()
    }

    /// If the bucket has a token, runs `attempt` and takes the token if that returns true. The bucket is locked meanwhile,
    /// so that two threads cannot spend one token. A full table lets new names pass, since it must not lock everyone out.
    pub(super) fn charge_if(&self, name: &str, now: Instant, attempt: impl FnOnce() -> bool) -> Option<bool> {
        let key = std::hash::BuildHasher::hash_one(self.full_at.hasher(), name);
        if !self.full_at.contains_key(&key) && self.full_at.len() >= MAX_NAMES {
            return Some(attempt());
        }
        let entry = self.full_at.entry(key);
        let full_at = if let Entry::Occupied(bucket) = &entry { now.max(*bucket.get()) } else { now };
        let is_charged = (full_at + self.interval <= now + self.burst).then(attempt)?;
        if is_charged {
            entry.insert(full_at + self.interval);
        }
        Some(is_charged)
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.full_at.retain(|_, full_at| *full_at > now);
    }
}

#[test]
fn each_name_has_its_burst_and_then_its_rate() {
    let throttle = Throttle::new(3, Duration::from_secs(1));
    let start = Instant::now();
    let admitted =
        |name, seconds| (0..9).filter(|_| throttle.admit(name, start + Duration::from_secs(seconds))).count();
    assert_eq!([admitted("a", 0), admitted("b", 0), admitted("a", 1), admitted("a", 60)], [3, 3, 1, 3]);
    throttle.sweep(start + Duration::from_secs(30));
    assert_eq!(throttle.full_at.len(), 1);
}

#[test]
fn threads_that_race_for_a_token_do_not_share_it() {
    let throttle = Throttle::new(1, Duration::from_secs(1));
    let now = Instant::now();
    let run = || (0..50_000).filter(|name| throttle.admit(&name.to_string(), now)).count();
    let admitted =
        std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(run)).map(|it| it.join().unwrap()));
    assert_eq!(admitted.iter().sum::<usize>(), 50_000);
}
