//! Learns where a leg behind NAT really is, once per channel (RFC 7362).

use mcptt_participating::LegId;
use mcptt_wire::mcpt::Kind;
use mcptt_wire::rtp::Datagram;

use super::Worker;
use super::network::Pair;
use super::routes::Route;
use crate::metrics::Dropped;
use crate::socket::{Envelope, canonical};
use crate::{Channel, Event, EventKind};

impl Worker {
    /// Latches the leg that a datagram names, if one waits for that. It fails if the datagram must go no further.
    pub(super) fn latch(
        &mut self,
        pair: Pair,
        channel: Channel,
        Envelope { source, .. }: Envelope,
        payload: Option<&[u8]>,
    ) -> Result<(), Dropped> {
        let Some(payload) = payload.filter(|_| self.routes.has_unlatched()) else { return Ok(()) };
        let datagram = Datagram::classify(payload);
        let is_fit = match datagram {
            Datagram::Voice(_) => channel == Channel::Media,
            Datagram::Rtcp { .. } => mcptt_wire::packets(payload).all(|packet| packet.is_ok()),
            other => other != Datagram::Malformed,
        };
        let Some(route) = self.routes.find_unlatched(pair, channel, datagram.ssrc()).filter(|_| is_fit)
        else {
            return Ok(());
        };
        let known = datagram.ssrc().and_then(|ssrc| self.routes.find(pair, channel, source, ssrc));
        if known.is_some_and(|known| self.calls[known.call].legs[known.leg].source.ssrc == datagram.ssrc()) {
            return Ok(());
        }
        let old = self.calls[route.call].legs[route.leg].source;
        let mut new = old;
        (new.client[channel], new.unlatched[channel as usize]) = (source, false);
        // A talker's SSRC is no secret, so its other channel is learnt only from the same host.
        let is_one_host = new.unlatched != [false; 2] || new.client.floor.ip() == new.client.media.ip();
        if !is_one_host
            || self.shared.ports.refusal(source).is_some()
            || self.routes.clash(pair, route, new).is_some()
        {
            return Err(Dropped::UnknownSource);
        }
        self.routes.remove(pair, old);
        self.routes.insert(pair, route, new);
        self.calls[route.call].legs[route.leg].source = new;
        let event = self.calls[route.call].event(EventKind::ParticipantLatched, Some(route.leg));
        self.reporter.report(Event { latched: Some((channel, source)), ..event });
        if channel == Channel::Floor && canonical(old.client.floor) != source && !gets_an_answer(payload) {
            self.greet_again(route);
        }
        Ok(())
    }

    /// What the leg was told on joining went to the address that it declared.
    fn greet_again(&mut self, route: Route) {
        self.calls[route.call].participating.remind(LegId(route.leg));
        self.act_on_outputs(route.call, None);
    }
}

fn gets_an_answer(payload: &[u8]) -> bool {
    mcptt_wire::packets(payload)
        .flatten()
        .any(|packet| matches!(packet.floor_kind(), Some(Kind::Request | Kind::Release)))
}
