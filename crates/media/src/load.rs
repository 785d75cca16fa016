//! How loaded a worker is, for placing new calls, and the node's count of talkers.

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use prometheus::IntGauge;

/// The seconds over which traffic is averaged.
const MEMORY: f64 = 10.0;

/// What a participant is expected to cost, in datagrams a second: the voice of a fifth of the time.
const EXPECTED: f64 = 10.0;

/// A call never moves to a less loaded worker, since its radios know its worker's ports.
#[derive(Debug)]
pub(crate) struct Load {
    /// The worker's calls plus their participants.
    pub(crate) members: AtomicUsize,
    /// The datagrams that the worker has sent by unicast.
    sent: AtomicU64,
    /// Updated by the worker, and by whoever asks for an estimate, since an idle worker does not wake.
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

    /// The worker calls this at every turn, and keeps `due`, the time of the next update.
    pub(crate) fn note(&self, now: Instant, sent: u64, due: &mut Instant) {
        self.sent.store(sent, Ordering::Relaxed);
        if now >= *due {
            self.estimate(now);
            *due = now + Duration::from_secs(1);
        }
    }

    /// What the worker's members may come to cost plus what they have lately cost, in datagrams a second.
    #[expect(clippy::cast_precision_loss, reason = "it is an estimate")]
    pub(crate) fn estimate(&self, now: Instant) -> f64 {
        let mut traffic = self.traffic.lock().unwrap_or_else(PoisonError::into_inner);
        let sent = self.sent.load(Ordering::Relaxed);
        let seconds = now.saturating_duration_since(traffic.time).as_secs_f64();
        if seconds > 0.0 {
            let lately = sent.wrapping_sub(traffic.sent) as f64 / seconds;
            let weight = 1.0 - (-seconds / MEMORY).exp();
            let per_second = traffic.per_second + (lately - traffic.per_second) * weight;
            *traffic = Traffic { time: now, sent, per_second };
        }
        self.members.load(Ordering::Relaxed) as f64 * EXPECTED + traffic.per_second
    }
}

/// A planned call's share of its worker's load, so that calls that are planned at once spread out.
#[derive(Debug)]
pub(crate) struct PlannedLoad(Arc<Load>, usize);

impl PlannedLoad {
    pub(crate) fn new(load: &Arc<Load>, members: usize) -> Self {
        load.members.fetch_add(members, Ordering::Relaxed);
        Self(Arc::clone(load), members)
    }
}

impl Drop for PlannedLoad {
    fn drop(&mut self) {
        self.0.members.fetch_sub(self.1, Ordering::Relaxed);
    }
}

/// The holders of the floor in all calls that are controlled on this node, and `limits.talkers`.
#[derive(Debug)]
pub(crate) struct Talkers {
    count: AtomicI64,
    limit: Option<NonZeroU32>,
    /// Follows `count`, and decides nothing.
    gauge: IntGauge,
}

impl Talkers {
    pub(crate) fn new(limit: Option<NonZeroU32>, gauge: IntGauge) -> Self {
        Self { count: AtomicI64::new(0), limit, gauge }
    }

    /// Workers that grant at the same moment may pass the limit by one each.
    pub(crate) fn is_at_limit(&self) -> bool {
        self.limit.is_some_and(|limit| self.count.load(Ordering::Relaxed) >= limit.get().into())
    }

    /// Replaces a caller's part of the count, which the caller keeps in `counted`.
    pub(crate) fn update(&self, counted: &mut i64, talkers: usize) {
        let change = i64::try_from(talkers).unwrap_or_default() - *counted;
        if change != 0 {
            *counted += change;
            self.count.fetch_add(change, Ordering::Relaxed);
            self.gauge.add(change);
        }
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
            let _planned = PlannedLoad::new(&load, 3);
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
