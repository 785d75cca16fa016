//! The latest floor events of a call, in their order.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{FloorIndicator, Kind, Message};

use crate::LegId;

const CAPACITY: usize = 64;

/// No copy is believed to come later than this after a newer event.
pub(super) const MAX_DELAY: Duration = Duration::from_secs(2);

/// No copy is believed to have been overtaken by more numbers than this.
pub(super) const MAX_REORDER: u16 = 16;

/// The place of a floor event among those of its call. A later event has a greater one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position(u64);

impl Position {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// What a Floor Taken or Floor Idle says about the floor, without the fields that may differ by recipient or profile.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Content {
    digest: u64,
    talker: Option<User>,
    is_dual: bool,
}

impl Content {
    pub(super) fn of(message: &Message) -> Self {
        let (talker, is_dual) =
            (message.granted_party().map(User::new), message.indicates(FloorIndicator::DUAL_FLOOR));
        Self { digest: digest((message.kind == Kind::Taken, talker)), talker, is_dual }
    }
}

/// Stands for an MCPTT ID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct User(u64);

impl User {
    pub(super) fn new(id: &str) -> Self {
        Self(digest(id))
    }
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub(super) position: Position,
    /// The Message Sequence Number of its first copy, unless the numbering has restarted since.
    pub(super) number: Option<u16>,
    /// `None` for an event that only a gap in a leg's numbers has shown.
    pub(super) content: Option<Content>,
    /// It does not just repeat the event before.
    pub(super) is_change: bool,
    /// It may be only the answer to this leg, so the counts of the others may not have it.
    pub(super) answers: Option<LegId>,
    arrival: Instant,
}

impl Entry {
    /// Whether it is a Floor Taken with this user as the talker.
    pub(super) fn names(&self, user: User) -> bool {
        self.content.is_some_and(|content| content.talker == Some(user))
    }
}

pub(super) fn is_recent(then: Instant, now: Instant) -> bool {
    now.saturating_duration_since(then) <= MAX_DELAY
}

/// How a copy's number compares with those of the known events.
#[derive(Debug, Clone, Copy)]
pub(super) enum Fit {
    /// This event has its number and its content.
    Same(Entry),
    /// An event with other content has its number.
    Clash,
    /// It is this much higher than the latest, modulo 2^16.
    Ahead(u16),
    /// A slightly higher one has just come, and it would belong here.
    Overtaken(Position),
    Behind,
    /// There is nothing to compare.
    Unnumbered,
}

#[derive(Debug, Clone, Default)]
pub(super) struct History(VecDeque<Entry>);

impl History {
    pub(super) fn latest(&self) -> Position {
        self.0.back().map_or(Position::default(), |entry| entry.position)
    }

    pub(super) fn ends_with(&self, content: Content) -> bool {
        self.0.back().is_some_and(|latest| latest.content == Some(content))
    }

    /// Whether it says how the floor is now. During an override, so does the holder's Floor Taken before it.
    pub(super) fn is_current(&self, content: Content) -> bool {
        let holder = self.0.iter().rev().filter_map(|entry| entry.content).find(|it| !it.is_dual);
        self.ends_with(content) || holder == Some(content)
    }

    pub(super) fn after(&self, position: Position) -> impl Iterator<Item = &Entry> + Clone {
        self.0.range(self.0.partition_point(|entry| entry.position <= position)..)
    }

    /// The latest event that a copy with this content could belong to.
    pub(super) fn find(&self, arrival: Instant, content: Content) -> Option<Position> {
        let entry = self
            .0
            .iter()
            .rfind(|entry| entry.content == Some(content) && self.expects(entry.position, arrival));
        entry.map(|entry| entry.position)
    }

    pub(super) fn fit(&self, arrival: Instant, number: Option<u16>, content: Content) -> Fit {
        let Some((number, latest)) = number.zip(self.0.back().and_then(|latest| latest.number)) else {
            return Fit::Unnumbered;
        };
        if let Some(entry) = self.0.iter().rfind(|entry| entry.number == Some(number)) {
            return if entry.content == Some(content) { Fit::Same(*entry) } else { Fit::Clash };
        }
        if is_higher(number, latest) {
            return Fit::Ahead(number.wrapping_sub(latest));
        }
        let overtaken = self.0.iter().find_map(|entry| {
            let distance = entry.number?.wrapping_sub(number);
            let fits = distance <= MAX_REORDER && is_recent(entry.arrival, arrival);
            fits.then(|| Fit::Overtaken(Position(entry.position.0 - u64::from(distance))))
        });
        overtaken.unwrap_or(Fit::Behind)
    }

    pub(super) fn push(
        &mut self,
        arrival: Instant,
        number: Option<u16>,
        content: Option<Content>,
    ) -> Position {
        // Each leaves room before it for those that it may have overtaken.
        let position = Position(self.latest().0 + u64::from(MAX_REORDER) + 1);
        let is_change = self.0.back().is_none_or(|before| before.content != content);
        // A number from the last time round must not pass for a coming one.
        for entry in &mut self.0 {
            entry.number.take_if(|old| number.is_some_and(|new| !is_higher(new, *old)));
        }
        if self.0.len() == CAPACITY {
            self.0.pop_front();
        }
        self.0.push_back(Entry { position, number, content, is_change, answers: None, arrival });
        position
    }

    /// Notes whom the event at a position may only answer.
    pub(super) fn set_answers(&mut self, position: Position, leg: Option<LegId>) {
        self.0.iter_mut().filter(|entry| entry.position == position).for_each(|entry| entry.answers = leg);
    }

    /// Whether a copy of the event at a position may still come.
    pub(super) fn expects(&self, position: Position, arrival: Instant) -> bool {
        self.after(position).next().is_none_or(|next| is_recent(next.arrival, arrival))
    }

    pub(super) fn forget_numbers(&mut self) {
        self.0.iter_mut().for_each(|entry| entry.number = None);
    }
}

pub(super) fn is_higher(number: u16, than: u16) -> bool {
    number.wrapping_sub(than).cast_signed() > 0
}
