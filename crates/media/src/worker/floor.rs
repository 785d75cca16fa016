//! The floor path: datagrams into a call's controlling function, and its messages and events out.

use std::time::Instant;

use mcptt_controlling::{Audience, Call, Event as Decision, ParticipantId, Received, Refused, Transmit};
use mcptt_udp::{Envelope, Inbox};
use mcptt_wire::mcpt::{self, Kind};
use mcptt_wire::rtp::Datagram;
use mcptt_wire::{Message, Packet, Skipped};

use super::call::left_out;
use super::network::Pair;
use super::routes::Route;
use super::{TURN, Worker};
use crate::Channel;
use crate::decisions::describe;
use crate::metrics::{Carried, Dropped};

const FLOOD_BATCHES: usize = 4;

impl Worker {
    /// Serves one batch from each readable floor socket, and a few more from one that is flooded. Refusing a datagram
    /// costs little, and a buffer that overflows loses anyone's.
    pub(super) fn serve_floor(&mut self, inbox: &mut Inbox) {
        for _ in 0..self.network.unread(Channel::Floor).clamp(FLOOD_BATCHES, TURN) {
            let Some(pair) = self.network.receive(Channel::Floor, inbox) else { break };
            while let Some((envelope, payload)) = inbox.take() {
                let result = self.isolate(|worker| worker.on_floor_datagram(pair, envelope, payload));
                self.count_drop(result);
            }
        }
        self.serve_downlink();
        self.serve_announcements();
    }

    pub(super) fn count_drop(&self, result: Result<(), Dropped>) {
        if let Err(reason) = result {
            self.shared.metrics.dropped.add(reason, 1);
        }
    }

    fn on_floor_datagram(
        &mut self,
        pair: Pair,
        envelope: Envelope,
        payload: Option<&[u8]>,
    ) -> Result<(), Dropped> {
        self.latch(pair, Channel::Floor, envelope, payload)?;
        let Some(call) = self.routes.call(pair, Channel::Floor, envelope.source) else {
            let route = *self.upstreams.get(&pair).ok_or(Dropped::UnknownSource)?;
            return self.on_downlink(route, envelope, payload);
        };
        self.enter(call)?;
        let (ssrc, payload) = check_rtcp(payload)?;
        // It is authenticated before it counts against the leg's rate, which a forger could else use up.
        let sender = self.routes.find(pair, Channel::Floor, envelope.source, ssrc);
        let protection = sender.and_then(|route| self.calls[call].legs[route.leg].protection.as_mut());
        let opened = protection.map(|protection| protection.open(envelope.arrival, payload)).transpose()?;
        let (proven, payload) = (sender.filter(|_| opened.is_some()), opened.as_deref().unwrap_or(payload));
        if self.calls[call].is_relayed() {
            return self.on_uplink(pair, envelope, payload, proven);
        }
        for packet in mcptt_wire::packets(payload) {
            let result = packet
                .map_err(|_| Dropped::Malformed)
                .and_then(|packet| self.on_floor_packet(pair, envelope, packet, proven));
            self.count_drop(result);
        }
        Ok(())
    }

    /// Legs may share an address, and one datagram may have packets for several. A key speaks for its own leg alone.
    pub(super) fn check_sender(&self, route: Option<Route>, proven: Option<Route>) -> Result<Route, Dropped> {
        let route =
            route.filter(|route| proven.is_none_or(|it| it == *route)).ok_or(Dropped::UnknownSource)?;
        let is_keyed = self.calls[route.call].legs[route.leg].protection.is_some();
        if is_keyed && proven.is_none() { Err(Dropped::Unprotected) } else { Ok(route) }
    }

    fn on_floor_packet(
        &mut self,
        pair: Pair,
        Envelope { source, arrival, .. }: Envelope,
        packet: Packet<'_>,
        proven: Option<Route>,
    ) -> Result<(), Dropped> {
        let route = packet.app_ssrc().and_then(|ssrc| self.routes.find(pair, Channel::Floor, source, ssrc));
        let profile = route.map(|route| self.calls[route.call].legs[route.leg].profile);
        let mut message = floor_message(packet.decode_from(profile.unwrap_or_default()))?;
        let (route, is_exhausted) = (self.check_sender(route, proven)?, self.is_exhausted());
        let call = &mut self.calls[route.call];
        if !call.legs[route.leg].floor_rate.admit(arrival, self.shared.config.floor_per_second) {
            return Err(Dropped::RateLimited);
        }
        self.shared.metrics.floor_in.add(message.kind, 1);
        call.trace.received(
            call.legs[route.leg].as_peer(),
            self.network.ends((pair, source)),
            packet.bytes(),
        );
        let is_completed = call.legs[route.leg].claims.complete(&mut message);
        if call.tethered.is_some() {
            let completed = is_completed.then(|| message.encode().ok()).flatten();
            self.pass_on(route, arrival, completed.as_deref().unwrap_or(packet.bytes()));
            return Ok(());
        }
        let (time, is_request) = (Received { now: Instant::now(), arrival }, message.kind == Kind::Request);
        let core = call.controlling.as_mut().ok_or(Dropped::Unexpected)?;
        core.set_exhausted(is_exhausted);
        let result = core.handle_message(time, ParticipantId(route.leg), &message);
        if is_request {
            call.participating
                .handle_request(time.now, &mut call.leases.pool(&self.shared.bearers, &call.id));
        }
        self.act_on_outputs(route.call, is_request.then_some(arrival));
        result.map_err(|refused| {
            if refused == Refused::NotAuthorised { Dropped::NotAuthorised } else { Dropped::Unexpected }
        })
    }

    /// Whether the node has its limit of talkers. Workers that grant at the same moment may pass it by one each.
    pub(super) fn is_exhausted(&self) -> bool {
        self.shared
            .config
            .talkers
            .is_some_and(|limit| self.shared.metrics.talkers.get() >= limit.get().into())
    }

    /// Carries out what a call's cores want after an input. If that was T4, the call may be gone afterwards.
    pub(super) fn act_on_outputs(&mut self, index: usize, requested: Option<Instant>) {
        self.count_talkers(index);
        self.act_on_participating(index);
        while let Some(transmit) = self.calls[index].controlling.as_mut().and_then(Call::poll_transmit) {
            self.send_decision(index, &transmit);
            self.calls[index].follow_talkers();
            if let Some(number) = transmit.message.sequence_number() {
                self.note_number(index, number);
            }
            if let Some(requested) = requested.filter(|_| transmit.message.kind == Kind::Granted) {
                self.shared.metrics.grant_seconds.observe(requested.elapsed().as_secs_f64());
            }
        }
        while let Some(decision) = self.calls[index].controlling.as_mut().and_then(Call::poll_event) {
            if decision == Decision::Released {
                return self.remove_call(index);
            }
            self.report(index, decision);
        }
        self.arm(index);
    }

    fn report(&mut self, index: usize, decision: Decision) {
        let call = &mut self.calls[index];
        if let Decision::MediaFlow { participant: ParticipantId(leg), resumes } = decision
            && let Some(leg) = call.legs.get_mut(leg)
        {
            leg.is_paused = !resumes;
        }
        let party = |ParticipantId(leg)| call.legs.get(leg).map(|leg| leg.party.clone());
        if let Some(event) = describe(decision, |kind| call.event(kind, None), party, &self.shared.metrics) {
            self.reporter.report(event);
        }
    }

    fn count_talkers(&mut self, index: usize) {
        let call = &mut self.calls[index];
        let talkers =
            call.controlling.as_ref().and_then(|core| core.talkers().len().try_into().ok()).unwrap_or(0);
        if talkers != call.talkers {
            self.shared.metrics.talkers.add(talkers - std::mem::replace(&mut call.talkers, talkers));
        }
    }

    fn send_decision(&mut self, index: usize, Transmit { to, message, .. }: &Transmit) {
        // The core denies the floor to a user that it could not name, so this is not expected to fail.
        match message.encode() {
            Ok(datagram) => self.send_message(index, *to, message.kind, datagram),
            Err(_) => self.count_drop(Err(Dropped::SendFailed)),
        }
    }

    /// Sends a message for one client. A fan-out goes on the subchannels, and starts on the others with one batch.
    pub(super) fn send_message(&mut self, index: usize, to: Audience, kind: Kind, datagram: Vec<u8>) {
        let (call, metrics) = (&mut self.calls[index], &*self.shared.metrics);
        if let Audience::One(ParticipantId(leg)) = to {
            return call.send_to_client(leg, &datagram, &mut self.network);
        }
        let coverage = call.participating.handle_announcement(
            Instant::now(),
            &datagram,
            left_out(to),
            &mut call.leases.pool(&self.shared.bearers, &call.id),
        );
        metrics.mbms_duplicates.add(Carried::Floor, coverage.saved());
        call.announce(kind, datagram, to, coverage, &self.network);
        self.act_on_participating(index);
        self.send_batch(index);
    }

    /// Sends one batch of a call's floor messages, and leaves the rest to the backlog.
    pub(super) fn send_batch(&mut self, index: usize) {
        let call = &mut self.calls[index];
        call.send_batch(&mut self.network);
        if !call.outbox.is_empty() && !std::mem::replace(&mut call.backlogged, true) {
            self.backlog.push_back(index);
        }
    }

    pub(super) fn serve_backlog(&mut self) {
        if let Some(index) = self.backlog.pop_front() {
            self.isolate_call(index, |worker| {
                worker.calls[index].backlogged = false;
                worker.send_batch(index);
            });
        }
    }
}

/// A payload that is RTCP or SRTCP, with its first SSRC, or why it is dropped from a floor port.
pub(super) fn check_rtcp(payload: Option<&[u8]>) -> Result<(u32, &[u8]), Dropped> {
    let payload = payload.ok_or(Dropped::TooLarge)?;
    match Datagram::classify(payload) {
        Datagram::Rtcp { ssrc } => Ok((ssrc, payload)),
        Datagram::Voice(_) => Err(Dropped::WrongPort),
        Datagram::KeepAlive { .. } => Err(Dropped::KeepAlive),
        _ => Err(Dropped::Malformed),
    }
}

/// The floor message in an RTCP packet, or why it is dropped.
pub(super) fn floor_message(packet: Result<Message, Skipped>) -> Result<mcpt::Message, Dropped> {
    match packet {
        Ok(Message::Floor(message)) => Ok(message),
        Ok(_) | Err(Skipped::UnknownName | Skipped::UnknownSubtype) => Err(Dropped::UnknownMessage),
        Err(Skipped::NotApp) => Err(Dropped::KeepAlive),
        Err(_) => Err(Dropped::Malformed),
    }
}
