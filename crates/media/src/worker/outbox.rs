//! Fan-outs in progress: one datagram for many legs, sent in batches.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::ops::Range;

use mcptt_controlling::{Audience, ParticipantId};
use mcptt_participating::{Call, Coverage, LegId};
use mcptt_wire::mcpt::{Kind, Profile};
use slab::Slab;

use super::leg::OwnedLeg;

/// With this many fan-outs in progress, a Floor Taken or Floor Idle replaces older fan-outs. Between two such messages
/// there is at most one Floor Release Multi Talker per talker.
const CAPACITY: usize = 4;

/// A floor message for many legs.
#[derive(Debug)]
pub(super) struct Announcement {
    pub(super) number: u64,
    /// By [`Profile`], encoded when first needed.
    pub(super) forms: [OnceCell<Vec<u8>>; Profile::ALL.len()],
    pub(super) datagram: Vec<u8>,
    pub(super) fan_out: FanOut,
}

/// A call's announcements that are still being sent, oldest first.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    pub(super) waiting: VecDeque<Announcement>,
    /// The number of the latest announcement.
    pub(super) latest: u64,
}

impl Outbox {
    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Whether every announcement up to this number is out.
    pub(super) fn has_sent(&self, number: u64) -> bool {
        self.waiting.front().is_none_or(|oldest| oldest.number > number)
    }

    pub(super) fn push(&mut self, kind: Kind, datagram: Vec<u8>, fan_out: FanOut) {
        if kind != Kind::ReleaseMultiTalker {
            // The oldest fan-out is left to finish, or the legs at its end would never hear anything.
            if self.waiting.len() >= CAPACITY {
                self.waiting.drain(1..=self.waiting.len() + 1 - CAPACITY);
            }
            // A listener that has had this message on a subchannel must not get an older message after it.
            self.waiting.iter_mut().for_each(|older| older.fan_out.coverage.extend(fan_out.coverage));
        }
        self.latest += 1;
        let forms = Default::default();
        self.waiting.push_back(Announcement { number: self.latest, forms, datagram, fan_out });
    }
}

/// The talker, whom a fan-out leaves out.
pub(super) fn left_out(audience: Audience) -> Option<LegId> {
    if let Audience::AllBut(ParticipantId(talker)) = audience { Some(LegId(talker)) } else { None }
}

/// How far the sending of one datagram to an audience has got.
#[derive(Debug, Clone)]
pub(super) struct FanOut {
    audience: Audience,
    /// The bearers whose listeners need no copy.
    coverage: Coverage,
    /// The legs still to be looked at.
    remaining: Range<usize>,
}

impl FanOut {
    pub(super) fn new(audience: Audience, coverage: Coverage, legs: &Slab<OwnedLeg>) -> Self {
        let remaining = match audience {
            Audience::One(ParticipantId(leg)) => leg..leg + 1,
            Audience::All | Audience::AllBut(_) => 0..legs.iter().next_back().map_or(0, |(last, _)| last + 1),
        };
        Self { audience, coverage, remaining }
    }

    pub(super) fn is_done(&self) -> bool {
        self.remaining.is_empty()
    }

    /// Whether the leg is a recipient that has not had its turn yet.
    pub(super) fn is_due_to(&self, leg: usize, mbms: &Call) -> bool {
        self.remaining.contains(&leg) && needs_copy(leg, self.audience, self.coverage, mbms)
    }

    /// The recipients from where the last batch stopped. The iterator advances the fan-out.
    pub(super) fn recipients<'a>(
        &mut self,
        legs: &'a Slab<OwnedLeg>,
        mbms: &Call,
    ) -> impl Iterator<Item = &'a OwnedLeg> {
        let Self { audience, coverage, remaining } = self;
        remaining.filter(|leg| needs_copy(*leg, *audience, *coverage, mbms)).filter_map(|leg| legs.get(leg))
    }
}

fn needs_copy(leg: usize, audience: Audience, coverage: Coverage, mbms: &Call) -> bool {
    audience.includes(ParticipantId(leg)) && !mbms.covers(coverage, LegId(leg))
}
