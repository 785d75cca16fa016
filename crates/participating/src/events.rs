//! The relayed floor events of one subchannel: the last event that has gone out, and the events that wait their turn.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use crate::merge::Position;

/// Until when an event is to wait for the events in a range before it, if at all.
pub(crate) trait WaitUntil: FnOnce(Range<Position>) -> Option<Instant> {}

impl<F: FnOnce(Range<Position>) -> Option<Instant>> WaitUntil for F {}

#[derive(Debug, Clone, Default)]
pub(crate) struct Events {
    /// No event before this position is to go out.
    next: Position,
    /// The last event that has gone out, with the call's serial number at that time.
    sent: Option<(Position, u64)>,
    /// Bounded by the merge's history, since an event waits only for events that the merge remembers.
    waiting: BTreeMap<Position, Vec<u8>>,
    /// When the first waiting event stops waiting.
    pub(crate) deadline: Option<Instant>,
}

impl Events {
    pub(crate) fn skip_to(&mut self, position: Position) {
        self.next = self.next.max(position);
    }

    /// Takes a listener's copy. Returns whether it is the first of its event, or `None` if that event's turn is over.
    pub(crate) fn offer(&mut self, position: Position, datagram: Vec<u8>) -> Option<bool> {
        let is_first = (position >= self.next).then(|| !self.waiting.contains_key(&position))?;
        self.waiting.entry(position).or_insert(datagram);
        Some(is_first)
    }

    /// [Offers](Self::offer) a copy only if the copy would have to wait.
    pub(crate) fn offer_if_early(
        &mut self,
        position: Position,
        datagram: Vec<u8>,
        wait_until: impl WaitUntil,
    ) {
        if let Some(deadline) = wait_until(self.next..position) {
            self.offer(position, datagram);
            self.deadline.get_or_insert(deadline);
        }
    }

    /// The next event, unless it has to wait.
    pub(crate) fn take_due(&mut self, serial: u64, wait_until: impl WaitUntil) -> Option<Vec<u8>> {
        let first = self.waiting.first_entry();
        self.deadline = first.as_ref().and_then(|first| wait_until(self.next..*first.key()));
        let (position, datagram) = first.filter(|_| self.deadline.is_none())?.remove_entry();
        self.next = self.next.max(position.next());
        self.sent = Some((position, serial));
        Some(datagram)
    }

    /// The last event that has gone out, if that was after this serial number.
    pub(crate) fn latest_since(&self, serial: u64) -> Option<Position> {
        self.sent.filter(|(_, sent)| *sent > serial).map(|(position, _)| position)
    }
}
