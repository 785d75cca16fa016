//! The floor path: datagrams into a call's controlling function, and its messages and events out.

use std::time::Instant;

use mcptt_controlling::{Audience, Call, Event as Decision, ParticipantId, Received, Refused, Transmit};
use mcptt_udp::{Envelope, Inbox};
use mcptt_wire::mcpt::{self, Kind};
use mcptt_wire::rtp::Datagram;
use mcptt_wire::{Message, Packet, Skipped};

use super::call::Control;
use super::network::Pair;
use super::outbox::left_out;
use super::routes::Route;
use super::state::{TURN, Worker};
use crate::Channel;
use crate::decisions::describe;
use crate::metrics::{Carried, Dropped};

const FLOOD_BATCHES: usize = 4;

/// The origin of a client's floor datagram.
#[derive(Debug, Clone, Copy)]
pub(super) struct Origin {
    pub(super) pair: Pair,
    pub(super) envelope: Envelope,
    /// The SSRC of the datagram's first packet, and the leg that has that SSRC at the source address.
    first: Option<(u32, Route)>,
    /// That leg's key has opened the datagram.
    is_authentic: bool,
}

impl Worker {
    /// Serves one batch from each readable floor socket, and a few more from a flooded socket. Refusing a datagram
    /// costs little, whereas an overflowing buffer loses anyone's datagrams.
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
        let rtcp = check_rtcp(payload);
        let look_up = |worker: &Self| {
            let occupants = worker.routes.at(pair, Channel::Floor, envelope.source)?;
            Some((occupants.call(), rtcp.ok().and_then(|(ssrc, _)| Some((ssrc, occupants.find(ssrc)?)))))
        };
        let mut found = look_up(self);
        if self.may_latch(found.and_then(|(_, first)| first)) {
            self.latch(pair, Channel::Floor, envelope, payload)?;
            found = look_up(self);
        }
        let Some((call, first)) = found else {
            let route = *self.upstreams.get(&pair).ok_or(Dropped::UnknownSource)?;
            return self.on_downlink(route, envelope, payload);
        };
        self.enter(call)?;
        let (_, payload) = rtcp?;
        // Authentication comes before the rate limit, or a forger could use up the leg's rate.
        let protection = first.and_then(|(_, route)| self.leg_mut(route).options.protection.as_mut());
        let opened = protection.map(|protection| protection.open(envelope.arrival, payload)).transpose()?;
        let origin = Origin { pair, envelope, first, is_authentic: opened.is_some() };
        let payload = opened.as_deref().unwrap_or(payload);
        if self.calls[call].control.is_relayed() {
            return self.on_uplink(origin, payload);
        }
        for packet in mcptt_wire::packets(payload) {
            let result = packet.or(Err(Dropped::Malformed)).and_then(|it| self.on_floor_packet(origin, it));
            self.count_drop(result);
        }
        Ok(())
    }

    /// The leg that has sent a packet with this SSRC. Legs may share an address, so one datagram may hold packets
    /// of several. But a key speaks only for its own leg, and a leg with a key must use it.
    pub(super) fn sender(&self, origin: Origin, ssrc: u32) -> Result<Route, Dropped> {
        if let Some((_, route)) = origin.first.filter(|(first, _)| *first == ssrc) {
            return Ok(route);
        }
        match self.routes.find(origin.pair, Channel::Floor, origin.envelope.source, ssrc) {
            Some(route) if origin.first.is_some_and(|(_, first)| first == route) => Ok(route),
            Some(route) if !origin.is_authentic => {
                self.leg(route).options.protection.as_ref().map_or(Ok(route), |_| Err(Dropped::Unprotected))
            }
            _ => Err(Dropped::UnknownSource),
        }
    }

    fn on_floor_packet(&mut self, origin: Origin, packet: Packet<'_>) -> Result<(), Dropped> {
        let Envelope { source, arrival, .. } = origin.envelope;
        let route =
            packet.app_ssrc().ok_or(Dropped::UnknownSource).and_then(|ssrc| self.sender(origin, ssrc));
        let profile = route.map(|route| self.leg(route).options.profile).unwrap_or_default();
        let mut message = floor_message(packet.decode_from(profile))?;
        let route = route?;
        let call = &mut self.calls[route.call];
        let leg = &mut call.legs[route.leg];
        if !leg.floor_rate.admit(arrival, self.intervals.floor) {
            return Err(Dropped::RateLimited);
        }
        self.shared.metrics.floor_in.add(message.kind, 1);
        call.trace.received(leg.as_peer(), self.network.ends((origin.pair, source)), packet.bytes());
        let had_track_info = leg.options.remove_track_info(&mut message);
        let is_completed = leg.options.complete_request(&mut message);
        let Control::Local(core) = &mut call.control else {
            let changed = (had_track_info || is_completed).then(|| message.encode().ok()).flatten();
            // A message that cannot be written again goes on as it came, but never with the Track Info.
            if had_track_info && changed.is_none() {
                return Err(Dropped::Malformed);
            }
            self.pass_on(route, arrival, changed.as_deref().unwrap_or(packet.bytes()));
            return Ok(());
        };
        let time = Received { now: Instant::now(), arrival };
        let is_request = message.kind == Kind::Request;
        core.set_exhausted(self.shared.talkers.is_at_limit());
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

    /// Carries out what a call's cores want after an input. After T4 the call may be gone. `requested` is the arrival
    /// of the Floor Request that was the input.
    pub(super) fn act_on_outputs(&mut self, index: usize, requested: Option<Instant>) {
        let call = &mut self.calls[index];
        let talkers = call.control.local().map_or(0, |core| core.talkers().len());
        self.shared.talkers.update(&mut call.talkers, talkers);
        self.act_on_participating(index);
        while let Some(Transmit { to, message, .. }) =
            self.calls[index].control.local_mut().and_then(Call::poll_transmit)
        {
            // The core denies the floor to a user that it could not name, so encoding is not expected to fail.
            match message.encode() {
                Ok(datagram) => self.send_message(index, to, message.kind, datagram),
                Err(_) => self.count_drop(Err(Dropped::SendFailed)),
            }
            self.calls[index].follow_talkers();
            if let Some(number) = message.sequence_number() {
                self.note_number(index, number);
            }
            if let Some(requested) = requested.filter(|_| message.kind == Kind::Granted) {
                self.shared.metrics.grant_seconds.observe(requested.elapsed().as_secs_f64());
            }
        }
        while let Some(decision) = self.calls[index].control.local_mut().and_then(Call::poll_event) {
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
        let party = |ParticipantId(leg)| call.legs.get(leg).map(|leg| leg.options.party.clone());
        if let Some(event) = describe(decision, |kind| call.event(kind, None), party, &self.shared.metrics) {
            self.reporter.report(event);
        }
    }

    /// Sends a message to one client at once. A fan-out goes on the subchannels, and to a first batch of the others.
    pub(super) fn send_message(&mut self, index: usize, to: Audience, kind: Kind, datagram: Vec<u8>) {
        let call = &mut self.calls[index];
        if let Audience::One(ParticipantId(leg)) = to {
            return call.send_to_client(leg, &datagram, &mut self.network);
        }
        let coverage = call.participating.handle_announcement(
            Instant::now(),
            &datagram,
            left_out(to),
            &mut call.leases.pool(&self.shared.bearers, &call.id),
        );
        self.shared.metrics.mbms_duplicates.add(Carried::Floor, coverage.saved());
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
