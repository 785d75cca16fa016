//! What the control plane asks of a worker. Each command is done whole or not at all.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use mcptt_controlling::{Call, ParticipantId, Refused};
use mcptt_participating::LegId;
use mcptt_wire::mcmc::Tmgi;

use super::call::{CallKey, Control, OwnedCall, TrunkControl};
use super::leg::{OwnedLeg, sendable};
use super::routes::Route;
use super::state::Worker;
use crate::metrics::Dropped;
use crate::{Addresses, Error, Event, EventKind, Joined, Leg, LegKey, Plan, PlannedLeg, Settings};

impl Worker {
    pub(crate) fn create(
        &mut self,
        id: Arc<str>,
        serial: u64,
        mut settings: Settings,
        Plan { legs: planned, is_resumed, .. }: Plan,
    ) -> Result<(CallKey, Vec<Joined>), Error> {
        // The cores come first, so that a panic in one leaves no route to a call that is not there.
        let config = settings.controlling();
        let legs = || planned.iter().map(PlannedLeg::leg).enumerate();
        let control = match settings.tether.take() {
            Some(sender) => {
                Control::OverTrunk(TrunkControl { sender, ssrc: config.ssrc, legs: <_>::default() })
            }
            None if settings.is_remote => Control::Relayed,
            None => {
                let members = legs().map(|(index, leg)| (ParticipantId(index), leg.participant.clone()));
                Control::Local(Call::new(Instant::now(), config, members))
            }
        };
        let mut call = OwnedCall::new(id, serial, control, settings);
        legs().for_each(|(index, leg)| call.introduce(index, leg));

        let index = self.calls.vacant_key();
        call.legs.reserve_exact(planned.len());
        for leg in planned {
            match self.attach(Route { call: index, leg: call.legs.vacant_key() }, leg) {
                Ok((leg, _)) => _ = call.legs.insert(leg),
                Err(error) => {
                    call.legs.iter().for_each(|(_, leg)| self.detach(leg));
                    return Err(error);
                }
            }
        }
        let joined = call.legs.iter().map(|(index, leg)| self.joined(index, leg)).collect();
        if !is_resumed {
            self.reporter.report(call.event(EventKind::CallCreated, None));
            for (leg, _) in &call.legs {
                self.reporter.report(call.event(EventKind::ParticipantJoined, Some(leg)));
            }
        }
        self.shared.metrics.calls.add(call.control.calls_counted());
        self.calls.insert(call);
        self.load.members.fetch_add(1, Ordering::Relaxed);
        let key = CallKey { index, serial };
        self.call_mut(key)?;
        self.act_on_outputs(index, None);
        Ok((key, joined))
    }

    pub(crate) fn reconfigure(&mut self, key: CallKey, settings: Settings) -> Result<(), Error> {
        let urgency = settings.urgency;
        let policy = settings.policy.floor;
        let call = self.call_mut(key)?;
        call.urgencies.configured = urgency;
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

    /// Removes a call without calling its cores, which may have panicked.
    pub(super) fn take_down(&mut self, index: usize, reason: Option<&'static str>) {
        let mut call = self.calls.remove(index);
        for (_, leg) in &call.legs {
            self.attempt(|worker| worker.detach(leg));
        }
        if let Some(armed) = call.armed {
            self.timers.remove(&(armed, index));
        }
        if call.backlogged {
            self.backlog.retain(|other| *other != index);
        }
        self.shared.metrics.calls.sub(call.control.calls_counted());
        self.shared.talkers.update(&mut call.talkers, 0);
        self.load.members.fetch_sub(1, Ordering::Relaxed);
        self.shared.metrics.mbms_subchannels.sub(call.leases.0.len().try_into().unwrap_or_default());
        self.reporter.report(Event { reason, ..call.event(EventKind::CallReleased, None) });
    }

    pub(crate) fn join(&mut self, key: CallKey, planned: PlannedLeg) -> Result<Joined, Error> {
        let index = self.call_mut(key)?.legs.vacant_key();
        let (owned, leg) = self.attach(Route { call: key.index, leg: index }, planned)?;
        let joined = self.joined(index, &owned);
        let call = &mut self.calls[key.index];
        call.legs.insert(OwnedLeg { announced: call.outbox.latest, ..owned });
        call.introduce(index, &leg);
        self.reporter.report(call.event(EventKind::ParticipantJoined, Some(index)));
        self.if_local(key, |core, now| core.join(now, ParticipantId(index), leg.participant))?;
        Ok(joined)
    }

    pub(crate) fn update(&mut self, key: CallKey, leg_key: LegKey, leg: Leg) -> Result<Joined, Error> {
        let route = self.route(key, leg_key)?;
        let is_new_user = self.leg(route).options.party.user != leg.participant.user;
        self.reattach(route, &leg)?;
        leg.configure(&mut self.calls[route.call].participating, LegId(route.leg));
        self.redirect(route, leg.upstream.map(sendable), is_new_user);
        self.if_local(key, |core, now| core.update(now, ParticipantId(route.leg), leg.participant))?;
        Ok(self.joined(route.leg, self.leg(route)))
    }

    /// Points a relayed leg at its controlling function, and relays the datagrams that have come from there early.
    fn redirect(&mut self, route: Route, peer: Option<Addresses>, is_new_user: bool) {
        let call = &mut self.calls[route.call];
        let OwnedLeg { upstream: Some(upstream), options, .. } = &mut call.legs[route.leg] else { return };
        if upstream.peer() == peer && !is_new_user {
            return;
        }
        call.participating.connect(LegId(route.leg), &options.party.user);
        let (early, from_others) = upstream.set_peer(peer);
        self.shared.metrics.dropped.add(Dropped::UnknownSource, from_others);
        for datagram in early {
            let result = self.accept_downlink(route, Instant::now(), Some(&datagram));
            self.count_drop(result);
        }
        self.serve_downlink();
    }

    pub(crate) fn leave(&mut self, key: CallKey, LegKey(leg): LegKey) -> Result<(), Error> {
        self.flush_held();
        let call = self.call_mut(key)?;
        let left = call.event(EventKind::ParticipantLeft, Some(leg));
        let owned = call.legs.try_remove(leg).ok_or(Refused::NoSuchParticipant)?;
        if let Control::OverTrunk(trunk) = &mut call.control {
            trunk.legs.remove(&owned.member);
        }
        self.detach(&owned);
        self.calls[key.index].participating.leave(LegId(leg));
        self.note_vacated(owned.pair, owned.source);
        self.reporter.report(left);
        self.if_local(key, |core, now| core.leave(now, ParticipantId(leg)))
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
        self.call_mut(key)?.control.local().ok_or(Error::Remote)?;
        self.if_local(key, command)
    }

    /// Like [`command`](Self::command), but a call that is controlled elsewhere skips the command instead of failing.
    fn if_local(
        &mut self,
        key: CallKey,
        command: impl FnOnce(&mut Call, Instant) -> Result<(), Refused>,
    ) -> Result<(), Error> {
        let is_exhausted = self.shared.talkers.is_at_limit();
        if let Control::Local(core) = &mut self.call_mut(key)?.control {
            core.set_exhausted(is_exhausted);
            command(core, Instant::now())?;
        }
        self.calls[key.index].follow_talkers();
        self.act_on_outputs(key.index, None);
        Ok(())
    }

    pub(crate) fn remind(&mut self, key: CallKey, leg: LegKey) -> Result<(), Error> {
        self.route(key, leg).map(|route| self.remind_leg(route))
    }

    pub(super) fn route(&mut self, key: CallKey, LegKey(leg): LegKey) -> Result<Route, Error> {
        self.call_mut(key)?.legs.get(leg).ok_or(Refused::NoSuchParticipant)?;
        Ok(Route { call: key.index, leg })
    }

    /// Finds a command's call, and [enters](Self::enter) it, so that a panic ends this call.
    pub(super) fn call_mut(&mut self, CallKey { index, serial }: CallKey) -> Result<&mut OwnedCall, Error> {
        self.calls.get(index).filter(|call| call.serial == serial).ok_or(Error::Released)?;
        self.enter(index).or(Err(Error::Released))?;
        Ok(&mut self.calls[index])
    }
}
