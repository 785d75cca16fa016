//! The floor request queue (6.3.5.4.4): highest rank first, and first come first served among equals.

use std::cmp::Reverse;
use std::time::Instant;

use mcptt_wire::mcpt::QueueInfo;

use crate::ParticipantId;
use crate::rank::Claim;

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub(crate) participant: ParticipantId,
    pub(crate) claim: Claim,
    pub(crate) since: Instant,
    /// What the client was last told.
    pub(crate) told: Option<QueueInfo>,
}

impl Entry {
    /// The Queue Info of this entry, if it stands at `index`.
    pub(crate) fn info(&self, index: usize) -> QueueInfo {
        let position = u8::try_from(index + 1).ok().filter(|position| *position <= QueueInfo::MAX_POSITION);
        QueueInfo { position: position.unwrap_or(QueueInfo::WITHHELD), priority: self.claim.rank.priority }
    }
}

/// Holds at most one entry per participant.
#[derive(Debug, Clone, Default)]
pub(crate) struct Queue(Vec<Entry>);

impl Queue {
    pub(crate) fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub(crate) fn index_of(&self, participant: ParticipantId) -> Option<usize> {
        self.0.iter().position(|entry| entry.participant == participant)
    }

    /// Enters a request, which is then due to be told its place. A repeat at the same rank keeps that
    /// place, and one at another rank moves behind its new equals.
    pub(crate) fn enter(&mut self, now: Instant, participant: ParticipantId, claim: Claim) {
        let earlier = self.index_of(participant).map(|index| (index, self.0.remove(index)));
        let index = match &earlier {
            Some((index, entry)) if entry.claim.rank == claim.rank => *index,
            _ => self.0.partition_point(|entry| entry.claim.rank >= claim.rank),
        };
        let since = earlier.map_or(now, |(_, entry)| entry.since);
        self.0.insert(index, Entry { participant, claim, since, told: None });
    }

    pub(crate) fn remove(&mut self, participant: ParticipantId) -> Option<Entry> {
        self.index_of(participant).map(|index| self.0.remove(index))
    }

    pub(crate) fn pop_head(&mut self) -> Option<Entry> {
        (!self.0.is_empty()).then(|| self.0.remove(0))
    }

    /// Visits the entries in order, and removes those for which `keep` is false.
    pub(crate) fn retain(&mut self, keep: impl FnMut(&mut Entry) -> bool) {
        self.0.retain_mut(keep);
    }

    /// Gives each entry a new claim, and restores the order.
    pub(crate) fn reassess(&mut self, claim_of: impl Fn(&Entry) -> Claim) {
        for entry in &mut self.0 {
            entry.claim = claim_of(entry);
        }
        self.0.sort_by_key(|entry| Reverse(entry.claim.rank));
    }
}
