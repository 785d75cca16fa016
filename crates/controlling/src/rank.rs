//! Effective priority (4.1.1.4): which request goes first, and which interrupts a talker.

use mcptt_wire::mcpt::FloorIndicator;

use crate::{Participant, Policy};

/// How urgent a call, a user or a request is, least first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Urgency {
    /// Neither of the others.
    #[default]
    Normal,
    /// Imminent peril: bit E of the Floor Indicator.
    ImminentPeril,
    /// Emergency: bit D of the Floor Indicator.
    Emergency,
}

impl Urgency {
    pub(crate) fn of(indicator: Option<FloorIndicator>) -> Self {
        [Self::Emergency, Self::ImminentPeril]
            .into_iter()
            .find(|urgency| indicator.is_some_and(|bits| bits.contains(urgency.indicator())))
            .unwrap_or_default()
    }

    pub(crate) fn indicator(self) -> FloorIndicator {
        match self {
            Self::Normal => FloorIndicator::NORMAL,
            Self::ImminentPeril => FloorIndicator::IMMINENT_PERIL,
            Self::Emergency => FloorIndicator::EMERGENCY,
        }
    }
}

/// A request for the floor: what was asked, and the rank that its sender's rights make of it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    asked_priority: Option<u8>,
    pub(crate) rank: Rank,
}

impl Claim {
    /// Indicator bits alone never raise the urgency, or any client could pre-empt by setting one.
    pub(crate) fn new(
        asked_priority: Option<u8>,
        urgency: Urgency,
        sender: &Participant,
        policy: &Policy,
    ) -> Self {
        let priority =
            asked_priority.zip(sender.max_priority).map_or(policy.default_priority, |(a, b)| a.min(b));
        Self { asked_priority, rank: Rank { urgency: urgency.min(sender.urgency), priority } }
    }

    /// An implicit request asks for all that its sender may have (6.3.5.2.2).
    pub(crate) fn implicit(sender: &Participant, policy: &Policy) -> Self {
        Self::new(sender.max_priority, sender.urgency, sender, policy)
    }

    /// The implicit request of someone who joins during a burst: its priority interrupts nobody.
    pub(crate) fn of_late_joiner(sender: &Participant, policy: &Policy) -> Self {
        let ceiling = policy.preempt_priority.saturating_sub(1);
        Self::new(sender.max_priority.map(|priority| priority.min(ceiling)), sender.urgency, sender, policy)
    }

    /// The same request after the rights or the policy have changed.
    pub(crate) fn reassessed(self, sender: &Participant, policy: &Policy) -> Self {
        Self::new(self.asked_priority, self.rank.urgency, sender, policy)
    }
}

/// Ordered by urgency, then priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub(crate) urgency: Urgency,
    pub(crate) priority: u8,
}

impl Rank {
    /// If a rank pre-empts, so does every higher one. The head of the queue therefore speaks for it all.
    pub(crate) fn preempts(self, holder: Self, policy: &Policy) -> bool {
        self > holder && (self.urgency > holder.urgency || self.priority >= policy.preempt_priority)
    }
}
