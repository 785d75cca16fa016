//! What the control plane asks of a worker. Each command is done whole or not at all.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Instant, SystemTime};

use mcptt_controlling::{Call, ParticipantId, Refused};
use slab::Slab;

use super::Worker;
use super::call::{CallKey, OwnedCall, OwnedLeg};
use super::network::Pair;
use super::outbox::Outbox;
use super::routes::{Route, Source};
use crate::rate::RateLimit;
use crate::socket::canonical;
use crate::{Addresses, Channel, Error, EventKind, FloorState, Joined, Leg, LegKey, Party, Place};

impl Worker {
    pub(crate) fn create(
        &mut self,
        id: Arc<str>,
        serial: u64,
        config: mcptt_controlling::Config,
        new_legs: Vec<Leg>,
    ) -> Result<(CallKey, Vec<Joined>), Error> {
        let index = self.calls.vacant_key();
        let mut legs = Slab::with_capacity(new_legs.len());
        let attach = |leg| {
            let (owned, joined) = self.attach(Route { call: index, leg: legs.vacant_key() }, leg)?;
            legs.insert(owned);
            Ok(joined)
        };
        let joined: Result<Vec<_>, Error> = new_legs.iter().map(attach).collect();
        let joined = joined.inspect_err(|_| legs.iter().for_each(|(_, leg)| self.detach(leg)))?;

        let ids = || joined.iter().map(|joined| ParticipantId(joined.key.0));
        let core =
            Call::new(Instant::now(), config, ids().zip(new_legs.into_iter().map(|leg| leg.participant)));
        let call =
            OwnedCall { id, serial, core, legs, outbox: Outbox::default(), backlogged: false, armed: None };
        self.reporter.report(call.event(EventKind::CallCreated, None));
        ids().for_each(|id| self.reporter.report(call.event(EventKind::ParticipantJoined, Some(id))));
        self.calls.insert(call);
        self.shared.metrics.calls.inc();
        self.load.fetch_add(1, Ordering::Relaxed);
        self.act_on_outputs(index, None);
        Ok((CallKey { index, serial }, joined))
    }

    pub(crate) fn release(&mut self, key: CallKey) -> Result<(), Error> {
        self.call_mut(key)?;
        self.remove_call(key.index);
        Ok(())
    }

    pub(super) fn remove_call(&mut self, index: usize) {
        let call = self.calls.remove(index);
        call.legs.iter().for_each(|(_, leg)| self.detach(leg));
        if let Some(armed) = call.armed {
            self.timers.remove(&(armed, index));
        }
        if call.backlogged {
            self.backlog.retain(|other| *other != index);
        }
        self.shared.metrics.calls.dec();
        self.load.fetch_sub(1, Ordering::Relaxed);
        self.reporter.report(call.event(EventKind::CallReleased, None));
    }

    pub(crate) fn join(&mut self, key: CallKey, leg: Leg) -> Result<Joined, Error> {
        let id = ParticipantId(self.call_mut(key)?.legs.vacant_key());
        let (owned, joined) = self.attach(Route { call: key.index, leg: id.0 }, &leg)?;
        let call = &mut self.calls[key.index];
        call.legs.insert(OwnedLeg { announced: call.outbox.latest, ..owned });
        self.reporter.report(call.event(EventKind::ParticipantJoined, Some(id)));
        self.command(key, |core, now| core.join(now, id, leg.participant))?;
        Ok(joined)
    }

    pub(crate) fn update(&mut self, key: CallKey, leg_key: LegKey, leg: Leg) -> Result<Joined, Error> {
        let route = Route { call: key.index, leg: leg_key.0 };
        let owned = self.call_mut(key)?.legs.get(route.leg).ok_or(Refused::NoSuchParticipant)?;
        let (pair, old, new) = (owned.pair, owned.source, source_of(&leg));
        let server = self.server_addresses(pair, self.server_ips(&leg)?);
        if let Some(channel) = self.routes.clash(pair, route, new) {
            return Err(Error::Ambiguous(channel));
        }
        if new != old {
            self.routes.remove(pair, old);
            self.routes.insert(pair, route, new);
        }
        let owned = &mut self.calls[route.call].legs[route.leg];
        (owned.party, owned.source) = (party_of(&leg), new);
        self.command(key, |core, now| core.update(now, ParticipantId(route.leg), leg.participant))?;
        Ok(Joined { key: leg_key, server })
    }

    pub(crate) fn leave(&mut self, key: CallKey, LegKey(leg): LegKey) -> Result<(), Error> {
        let (call, id) = (self.call_mut(key)?, ParticipantId(leg));
        let left = call.event(EventKind::ParticipantLeft, Some(id));
        let owned = call.legs.try_remove(leg).ok_or(Refused::NoSuchParticipant)?;

        self.detach(&owned);
        self.reporter.report(left);
        self.command(key, |core, now| core.leave(now, id))
    }

    /// Gives a command to a call's core, and carries out what follows.
    pub(crate) fn command(
        &mut self,
        key: CallKey,
        command: impl FnOnce(&mut Call, Instant) -> Result<(), Refused>,
    ) -> Result<(), Error> {
        command(&mut self.call_mut(key)?.core, Instant::now())?;
        self.act_on_outputs(key.index, None);
        Ok(())
    }

    pub(crate) fn floor_state(&mut self, key: CallKey) -> Result<FloorState, Error> {
        let call = &*self.call_mut(key)?;
        let place = |participant, priority| Some(Place { party: call.party(participant)?, priority });
        let wall_time = |since: Instant| SystemTime::now() - since.elapsed();
        let talkers = call.core.talkers();
        Ok(FloorState {
            talkers: talkers
                .filter_map(|talker| {
                    Some((place(talker.participant, talker.priority)?, wall_time(talker.since)))
                })
                .collect(),
            revoking: call.core.talkers().any(|talker| talker.revoking),
            queue: call
                .core
                .queue()
                .filter_map(|queued| place(queued.participant, queued.priority))
                .collect(),
        })
    }

    fn call_mut(&mut self, key: CallKey) -> Result<&mut OwnedCall, Error> {
        self.calls.get_mut(key.index).filter(|call| call.serial == key.serial).ok_or(Error::Released)
    }

    /// Routes a new leg over the shared ports, or over its own if it could not be recognised there.
    fn attach(&mut self, route: Route, leg: &Leg) -> Result<(OwnedLeg, Joined), Error> {
        let (ips, source) = (self.server_ips(leg)?, source_of(leg));
        let pair = match self.routes.clash(Pair::SHARED, route, source) {
            None => Pair::SHARED,
            Some(_) => self.network.open().map_err(Error::NoPort)?,
        };
        self.routes.insert(pair, route, source);
        self.shared.metrics.participants.inc();
        self.load.fetch_add(1, Ordering::Relaxed);
        let (now, config) = (Instant::now(), &self.shared.config);
        let owned = OwnedLeg {
            party: party_of(leg),
            source,
            pair,
            floor_rate: RateLimit::new(now, config.floor_per_second),
            media_rate: RateLimit::new(now, config.media_per_second),
            announced: 0,
        };
        Ok((owned, Joined { key: LegKey(route.leg), server: self.server_addresses(pair, ips) }))
    }

    fn detach(&mut self, leg: &OwnedLeg) {
        self.routes.remove(leg.pair, leg.source);
        self.network.close(leg.pair);
        self.shared.metrics.participants.dec();
        self.load.fetch_sub(1, Ordering::Relaxed);
    }

    /// The server's IP address for each channel of a leg, if the leg can be served at all.
    fn server_ips(&self, leg: &Leg) -> Result<[IpAddr; 2], Error> {
        let check = |channel| {
            let address = canonical(leg.client[channel]);
            let ip = address.ip();
            let refuse = |reason| Error::BadAddress { participant: Arc::clone(&leg.id), channel, reason };
            if address.port() == 0 || ip.is_unspecified() || ip.is_multicast() || ip == IpAddr::from([255; 4])
            {
                return Err(refuse("must be one host's address, with a port other than 0"));
            }
            if self.shared.ports.is_own(address) {
                return Err(refuse("is one of the server's own ports"));
            }
            let other_family =
                "is of an IP version that the server has no address for; see media.bind and media.advertise";
            self.shared.config.address_for(ip).ok_or_else(|| refuse(other_family))
        };
        Ok([check(Channel::Floor)?, check(Channel::Media)?])
    }

    fn server_addresses(&self, pair: Pair, [floor, media]: [IpAddr; 2]) -> Addresses {
        Addresses {
            floor: SocketAddr::new(floor, self.network.port(pair, Channel::Floor)),
            media: SocketAddr::new(media, self.network.port(pair, Channel::Media)),
        }
    }
}

fn source_of(leg: &Leg) -> Source {
    // An IPv4 socket cannot send to a mapped address, while a link-local one needs its scope.
    let unmapped =
        |address: SocketAddr| Some(canonical(address)).filter(SocketAddr::is_ipv4).unwrap_or(address);
    let client = Addresses { floor: unmapped(leg.client.floor), media: unmapped(leg.client.media) };
    Source { client, ssrc: leg.participant.ssrc }
}

fn party_of(leg: &Leg) -> Party {
    Party { id: Arc::clone(&leg.id), user: Arc::clone(&leg.participant.user) }
}
