//! Between the clients and a controlling function elsewhere (6.4.2, 6.4.3).
//!
//! What is relayed is never encoded again, so fields and messages that this release does not know stay intact.

use std::time::Instant;

use mcptt_wire::mcpt::{Kind, Message, Source};
use mcptt_wire::{Packet, packets};

use super::{Call, LegId, Pool, Route};
use crate::{Destination, Standing};

impl Call {
    /// Starts to relay for a client that has joined, or notes that its user or its controlling function has changed.
    pub fn connect(&mut self, leg: LegId, user: &str) {
        self.merge.join(leg, user);
        self.told.entry(leg).or_default();
    }

    /// Every relayed client that is not just listening.
    pub fn standings(&self) -> impl Iterator<Item = (LegId, Standing)> {
        self.standings.iter().map(|(leg, standing)| (*leg, *standing))
    }

    /// Relays RTCP from a client.
    pub fn handle_uplink(&mut self, now: Instant, leg: LegId, datagram: &[u8], pool: &mut impl Pool) {
        self.relay(Destination::Controlling(leg), datagram, |call, packet| {
            match packet.floor_kind() {
                Some(Kind::Request) => {
                    call.merge.note_request(leg);
                    call.handle_request(now, pool);
                }
                Some(Kind::Release) => {
                    call.merge.note_release(leg);
                    call.standings.remove(&leg);
                }
                _ => {}
            }
            true
        });
    }

    /// Relays RTCP that the controlling function has sent for a client, or puts it on that client's subchannel.
    /// Returns how many messages were merged with an earlier copy.
    pub fn handle_downlink(
        &mut self,
        arrival: Instant,
        leg: LegId,
        datagram: &[u8],
        pool: &mut impl Pool,
    ) -> usize {
        let mut merged = 0;
        self.relay(Destination::Client(leg), datagram, |call, packet| {
            let Ok(mcptt_wire::Message::Floor(message)) = packet.decode() else { return true };
            let route = call.on_floor_message(arrival, leg, &message, packet, pool);
            merged += usize::from(route == Route::Merged);
            // 10.2.3.2: the client will not be asked for a Floor Ack, so this function sends it, for merged copies too.
            if route != Route::Unicast
                && let Some(Ok(ack)) = message
                    .ack(Source::PARTICIPATING, call.out.ssrc, call.entry(leg).client.ack_bit)
                    .map(|ack| ack.encode())
            {
                call.out.send(Destination::Controlling(leg), ack);
            }
            route == Route::Unicast
        });
        merged
    }

    /// Sends on, as one datagram, the well-framed packets that `keeps` lets through.
    fn relay(
        &mut self,
        to: Destination,
        datagram: &[u8],
        mut keeps: impl FnMut(&mut Self, Packet<'_>) -> bool,
    ) {
        let mut passed = Vec::new();
        for packet in packets(datagram).flatten() {
            if keeps(self, packet) {
                passed.extend_from_slice(packet.bytes());
            }
        }
        // A report that came with a merged message is not worth a datagram.
        if packets(&passed).flatten().any(|packet| packet.app_ssrc().is_some()) {
            self.out.send(to, passed);
        }
    }

    fn on_floor_message(
        &mut self,
        arrival: Instant,
        leg: LegId,
        message: &Message,
        packet: Packet<'_>,
        pool: &mut impl Pool,
    ) -> Route {
        let names_leg = message.user_id().is_some_and(|user| self.merge.is_user(leg, user));
        match Standing::after_downlink(self.standings.get(&leg).copied(), message, names_leg) {
            Some(standing) => self.standings.insert(leg, standing),
            None => self.standings.remove(&leg),
        };
        match message.kind {
            Kind::Taken | Kind::Idle | Kind::ReleaseMultiTalker => {
                self.on_announcement(arrival, leg, message, packet.for_subchannel(self.out.ssrc), pool)
            }
            Kind::Granted => {
                self.on_granted(arrival, leg, message);
                Route::Unicast
            }
            _ => Route::Unicast,
        }
    }
}
