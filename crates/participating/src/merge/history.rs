//! The latest floor events of a call, in their order.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::Kind;

use super::LAG;
use super::copy::Copy;
use super::numbering::rise;

const CAPACITY: usize = 64;

/// The distance between two positions, which leaves room for events that turn out to belong between them.
const SPACING: u64 = 1 << 20;

/// The place of a floor event among the events of its call. A later event has a greater position.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position(u64);

impl Position {
    pub(super) const END: Self = Self(u64::MAX);

    fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Event {
    pub(super) position: Position,
    /// The first copy that has come.
    pub(super) copy: Copy,
    /// The event does not just repeat the state of the floor, as T7's Floor Idle does.
    pub(super) is_change: bool,
}

#[derive(Debug, Clone, Default)]
pub(super) struct History(VecDeque<Event>);

impl History {
    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.0.iter()
    }

    pub(super) fn after(&self, position: Position) -> impl Iterator<Item = &Event> {
        self.0.range(self.0.partition_point(|event| event.position <= position)..)
    }

    pub(super) fn latest(&self) -> Position {
        self.0.back().map(|event| event.position).unwrap_or_default()
    }

    /// The latest event that is older than `age`.
    pub(super) fn settled(&self, now: Instant, age: Duration) -> Position {
        let event = self.0.iter().rfind(|event| event.copy.arrival + age < now);
        event.map(|event| event.position).unwrap_or_default()
    }

    /// Whether the floor already was as a copy says, after the event at a position.
    pub(super) fn is_repeat(&self, Copy { content, .. }: &Copy, position: Position) -> bool {
        // After an override, Floor Taken names the talker who is left, which is no news (6.3.6.3.3, 6.3.6.3.9).
        let names_holder = content.kind == Kind::Taken && !content.is_dual;
        let is_decisive = |Event { copy, is_change, .. }: &&Event| match copy.content.kind {
            Kind::Idle => copy.is_exclusive || !names_holder,
            _ if content.kind == Kind::Idle || copy.content.user == content.user => true,
            _ => copy.is_exclusive && (*is_change || !content.is_dual),
        };
        let mut earlier = self.0.iter().rev().filter(|event| event.position <= position);
        earlier.find(is_decisive).map(|event| event.copy.content).is_some_and(|mut known| {
            known.is_dual &= !names_holder;
            known == *content
        })
    }

    /// 10.2.3.2: the event with the copy's number, or else an event between those with a lower and a higher number.
    pub(super) fn place_by_number(
        &mut self,
        place: Position,
        copy: Copy,
        is_per_type: bool,
    ) -> Option<Position> {
        let mut after = Position::default();
        let mut before = Position::END;
        for event in
            self.0.iter().rev().filter(|it| !is_per_type || it.copy.content.kind == copy.content.kind)
        {
            match event.copy.number.zip(copy.number).map(|(known, number)| rise(known, number)) {
                None => {}
                // Two counts do not show their order, so a leg that has passed the event has it in the wrong place.
                Some(0) if !is_per_type || event.position >= place => return Some(event.position),
                Some(..0) => before = event.position,
                Some(0..) => {
                    after = event.position;
                    break;
                }
            }
        }
        self.place_by_content(after.max(place.min(before.previous())), before, copy)
    }

    /// The first event between two positions that the copy belongs to, or else a new event. `None` for a stale copy.
    pub(super) fn place_by_content(
        &mut self,
        after: Position,
        before: Position,
        copy: Copy,
    ) -> Option<Position> {
        let is_repeat = self.is_repeat(&copy, after);
        let between = || self.after(after).take_while(|event| event.position < before);
        let change = between().find(|event| event.is_change).map_or(before, |event| event.position);
        // Not every leg is sent a repeat or a release, so such an event may be unknown yet older than the next change.
        let (first, last) = match (is_repeat, copy.content.kind == Kind::ReleaseMultiTalker) {
            (true, true) => return None,
            (false, false) => (change, before),
            _ => (after, change),
        };
        let found = between()
            .find(|event| (first..=last).contains(&event.position) && event.copy.says_the_same(&copy));
        if let Some(position) = found.map(|event| event.position) {
            let grants = self.0.iter_mut().filter(|event| event.position == position && event.copy.is_grant);
            grants.for_each(|event| event.copy = Copy { arrival: event.copy.arrival, ..copy });
            self.mark_changes();
            return Some(position);
        }
        // No leg lags by more than `LAG`, so this leg has lost the events since then.
        let settled = self.settled(copy.arrival, LAG);
        if after < settled && settled < before {
            return self.place_by_content(settled, before, copy);
        }
        let end = match between().next() {
            Some(next) if is_repeat => next.position,
            _ => last,
        };
        self.add_before(end, copy)
    }

    fn add_before(&mut self, end: Position, copy: Copy) -> Option<Position> {
        let index = self.0.partition_point(|event| event.position < end);
        let previous = index.checked_sub(1).map_or(0, |index| self.0[index].position.0);
        let distance = Some(SPACING.min((end.0 - previous) / 2)).filter(|distance| *distance > 0)?;
        let position = Position(previous + distance);
        self.0.insert(index, Event { position, copy, is_change: true });
        self.mark_changes();
        if self.0.len() > CAPACITY {
            self.0.pop_front();
        }
        Some(position)
    }

    fn mark_changes(&mut self) {
        for index in 1..self.0.len() {
            let Event { position, copy, .. } = self.0[index];
            self.0[index].is_change = !self.is_repeat(&copy, position.previous());
        }
    }

    pub(super) fn forget_numbers(&mut self) {
        self.0.iter_mut().for_each(|event| event.copy.number = None);
    }
}
