//! A call as its worker holds it: the floor control server, and the legs around it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use mcptt_controlling::{Audience, ParticipantId};
use slab::Slab;

use super::network::Pair;
use super::outbox::Outbox;
use super::routes::Source;
use crate::rate::RateLimit;
use crate::{Channel, Event, EventKind, Party};

/// Names a call on its worker. The index is reused; the serial number never is.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CallKey {
    pub(super) index: usize,
    pub(crate) serial: u64,
}

#[derive(Debug)]
pub(super) struct OwnedCall {
    pub(super) id: Arc<str>,
    pub(super) serial: u64,
    pub(super) core: mcptt_controlling::Call,
    /// A leg's index is its [`ParticipantId`] in the core.
    pub(super) legs: Slab<OwnedLeg>,
    pub(super) outbox: Outbox,
    /// It is in the worker's backlog.
    pub(super) backlogged: bool,
    /// Its entry in the worker's timers.
    pub(super) armed: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct OwnedLeg {
    pub(super) party: Party,
    pub(super) source: Source,
    pub(super) pair: Pair,
    pub(super) floor_rate: RateLimit,
    pub(super) media_rate: RateLimit,
    /// It is owed no announcement of the outbox up to this number.
    pub(super) announced: u64,
}

impl OwnedLeg {
    pub(super) fn destination(&self, channel: Channel) -> (Pair, SocketAddr) {
        (self.pair, self.source.client[channel])
    }
}

impl OwnedCall {
    pub(super) fn party(&self, participant: ParticipantId) -> Option<Party> {
        self.legs.get(participant.0).map(|leg| leg.party.clone())
    }

    pub(super) fn event(&self, kind: EventKind, participant: Option<ParticipantId>) -> Event {
        let party = participant.and_then(|participant| self.party(participant));
        Event { party, ..Event::new(kind, Arc::clone(&self.id), self.serial) }
    }
}

/// How far the sending of one datagram to an audience has got.
#[derive(Debug)]
pub(super) struct FanOut {
    audience: Audience,
    /// The legs still to be looked at.
    remaining: std::ops::Range<usize>,
}

impl FanOut {
    pub(super) fn new(audience: Audience, legs: &Slab<OwnedLeg>) -> Self {
        let remaining = match audience {
            Audience::One(ParticipantId(leg)) => leg..leg + 1,
            Audience::All | Audience::AllBut(_) => 0..legs.iter().next_back().map_or(0, |(last, _)| last + 1),
        };
        Self { audience, remaining }
    }

    pub(super) fn is_done(&self) -> bool {
        self.remaining.is_empty()
    }

    /// Whether the leg is a recipient that has not been offered yet.
    pub(super) fn is_due_to(&self, leg: usize) -> bool {
        self.remaining.contains(&leg) && self.audience.includes(ParticipantId(leg))
    }

    /// The recipients from where the last batch stopped. Each one taken is not offered again.
    pub(super) fn recipients<'a>(&mut self, legs: &'a Slab<OwnedLeg>) -> impl Iterator<Item = &'a OwnedLeg> {
        let audience = self.audience;
        self.remaining
            .by_ref()
            .filter(move |leg| audience.includes(ParticipantId(*leg)))
            .filter_map(|leg| legs.get(leg))
    }
}
