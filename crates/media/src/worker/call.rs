//! A call as its worker holds it: its two functions, and the legs around them.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use mcptt_controlling::{Audience, ParticipantId, Urgency};
use mcptt_participating::{Coverage, LegId};
use mcptt_wire::mcpt::Profile;
use slab::Slab;

use super::latch::Latch;
use super::learning::Learning;
use super::network::{Hop, Pair};
use super::outbox::Outbox;
use super::participating::Leases;
use super::routes::Source;
use super::tethered::Tethered;
use super::upstream::Upstream;
use super::urgencies::Urgencies;
use crate::claims::Claims;
use crate::rate::RateLimit;
use crate::speech::Format;
use crate::trace::Trace;
use crate::{Channel, Event, EventKind, Party, Peer, Protection};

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
    /// `None` if it is elsewhere: beyond the trunk, or at another server, to which the call is relayed.
    pub(super) controlling: Option<mcptt_controlling::Call>,
    pub(super) tethered: Option<Box<Tethered>>,
    pub(super) participating: mcptt_participating::Call,
    pub(super) leases: Leases,
    /// A leg's index is its [`ParticipantId`] and its [`LegId`].
    pub(super) legs: Slab<OwnedLeg>,
    pub(super) outbox: Outbox,
    pub(super) learning: Learning,
    pub(super) trace: Trace,
    /// Its share of the node's talkers.
    pub(super) talkers: i64,
    pub(super) urgencies: Urgencies,
    /// It is in the worker's backlog.
    pub(super) backlogged: bool,
    /// Its entry in the worker's timers.
    pub(super) armed: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct OwnedLeg {
    pub(super) party: Party,
    pub(super) seat: mcptt_trunk::Seat,
    pub(super) source: Source,
    pub(super) latch: Option<Box<Latch>>,
    pub(super) pair: Pair,
    pub(super) protection: Option<Protection>,
    pub(super) floor_ssrc: Option<u32>,
    pub(super) has_floor_control: bool,
    pub(super) profile: Profile,
    pub(super) format: Format,
    pub(super) claims: Claims,
    /// What call control allows it, and what its last Floor Request has claimed of that, in a relayed call.
    pub(super) allowed: Urgency,
    pub(super) claimed: Urgency,
    /// It has stopped its unicast voice.
    pub(super) is_paused: bool,
    /// In a relayed call.
    pub(super) upstream: Option<Box<Upstream>>,
    pub(super) floor_rate: RateLimit,
    pub(super) media_rate: RateLimit,
    /// Voice beyond this is the first to be shed.
    pub(super) fair_rate: RateLimit,
    /// It is owed no announcement of the outbox up to this number.
    pub(super) announced: u64,
}

impl OwnedLeg {
    pub(super) fn destination(&self, channel: Channel) -> (Pair, SocketAddr) {
        (self.pair, self.source.client[channel])
    }

    pub(super) fn hop(&self) -> Hop<'_> {
        Hop {
            to: self.destination(Channel::Floor),
            protection: self.protection.as_ref(),
            ssrc: self.floor_ssrc,
        }
    }

    pub(super) fn speech(&self, packet: &[u8], format: Format, urgency: Urgency) -> mcptt_trunk::Speech {
        let is_urgent = urgency > Urgency::Normal;
        mcptt_trunk::Speech {
            seat: self.seat,
            payload_type: format.amr_wb.map(mcptt_trunk::Speech::code_of).or(format.payload_type),
            is_urgent,
            packet: packet.into(),
        }
    }

    pub(super) fn as_peer(&self) -> Peer {
        Peer::Participant(Arc::clone(&self.party.id))
    }
}

impl OwnedCall {
    pub(super) fn new(
        id: Arc<str>,
        serial: u64,
        controlling: Option<mcptt_controlling::Call>,
        participating: mcptt_participating::Call,
        legs: Slab<OwnedLeg>,
        learning: Learning,
    ) -> Self {
        let (leases, outbox, trace, urgencies) = Default::default();
        Self {
            id,
            serial,
            controlling,
            tethered: None,
            participating,
            leases,
            legs,
            outbox,
            learning,
            trace,
            talkers: 0,
            urgencies,
            backlogged: false,
            armed: None,
        }
    }

    /// Call this after a floor message, and not for each voice packet, since it may allocate.
    pub(super) fn follow_talkers(&mut self) {
        let talkers = self.controlling.iter().flat_map(mcptt_controlling::Call::talkers);
        if let Some(urgency) = talkers.map(|talker| talker.standing.urgency).max() {
            self.urgencies.follow_floor(Instant::now(), urgency);
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let controlling = self.controlling.as_ref().and_then(mcptt_controlling::Call::poll_timeout);
        controlling.into_iter().chain(self.participating.poll_timeout()).min()
    }

    /// The controlling function of a relayed leg, and the way to its floor port.
    pub(super) fn upstream_of(legs: &Slab<OwnedLeg>, leg: usize) -> Option<(Peer, Hop<'_>)> {
        let leg = legs.get(leg)?;
        let (peer, upstream) = (Peer::Controlling(Some(Arc::clone(&leg.party.id))), leg.upstream.as_ref()?);
        Some((
            peer,
            Hop {
                to: upstream.destination(Channel::Floor)?,
                protection: upstream.protection.as_ref(),
                ssrc: None,
            },
        ))
    }

    /// Whether its controlling function is another server's.
    pub(super) fn is_relayed(&self) -> bool {
        self.controlling.is_none() && self.tethered.is_none()
    }

    pub(super) fn event(&self, kind: EventKind, leg: Option<usize>) -> Event {
        let party = leg.and_then(|leg| self.legs.get(leg)).map(|leg| leg.party.clone());
        Event { party, ..Event::new(kind, Arc::clone(&self.id), self.serial) }
    }
}

/// The talker, whom a fan-out leaves out.
pub(super) fn left_out(audience: Audience) -> Option<LegId> {
    if let Audience::AllBut(ParticipantId(talker)) = audience { Some(LegId(talker)) } else { None }
}

/// How far the sending of one datagram to an audience has got.
#[derive(Debug)]
pub(super) struct FanOut {
    audience: Audience,
    /// The bearers whose listeners need no copy.
    pub(super) coverage: Coverage,
    /// The legs still to be looked at.
    remaining: std::ops::Range<usize>,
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

    /// Whether the leg is a recipient that has not been offered yet.
    pub(super) fn is_due_to(&self, leg: usize, mbms: &mcptt_participating::Call) -> bool {
        self.remaining.contains(&leg) && needs_copy(leg, self.audience, self.coverage, mbms)
    }

    /// The recipients from where the last batch stopped. Each one taken is not offered again.
    pub(super) fn recipients<'a>(
        &mut self,
        legs: &'a Slab<OwnedLeg>,
        mbms: &mcptt_participating::Call,
    ) -> impl Iterator<Item = &'a OwnedLeg> {
        let Self { audience, coverage, remaining } = self;
        remaining.filter(|leg| needs_copy(*leg, *audience, *coverage, mbms)).filter_map(|leg| legs.get(leg))
    }
}

fn needs_copy(leg: usize, audience: Audience, coverage: Coverage, mbms: &mcptt_participating::Call) -> bool {
    audience.includes(ParticipantId(leg)) && !mbms.covers(coverage, LegId(leg))
}
