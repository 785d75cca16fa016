//! Finds the floor event that one leg's copy of a message belongs to (10.2.3.2 to 10.2.3.3a).
//!
//! The call keeps a list of its latest floor events, and each leg has a place in that list. A copy belongs to the
//! first event after its leg's place that says the same, and is a new event if there is none. Where all legs share
//! their Message Sequence Numbers, the number gives the copy's place instead.
//!
//! The clause has only that last rule, but not every controlling function [numbers](Numbering) as it assumes.

mod copy;
mod history;
mod numbering;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{Kind, Message};

use self::copy::{Copy, User};
pub(crate) use self::history::Position;
use self::history::{Event, History};
pub use self::numbering::Numbering;
use self::numbering::{Check, Count, Numbers};
use crate::LegId;

/// How far a leg is expected to be behind another: 300 ms, and a margin.
const LAG: Duration = Duration::from_millis(400);

/// No copy is believed to come later than this after the first copy of its event.
pub(crate) const MAX_DELAY: Duration = Duration::from_secs(2);

/// A client sends Floor Release up to C100 times.
const MAX_RELEASES: i8 = 3;

/// What a copy is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// A copy of the event at this position.
    Event(Position),
    /// The copy tells one client, which has joined or released, that the floor is as it was at this position.
    Answer(Position),
    /// The network has delayed the copy, and its leg has had a newer message.
    Late,
}

#[derive(Debug, Clone, Default)]
struct Leg {
    user: User,
    /// The latest event that the leg has been told of.
    place: Position,
    last: Option<(Copy, Verdict)>,
    count: Count,
    /// The client's Floor Releases, less its grants. Each is answered with the floor's state (6.3.5.3.7, 6.3.5.4.5).
    answers_due: i8,
    /// The client asks by Floor Request, and so is sent Floor Granted. A grant may also come by SIP.
    has_requested: bool,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Merge {
    numbers: Numbers,
    history: History,
    legs: BTreeMap<LegId, Leg>,
}

impl Merge {
    pub(crate) fn set_numbering(&mut self, numbering: Numbering) {
        self.numbers.setting = numbering;
    }

    pub(crate) fn latest(&self) -> Position {
        self.history.latest()
    }

    /// Adds or restarts a leg. A leg that has had nothing keeps its place, since its first message may be waiting.
    pub(crate) fn join(&mut self, id: LegId, user: &str) {
        let place =
            self.legs.get(&id).filter(|leg| leg.last.is_none()).map_or(self.latest(), |leg| leg.place);
        self.legs.insert(id, Leg { user: User::new(user), place, ..Leg::default() });
    }

    pub(crate) fn leave(&mut self, id: LegId) {
        self.legs.remove(&id);
    }

    pub(crate) fn is_user(&self, id: LegId, user: &str) -> bool {
        self.legs.get(&id).is_some_and(|leg| leg.user == User::new(user))
    }

    pub(crate) fn note_request(&mut self, id: LegId) {
        self.legs.entry(id).and_modify(|leg| leg.has_requested = true);
    }

    pub(crate) fn note_release(&mut self, id: LegId) {
        self.legs.entry(id).and_modify(|leg| leg.answers_due = MAX_RELEASES.min(leg.answers_due + 1));
    }

    /// Whether the floor has changed after one position, up to another.
    pub(crate) fn has_changed(&self, after: Position, until: Position) -> bool {
        self.history.after(after).any(|event| event.is_change && event.position <= until)
    }

    pub(crate) fn is_behind(&self, id: LegId, position: Position) -> bool {
        self.legs.get(&id).is_some_and(|leg| self.has_changed(leg.place, position))
    }

    /// Until when a leg is expected to bring a change in this range, or `with_repeats` any event, that it `brings`.
    pub(crate) fn expected_until(
        &self,
        now: Instant,
        range: Range<Position>,
        with_repeats: bool,
        brings: impl Fn(LegId, Kind) -> bool,
    ) -> Option<Instant> {
        let is_awaited = |event: &&Event| {
            let is_behind = |leg: &Leg| leg.place < event.position && !event.copy.is_taken_by(leg.user);
            range.contains(&event.position)
                && (event.is_change || with_repeats)
                && event.copy.arrival + LAG > now
                && self.legs.iter().any(|(id, leg)| is_behind(leg) && brings(*id, event.copy.content.kind))
        };
        self.history.iter().find(is_awaited).map(|event| event.copy.arrival + LAG)
    }

    /// Judges a Floor Taken, Floor Idle or Floor Release Multi Talker that has come on a leg. A talker is not sent its
    /// own Floor Taken, so its Floor Granted stands for that.
    pub(crate) fn place(&mut self, arrival: Instant, id: LegId, message: &Message) -> Verdict {
        let Some(leg) = self.legs.get_mut(&id) else { return Verdict::Late };
        let history = &mut self.history;
        let copy = Copy::new(arrival, message, leg.user);
        if copy.is_grant {
            leg.answers_due = (leg.answers_due - 1).max(-1);
            leg.has_requested = true;
        }
        if let Some((_, verdict)) = leg.last.filter(|(last, _)| copy.duplicates(last) && leg.answers_due <= 0)
        {
            return verdict;
        }
        match self.numbers.check(&mut leg.count, &copy) {
            Check::Late => return Verdict::Late,
            Check::Contradicts => history.forget_numbers(),
            Check::Fits => {}
        }
        let place = leg.place.max(history.settled(arrival, MAX_DELAY));
        // A leg may get nothing for its own release, a repeat of its own Floor Taken, or a grant by SIP.
        let is_unsent = |event: &&Event| {
            let is_due =
                event.copy.says_the_same(&copy) || leg.has_requested && event.copy.is_taken_by(leg.user);
            event.copy.content.user == Some(leg.user) && !(event.is_change && is_due)
        };
        let place = history.after(place).take_while(is_unsent).last().map_or(place, |event| event.position);
        let verdict = if leg.takes_answer(history, place, &copy) {
            Some(Verdict::Answer(place))
        } else {
            leg.find_event(history, place, copy, self.numbers.kind()).map(Verdict::Event)
        };
        if let Some(verdict @ (Verdict::Event(position) | Verdict::Answer(position))) = verdict {
            leg.place = leg.place.max(position);
            leg.last = Some((copy, verdict));
        }
        verdict.unwrap_or(Verdict::Late)
    }
}

impl Leg {
    /// Whether the copy only tells a joiner the state of the floor, or answers a Floor Release.
    fn takes_answer(&mut self, history: &History, place: Position, copy: &Copy) -> bool {
        let is_first = self.last.is_none();
        let is_answer =
            !copy.is_grant && (is_first || self.answers_due > 0) && history.is_repeat(copy, place);
        self.answers_due -= i8::from(is_answer && !is_first);
        is_answer
    }

    fn find_event(
        &self,
        history: &mut History,
        place: Position,
        copy: Copy,
        kind: Numbering,
    ) -> Option<Position> {
        // The first messages to a new call's legs have a number each, and stand for one event.
        let is_next = history.after(place).next().is_some_and(|next| next.copy.content == copy.content);
        if kind == Numbering::PerParticipant || self.last.is_none() && is_next {
            history.place_by_content(place, Position::END, copy)
        } else {
            history.place_by_number(place, copy, kind == Numbering::PerType)
        }
    }
}
