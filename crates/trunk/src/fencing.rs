//! Fencing: a node may grant only while it has reason to believe that no other node has taken its calls.
//!
//! A fresh lease is such a reason. Without a fresh lease, either etcd is down or this node is cut off, and only the
//! other nodes can tell which. They decide nothing: each repeats what etcd last told it.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// How long a peer's vote holds. A successor waits longer than this for a former controller that it can still hear.
pub(crate) const FRESH: Duration = Duration::from_millis(800);

/// A node that has stalled for this long may have lost its lease by the stall alone.
pub(crate) const PAUSE: Duration = Duration::from_millis(1500);

/// This long after a stall, every peer that runs has voted.
const WAKING: Duration = Duration::from_millis(500);

/// What a node thinks of a peer's lease.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Opinion {
    Holds,
    /// The lease held when etcd was last heard, but the node has no fresh lease itself.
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

/// A peer, and what it last said of this node's lease.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Vote {
    pub(crate) is_live: bool,
    pub(crate) silence: Duration,
    pub(crate) opinion: Option<Opinion>,
}

impl Vote {
    fn is_fresh(self) -> bool {
        self.opinion.is_some() && self.silence < FRESH
    }

    fn is_in_favour(self) -> bool {
        self.is_fresh() && self.opinion != Some(Opinion::Ended)
    }
}

#[derive(Debug)]
pub(crate) struct Fencing {
    /// Until when the lease certainly holds. `None` if there is no lease, or it is known to have ended.
    pub(crate) lease: Option<Instant>,
    pub(crate) renewed: Instant,
    reviewed: Instant,
    /// When this node last found that it had stalled.
    stalled: Instant,
    awake_from: Instant,
}

impl Fencing {
    pub(crate) fn new(now: Instant) -> Self {
        Self { lease: None, renewed: now, reviewed: now, stalled: now, awake_from: now }
    }

    pub(crate) fn has_lease(&self, now: Instant) -> bool {
        self.lease.is_some_and(|until| now < until)
    }

    /// Whether this node has run for long enough that its peers' silence cannot be its own stall.
    pub(crate) fn has_listened(&self, now: Instant) -> bool {
        self.stalled + WAKING <= now
    }

    /// Whether this node may grant now. Call this several times a second, or the node is taken to have stalled.
    pub(crate) fn review(&mut self, now: Instant, votes: impl Iterator<Item = Vote> + Clone) -> bool {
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
        // A vote from before the last renewal was about an earlier lease.
        let since = now.saturating_duration_since(self.renewed);
        let is_denied = votes.clone().any(|it| it.opinion == Some(Opinion::Ended) && it.silence <= since);
        let mut peers = votes.filter(|vote| vote.is_live);
        let all = 1 + peers.clone().count();
        let in_favour = 1 + peers.clone().filter(|it| it.is_in_favour()).count();
        // A peer that fell silent while etcd was down breaks a tie, or losing one node of two would stop all calls.
        let casting_vote = peers.any(|it| !it.is_fresh() && it.opinion == Some(Opinion::Unknown));
        self.lease.is_some()
            && !is_denied
            && self.awake_from <= now
            && 2 * in_favour + usize::from(casting_vote) > all
    }
}

#[cfg(test)]
mod tests {
    use super::Opinion::{Ended, Holds, Unknown};
    use super::*;

    fn vote(opinion: Opinion, is_heard: bool) -> Vote {
        Vote { is_live: true, silence: if is_heard { Duration::ZERO } else { FRESH }, opinion: Some(opinion) }
    }

    #[test]
    fn without_a_fresh_lease_most_nodes_must_vouch_and_none_deny() {
        let gone = Vote { is_live: false, ..vote(Holds, false) };
        let table: [(&str, &[Vote], bool); 12] = [
            ("the only node", &[], true),
            ("the only one left", &[gone, gone], true),
            ("etcd is down", &[vote(Unknown, true), vote(Unknown, true)], true),
            ("and then the other of two dies", &[vote(Unknown, false)], true),
            ("and then one of three dies", &[vote(Unknown, true), vote(Unknown, false)], true),
            ("and then it is cut off", &[vote(Unknown, false), vote(Unknown, false)], false),
            ("a dead node knew of an earlier lease", &[vote(Unknown, true), vote(Ended, false)], true),
            ("etcd has died with one node", &[vote(Unknown, true), vote(Holds, false)], true),
            ("it is late to renew", &[vote(Holds, true), vote(Holds, true)], true),
            ("it is cut off", &[vote(Holds, false), vote(Holds, false)], false),
            ("it is cut off from the other of two", &[vote(Holds, false)], false),
            ("its lease has ended", &[vote(Unknown, true), vote(Ended, true)], false),
        ];
        for (case, votes, holds) in table {
            let now = Instant::now();
            let review = |lease| Fencing { lease, ..Fencing::new(now) }.review(now, votes.iter().copied());
            assert_eq!([Some(now), Some(now + FRESH), None].map(review), [holds, true, false], "{case}");
        }
    }

    #[test]
    fn after_a_pause_it_waits_for_what_the_others_say() {
        let start = Instant::now();
        let mut fencing = Fencing { lease: Some(start), ..Fencing::new(start) };
        let mut review = |time| fencing.review(start + time, [vote(Unknown, false)].into_iter());
        assert_eq!([WAKING, WAKING + PAUSE, 2 * WAKING + PAUSE].map(&mut review), [true, false, true]);
    }
}
