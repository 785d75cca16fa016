//! The floor path of a call whose controlling function is elsewhere.
//!
//! A worker reads socket by socket and floor before voice, which is not the order of arrival. Where that
//! would change the outcome, a datagram waits a moment here.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcptt_controlling::Urgency;
use mcptt_participating::LegId;
use mcptt_udp::Envelope;
use mcptt_wire::mcpt::Kind;
use mcptt_wire::packets;

use super::Worker;
use super::call::OwnedCall;
use super::floor::{check_rtcp, floor_message};
use super::network::{Hop, Pair};
use super::routes::Route;
use super::upstream::Upstream;
use crate::Channel;
use crate::metrics::{Carried, Dropped};

/// The longest that a Floor Release waits for voice, on a worker that is behind: as long as emergency voice may wait.
const MAX_HOLD: Duration = Duration::from_millis(300);

/// The most datagrams that wait so. Beyond that the oldest goes at once.
const MAX_HELD: usize = 256;

#[derive(Debug)]
struct Waiting {
    route: Route,
    arrival: Instant,
    datagram: Vec<u8>,
}

#[derive(Debug, Default)]
pub(super) struct Relay {
    /// What one turn has read from controlling functions. Taken socket by socket, one leg's Floor Idle
    /// would make a stale copy of the Floor Taken that came before it on another.
    downlink: Vec<Waiting>,
    /// Floor Releases, and what their clients have sent since, each with the time when it must go.
    /// One that overtook the last words of its burst would have the controlling function drop them.
    uplink: VecDeque<(Waiting, Instant)>,
}

impl Relay {
    pub(super) fn is_holding(&self) -> bool {
        !self.uplink.is_empty()
    }

    pub(super) fn forget(&mut self, call: usize) {
        self.downlink.retain(|waiting| waiting.route.call != call);
        self.uplink.retain(|(waiting, _)| waiting.route.call != call);
    }
}

impl Worker {
    /// A floor datagram from a client of a relayed call.
    pub(super) fn on_uplink(
        &mut self,
        pair: Pair,
        envelope: Envelope,
        datagram: &[u8],
        proven: Option<Route>,
    ) -> Result<(), Dropped> {
        let Envelope { source, arrival, .. } = envelope;
        let ssrc = self.check_relayable(datagram)?;
        let route = self.check_sender(self.routes.find(pair, Channel::Floor, source, ssrc), proven)?;
        let leg = &mut self.calls[route.call].legs[route.leg];
        if !packets(datagram)
            .flatten()
            .filter(|it| it.app_ssrc().is_some())
            .all(|_| leg.floor_rate.admit(arrival, self.shared.config.floor_per_second))
        {
            return Err(Dropped::RateLimited);
        }
        self.shared.metrics.floor_received(datagram);
        leg.claimed = indicated_urgency(datagram, &[Kind::Request]).unwrap_or(leg.claimed);
        let peer = leg.as_peer();
        self.calls[route.call].trace.received(peer, self.network.ends((pair, source)), datagram);
        self.pass_on(route, arrival, datagram);
        Ok(())
    }

    /// Sends a client's floor datagram towards its controlling function, now or after the voice before it.
    pub(super) fn pass_on(&mut self, route: Route, arrival: Instant, datagram: &[u8]) {
        let must_wait = packets(datagram).flatten().any(|packet| packet.floor_kind() == Some(Kind::Release))
            || self.relay.uplink.iter().any(|(waiting, _)| waiting.route == route);
        let waiting = Waiting { route, arrival, datagram: datagram.to_vec() };
        if must_wait {
            self.relay.uplink.push_back((waiting, Instant::now() + MAX_HOLD));
            if self.relay.uplink.len() > MAX_HELD {
                self.relay_held(|_, _| true, 1);
            }
        } else {
            self.relay_uplink(&waiting);
        }
    }

    /// Relays the held datagrams whose voice has gone.
    pub(super) fn serve_held(&mut self, voice_in_hand: Option<Instant>) {
        if self.relay.is_holding() {
            let (now, heard_until) = (Instant::now(), self.voice_served_until(voice_in_hand));
            self.relay_held(|waiting, limit| waiting.arrival <= heard_until || limit <= now, MAX_HELD);
        }
    }

    /// Relays every held datagram, before their legs change.
    pub(super) fn flush_held(&mut self) {
        self.relay_held(|_, _| true, usize::MAX);
    }

    fn relay_held(&mut self, is_due: impl Fn(&Waiting, Instant) -> bool, most: usize) {
        for _ in 0..most {
            let Some((waiting, _)) =
                self.relay.uplink.pop_front_if(|(waiting, limit)| is_due(waiting, *limit))
            else {
                return;
            };
            self.isolate_call(waiting.route.call, |worker| worker.relay_uplink(&waiting));
        }
    }

    fn relay_uplink(&mut self, Waiting { route, arrival, datagram }: &Waiting) {
        let call = &mut self.calls[route.call];
        if call.tethered.is_some() {
            return self.tether_floor(*route, *arrival, datagram);
        } else if call.legs[route.leg].upstream.as_ref().is_none_or(|upstream| upstream.peer().is_none()) {
            return self.count_drop(Err(Dropped::NoUpstream));
        }
        call.participating.handle_uplink(
            *arrival,
            LegId(route.leg),
            datagram,
            &mut call.leases.pool(&self.shared.bearers, &call.id),
        );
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
        let upstream =
            self.calls[route.call].legs[route.leg].upstream.as_mut().ok_or(Dropped::UnknownSource)?;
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
        let datagram = match self.calls[route.call].legs[route.leg].upstream.as_deref_mut() {
            Some(Upstream { protection: Some(protection), .. }) => protection.open(arrival, packet)?,
            _ => packet.to_vec(),
        };
        self.check_relayable(&datagram)?;
        self.shared.metrics.floor_received(&datagram);
        self.relay.downlink.push(Waiting { route, arrival, datagram });
        Ok(())
    }

    /// Acts on what has been accepted, in the order of arrival.
    pub(super) fn serve_downlink(&mut self) {
        let mut downlink = std::mem::take(&mut self.relay.downlink);
        downlink.sort_by_key(|waiting| waiting.arrival);
        for waiting in downlink {
            self.isolate_call(waiting.route.call, |worker| worker.relay_downlink(waiting));
        }
    }

    fn relay_downlink(&mut self, Waiting { route, arrival, datagram }: Waiting) {
        let call = &mut self.calls[route.call];
        if let Some((peer, Hop { to: from, .. })) = OwnedCall::upstream_of(&call.legs, route.leg) {
            call.trace.received(peer, self.network.ends(from), &datagram);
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

    /// The SSRC of the first APP packet. Without one there is nothing to relay, and a broken tail is left behind.
    fn check_relayable(&self, datagram: &[u8]) -> Result<u32, Dropped> {
        let is_broken = packets(datagram).any(|packet| packet.is_err());
        match packets(datagram).flatten().find_map(mcptt_wire::Packet::app_ssrc) {
            Some(ssrc) if is_broken => {
                self.count_drop(Err(Dropped::Malformed));
                Ok(ssrc)
            }
            Some(ssrc) => Ok(ssrc),
            None if is_broken => Err(Dropped::Malformed),
            None => Err(Dropped::KeepAlive),
        }
    }
}

/// That of the first message of one of these kinds.
fn indicated_urgency(datagram: &[u8], kinds: &[Kind]) -> Option<Urgency> {
    let packet =
        packets(datagram).flatten().find(|it| it.floor_kind().is_some_and(|kind| kinds.contains(&kind)))?;
    Some(Urgency::of(floor_message(packet.decode()).ok()?.indicator()))
}
