//! One leg's own sequence of copies.

use std::time::Instant;

use mcptt_wire::mcpt::Message;

use super::history::{Content, MAX_REORDER, Position, User, is_recent};
use crate::LegId;

#[derive(Debug, Clone, Copy)]
pub(super) struct Received {
    pub(super) arrival: Instant,
    ssrc: u32,
    pub(super) number: Option<u16>,
    pub(super) content: Content,
}

impl Received {
    pub(super) fn new(arrival: Instant, message: &Message) -> Self {
        Self { arrival, ssrc: message.ssrc, number: message.sequence_number(), content: Content::of(message) }
    }
}

/// How a copy follows on the one before it on its leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    First,
    Forward(u16),
    Duplicate,
    /// A little back, and soon after.
    Reordered,
    Back,
    /// Another SSRC, or a number at which counts start and that the leg has never been near.
    Afresh,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Leg {
    pub(super) id: LegId,
    pub(super) user: User,
    pub(super) last: Option<Received>,
    /// The number that its count was first seen at.
    pub(super) first_number: Option<u16>,
    /// The event of `last`.
    pub(super) position: Position,
    /// It has had Floor Granted, and no copy from after that burst.
    pub(super) granted: bool,
    /// The latest event when it joined or released, if no copy has come since.
    pub(super) asked_at: Option<Position>,
}

impl Leg {
    pub(super) fn new(id: LegId, user: User, asked_at: Option<Position>) -> Self {
        Self {
            id,
            user,
            last: None,
            first_number: None,
            position: Position::default(),
            granted: false,
            asked_at,
        }
    }

    /// It has talked and released, and its next copy ends that burst.
    pub(super) fn has_talked(&self) -> bool {
        self.granted && self.asked_at.is_some()
    }

    pub(super) fn step(&self, copy: &Received) -> Step {
        let Some(last) = &self.last else { return Step::First };
        if copy.ssrc != last.ssrc {
            return Step::Afresh;
        }
        let Some((last_number, number)) = last.number.zip(copy.number) else { return Step::Forward(1) };
        let before_first = self.first_number.map_or(0, |first| first.wrapping_sub(number));
        match number.wrapping_sub(last_number).cast_signed() {
            step @ 1.. => Step::Forward(step.unsigned_abs()),
            0 if copy.content == last.content => Step::Duplicate,
            _ if number <= 1 && (3..=MAX_REORDER).contains(&before_first) => Step::Afresh,
            step @ ..0 if step.unsigned_abs() <= MAX_REORDER && is_recent(last.arrival, copy.arrival) => {
                Step::Reordered
            }
            _ => Step::Back,
        }
    }
}
