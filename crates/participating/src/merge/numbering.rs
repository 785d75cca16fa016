//! How far Message Sequence Numbers (8.2.3.10) can be trusted.

use std::collections::VecDeque;
use std::time::Duration;

use mcptt_wire::mcpt::Kind;

use super::MAX_DELAY;
use super::copy::Copy;

/// Numbers from one counter that arrive together are no further apart than this. As many numbers are remembered.
const REACH: i16 = 64;

/// How long after a higher number on its leg a lower number is taken as delayed, if no other leg has had it.
const OVERTAKING: Duration = Duration::from_millis(200);

/// How a controlling function elsewhere numbers Floor Taken and Floor Idle.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Numbering {
    /// As `PerCall` while legs have had the same numbers and none has contradicted them, and else as `PerParticipant`.
    #[default]
    Detect,
    /// All copies of an event have the same number, from one count.
    PerCall,
    /// Like `PerCall`, but Floor Taken and Floor Idle have a count each.
    PerType,
    /// The copies of an event need not have the same number, or any.
    PerParticipant,
}

/// What a copy's number shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    Fits,
    /// The leg has just had a higher number.
    Late,
    /// The number cannot come from the same counter as the earlier numbers.
    Contradicts,
}

/// A leg's last Floor Idle and its last Floor Taken with a number.
pub(super) type Count = [Option<(u16, Copy)>; 2];

#[derive(Debug, Clone, Default)]
pub(super) struct Numbers {
    pub(super) setting: Numbering,
    /// The latest numbers of all legs, each with its first copy.
    seen: VecDeque<(u16, Copy)>,
    /// Two legs have had the same number since the last contradiction.
    has_agreed: bool,
    /// How many new numbers must still fit before that contradiction is forgotten.
    doubt: i16,
}

impl Numbers {
    /// The setting, or what has been detected.
    pub(super) fn kind(&self) -> Numbering {
        match self.setting {
            Numbering::Detect if self.has_agreed && self.doubt == 0 => Numbering::PerCall,
            Numbering::Detect => Numbering::PerParticipant,
            setting => setting,
        }
    }

    pub(super) fn check(&mut self, count: &mut Count, copy: &Copy) -> Check {
        let Some(number) = copy.number else { return Check::Fits };
        let is_same_type = |other: &Copy| other.content.kind == copy.content.kind;
        let shares_count =
            |(_, other): &&(u16, Copy)| self.setting != Numbering::PerType || is_same_type(other);
        let seen =
            || self.seen.iter().filter(shares_count).map(|(known, first)| (rise(*known, number), first));
        let is_known = seen().any(|(rise, first)| rise == 0 && first.content == copy.content);
        let is_reused = seen().any(|(rise, first)| {
            rise == 0 && first.content != copy.content
                || rise <= 0 && first.arrival + MAX_DELAY < copy.arrival
        });
        let is_far = seen().next_back().is_some_and(|(rise, _)| !(-REACH..=REACH).contains(&rise));

        // A number below the other message type's may come from a counter of its own, unless it fills a fresh gap in a
        // shared counter.
        let fills_gap = seen().any(|(rise, first)| rise > 0 && is_same_type(first))
            && seen().all(|(rise, first)| rise > 0 || copy.arrival <= first.arrival + OVERTAKING);
        let is_one_count = self.setting == Numbering::PerCall
            || self.kind() == Numbering::PerCall && !is_reused && (is_known || fills_gap);
        let mut has_gone_back = false;
        for (own, last) in count.iter().flatten().filter(shares_count).filter(|it| rise(it.0, number) <= 0) {
            // Some controlling functions give every message the same number.
            let is_behind = rise(*own, number) >= -REACH && seen().any(|(rise, _)| rise != 0);
            let is_soon =
                copy.arrival <= last.arrival + if is_known && !is_reused { MAX_DELAY } else { OVERTAKING };
            if is_behind && is_soon && copy.sender == last.sender && (is_same_type(last) || is_one_count) {
                return Check::Late;
            }
            has_gone_back = true;
        }
        count[usize::from(copy.content.kind == Kind::Taken)] = Some((number, *copy));
        self.has_agreed |= is_known && self.seen.back().is_some_and(|(latest, _)| *latest == number);
        if !is_known {
            self.doubt = (self.doubt - 1).max(0);
            self.seen.push_back((number, *copy));
            self.seen.drain(..self.seen.len().saturating_sub(REACH.unsigned_abs().into()));
        }
        if has_gone_back || is_reused || is_far {
            self.has_agreed = false;
            self.doubt = REACH / 2;
            return Check::Contradicts;
        }
        Check::Fits
    }
}

/// How much higher `number` is than `known`, modulo 2^16.
pub(super) fn rise(known: u16, number: u16) -> i16 {
    number.wrapping_sub(known).cast_signed()
}
