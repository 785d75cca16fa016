//! How far Message Sequence Numbers (8.2.3.10) can be trusted.

use std::collections::VecDeque;

use mcptt_wire::mcpt::Kind;

use super::copy::{Content, Copy, rise};
use super::{LAG, MAX_DELAY};

/// Numbers of one count that come together are no further apart than this. As many are remembered.
const REACH: i16 = 64;

/// How a controlling function elsewhere numbers Floor Taken and Floor Idle.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Numbering {
    /// As `PerCall` while legs have had the same numbers and none has contradicted them, and else as `PerParticipant`.
    #[default]
    Detect,
    /// All copies of an event have the same number, from one count.
    PerCall,
    /// The same, but Floor Taken and Floor Idle have a count each.
    PerType,
    /// The copies of an event need not have the same number, or any.
    PerParticipant,
}

/// A leg's last numbered copy, and the numbers of its last Floor Idle and its last Floor Taken.
pub(super) type Count = Option<(Copy, [Option<u16>; 2])>;

/// What a copy's number shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    Fits,
    /// Its leg has just had a higher one.
    Late,
    /// It cannot be of one count with those before it.
    Contradicts,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Numbers {
    pub(super) setting: Numbering,
    /// The latest numbers of all legs, each with what it has stood for.
    seen: VecDeque<(u16, Content)>,
    /// Two legs have had the same number since the last contradiction.
    has_agreed: bool,
    /// How many new numbers must still fit before that contradiction is forgotten.
    doubt: i16,
    /// Whether Floor Taken and Floor Idle have been seen to share a count.
    is_one_count: Option<bool>,
}

impl Numbers {
    /// The setting, or what has been detected. `Detect` if nothing is known yet.
    pub(super) fn kind(&self) -> Numbering {
        match self.setting {
            Numbering::Detect if self.doubt > 0 => Numbering::PerParticipant,
            Numbering::Detect if self.has_agreed => Numbering::PerCall,
            setting => setting,
        }
    }

    pub(super) fn check(&mut self, count: &mut Count, copy: &Copy) -> Check {
        let Some(number) = copy.number else { return Check::Fits };
        let is_per_type = self.setting == Numbering::PerType;
        let mut seen = self.seen.iter().rev().filter(|(_, it)| !is_per_type || it.kind == copy.content.kind);
        let is_far =
            seen.clone().next().is_some_and(|(latest, _)| !(-REACH..=REACH).contains(&rise(*latest, number)));
        let is_reused = seen.any(|(known, content)| *known == number && *content != copy.content);
        let own = self.check_on_leg(count, copy, number, is_reused);
        if own == Check::Late {
            return own;
        }
        self.has_agreed |= self.seen.back() == Some(&(number, copy.content));
        if !self.seen.contains(&(number, copy.content)) {
            self.doubt = (self.doubt - 1).max(0);
            self.seen.push_back((number, copy.content));
            self.seen.drain(..self.seen.len().saturating_sub(REACH.unsigned_abs().into()));
        }
        if is_far || is_reused || own == Check::Contradicts {
            (self.has_agreed, self.doubt) = (false, REACH / 2);
            return Check::Contradicts;
        }
        Check::Fits
    }

    fn check_on_leg(&mut self, count: &mut Count, copy: &Copy, number: u16, is_reused: bool) -> Check {
        let index = usize::from(copy.content.kind == Kind::Taken);
        let (last, mut numbers) = count.unwrap_or((*copy, [None; 2]));
        let [same, other] = [index, 1 - index].map(|index| numbers[index].map(|known| rise(known, number)));
        let other = other.filter(|_| self.setting != Numbering::PerType);
        let is_within = |time| copy.sender == last.sender && copy.arrival <= last.arrival + time;
        let is_below = |rise: Option<i16>| rise.is_some_and(|rise| (-REACH..0).contains(&rise));
        // In doubt it is late if another leg has had it, or if it is a first Floor Idle, which T7 would repeat.
        let is_first_idle = same.is_none() && index == 0 && is_within(LAG) && !is_reused;
        let is_one_count = self.setting == Numbering::PerCall
            || self.is_one_count.unwrap_or(is_first_idle || self.seen.contains(&(number, copy.content)));
        // Some controlling functions give every message the same number.
        let is_repeated = same == Some(0) && self.seen.iter().any(|(known, _)| *known != number);
        if is_within(MAX_DELAY) && (is_below(same) || is_repeated || is_below(other) && is_one_count) {
            return Check::Late;
        }
        let [has_restarted, has_gone_back] = [same, other].map(|rise| rise.is_some_and(|rise| rise <= 0));
        if has_restarted || has_gone_back && !is_within(MAX_DELAY) {
            numbers = [None; 2];
        }
        if has_gone_back && !has_restarted {
            self.is_one_count = Some(false);
        } else if same > other && other.is_some() {
            // Two counts could not rise from one type to the other and back again.
            self.is_one_count.get_or_insert(true);
        }
        numbers[index] = Some(number);
        *count = Some((*copy, numbers));
        if has_restarted || has_gone_back { Check::Contradicts } else { Check::Fits }
    }
}
