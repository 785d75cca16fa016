//! Giving a leg its ports and its routes, and taking them back.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::Worker;
use super::call::OwnedLeg;
use super::latch::Latch;
use super::network::Pair;
use super::routes::{Route, Source};
use super::upstream::Upstream;
use crate::rate::RateLimit;
use crate::socket::canonical;
use crate::{Addresses, Channel, Error, Joined, Leg, LegKey, Party};

/// The server's IP address for each [`Channel`], on both sides of a leg.
#[derive(Debug, Clone, Copy)]
pub(super) struct OwnIps {
    client: [IpAddr; 2],
    upstream: [IpAddr; 2],
}

impl Worker {
    /// Routes a new leg over the shared ports, or over its own if it could not be recognised there.
    pub(super) fn attach(
        &mut self,
        route: Route,
        leg: &Leg,
        is_remote: bool,
    ) -> Result<(OwnedLeg, Joined), Error> {
        let (ips, source) = (self.own_ips(leg)?, source_of(leg));
        // One radio declares the same address in each of its calls, and could latch only one on the same ports.
        let is_declared = self.declared.contains(&source.client.floor)
            || leg.latch
                && self
                    .routes
                    .clash(Pair::SHARED, route, Source { unlatched: [false; 2], ..source })
                    .is_some();
        let pair = match self.routes.clash(Pair::SHARED, route, source) {
            None if !is_declared => Pair::SHARED,
            _ => self.network.open().map_err(Error::NoPort)?,
        };
        let upstream = is_remote.then(|| self.network.open()).transpose();
        let upstream = upstream.inspect_err(|_| self.network.close(pair)).map_err(Error::NoPort)?;
        self.routes.insert(pair, route, source);
        self.upstreams.extend(upstream.map(|pair| (pair, route)));
        self.shared.metrics.participants.inc();
        self.load.fetch_add(1, Ordering::Relaxed);
        let (now, config) = (Instant::now(), &self.shared.config);
        let owned = OwnedLeg {
            party: party_of(leg),
            source,
            latch: leg.latch.then(|| Box::new(Latch { declared: source.client, moved: None })),
            pair,
            profile: leg.participant.profile,
            payload_type: leg.payload_type,
            is_paused: false,
            upstream: upstream.map(|pair| Box::new(Upstream::new(pair, leg.upstream.map(sendable)))),
            floor_rate: RateLimit::new(now, config.floor_per_second),
            media_rate: RateLimit::new(now, config.media_per_second),
            announced: 0,
        };
        self.declared.extend(owned.claim());
        let joined = self.joined(route, &owned, ips);
        Ok((owned, joined))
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
        self.load.fetch_sub(1, Ordering::Relaxed);
    }

    /// Gives a leg its new addresses and settings. What it has latched stands unless they say that it has moved.
    pub(super) fn reattach(&mut self, route: Route, leg: &Leg) -> Result<(), Error> {
        let (owned, mut new) = (&mut self.calls[route.call].legs[route.leg], source_of(leg));
        let before = owned.latch.as_deref().copied();
        let mut latch = before
            .filter(|latch| latch.declared == new.client)
            .unwrap_or(Latch { declared: new.client, moved: None });
        if before.map_or(owned.source.client, |it| it.declared) != new.client {
            latch.moved = Some((owned.source.client, Instant::now()));
        } else if leg.latch && before.is_some() && new.ssrc == owned.source.ssrc {
            new = owned.source;
        }
        if let Some(channel) = self.routes.clash(owned.pair, route, new) {
            return Err(Error::Ambiguous(channel));
        }
        if new != owned.source {
            self.routes.remove(owned.pair, owned.source);
            self.routes.insert(owned.pair, route, new);
        }
        owned.claim().map(|address| self.declared.remove(&address));
        (owned.party, owned.source, owned.latch) = (party_of(leg), new, leg.latch.then(|| Box::new(latch)));
        (owned.profile, owned.payload_type) = (leg.participant.profile, leg.payload_type);
        self.declared.extend(owned.claim());
        Ok(())
    }

    /// Fails if the leg cannot be served at all.
    pub(super) fn own_ips(&self, leg: &Leg) -> Result<OwnIps, Error> {
        let check = |address: SocketAddr, field| {
            let address = canonical(address);
            let refuse = |reason| Error::BadAddress { participant: Arc::clone(&leg.id), field, reason };
            if let Some(reason) = self.shared.ports.refusal(address) {
                return Err(refuse(reason));
            }
            let other_family =
                "is of an IP version that the server has no address for; see media.bind and media.advertise";
            self.shared.config.address_for(address.ip()).ok_or_else(|| refuse(other_family))
        };
        let client = [check(leg.client.floor, "floor")?, check(leg.client.media, "media")?];
        let upstream = match leg.upstream {
            Some(peer) => [check(peer.floor, "upstream.floor")?, check(peer.media, "upstream.media")?],
            None => client,
        };
        Ok(OwnIps { client, upstream })
    }

    pub(super) fn joined(&self, route: Route, leg: &OwnedLeg, ips: OwnIps) -> Joined {
        let addresses = |pair, [floor, media]: [IpAddr; 2]| Addresses {
            floor: SocketAddr::new(floor, self.network.port(pair, Channel::Floor)),
            media: SocketAddr::new(media, self.network.port(pair, Channel::Media)),
        };
        Joined {
            key: LegKey(route.leg),
            server: addresses(leg.pair, ips.client),
            upstream_local: leg.upstream.as_ref().map(|upstream| addresses(upstream.pair, ips.upstream)),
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

fn source_of(leg: &Leg) -> Source {
    Source { client: sendable(leg.client), ssrc: leg.participant.ssrc, unlatched: [leg.latch; 2] }
}

pub(super) fn client_of(leg: &Leg) -> mcptt_participating::Client {
    let mut client = mcptt_participating::Client::default();
    (client.profile, client.ack_bit) = (leg.participant.profile, leg.participant.ack_bit);
    client
}

fn party_of(leg: &Leg) -> Party {
    Party { id: Arc::clone(&leg.id), user: Arc::clone(&leg.participant.user) }
}
