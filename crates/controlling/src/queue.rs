//! The floor request queue (6.3.5.4.4): highest rank first, and first come first served among equals.

use std::cmp::Reverse;
use std::time::Instant;

use mcptt_wire::mcpt::QueueInfo;

use crate::rank::Rank;
use crate::request::{Request, Requester};

#[derive(Debug, Clone, Hash)]
pub(crate) struct Entry {
    pub(crate) request: Request,
    pub(crate) since: Instant,
    /// What the client was last told.
    pub(crate) told: Option<QueueInfo>,
    /// For a pre-emptor, when the revoke that it has caused runs out.
    pub(crate) due: Option<Instant>,
}

impl Entry {
    /// The Queue Info of this entry, if the entry stands at `index`.
    pub(crate) fn info(&self, index: usize) -> QueueInfo {
        let position = u8::try_from(index + 1).ok().filter(|position| *position <= QueueInfo::MAX_POSITION);
        let priority = self.request.claim.rank.priority;
        QueueInfo { position: position.unwrap_or(QueueInfo::WITHHELD), priority }
    }
}

/// Holds at most one entry per requester.
#[derive(Debug, Clone, Default, Hash)]
pub(crate) struct Queue(Vec<Entry>);

impl FromIterator<Entry> for Queue {
    /// The entries must be in the queue's order.
    fn from_iter<T: IntoIterator<Item = Entry>>(entries: T) -> Self {
        Self(entries.into_iter().collect())
    }
}

impl Queue {
    pub(crate) fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub(crate) fn index_of(&self, requester: &Requester) -> Option<usize> {
        self.0.iter().position(|entry| entry.request.from.is(requester))
    }

    /// Where a new request of this rank would stand.
    pub(crate) fn place_for(&self, rank: Rank) -> usize {
        self.0.partition_point(|entry| entry.request.claim.rank >= rank)
    }

    /// Enters a request, which is then due to be told its place. A repeat at the same rank keeps the place, and a
    /// repeat at another rank moves behind its new equals.
    pub(crate) fn enter(&mut self, now: Instant, request: Request) {
        let earlier = self.index_of(&request.from).map(|index| (index, self.0.remove(index)));
        let index = match &earlier {
            Some((index, entry)) if entry.request.claim.rank == request.claim.rank => *index,
            _ => self.place_for(request.claim.rank),
        };
        let (since, due) = earlier.map_or((now, None), |(_, entry)| (entry.since, entry.due));
        self.0.insert(index, Entry { request, since, told: None, due });
    }

    /// Takes out the requests that `is_meant` picks.
    pub(crate) fn remove(&mut self, is_meant: impl Fn(&Request) -> bool) -> Vec<Request> {
        self.0.extract_if(.., |entry| is_meant(&entry.request)).map(|entry| entry.request).collect()
    }

    /// Takes out the request that is next for a place. Among pre-emptors that is the first to be due, or a higher
    /// pre-emptor that came later would keep it waiting for a second T3.
    pub(crate) fn pop_next(&mut self) -> Option<Entry> {
        let preemptors = self.0.iter().enumerate().map_while(|(index, entry)| Some((entry.due?, index)));
        let index = preemptors.min().map_or(0, |(_, index)| index);
        (!self.0.is_empty()).then(|| self.0.remove(index))
    }

    /// Visits the entries in order, and removes those for which `keep` is false.
    pub(crate) fn retain(&mut self, keep: impl FnMut(&mut Entry) -> bool) {
        self.0.retain_mut(keep);
    }

    /// Has each request ranked anew, and restores the order.
    pub(crate) fn reassess(&mut self, reassess: impl Fn(&mut Request)) {
        self.0.iter_mut().for_each(|entry| reassess(&mut entry.request));
        self.0.sort_by_key(|entry| Reverse(entry.request.claim.rank));
    }
}
