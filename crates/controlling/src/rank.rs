//! Effective priority (4.1.1.4): which request goes first, and which interrupts a talker.

pub use mcptt_wire::mcpt::Urgency;
use serde::{Deserialize, Serialize};

use crate::{Mode, Participant, Policy};

/// What a request asked for, and the rank that its sender's rights make of it.
#[derive(Debug, Clone, Copy, Hash, Serialize, Deserialize)]
pub(crate) struct Claim {
    asked: Asked,
    pub(crate) rank: Rank,
}

#[derive(Debug, Clone, Copy, Hash, Serialize, Deserialize)]
struct Asked {
    priority: Option<u8>,
    urgency: Urgency,
    may_preempt_by_priority: bool,
}

impl Claim {
    pub(crate) fn new(priority: Option<u8>, urgency: Urgency, sender: &Participant, policy: &Policy) -> Self {
        Self::assess(Asked { priority, urgency, may_preempt_by_priority: true }, sender, policy)
    }

    /// An implicit request asks for all that its sender may have (6.3.5.2.2).
    pub(crate) fn implicit(sender: &Participant, policy: &Policy) -> Self {
        Self::new(sender.max_priority, sender.urgency, sender, policy)
    }

    /// The implicit request of someone who joins during a burst.
    pub(crate) fn of_late_joiner(sender: &Participant, policy: &Policy) -> Self {
        let asked = Asked { may_preempt_by_priority: false, ..Self::implicit(sender, policy).asked };
        Self::assess(asked, sender, policy)
    }

    /// The same request after the rights or the policy have changed.
    pub(crate) fn reassessed(self, sender: &Participant, policy: &Policy) -> Self {
        Self::assess(self.asked, sender, policy)
    }

    /// The higher of two requests from one sender.
    pub(crate) fn or_higher(self, other: Self) -> Self {
        if other.rank > self.rank { other } else { self }
    }

    /// Whether this claim interrupts a talker. If a rank does, so does every higher rank, and against any lower talker.
    pub(crate) fn preempts(self, talker: Self, policy: &Policy) -> bool {
        let (own, other) = (self.rank, talker.rank);
        if policy.mode == Mode::CutIn {
            return own.urgency > other.urgency || self.asked.may_preempt_by_priority;
        }
        own > other && (own.urgency > other.urgency || own.priority >= policy.preempt_priority)
    }

    /// Indicator bits alone never raise the urgency, or any client could pre-empt by setting a bit.
    fn assess(asked: Asked, sender: &Participant, policy: &Policy) -> Self {
        // 14.1: an audio cut-in group has no `mc_priority`.
        let negotiated = sender.max_priority.filter(|_| policy.mode != Mode::CutIn);
        let priority = asked.priority.zip(negotiated).map_or(policy.default_priority, |(a, b)| a.min(b));
        let ceiling =
            if asked.may_preempt_by_priority { u8::MAX } else { policy.preempt_priority.saturating_sub(1) };
        let rank = Rank { urgency: asked.urgency.min(sender.urgency), priority: priority.min(ceiling) };
        Self { asked, rank }
    }
}

/// Ordered by urgency, then priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Rank {
    pub(crate) urgency: Urgency,
    pub(crate) priority: u8,
}
