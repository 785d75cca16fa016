//! How loaded a worker is, for placing new calls. A call never moves, since its radios know its worker's ports.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// The seconds over which traffic is averaged.
const MEMORY: f64 = 10.0;

/// What a participant is expected to cost, in datagrams a second: the voice of a fifth of the time.
const EXPECTED: f64 = 10.0;

#[derive(Debug)]
pub(crate) struct Load {
    /// Its calls plus their participants.
    pub(crate) members: AtomicUsize,
    /// The datagrams that it has sent by unicast.
    sent: AtomicU64,
    /// It is brought up to date by its worker, and by the one who asks, since an idle worker does not wake.
    traffic: Mutex<Traffic>,
}

#[derive(Debug)]
struct Traffic {
    time: Instant,
    sent: u64,
    per_second: f64,
}

impl Load {
    pub(crate) fn new(now: Instant) -> Arc<Self> {
        let traffic = Mutex::new(Traffic { time: now, sent: 0, per_second: 0.0 });
        Arc::new(Self { members: AtomicUsize::new(0), sent: AtomicU64::new(0), traffic })
    }

    /// Its worker calls this at every turn. `due` is the worker's to keep.
    pub(crate) fn note(&self, now: Instant, sent: u64, due: &mut Instant) {
        self.sent.store(sent, Ordering::Relaxed);
        if now >= *due {
            self.estimate(now);
            *due = now + Duration::from_secs(1);
        }
    }

    /// What its members may come to cost plus what they have lately cost, in datagrams a second.
    #[expect(clippy::cast_precision_loss, reason = "it is an estimate")]
    pub(crate) fn estimate(&self, now: Instant) -> f64 {
        let mut traffic = self.traffic.lock().unwrap_or_else(PoisonError::into_inner);
        let (sent, seconds) =
            (self.sent.load(Ordering::Relaxed), now.saturating_duration_since(traffic.time).as_secs_f64());
        if seconds > 0.0 {
            let (lately, weight) =
                (sent.wrapping_sub(traffic.sent) as f64 / seconds, 1.0 - (-seconds / MEMORY).exp());
            *traffic = Traffic {
                time: now,
                sent,
                per_second: traffic.per_second + (lately - traffic.per_second) * weight,
            };
        }
        self.members.load(Ordering::Relaxed) as f64 * EXPECTED + traffic.per_second
    }
}

/// A planned call's share of its worker's load, so that calls that are planned at once spread out.
#[derive(Debug)]
pub(crate) struct Share(Arc<Load>, usize);

impl Share {
    pub(crate) fn new(load: &Arc<Load>, members: usize) -> Self {
        load.members.fetch_add(members, Ordering::Relaxed);
        Self(Arc::clone(load), members)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.members.fetch_sub(self.1, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn traffic_counts_the_same_however_often_it_is_asked_for_and_then_fades() {
        for step in [1, 20, 60] {
            let start = Instant::now();
            let (load, at) = (Load::new(start), |seconds| start + Duration::from_secs(seconds));
            let _share = Share::new(&load, 3);
            for second in (step..=60).step_by(step.try_into().unwrap()) {
                load.sent.store(second * 500, Ordering::Relaxed);
                load.estimate(at(second));
            }
            assert_eq!([60, 200].map(|second| format!("{:.0}", load.estimate(at(second)))), ["529", "30"]);
        }
    }

    #[test]
    fn the_last_seconds_count_although_nobody_has_asked_for_an_hour() {
        let start = Instant::now();
        let (load, mut due, at) =
            (Load::new(start), start, |seconds| start + Duration::from_secs(3600 + seconds));
        (0..=60).for_each(|second| load.note(at(second), second * 500, &mut due));
        assert_eq!(format!("{:.0}", load.estimate(at(60))), "499");
    }
}
