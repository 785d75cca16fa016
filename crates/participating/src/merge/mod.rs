//! Finds the floor event that a copy of Floor Taken or Floor Idle belongs to (10.2.3.2, 10.2.3.3).
//!
//! The clause compares Message Sequence Numbers, which is exact if all copies of an event have the same.
//! Some controlling functions count per participant instead, and any may restart its count. So a copy
//! is placed **by number** once two legs have agreed on one, for as long as nothing contradicts that.
//! Otherwise it is placed **by content**: each leg's own numbers say how far it has moved through the
//! call's events, and the copy is the next one there with its content, or else a new one.

mod history;
mod leg;
mod unison;

use std::collections::BTreeMap;
use std::time::Instant;

use mcptt_wire::mcpt::Message;

pub(crate) use self::history::Position;
use self::history::{Entry, Fit, History, MAX_REORDER, User, is_recent};
use self::leg::{Leg, Received, Step};
use self::unison::Unison;
use crate::LegId;

/// How many events in a row may come on one leg each before a count per call is doubted.
const MAX_UNCONFIRMED: u8 = 12;

/// The score from which a gap in a leg's numbers counts as loss.
const MIN_UNIT_STEPS: i8 = 6;

/// What a copy is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// A copy of the event at this position.
    Event(Position),
    /// It tells one client, which has joined or released, the state that the others know.
    Answer,
    /// Its leg has already had a newer one.
    Stale,
}

/// How the controlling function numbers its copies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Numbering {
    #[default]
    Unknown,
    PerCall,
    /// Listeners that happen to be in step do not prove the opposite. Only [`Unison`] does.
    PerLeg,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Merge {
    numbering: Numbering,
    /// Rises while over a third of the legs' steps are by one. They are not if each copy uses up a number.
    unit_steps: i8,
    /// The events since two legs last agreed on a number.
    unconfirmed: u8,
    unison: Unison,
    history: History,
    legs: BTreeMap<LegId, Leg>,
}

impl Merge {
    pub(crate) fn latest(&self) -> Position {
        self.history.latest()
    }

    /// Adds a leg, or starts it afresh.
    pub(crate) fn join(&mut self, id: LegId, user: &str) {
        self.legs.insert(id, Leg::new(id, User::new(user), Some(self.latest())));
    }

    /// The event that a leg has reached. A talker is not sent the latest, if that is its own.
    pub(crate) fn position_of(&self, id: LegId) -> Position {
        self.legs
            .get(&id)
            .map(|leg| if leg.granted { self.latest() } else { leg.position })
            .unwrap_or_default()
    }

    pub(crate) fn is_user(&self, id: LegId, user: &str) -> bool {
        self.legs.get(&id).is_some_and(|leg| leg.user == User::new(user))
    }

    pub(crate) fn leave(&mut self, id: LegId) {
        self.legs.remove(&id);
    }

    pub(crate) fn note_granted(&mut self, id: LegId) {
        if let Some(leg) = self.legs.get_mut(&id) {
            (leg.granted, leg.asked_at) = (true, None);
        }
    }

    pub(crate) fn note_release(&mut self, id: LegId) {
        if let Some(leg) = self.legs.get_mut(&id) {
            leg.asked_at = Some(self.history.latest());
        }
    }

    /// Judges a Floor Taken or Floor Idle that has come on a leg.
    pub(crate) fn place(&mut self, arrival: Instant, id: LegId, message: &Message) -> Verdict {
        let Some(mut leg) = self.legs.get(&id).copied() else { return Verdict::Stale };
        let (copy, latest) = (Received::new(arrival, message), self.latest());
        if self.numbering == Numbering::PerLeg && self.unison.is_proved_by(&leg, copy) {
            (self.numbering, self.unconfirmed) = (Numbering::PerCall, 0);
            // Gaps that were only answers have left some legs behind.
            self.legs.values_mut().chain([&mut leg]).for_each(|leg| leg.position = latest);
        }
        let step = match leg.step(&copy) {
            // So late, it is a count that has restarted or stood still, and a state that has come back.
            Step::Duplicate
                if leg.position < latest
                    && leg.last.is_some_and(|last| !is_recent(last.arrival, arrival)) =>
            {
                Step::Back
            }
            Step::Duplicate => return Verdict::Event(leg.position),
            step => step,
        };
        let is_asked = !leg.granted && leg.asked_at == Some(latest) && self.history.is_current(copy.content);
        // In a count per call an answer has a number like any event, and may as well be a repeat for all.
        let is_answer = is_asked
            && (step == Step::First
                || matches!(step, Step::Forward(_)) && self.numbering == Numbering::PerLeg);
        let position = if is_answer { Some(latest) } else { self.position(&leg, step, &copy) };
        let Some(position) = position else { return Verdict::Stale };
        if !is_answer {
            self.history.set_answers(position, Some(id).filter(|_| is_asked && position > latest));
        }
        if position >= leg.position {
            // A copy from before the grant may come after it.
            let mut passed = self.history.after(leg.position).take_while(|entry| entry.position < position);
            let granted = leg.granted && leg.asked_at.is_none() && !passed.any(|entry| entry.names(leg.user));
            let first_number = leg.first_number.filter(|_| matches!(step, Step::Forward(_))).or(copy.number);
            self.legs
                .insert(id, Leg { last: Some(copy), first_number, position, granted, asked_at: None, ..leg });
        }
        if is_answer { Verdict::Answer } else { Verdict::Event(position) }
    }

    /// Takes a message as the latest event whatever its number, and forgets what the legs' numbers were.
    pub(crate) fn start_over(&mut self, arrival: Instant, message: &Message) -> Position {
        self.forget_numbers();
        let position = self.add(&Received::new(arrival, message));
        self.legs.values_mut().for_each(|leg| *leg = Leg { position, ..Leg::new(leg.id, leg.user, None) });
        position
    }

    /// `None` if the leg is beyond the copy, and its event is not known.
    fn position(&mut self, leg: &Leg, step: Step, copy: &Received) -> Option<Position> {
        use Numbering::{PerCall, PerLeg, Unknown};
        use Step::{Afresh, Back, Duplicate, First, Forward, Reordered};
        let fit = self.history.fit(copy.arrival, copy.number, copy.content);
        if let Forward(count) = step {
            self.unit_steps = self.unit_steps.saturating_add(if count == 1 { 2 } else { -1 });
        }
        if self.has_own_count(leg, step, fit, copy) {
            self.numbering = PerLeg;
        }
        let is_expected = |entry: Entry| self.history.expects(entry.position, copy.arrival);
        Some(match (self.numbering, fit, step) {
            (Unknown | PerCall, Fit::Same(entry), _) if entry.position > leg.position => {
                (self.numbering, self.unconfirmed) = (PerCall, 0);
                entry.position
            }
            // A joiner's number may be its own, so one that brings nothing new does not become the call's.
            (_, _, First) if self.history.ends_with(copy.content) => self.latest(),
            (PerCall, Fit::Same(entry), Forward(_)) => entry.position,
            (PerCall, Fit::Same(entry), Reordered | Back) if is_expected(entry) => entry.position,
            (PerCall, Fit::Overtaken(position), Forward(_) | Reordered | Back)
            | (Unknown | PerCall, Fit::Overtaken(position), First) => position,
            (PerCall, Fit::Ahead(_), First | Forward(_) | Reordered | Back)
            | (Unknown, Fit::Ahead(1), First) => self.add(copy),
            (PerCall, _, Reordered) | (_, _, Back | Afresh) => {
                self.forget_numbers();
                self.by_content(leg, 1, copy)
            }
            (_, _, Reordered | Duplicate) => return None,
            (_, _, First) => {
                let known = self
                    .history
                    .find(copy.arrival, copy.content)
                    .filter(|position| *position >= leg.position);
                known.unwrap_or_else(|| self.add(copy))
            }
            (_, _, Forward(count)) => self.by_content(leg, count, copy),
        })
    }

    /// Whether a copy shows that its leg does not share its numbers with the others.
    fn has_own_count(&self, leg: &Leg, step: Step, fit: Fit, copy: &Received) -> bool {
        match (fit, step) {
            (Fit::Clash, Step::First | Step::Forward(_)) => true,
            (Fit::Behind, Step::Forward(_)) if self.numbering == Numbering::PerCall => true,
            (Fit::Behind | Fit::Ahead(_), Step::Forward(count)) => {
                self.follow(leg, count, copy).is_ok_and(|entry| entry.is_change)
            }
            (Fit::Overtaken(position), Step::Forward(_)) => position < leg.position,
            _ => false,
        }
    }

    fn by_content(&mut self, leg: &Leg, count: u16, copy: &Received) -> Position {
        // A long step is a restart from a high number rather than a loss.
        let count = if self.unit_steps >= MIN_UNIT_STEPS && count <= MAX_REORDER { count } else { 1 };
        let unseen = match self.follow(leg, count, copy) {
            Ok(entry) => return entry.position,
            Err(unseen) => unseen,
        };
        // Where the numbers may be the call's, a gap may be only the answers to others.
        if self.numbering == Numbering::PerLeg {
            for _ in 0..unseen {
                self.history.push(copy.arrival, None, None);
            }
        }
        self.add(copy)
    }

    /// The event that is `count` steps on for the leg, or the first after it with the copy's content.
    /// Without one the copy is new, and the error says how many events before it are still unseen.
    fn follow(&self, leg: &Leg, count: u16, copy: &Received) -> Result<&Entry, u16> {
        // A talker is not sent its own Floor Taken, so its count leaves that out.
        let is_own = |entry: &Entry| entry.names(leg.user) && entry.content != Some(copy.content);
        let later = self.history.after(leg.position);
        let has_talked_unseen = leg.has_talked() && !later.clone().any(is_own);
        let mut missed = count - 1 + u16::from(has_talked_unseen);
        for entry in later.filter(|entry| !is_own(entry) && entry.answers.is_none_or(|only| only == leg.id)) {
            if missed > 0 {
                missed -= 1;
            } else if self.history.expects(entry.position, copy.arrival)
                && entry.content.is_none_or(|it| it == copy.content)
            {
                return Ok(entry);
            }
        }
        Err(missed)
    }

    /// The count has started again, so the old numbers say nothing.
    fn forget_numbers(&mut self) {
        self.history.forget_numbers();
        if self.numbering == Numbering::PerCall {
            self.numbering = Numbering::Unknown;
        }
    }

    fn add(&mut self, copy: &Received) -> Position {
        self.unconfirmed = self.unconfirmed.saturating_add(1);
        // That agreement was by chance.
        if self.numbering == Numbering::PerCall && self.unconfirmed > MAX_UNCONFIRMED {
            self.numbering = Numbering::Unknown;
        }
        self.history.push(copy.arrival, copy.number, Some(copy.content))
    }
}
