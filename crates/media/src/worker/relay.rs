//! The floor path of a relayed call (6.4), and the holding of Floor Releases for any call that is controlled elsewhere.
//!
//! A worker reads socket by socket and floor before voice, which is not the order of arrival. Where that would change
//! the outcome, a datagram waits for a moment.

use std::time::{Duration, Instant};

use mcptt_controlling::Urgency;
use mcptt_participating::LegId;
use mcptt_udp::Envelope;
use mcptt_wire::mcpt::Kind;
use mcptt_wire::{floor_kinds, packets};

use super::call::Control;
use super::floor::{Origin, check_rtcp, floor_message};
use super::leg::OwnedLeg;
use super::routes::Route;
use super::state::{Waiting, Worker};
use crate::Channel;
use crate::metrics::{Carried, Dropped};

/// The longest that a Floor Release waits for voice, on a worker that is behind: as long as emergency voice may wait.
const MAX_HOLD: Duration = Duration::from_millis(300);

/// The most datagrams that are held. Beyond that the oldest goes at once.
const MAX_HELD: usize = 256;

impl Worker {
    /// A floor datagram from a client of a relayed call.
    pub(super) fn on_uplink(&mut self, origin: Origin, datagram: &[u8]) -> Result<(), Dropped> {
        let Envelope { source, arrival, .. } = origin.envelope;
        let route = self.sender(origin, self.check_relayable(datagram)?)?;
        let call = &mut self.calls[route.call];
        let leg = &mut call.legs[route.leg];
        let mut messages = packets(datagram).flatten().filter(|packet| packet.app_ssrc().is_some());
        if !messages.all(|_| leg.floor_rate.admit(arrival, self.intervals.floor)) {
            return Err(Dropped::RateLimited);
        }
        self.shared.metrics.floor_received(datagram);
        leg.claimed = indicated_urgency(datagram, &[Kind::Request]).unwrap_or(leg.claimed);
        call.trace.received(leg.as_peer(), self.network.ends((origin.pair, source)), datagram);
        self.pass_on(route, arrival, datagram);
        Ok(())
    }

    /// Sends a client's floor datagram towards its controlling function, now or after the voice before it.
    pub(super) fn pass_on(&mut self, route: Route, arrival: Instant, datagram: &[u8]) {
        let must_wait = floor_kinds(datagram).any(|kind| kind == Kind::Release)
            || self.held.iter().any(|(waiting, _)| waiting.route == route);
        let waiting = Waiting { route, arrival, datagram: datagram.to_vec() };
        if must_wait {
            self.held.push_back((waiting, Instant::now() + MAX_HOLD));
            if self.held.len() > MAX_HELD {
                self.relay_held(|_, _| true, 1);
            }
        } else {
            self.relay_uplink(&waiting);
        }
    }

    /// Relays the held datagrams whose preceding voice has been relayed.
    pub(super) fn serve_held(&mut self, voice_in_hand: Option<Instant>) {
        if !self.held.is_empty() {
            let now = Instant::now();
            let served_until = self.voice_served_until(voice_in_hand);
            self.relay_held(|waiting, limit| waiting.arrival <= served_until || limit <= now, MAX_HELD);
        }
    }

    /// Relays every held datagram. Call this before a leg is removed, since the datagrams name their legs by index.
    pub(super) fn flush_held(&mut self) {
        self.relay_held(|_, _| true, usize::MAX);
    }

    fn relay_held(&mut self, is_due: impl Fn(&Waiting, Instant) -> bool, most: usize) {
        for _ in 0..most {
            let Some((waiting, _)) = self.held.pop_front_if(|(waiting, limit)| is_due(waiting, *limit))
            else {
                return;
            };
            self.isolate_call(waiting.route.call, |worker| worker.relay_uplink(&waiting));
        }
    }

    fn relay_uplink(&mut self, Waiting { route, arrival, datagram }: &Waiting) {
        let call = &mut self.calls[route.call];
        let leg = &call.legs[route.leg];
        let mut pool = call.leases.pool(&self.shared.bearers, &call.id);
        let mut result = Ok(());
        if let Control::OverTrunk(trunk) = &call.control {
            result = trunk.sender.send_floor(leg.member, *arrival, datagram);
            if floor_kinds(datagram).any(|kind| kind == Kind::Request) {
                call.participating.handle_request(Instant::now(), &mut pool);
            }
        } else if leg.upstream_destination(Channel::Floor).is_some() {
            call.participating.handle_uplink(*arrival, LegId(route.leg), datagram, &mut pool);
        } else {
            result = Err(Dropped::NoUpstream);
        }
        drop(pool);
        self.count_drop(result);
        self.act_on_outputs(route.call, None);
    }

    /// A datagram on a leg's floor port towards its controlling function.
    pub(super) fn on_downlink(
        &mut self,
        route: Route,
        envelope: Envelope,
        payload: Option<&[u8]>,
    ) -> Result<(), Dropped> {
        self.enter(route.call)?;
        let upstream = self.leg_mut(route).upstream.as_mut().ok_or(Dropped::UnknownSource)?;
        if !upstream.is_peer(Channel::Floor, envelope.source) {
            return upstream.keep_early(envelope.source, payload);
        }
        self.accept_downlink(route, envelope.arrival, payload)
    }

    /// Takes a datagram from a controlling function, for [`serve_downlink`](Self::serve_downlink).
    pub(super) fn accept_downlink(
        &mut self,
        route: Route,
        arrival: Instant,
        payload: Option<&[u8]>,
    ) -> Result<(), Dropped> {
        let (_, packet) = check_rtcp(payload)?;
        let datagram = match self.leg_mut(route).upstream.as_mut().and_then(|it| it.protection.as_mut()) {
            Some(protection) => protection.open(arrival, packet)?,
            None => packet.to_vec(),
        };
        self.check_relayable(&datagram)?;
        self.shared.metrics.floor_received(&datagram);
        self.downlink.push(Waiting { route, arrival, datagram });
        Ok(())
    }

    /// Acts on the accepted datagrams of controlling functions, in the order of arrival.
    pub(super) fn serve_downlink(&mut self) {
        let mut downlink = std::mem::take(&mut self.downlink);
        downlink.sort_by_key(|waiting| waiting.arrival);
        for waiting in downlink {
            self.isolate_call(waiting.route.call, |worker| worker.relay_downlink(waiting));
        }
    }

    fn relay_downlink(&mut self, Waiting { route, arrival, datagram }: Waiting) {
        let call = &mut self.calls[route.call];
        if let Some((peer, hop)) = call.legs.get(route.leg).and_then(OwnedLeg::upstream_hop) {
            call.trace.received(peer, self.network.ends(hop.to), &datagram);
        }
        if let Some(urgency) = indicated_urgency(&datagram, &[Kind::Granted, Kind::Taken]) {
            call.urgencies.follow_floor(arrival, urgency);
        }
        let merged = call.participating.handle_downlink(
            arrival,
            LegId(route.leg),
            &datagram,
            &mut call.leases.pool(&self.shared.bearers, &call.id),
        );
        self.shared.metrics.mbms_duplicates.add(Carried::Floor, merged);
        self.act_on_outputs(route.call, None);
    }

    /// The SSRC of the first APP packet, without which there is nothing to relay. Counts a broken tail as dropped.
    fn check_relayable(&self, datagram: &[u8]) -> Result<u32, Dropped> {
        let is_broken = packets(datagram).any(|packet| packet.is_err());
        let ssrc = packets(datagram).flatten().find_map(mcptt_wire::Packet::app_ssrc);
        if is_broken && ssrc.is_some() {
            self.count_drop(Err(Dropped::Malformed));
        }
        ssrc.ok_or(if is_broken { Dropped::Malformed } else { Dropped::KeepAlive })
    }
}

/// The urgency that the datagram's first message of one of these kinds indicates.
fn indicated_urgency(datagram: &[u8], kinds: &[Kind]) -> Option<Urgency> {
    let packet =
        packets(datagram).flatten().find(|it| it.floor_kind().is_some_and(|kind| kinds.contains(&kind)))?;
    Some(Urgency::of(floor_message(packet.decode()).ok()?.indicator()))
}
