//! The list of requests. The arbitrator changes it, and every other radio keeps a copy to continue from.

use std::collections::VecDeque;
use std::time::Instant;

use mcptt_wire::mcpt::Urgency;
use mcptt_wire::mcrk::{Entry, MAX_ENTRIES, Request, State};

use super::MEMORY;

/// A radio has one entry at most, for its latest request.
#[derive(Debug, Clone, Default, Hash)]
pub(super) struct List {
    talker: Option<Entry>,
    /// Head first.
    queue: Vec<Entry>,
    /// The denied and the ended, newest first, and when to forget each. They tell a radio that its release has come, and
    /// keep a late copy of a request from counting as new.
    finished: VecDeque<(Entry, Instant)>,
}

/// What a request is worth.
pub(super) fn claim(request: Request) -> (Urgency, u8) {
    (request.urgency, request.priority)
}

impl List {
    /// The copy of an arbitrator's list. Of several talkers only the first counts as one.
    pub(super) fn copy(now: Instant, entries: &[Entry]) -> Self {
        let mut list = Self::default();
        for entry in entries.iter().copied() {
            match entry.state {
                _ if list.find(entry.id).is_some() => {}
                State::Granted if list.talker.is_none() => list.talker = Some(entry),
                State::Granted | State::Queued => list.queue.push(Entry { state: State::Queued, ..entry }),
                State::Denied | State::Ended => list.finished.push_back((entry, now + MEMORY)),
            }
        }
        list
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry> {
        let finished = self.finished.iter().map(|(entry, _)| entry);
        self.talker.iter().chain(&self.queue).chain(finished).copied().take(MAX_ENTRIES)
    }

    pub(super) fn talker(&self) -> Option<Entry> {
        self.talker
    }

    pub(super) fn find(&self, id: u32) -> Option<Entry> {
        self.entries().find(|entry| entry.id == id)
    }

    /// 1 for the head of the queue.
    pub(super) fn position(&self, id: u32) -> Option<u8> {
        (1..).zip(&self.queue).find_map(|(position, entry)| (entry.id == id).then_some(position))
    }

    /// Grants, queues or denies a request, unless the list has it already or a later one. To pre-empt it needs the
    /// urgency `least`.
    pub(super) fn request(&mut self, now: Instant, id: u32, request: Request, depth: usize, least: Urgency) {
        if self.find(id).is_some_and(|listed| age(request, listed.request) >= 0) {
            return;
        }
        self.remove(id);
        let entry = Entry { id, request, state: State::Queued };
        match self.talker {
            Some(talker) if request.urgency >= least && claim(request) > claim(talker.request) => {
                self.finish(now, talker, State::Ended);
                self.talker = Some(Entry { state: State::Granted, ..entry });
            }
            Some(_) if self.queue.len() >= depth => self.finish(now, entry, State::Denied),
            _ => {
                let ahead = self.queue.iter().take_while(|waiting| claim(waiting.request) >= claim(request));
                self.queue.insert(ahead.count(), entry);
                self.grant_head();
            }
        }
    }

    /// Ends a request and any earlier one of its radio. The request itself may still be on its way.
    pub(super) fn release(&mut self, now: Instant, id: u32, request: Request) {
        if self.find(id).is_none_or(|listed| age(request, listed.request) <= 0) {
            self.remove(id);
            self.finish(now, Entry { id, request, state: State::Ended }, State::Ended);
        }
    }

    pub(super) fn grant_head(&mut self) {
        if self.talker.is_none() && !self.queue.is_empty() {
            self.talker = Some(Entry { state: State::Granted, ..self.queue.remove(0) });
        }
    }

    pub(super) fn forget_finished(&mut self, now: Instant) {
        self.finished.retain(|(_, forget_at)| *forget_at > now);
    }

    fn remove(&mut self, id: u32) {
        self.talker.take_if(|talker| talker.id == id);
        self.queue.retain(|entry| entry.id != id);
        self.finished.retain(|(entry, _)| entry.id != id);
        self.grant_head();
    }

    fn finish(&mut self, now: Instant, entry: Entry, state: State) {
        self.finished.push_front((Entry { state, ..entry }, now + MEMORY));
        self.finished.truncate(MAX_ENTRIES);
    }
}

/// By how many presses `request` is older than `listed`. The numbers wrap.
pub(super) fn age(request: Request, listed: Request) -> i16 {
    listed.number.wrapping_sub(request.number).cast_signed()
}
