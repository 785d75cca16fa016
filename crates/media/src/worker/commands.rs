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
use super::learning::Learning;
use super::legs::{introduce, sendable};
use super::routes::Route;
use super::tethered::Tethered;
use crate::metrics::Dropped;
use crate::{Addresses, Berth, Error, Event, EventKind, Joined, Leg, LegKey, Plan, Settings};

impl Worker {
    pub(crate) fn create(
        &mut self,
        id: Arc<str>,
        serial: u64,
        mut settings: Settings,
        Plan { berths, is_resumed, .. }: Plan,
    ) -> Result<(CallKey, Vec<Joined>), Error> {
        // The cores come first, so that a panic in one leaves no route to a call that is not there.
        let (config, is_remote, tether) =
            (settings.controlling(), settings.is_remote, settings.tether.take());
        let mut participating = mcptt_participating::Call::new(config.ssrc, settings.participating());
        for (index, Berth { leg, .. }) in berths.iter().enumerate() {
            introduce(&mut participating, index, leg);
            if is_remote {
                participating.connect(LegId(index), &leg.participant.user);
            }
        }
        let members =
            berths.iter().enumerate().map(|(index, it)| (ParticipantId(index), it.leg.participant.clone()));
        let controlling =
            (!is_remote && tether.is_none()).then(|| Call::new(Instant::now(), config, members));

        let (index, mut legs) = (self.calls.vacant_key(), Slab::with_capacity(berths.len()));
        let attached = berths.into_iter().try_for_each(|berth| {
            self.attach(Route { call: index, leg: legs.vacant_key() }, berth)
                .map(|(owned, _)| _ = legs.insert(owned))
        });
        attached.inspect_err(|_| legs.iter().for_each(|(_, leg)| self.detach(leg)))?;
        let joined: Vec<_> = legs.iter().map(|(index, leg)| self.joined(index, leg)).collect();
        let learning = Learning::starting_at(config.first_sequence_number);
        let mut call = OwnedCall::new(id, serial, controlling, participating, legs, learning);
        call.urgencies.set = config.urgency;
        call.tethered = tether.map(|tether| Tethered::new(tether, config.ssrc, &call.legs).into());
        if !is_resumed {
            self.reporter.report(call.event(EventKind::CallCreated, None));
            for (leg, _) in &call.legs {
                self.reporter.report(call.event(EventKind::ParticipantJoined, Some(leg)));
            }
        }
        // In a cluster a call counts on its controlling node.
        self.shared.metrics.calls.add(call.tethered.is_none().into());
        self.calls.insert(call);
        self.load.members.fetch_add(1, Ordering::Relaxed);
        let key = CallKey { index, serial };
        self.call_mut(key)?;
        self.act_on_outputs(index, None);
        Ok((key, joined))
    }

    pub(crate) fn reconfigure(&mut self, key: CallKey, settings: Settings) -> Result<(), Error> {
        let (urgency, policy) = (settings.urgency, settings.policy.floor);
        let call = self.call_mut(key)?;
        call.urgencies.set = urgency;
        call.participating.reconfigure(settings.participating());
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
        self.end_conversations(index);
        self.take_down(index, None);
    }

    pub(super) fn end_conversations(&mut self, index: usize) {
        self.calls[index].participating.release();
        self.act_on_participating(index);
    }

    /// It asks nothing of the call's cores.
    pub(super) fn take_down(&mut self, index: usize, reason: Option<&'static str>) {
        let call = self.calls.remove(index);
        for (_, leg) in &call.legs {
            self.attempt(|worker| worker.detach(leg));
        }
        if let Some(armed) = call.armed {
            self.timers.remove(&(armed, index));
        }
        if call.backlogged {
            self.backlog.retain(|other| *other != index);
        }
        self.shared.metrics.calls.sub(call.tethered.is_none().into());
        self.shared.metrics.talkers.sub(call.talkers);
        self.load.members.fetch_sub(1, Ordering::Relaxed);
        self.shared.metrics.mbms_subchannels.sub(call.leases.len().try_into().unwrap_or_default());
        self.reporter.report(Event { reason, ..call.event(EventKind::CallReleased, None) });
    }

    pub(crate) fn join(&mut self, key: CallKey, berth: Berth) -> Result<Joined, Error> {
        let call = self.call_mut(key)?;
        let (id, is_remote) = (ParticipantId(call.legs.vacant_key()), call.is_relayed());
        let (owned, leg) = self.attach(Route { call: key.index, leg: id.0 }, berth)?;
        let joined = self.joined(id.0, &owned);
        let call = &mut self.calls[key.index];
        call.legs.insert(OwnedLeg { announced: call.outbox.latest, ..owned });
        call.tethered.as_mut().map(|tethered| tethered.legs.insert(leg.seat, id.0));
        introduce(&mut call.participating, id.0, &leg);
        if is_remote {
            call.participating.connect(LegId(id.0), &leg.participant.user);
        }
        self.reporter.report(call.event(EventKind::ParticipantJoined, Some(id.0)));
        self.if_local(key, |core, now| core.join(now, id, leg.participant))?;
        Ok(joined)
    }

    pub(crate) fn update(&mut self, key: CallKey, leg_key: LegKey, leg: Leg) -> Result<Joined, Error> {
        let route = self.route(key, leg_key)?;
        let is_new_user = self.calls[route.call].legs[route.leg].party.user != leg.participant.user;
        self.reattach(route, &leg)?;
        introduce(&mut self.calls[route.call].participating, route.leg, &leg);
        self.redirect(route, leg.upstream.map(sendable), is_new_user);
        self.if_local(key, |core, now| core.update(now, ParticipantId(route.leg), leg.participant))?;
        Ok(self.joined(route.leg, &self.calls[route.call].legs[route.leg]))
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
        call.tethered.as_mut().map(|tethered| tethered.legs.remove(&owned.seat));
        self.detach(&owned);
        self.calls[key.index].participating.leave(LegId(leg));
        self.note_vacated(owned.pair, owned.source);
        self.reporter.report(left);
        self.if_local(key, |core, now| core.leave(now, id))
    }

    pub(crate) fn listen(&mut self, key: CallKey, reports: Vec<(LegKey, Option<Tmgi>)>) -> Result<(), Error> {
        for (leg, tmgi) in reports {
            let route = self.route(key, leg)?;
            self.calls[route.call].participating.listen(LegId(route.leg), tmgi);
        }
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
        self.calls[key.index].follow_talkers();
        self.act_on_outputs(key.index, None);
        Ok(())
    }

    pub(crate) fn remind(&mut self, key: CallKey, leg: LegKey) -> Result<(), Error> {
        self.route(key, leg).map(|route| self.greet_again(route))
    }

    pub(super) fn route(&mut self, key: CallKey, LegKey(leg): LegKey) -> Result<Route, Error> {
        self.call_mut(key)?.legs.get(leg).ok_or(Refused::NoSuchParticipant)?;
        Ok(Route { call: key.index, leg })
    }

    /// Every command finds its call so, which also makes that the call that a panic ends.
    pub(super) fn call_mut(&mut self, CallKey { index, serial }: CallKey) -> Result<&mut OwnedCall, Error> {
        self.calls.get(index).filter(|call| call.serial == serial).ok_or(Error::Released)?;
        self.enter(index).or(Err(Error::Released))?;
        Ok(&mut self.calls[index])
    }
}
