//! Learns where a leg behind NAT really is, once per channel (RFC 7362).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcptt_controlling::ParticipantId;
use mcptt_participating::LegId;
use mcptt_udp::{Envelope, canonical};
use mcptt_wire::mcpt::Kind;
use mcptt_wire::rtp::Datagram;

use super::Worker;
use super::network::Pair;
use super::routes::Route;
use crate::metrics::Dropped;
use crate::{Addresses, Channel, Event, EventKind};

/// How long the address that a leg has moved from cannot latch it. After that, the move may have been none.
const MOVING: Duration = Duration::from_secs(10);

/// What a leg that latches has been told about its client.
#[derive(Debug, Clone, Copy)]
pub(super) struct Latch {
    pub(super) declared: Addresses,
    /// Where it was before the declared addresses last changed, and when that was.
    pub(super) moved: Option<(Addresses, Instant)>,
}

impl Latch {
    fn has_left(&self, channel: Channel, source: SocketAddr, arrival: Instant) -> bool {
        let is_former =
            |(from, at): (Addresses, Instant)| canonical(from[channel]) == source && arrival < at + MOVING;
        self.moved.is_some_and(is_former) && canonical(self.declared[channel]) != source
    }
}

impl Worker {
    /// Latches the leg that a datagram names, if one waits for that. It fails if the datagram must go no further.
    pub(super) fn latch(
        &mut self,
        pair: Pair,
        channel: Channel,
        Envelope { source, arrival, .. }: Envelope,
        payload: Option<&[u8]>,
    ) -> Result<(), Dropped> {
        let Some(payload) = payload.filter(|_| self.routes.has_unlatched()) else { return Ok(()) };
        let datagram = Datagram::classify(payload);
        let Some(route) = self.routes.find_unlatched(pair, channel, datagram.ssrc()) else { return Ok(()) };
        let known = datagram.ssrc().and_then(|ssrc| self.routes.find(pair, channel, source, ssrc));
        known.map(|known| self.enter(known.call)).transpose()?;
        if known.is_some_and(|known| {
            self.calls[known.call].legs[known.leg].source.ssrc.is_none_or(|own| Some(own) == datagram.ssrc())
        }) {
            return Ok(());
        }
        self.enter(route.call)?;
        let leg = &self.calls[route.call].legs[route.leg];
        // Speech cannot be authenticated here. It shows where a keyed leg is only once floor control has shown the host.
        let needs_proof = channel == Channel::Floor || leg.source.unlatched[Channel::Floor as usize];
        let opened = match (leg.protection.as_ref().filter(|_| needs_proof), datagram) {
            (Some(protection), Datagram::Rtcp { .. }) => Some(protection.peek(arrival, payload)?),
            (Some(_), _) => return Ok(()),
            (None, _) => None,
        };
        let is_fit = match datagram {
            Datagram::Voice(_) => channel == Channel::Media,
            Datagram::Rtcp { .. } => {
                leg.protection.is_some() || mcptt_wire::packets(payload).all(|packet| packet.is_ok())
            }
            other => other != Datagram::Malformed,
        };
        if !is_fit {
            return Ok(());
        }
        let (old, has_left) =
            (leg.source, leg.latch.as_ref().is_some_and(|it| it.has_left(channel, source, arrival)));
        let mut new = old;
        (new.client[channel], new.unlatched[channel as usize]) = (source, false);
        // A talker's SSRC is no secret, so its other channel is learnt only from the same host.
        let is_one_host = new.unlatched != [false; 2] || new.client.floor.ip() == new.client.media.ip();
        if has_left
            || !is_one_host
            || self.shared.ports.note_peer(source).is_some()
            || self.routes.clash(pair, route, new).is_some()
        {
            // It must not serve a second time.
            let protection = self.calls[route.call].legs[route.leg].protection.as_mut();
            drop(protection.map(|protection| protection.open(arrival, payload)));
            return Err(Dropped::UnknownSource);
        }
        self.routes.remove(pair, old);
        self.routes.insert(pair, route, new);
        self.calls[route.call].legs[route.leg].source = new;
        self.note_placement(route.call, route.leg);
        let event = self.calls[route.call].event(EventKind::ParticipantLatched, Some(route.leg));
        self.reporter.report(Event { latched: Some((channel, source)), ..event });
        if channel == Channel::Floor
            && canonical(old.client.floor) != source
            && !gets_an_answer(opened.as_deref().unwrap_or(payload))
        {
            self.greet_again(route);
        }
        Ok(())
    }

    /// For a client that has missed what it was told on joining: it was at another address, or was not yet ready.
    pub(super) fn greet_again(&mut self, route: Route) {
        let call = &mut self.calls[route.call];
        match (&mut call.controlling, &call.tethered) {
            (Some(core), _) => _ = core.remind(Instant::now(), ParticipantId(route.leg)),
            (None, Some(tethered)) => tethered.tether.remind(call.legs[route.leg].seat),
            (None, None) => call.participating.remind(LegId(route.leg)),
        }
        self.act_on_outputs(route.call, None);
    }
}

fn gets_an_answer(payload: &[u8]) -> bool {
    mcptt_wire::packets(payload)
        .flatten()
        .any(|packet| matches!(packet.floor_kind(), Some(Kind::Request | Kind::Release)))
}
