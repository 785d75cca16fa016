//! What the control plane asks of a worker. Each command is done whole or not at all.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use mcptt_controlling::{Call, ParticipantId, Refused};
use mcptt_participating::LegId;
use mcptt_wire::mcmc::Tmgi;
use slab::Slab;

use super::Worker;
use super::call::{CallKey, OwnedCall, OwnedLeg};
use super::legs::{client_of, sendable};
use super::routes::Route;
use crate::metrics::Dropped;
use crate::{Addresses, Error, EventKind, Joined, Leg, LegKey, Settings};

impl Worker {
    pub(crate) fn create(
        &mut self,
        id: Arc<str>,
        serial: u64,
        settings: Settings,
        new_legs: Vec<Leg>,
    ) -> Result<(CallKey, Vec<Joined>), Error> {
        let (index, is_remote) = (self.calls.vacant_key(), settings.is_remote);
        let mut legs = Slab::with_capacity(new_legs.len());
        let attach = |leg| {
            let (owned, joined) =
                self.attach(Route { call: index, leg: legs.vacant_key() }, leg, is_remote)?;
            legs.insert(owned);
            Ok(joined)
        };
        let joined: Result<Vec<_>, Error> = new_legs.iter().map(attach).collect();
        let joined = joined.inspect_err(|_| legs.iter().for_each(|(_, leg)| self.detach(leg)))?;

        let (ssrc, ids) = (fastrand::u32(..), || joined.iter().map(|joined| ParticipantId(joined.key.0)));
        let config = settings.controlling(ssrc);
        let mut participating = mcptt_participating::Call::new(ssrc, settings.participating());
        for (ParticipantId(index), leg) in ids().zip(&new_legs) {
            participating.join(LegId(index), client_of(leg));
            if is_remote {
                participating.connect(LegId(index), &leg.participant.user);
            }
        }
        let members = ids().zip(new_legs.into_iter().map(|leg| leg.participant));
        let controlling = (!is_remote).then(|| Call::new(Instant::now(), config, members));
        let call = OwnedCall::new(id, serial, controlling, participating, legs);
        self.reporter.report(call.event(EventKind::CallCreated, None));
        ids().for_each(|id| self.reporter.report(call.event(EventKind::ParticipantJoined, Some(id.0))));
        self.calls.insert(call);
        self.shared.metrics.calls.inc();
        self.load.fetch_add(1, Ordering::Relaxed);
        self.act_on_outputs(index, None);
        Ok((CallKey { index, serial }, joined))
    }

    pub(crate) fn reconfigure(&mut self, key: CallKey, settings: Settings) -> Result<(), Error> {
        let (urgency, policy) = (settings.urgency, settings.policy.floor);
        self.call_mut(key)?.participating.reconfigure(settings.participating());
        self.if_local(key, |core, now| {
            core.reconfigure(now, urgency, policy);
            Ok(())
        })
    }

    pub(crate) fn release(&mut self, key: CallKey) -> Result<(), Error> {
        self.call_mut(key)?;
        self.flush_held();
        self.remove_call(key.index);
        Ok(())
    }

    pub(super) fn remove_call(&mut self, index: usize) {
        self.calls[index].participating.release();
        self.act_on_participating(index);
        let call = self.calls.remove(index);
        call.legs.iter().for_each(|(_, leg)| self.detach(leg));
        if let Some(armed) = call.armed {
            self.timers.remove(&(armed, index));
        }
        if call.backlogged {
            self.backlog.retain(|other| *other != index);
        }
        self.shared.metrics.calls.dec();
        self.shared.metrics.talkers.sub(call.talkers);
        self.load.fetch_sub(1, Ordering::Relaxed);
        self.reporter.report(call.event(EventKind::CallReleased, None));
    }

    pub(crate) fn join(&mut self, key: CallKey, leg: Leg) -> Result<Joined, Error> {
        let call = self.call_mut(key)?;
        let (id, is_remote) = (ParticipantId(call.legs.vacant_key()), call.controlling.is_none());
        let (owned, joined) = self.attach(Route { call: key.index, leg: id.0 }, &leg, is_remote)?;
        let call = &mut self.calls[key.index];
        call.legs.insert(OwnedLeg { announced: call.outbox.latest, ..owned });
        call.participating.join(LegId(id.0), client_of(&leg));
        if is_remote {
            call.participating.connect(LegId(id.0), &leg.participant.user);
        }
        self.reporter.report(call.event(EventKind::ParticipantJoined, Some(id.0)));
        self.if_local(key, |core, now| core.join(now, id, leg.participant))?;
        Ok(joined)
    }

    pub(crate) fn update(&mut self, key: CallKey, leg_key: LegKey, leg: Leg) -> Result<Joined, Error> {
        let route = Route { call: key.index, leg: leg_key.0 };
        let owned = self.call_mut(key)?.legs.get(route.leg).ok_or(Refused::NoSuchParticipant)?;
        let (is_new_user, ips) = (owned.party.user != leg.participant.user, self.own_ips(&leg)?);
        self.reattach(route, &leg)?;
        self.calls[route.call].participating.join(LegId(route.leg), client_of(&leg));
        self.redirect(route, leg.upstream.map(sendable), is_new_user);
        self.if_local(key, |core, now| core.update(now, ParticipantId(route.leg), leg.participant))?;
        Ok(self.joined(route, &self.calls[route.call].legs[route.leg], ips))
    }

    /// Points a relayed leg at its controlling function, and relays what that has already sent.
    fn redirect(&mut self, route: Route, peer: Option<Addresses>, is_new_user: bool) {
        let call = &mut self.calls[route.call];
        let OwnedLeg { upstream: Some(upstream), party, .. } = &mut call.legs[route.leg] else { return };
        if upstream.peer() == peer && !is_new_user {
            return;
        }
        call.participating.connect(LegId(route.leg), &party.user);
        let (early, strangers) = upstream.set_peer(peer);
        self.shared.metrics.dropped.add(Dropped::UnknownSource, strangers);
        for datagram in early {
            let result = self.accept_downlink(route, Instant::now(), Some(&datagram));
            self.count_drop(result);
        }
        self.serve_downlink();
    }

    pub(crate) fn leave(&mut self, key: CallKey, LegKey(leg): LegKey) -> Result<(), Error> {
        self.flush_held();
        let (call, id) = (self.call_mut(key)?, ParticipantId(leg));
        let left = call.event(EventKind::ParticipantLeft, Some(id.0));
        let owned = call.legs.try_remove(leg).ok_or(Refused::NoSuchParticipant)?;
        call.participating.leave(LegId(leg));
        self.detach(&owned);
        self.reporter.report(left);
        self.if_local(key, |core, now| core.leave(now, id))
    }

    pub(crate) fn listen(
        &mut self,
        key: CallKey,
        LegKey(leg): LegKey,
        tmgi: Option<Tmgi>,
    ) -> Result<(), Error> {
        let call = self.call_mut(key)?;
        call.legs.get(leg).ok_or(Refused::NoSuchParticipant)?;
        call.participating.listen(LegId(leg), tmgi);
        self.act_on_outputs(key.index, None);
        Ok(())
    }

    /// Gives a command to a call's controlling function, and carries out what follows.
    pub(crate) fn command(
        &mut self,
        key: CallKey,
        command: impl FnOnce(&mut Call, Instant) -> Result<(), Refused>,
    ) -> Result<(), Error> {
        self.call_mut(key)?.controlling.as_ref().ok_or(Error::Remote)?;
        self.if_local(key, command)
    }

    /// The same for a change that a relayed call makes without one.
    fn if_local(
        &mut self,
        key: CallKey,
        command: impl FnOnce(&mut Call, Instant) -> Result<(), Refused>,
    ) -> Result<(), Error> {
        let is_exhausted = self.is_exhausted();
        if let Some(core) = &mut self.call_mut(key)?.controlling {
            core.set_exhausted(is_exhausted);
            command(core, Instant::now())?;
        }
        self.act_on_outputs(key.index, None);
        Ok(())
    }

    pub(super) fn call_mut(&mut self, key: CallKey) -> Result<&mut OwnedCall, Error> {
        self.calls.get_mut(key.index).filter(|call| call.serial == key.serial).ok_or(Error::Released)
    }
}
