//! Whether this node may grant anything: only while it has reason to believe that no other has taken its calls.
//!
//! A fresh lease is such a reason. Without one, either etcd is down or this node is cut off, and only the other nodes can
//! tell which. They decide nothing: each repeats what etcd last told it.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// How long a peer's word holds. A successor waits longer for a former controller that it can still hear.
pub(crate) const FRESH: Duration = Duration::from_millis(800);

/// A node that has stood still for this long may have lost its lease by that alone.
pub(crate) const PAUSE: Duration = Duration::from_millis(1500);

/// So long after such a pause, every peer that runs has had its say.
const WAKING: Duration = Duration::from_millis(500);

/// What a node thinks of a peer's lease.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Opinion {
    Holds,
    /// It held when etcd was last heard, and the node has no fresh lease itself.
    Unknown,
    Ended,
}

impl Opinion {
    pub(crate) fn of(is_live: bool, has_own_lease: bool) -> Self {
        match (is_live, has_own_lease) {
            (false, _) => Self::Ended,
            (true, true) => Self::Holds,
            (true, false) => Self::Unknown,
        }
    }
}

/// A peer, and its last word on this node.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Witness {
    pub(crate) is_live: bool,
    pub(crate) silence: Duration,
    pub(crate) opinion: Option<Opinion>,
}

impl Witness {
    fn is_fresh(self) -> bool {
        self.opinion.is_some() && self.silence < FRESH
    }

    fn vouches(self) -> bool {
        self.is_fresh() && self.opinion != Some(Opinion::Ended)
    }
}

#[derive(Debug)]
pub(crate) struct Mandate {
    /// Until when the lease certainly holds. `None` if there is none, or it is known to have ended.
    pub(crate) lease: Option<Instant>,
    pub(crate) renewed: Instant,
    reviewed: Instant,
    /// When it last found that it had stood still for a while.
    stalled: Instant,
    awake_from: Instant,
}

impl Mandate {
    pub(crate) fn new(now: Instant) -> Self {
        Self { lease: None, renewed: now, reviewed: now, stalled: now, awake_from: now }
    }

    pub(crate) fn has_lease(&self, now: Instant) -> bool {
        self.lease.is_some_and(|until| now < until)
    }

    /// If not, its peers' silence may be its own stall.
    pub(crate) fn has_listened(&self, now: Instant) -> bool {
        self.stalled + WAKING <= now
    }

    /// Whether it holds now. This must be asked several times a second, or it takes the node for paused.
    pub(crate) fn review(&mut self, now: Instant, witnesses: impl Iterator<Item = Witness> + Clone) -> bool {
        let gap = now.saturating_duration_since(std::mem::replace(&mut self.reviewed, now));
        if gap >= FRESH {
            self.stalled = now;
        }
        if gap >= PAUSE {
            self.awake_from = now + WAKING;
        }
        if self.has_lease(now) {
            return true;
        }
        // What was said before the last renewal was of an earlier lease.
        let since = now.saturating_duration_since(self.renewed);
        let is_denied = witnesses.clone().any(|it| it.opinion == Some(Opinion::Ended) && it.silence <= since);
        let mut peers = witnesses.filter(|witness| witness.is_live);
        let (all, vouching) =
            (1 + peers.clone().count(), 1 + peers.clone().filter(|it| it.vouches()).count());
        // One that fell silent during an outage of etcd breaks a tie, or the death of one node of two would stop all calls.
        let casting_vote = peers.any(|it| !it.is_fresh() && it.opinion == Some(Opinion::Unknown));
        self.lease.is_some()
            && !is_denied
            && self.awake_from <= now
            && 2 * vouching + usize::from(casting_vote) > all
    }
}

#[cfg(test)]
mod tests {
    use super::Opinion::{Ended, Holds, Unknown};
    use super::*;

    fn witness(opinion: Opinion, is_heard: bool) -> Witness {
        Witness {
            is_live: true,
            silence: if is_heard { Duration::ZERO } else { FRESH },
            opinion: Some(opinion),
        }
    }

    #[test]
    fn without_a_fresh_lease_most_nodes_must_vouch_and_none_deny() {
        let gone = Witness { is_live: false, ..witness(Holds, false) };
        let table: [(&str, &[Witness], bool); 12] = [
            ("the only node", &[], true),
            ("the only one left", &[gone, gone], true),
            ("etcd is down", &[witness(Unknown, true), witness(Unknown, true)], true),
            ("and then the other of two dies", &[witness(Unknown, false)], true),
            ("and then one of three dies", &[witness(Unknown, true), witness(Unknown, false)], true),
            ("and then it is cut off", &[witness(Unknown, false), witness(Unknown, false)], false),
            ("a dead node knew of an earlier lease", &[witness(Unknown, true), witness(Ended, false)], true),
            ("etcd has died with one node", &[witness(Unknown, true), witness(Holds, false)], true),
            ("it is late to renew", &[witness(Holds, true), witness(Holds, true)], true),
            ("it is cut off", &[witness(Holds, false), witness(Holds, false)], false),
            ("it is cut off from the other of two", &[witness(Holds, false)], false),
            ("its lease has ended", &[witness(Unknown, true), witness(Ended, true)], false),
        ];
        for (case, witnesses, holds) in table {
            let now = Instant::now();
            let review =
                |lease| Mandate { lease, ..Mandate::new(now) }.review(now, witnesses.iter().copied());
            assert_eq!([Some(now), Some(now + FRESH), None].map(review), [holds, true, false], "{case}");
        }
    }

    #[test]
    fn after_a_pause_it_waits_for_what_the_others_say() {
        let start = Instant::now();
        let mut mandate = Mandate { lease: Some(start), ..Mandate::new(start) };
        let mut review = |time| mandate.review(start + time, [witness(Unknown, false)].into_iter());
        assert_eq!([WAKING, WAKING + PAUSE, 2 * WAKING + PAUSE].map(&mut review), [true, false, true]);
    }
}
