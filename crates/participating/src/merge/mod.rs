//! Finds the floor event that a copy of Floor Taken or Floor Idle belongs to (10.2.3.2, 10.2.3.3).
//!
//! The clause compares Message Sequence Numbers, which is exact if all copies of an event have the same.
//! Some controlling functions count per participant instead, and any may restart its count. So a copy
//! is placed **by number** once two legs have agreed on one, for as long as nothing contradicts that.
//! Otherwise it is placed **by content**: each leg's own numbers say how far it has moved through the
//! call's events, and the copy is the next one there with its content, or else a new one.

mod history;

use std::collections::BTreeMap;
use std::time::Instant;

use mcptt_wire::mcpt::Message;

pub(crate) use self::history::Position;
use self::history::{Content, Entry, Fit, History, MAX_REORDER, User, is_recent};
use crate::LegId;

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
    /// This is final: legs that happen to be in step do not prove the opposite.
    PerLeg,
}

#[derive(Debug, Clone, Copy)]
struct Received {
    arrival: Instant,
    ssrc: u32,
    number: Option<u16>,
    content: Content,
}

/// How a copy follows on the one before it on its leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    First,
    Forward(u16),
    Duplicate,
    /// A little back, and soon after.
    Reordered,
    Back,
    NewSender,
}

impl Step {
    fn between(last: &Received, copy: &Received) -> Self {
        if copy.ssrc != last.ssrc {
            return Self::NewSender;
        }
        let Some((last_number, number)) = last.number.zip(copy.number) else { return Self::Forward(1) };
        match number.wrapping_sub(last_number).cast_signed() {
            step @ 1.. => Self::Forward(step.unsigned_abs()),
            0 if copy.content == last.content => Self::Duplicate,
            step @ ..0 if step.unsigned_abs() <= MAX_REORDER && is_recent(last.arrival, copy.arrival) => {
                Self::Reordered
            }
            _ => Self::Back,
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct Leg {
    user: User,
    last: Option<Received>,
    /// The event of `last`.
    position: Position,
    /// It has had Floor Granted, and no copy from after that burst.
    granted: bool,
    /// The latest event when it joined or released, if no copy has come since.
    asked_at: Option<Position>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Merge {
    numbering: Numbering,
    history: History,
    legs: BTreeMap<LegId, Leg>,
}

impl Merge {
    pub(crate) fn latest(&self) -> Position {
        self.history.latest()
    }

    /// Adds a leg, or starts it afresh.
    pub(crate) fn join(&mut self, id: LegId, user: &str) {
        let (user, asked_at) = (User::new(user), Some(self.latest()));
        self.legs
            .insert(id, Leg { user, last: None, position: Position::default(), granted: false, asked_at });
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
        let Some(leg) = self.legs.get(&id).copied() else { return Verdict::Stale };
        let (ssrc, number, content) = (message.ssrc, message.sequence_number(), Content::of(message));
        let copy = Received { arrival, ssrc, number, content };
        let step = leg.last.map_or(Step::First, |last| Step::between(&last, &copy));
        // In a count per call an answer has a number like any event. In a count per leg it would put that leg ahead.
        let is_answer = (step == Step::First
            || matches!(step, Step::Forward(_)) && self.numbering == Numbering::PerLeg)
            && !leg.granted
            && leg.asked_at == Some(self.latest())
            && self.history.ends_with(content);
        let position = if is_answer { Some(self.latest()) } else { self.position(&leg, step, &copy) };
        let Some(position) = position else { return Verdict::Stale };
        if position >= leg.position && step != Step::Duplicate {
            // A copy from before the grant may come after it.
            let mut passed = self.history.after(leg.position).take_while(|entry| entry.position < position);
            let granted = leg.granted && leg.asked_at.is_none() && !passed.any(|entry| entry.names(leg.user));
            self.legs.insert(id, Leg { last: Some(copy), position, granted, asked_at: None, ..leg });
        }
        if is_answer { Verdict::Answer } else { Verdict::Event(position) }
    }

    /// `None` if the leg is beyond the copy, and its event is not known.
    fn position(&mut self, leg: &Leg, step: Step, copy: &Received) -> Option<Position> {
        use Numbering::{PerCall, PerLeg, Unknown};
        use Step::{Back, Duplicate, First, Forward, NewSender, Reordered};
        let fit = self.history.fit(copy.arrival, copy.number, copy.content);

        if let Forward(count) = step
            && self.has_own_count(leg, count, fit, copy)
        {
            self.numbering = PerLeg;
        }
        Some(match (self.numbering, fit, step) {
            (_, _, Duplicate) => leg.position,
            (Unknown | PerCall, Fit::Same(entry), _) if entry.position > leg.position => {
                self.numbering = PerCall;
                entry.position
            }
            // A joiner's number may be its own, so one that brings nothing new does not become the call's.
            (_, _, First) if self.history.ends_with(copy.content) => self.latest(),
            (PerCall, Fit::Same(entry), Forward(_)) => entry.position,
            (PerCall, Fit::Same(entry), Reordered | Back) if entry.is_expected(copy.arrival) => {
                entry.position
            }
            (PerCall, Fit::Overtaken(position), Forward(_) | Reordered | Back)
            | (Unknown | PerCall, Fit::Overtaken(position), First) => position,
            (PerCall, Fit::Ahead(_), First | Forward(_) | Reordered | Back)
            | (Unknown, Fit::Ahead(1), First) => self.add(copy),
            (PerCall, _, Reordered) | (_, _, Back | NewSender) => self.restart(leg, copy),
            (_, _, Reordered) => return None,
            (_, _, First) => self.history.find(copy.arrival, copy.content).unwrap_or_else(|| self.add(copy)),
            (_, _, Forward(count)) => self.by_content(leg, count, copy),
        })
    }

    /// Whether a leg that has moved on by `count` cannot share its numbers with the others.
    fn has_own_count(&self, leg: &Leg, count: u16, fit: Fit, copy: &Received) -> bool {
        match fit {
            Fit::Clash => true,
            Fit::Behind if self.numbering == Numbering::PerCall => true,
            Fit::Behind | Fit::Ahead(_) => self.follow(leg, count, copy).is_ok_and(|entry| entry.is_change),
            Fit::Overtaken(position) => position < leg.position,
            Fit::Same(_) | Fit::Unnumbered => false,
        }
    }

    fn by_content(&mut self, leg: &Leg, count: u16, copy: &Received) -> Position {
        let unseen = match self.follow(leg, count, copy) {
            Ok(entry) => return entry.position,
            Err(unseen) => unseen.min(MAX_REORDER),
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
        let has_talked_unseen = leg.granted && leg.asked_at.is_some() && !later.clone().any(is_own);
        let mut missed = count - 1 + u16::from(has_talked_unseen);
        for entry in later.filter(|entry| !is_own(entry)) {
            if missed > 0 {
                missed -= 1;
            } else if entry.is_expected(copy.arrival) && entry.content.is_none_or(|it| it == copy.content) {
                return Ok(entry);
            }
        }
        Err(missed)
    }

    /// The leg's numbers have started again, so the old ones say nothing.
    fn restart(&mut self, leg: &Leg, copy: &Received) -> Position {
        self.history.forget_numbers();
        if self.numbering == Numbering::PerCall {
            self.numbering = Numbering::Unknown;
        }
        self.by_content(leg, 1, copy)
    }

    fn add(&mut self, copy: &Received) -> Position {
        self.history.push(copy.arrival, copy.number, Some(copy.content))
    }
}
