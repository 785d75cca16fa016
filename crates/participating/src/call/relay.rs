//! Between the clients and a controlling function elsewhere (6.4.2, 6.4.3).
//!
//! What is relayed is never encoded again, so fields and messages that this release does not know stay intact.

use std::time::Instant;

use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::{Kind, Message, Source};
use mcptt_wire::rtp::Header;
use mcptt_wire::{Packet, packets};

use super::{Call, LegId, Pool};
use crate::conversation::Announcement;
use crate::merge::{Position, Verdict};
use crate::{Destination, Standing};

/// Where one copy of a packet goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// To the client that it is for.
    Unicast,
    /// To the call's subchannel on this bearer, for all who listen.
    Subchannel(Tmgi),
    /// Nowhere: the subchannel has had it, or something newer.
    Merged,
}

impl Call {
    /// Adds a relayed client, or notes that its user or its controlling function has changed.
    pub fn join(&mut self, leg: LegId, user: &str) {
        self.merge.join(leg, user);
    }

    /// Every relayed client that is not just listening.
    pub fn standings(&self) -> impl Iterator<Item = (LegId, Standing)> {
        self.standings.iter().map(|(leg, standing)| (*leg, *standing))
    }

    /// Relays RTCP from a client.
    pub fn handle_uplink(&mut self, now: Instant, leg: LegId, datagram: &[u8], pool: &mut impl Pool) {
        self.relay(Destination::Controlling(leg), datagram, |call, packet| {
            match packet.floor_kind() {
                Some(Kind::Request) => call.start_conversations(now, pool),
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
            // 10.2.3.2: the client will not be asked, so the answer is ours, for merged copies too.
            if route != Route::Unicast
                && let Some(Ok(ack)) =
                    message.ack(Source::PARTICIPATING, call.out.ssrc).map(|ack| ack.encode())
            {
                call.out.send(Destination::Controlling(leg), ack);
            }
            route == Route::Unicast
        });
        merged
    }

    /// Says where a client's copy of a voice packet goes (10.2.3.5). Within a burst it does not allocate.
    #[must_use = "the caller sends the packet"]
    pub fn handle_voice_copy(&mut self, arrival: Instant, leg: LegId, header: &Header) -> Route {
        let bearer = self.listened_slot(leg).and_then(|slot| self.bearers[slot].as_mut());
        let Some((tmgi, conversation)) = bearer.and_then(|it| Some((it.tmgi, it.conversation.as_mut()?)))
        else {
            return Route::Unicast;
        };
        conversation.prolong(arrival, &self.timers, &mut self.out);
        if conversation.window.admit(arrival, header) { Route::Subchannel(tmgi) } else { Route::Merged }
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
        match Standing::after_downlink(self.standings.get(&leg).copied(), message) {
            Some(standing) => self.standings.insert(leg, standing),
            None => self.standings.remove(&leg),
        };
        if message.kind == Kind::Granted {
            self.merge.note_granted(leg);
        }
        if !matches!(message.kind, Kind::Taken | Kind::Idle) {
            return Route::Unicast;
        }
        let position = match self.merge.place(arrival, leg, message) {
            Verdict::Answer => return Route::Unicast,
            Verdict::Event(position) => Some(position),
            Verdict::Stale => None,
        };
        if let Some(position) = position.filter(|position| *position > self.latest) {
            self.on_new_event(arrival, position, message, pool);
        }
        let bearer = self.listened_slot(leg).and_then(|slot| self.bearers[slot].as_mut());
        let conversation = bearer.and_then(|it| Some((it.tmgi, it.conversation.as_mut()?)));
        let Some((tmgi, conversation)) = conversation.filter(|(_, it)| it.is_active()) else {
            return Route::Unicast;
        };
        conversation.prolong(arrival, &self.timers, &mut self.out);
        let Some(position) = position.filter(|position| *position >= conversation.next_event) else {
            return Route::Merged;
        };
        let datagram = packet.for_subchannel(self.out.ssrc);
        self.out.send(Destination::Subchannel(tmgi), datagram.clone());
        conversation.announced = Some(Announcement { datagram, except: None });
        conversation.next_event = position.next();
        Route::Subchannel(tmgi)
    }

    fn on_new_event(
        &mut self,
        arrival: Instant,
        position: Position,
        message: &Message,
        pool: &mut impl Pool,
    ) {
        self.latest = position;
        if message.kind == Kind::Idle {
            self.note_idle();
            self.idle_since.get_or_insert(arrival);
            return;
        }
        self.start_conversations(arrival, pool);
        if let Some(idle_since) = self.idle_since.take() {
            for conversation in self.bearers.iter_mut().flatten().filter_map(|it| it.conversation.as_mut()) {
                conversation.window.expect_burst(arrival, message.audio_ssrc(), idle_since);
            }
        }
    }
}
