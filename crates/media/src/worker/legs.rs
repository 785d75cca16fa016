//! Giving a leg its ports and its routes, and taking them back.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use mcptt_controlling::Urgency;
use mcptt_participating::LegId;
use mcptt_udp::canonical;

use super::Worker;
use super::call::OwnedLeg;
use super::latch::Latch;
use super::network::Pair;
use super::routes::{Route, Source};
use super::upstream::Upstream;
use crate::claims::Claims;
use crate::rate::RateLimit;
use crate::{Addresses, Berth, Channel, Error, Joined, Leg, LegKey, Party, Placement, Ports, Protection};

impl Worker {
    /// Routes a new leg over the shared ports, or over its own if it could not be recognised there.
    pub(super) fn attach(&mut self, route: Route, berth: Berth) -> Result<(OwnedLeg, Leg), Error> {
        let Berth { mut leg, mut own, upstream, former } = berth;
        let mut source = source_of(&leg);
        let latch = leg.latch.then(|| Box::new(Latch { declared: source.client, moved: None }));
        for channel in Channel::BOTH {
            if let Some(address) = former.and_then(|former| former.latched(channel)) {
                (source.client[channel], source.unlatched[channel as usize]) = (address, false);
            }
        }
        // Another call may have taken its address since it was planned.
        let is_excluded = match former {
            None => self.taken().excludes(route, source),
            Some(_) => self.routes.clash(Pair::SHARED, route, source).is_some(),
        };
        if own.is_none() && is_excluded {
            own = Some(self.shared.ports.open_pair().map_err(Error::NoPort)?);
        }
        let pair = own.map_or(Ok(Pair::SHARED), |ports| self.network.open(ports)).map_err(Error::NoPort)?;
        let upstream = upstream.map(|ports| self.network.open(ports)).transpose();
        let upstream = upstream.inspect_err(|_| self.network.close(pair)).map_err(Error::NoPort)?;
        self.routes.insert(pair, route, source);
        for channel in
            Channel::BOTH.into_iter().filter(|it| former.is_some_and(|former| former.by_ssrc[*it as usize]))
        {
            self.routes.hold_to_ssrc(pair, channel, source);
        }
        self.upstreams.extend(upstream.map(|pair| (pair, route)));
        self.shared.metrics.participants.inc();
        self.load.members.fetch_add(1, Ordering::Relaxed);
        let unused = RateLimit::new(Instant::now());
        let owned = OwnedLeg {
            party: party_of(&leg),
            seat: leg.seat,
            source,
            latch,
            pair,
            protection: leg.client_protection(),
            floor_ssrc: leg.floor_ssrc,
            has_floor_control: leg.has_floor_control,
            profile: leg.participant.profile,
            format: leg.format(),
            claims: Claims::of(&leg),
            allowed: leg.participant.urgency,
            claimed: Urgency::Normal,
            is_paused: false,
            upstream: upstream.map(|pair| {
                Box::new(Upstream::new(
                    pair,
                    leg.upstream.map(sendable),
                    leg.upstream_protection.take().map(Protection::with_foreign_ssrcs),
                ))
            }),
            floor_rate: unused,
            media_rate: unused,
            fair_rate: unused,
            announced: 0,
        };
        self.declared.extend(owned.claim());
        Ok((owned, leg))
    }

    pub(super) fn detach(&mut self, leg: &OwnedLeg) {
        self.routes.remove(leg.pair, leg.source);
        leg.claim().map(|address| self.declared.remove(&address));
        self.network.close(leg.pair);
        if let Some(upstream) = &leg.upstream {
            self.upstreams.remove(&upstream.pair);
            self.network.close(upstream.pair);
        }
        self.shared.metrics.participants.dec();
        self.load.members.fetch_sub(1, Ordering::Relaxed);
    }

    /// How a leg is recognised with new settings. What it has latched stands unless they say that it has moved, or
    /// give it a key that the latch was not proven under.
    pub(super) fn after_update(&self, route: Route, leg: &Leg) -> Result<(Source, Latch), Error> {
        let (owned, mut new) = (&self.calls[route.call].legs[route.leg], source_of(leg));
        let before = owned.latch.as_deref().copied();
        let mut latch = before
            .filter(|latch| latch.declared == new.client)
            .unwrap_or(Latch { declared: new.client, moved: None });
        let is_proven = (leg.protection.as_ref())
            .is_none_or(|new| owned.protection.as_ref().is_some_and(|old| new.continues(old)));
        if before.map_or(owned.source.client, |it| it.declared) != new.client {
            latch.moved = Some((owned.source.client, Instant::now()));
        } else if leg.latch && before.is_some() && new.ssrc == owned.source.ssrc && is_proven {
            new = owned.source;
        }
        self.routes
            .clash(owned.pair, route, new)
            .map_or(Ok((new, latch)), |channel| Err(Error::Ambiguous(channel)))
    }

    /// Gives a leg its new addresses and settings.
    pub(super) fn reattach(&mut self, route: Route, leg: &Leg) -> Result<(), Error> {
        let (new, latch) = self.after_update(route, leg)?;
        let OwnedLeg { pair, source: old, .. } = self.calls[route.call].legs[route.leg];
        if new != old {
            self.routes.remove(pair, old);
            self.routes.insert(pair, route, new);
            self.note_vacated(pair, old);
        }
        let owned = &mut self.calls[route.call].legs[route.leg];
        owned.claim().map(|address| self.declared.remove(&address));
        (owned.party, owned.source, owned.latch) = (party_of(leg), new, leg.latch.then(|| Box::new(latch)));
        (owned.profile, owned.format, owned.claims) =
            (leg.participant.profile, leg.format(), Claims::of(leg));
        owned.allowed = leg.participant.urgency;
        (owned.floor_ssrc, owned.has_floor_control) = (leg.floor_ssrc, leg.has_floor_control);
        Protection::replace(&mut owned.protection, leg.client_protection());
        if let Some(upstream) = &mut owned.upstream {
            Protection::replace(
                &mut upstream.protection,
                leg.upstream_protection.clone().map(Protection::with_foreign_ssrcs),
            );
        }
        self.declared.extend(owned.claim());
        Ok(())
    }

    pub(super) fn joined(&self, index: usize, leg: &OwnedLeg) -> Joined {
        let addresses = |Ports { floor, media }, peer: Addresses| Addresses {
            floor: SocketAddr::new(self.shared.config.source_for(peer.floor), floor),
            media: SocketAddr::new(self.shared.config.source_for(peer.media), media),
        };
        let client = leg.latch.as_ref().map_or(leg.source.client, |latch| latch.declared);
        let towards = |it: &Upstream| addresses(self.network.ports(it.pair), it.peer().unwrap_or(client));
        Joined {
            key: LegKey(index),
            server: addresses(self.network.ports(leg.pair), client),
            upstream_local: leg.upstream.as_deref().map(towards),
            placement: self.placement_of(leg),
        }
    }

    pub(super) fn placement_of(&self, leg: &OwnedLeg) -> Placement {
        self.placement(leg, leg.source, leg.latch.is_some())
    }

    /// That of a leg on its ports, if it has this source.
    pub(super) fn placement(&self, leg: &OwnedLeg, source: Source, has_latch: bool) -> Placement {
        let latched = |channel: Channel| {
            Some(source.client[channel]).filter(|_| has_latch && !source.unlatched[channel as usize])
        };
        Placement {
            own: (leg.pair != Pair::SHARED).then(|| self.network.ports(leg.pair)),
            upstream: leg.upstream.as_ref().map(|upstream| self.network.ports(upstream.pair)),
            latched_floor: latched(Channel::Floor),
            latched_media: latched(Channel::Media),
            by_ssrc: Channel::BOTH.map(|channel| self.routes.last_at(leg.pair, channel, source).is_some()),
        }
    }
}

impl OwnedLeg {
    /// Its entry among the worker's declared addresses.
    fn claim(&self) -> Option<SocketAddr> {
        self.latch.as_ref().filter(|_| self.pair == Pair::SHARED).map(|latch| latch.declared.floor)
    }
}

/// An IPv4 socket cannot send to a mapped address, while a link-local one needs its scope.
pub(super) fn sendable(addresses: Addresses) -> Addresses {
    let unmapped =
        |address: SocketAddr| Some(canonical(address)).filter(SocketAddr::is_ipv4).unwrap_or(address);
    Addresses { floor: unmapped(addresses.floor), media: unmapped(addresses.media) }
}

pub(super) fn source_of(leg: &Leg) -> Source {
    Source { client: sendable(leg.client), ssrc: leg.participant.ssrc, unlatched: [leg.latch; 2] }
}

/// Gives a leg's settings to the participating function.
pub(super) fn introduce(participating: &mut mcptt_participating::Call, index: usize, leg: &Leg) {
    let mut client = mcptt_participating::Client::default();
    (client.profile, client.ack_bit) = (leg.participant.profile, leg.participant.ack_bit);
    client.amr_wb = leg.amr_wb;
    participating.join(LegId(index), client);
    participating.set_coverage(LegId(index), &leg.covered_by);
}

fn party_of(leg: &Leg) -> Party {
    Party { id: Arc::clone(&leg.id), user: Arc::clone(&leg.participant.user) }
}
