//! The floor path of a call in a cluster: its clients' messages to the trunk, and its controller's out to them.

use std::time::Instant;

use foldhash::HashMap;
use mcptt_controlling::{Audience, ParticipantId};
use mcptt_trunk::{Announcement, Seat, seat_of};
use mcptt_wire::mcpt::Kind;
use mcptt_wire::{Packet, packets};
use slab::Slab;

use super::Worker;
use super::call::{CallKey, OwnedLeg};
use super::routes::Route;
use crate::Tether;

#[derive(Debug)]
pub(super) struct Tethered {
    pub(super) tether: Tether,
    /// Each message gets this node's, which a new controller does not change, and no other node seals with.
    ssrc: u32,
    pub(super) legs: HashMap<Seat, usize>,
}

impl Tethered {
    pub(super) fn new(tether: Tether, ssrc: u32, legs: &Slab<OwnedLeg>) -> Self {
        Self { tether, ssrc, legs: legs.iter().map(|(index, leg)| (leg.seat, index)).collect() }
    }

    /// An audience of seats as one of this node's legs.
    pub(super) fn here(&self, audience: Audience) -> Option<Audience> {
        let leg = |id| self.legs.get(&seat_of(id)).copied().map(ParticipantId);
        match audience {
            Audience::One(id) => leg(id).map(Audience::One),
            Audience::AllBut(id) => Some(leg(id).map_or(Audience::All, Audience::AllBut)),
            Audience::All => Some(Audience::All),
        }
    }
}

impl Worker {
    pub(super) fn tether_floor(&mut self, route: Route, arrival: Instant, datagram: &[u8]) {
        let call = &mut self.calls[route.call];
        let Some(Tethered { tether, .. }) = call.tethered.as_deref() else { return };
        let sent = tether.send_floor(call.legs[route.leg].seat, arrival, datagram);
        if packets(datagram).flatten().any(|packet| packet.floor_kind() == Some(Kind::Request)) {
            call.participating
                .handle_request(Instant::now(), &mut call.leases.pool(&self.shared.bearers, &call.id));
        }
        self.count_drop(sent);
        self.act_on_outputs(route.call, None);
    }

    /// Serves all that has come, since none of it may be overtaken by voice. Each starts only one batch of a fan-out.
    pub(super) fn serve_announcements(&mut self) {
        for _ in 0..self.downlink.floor.len() {
            if let Ok((key, announcement)) = self.downlink.floor.try_recv() {
                self.attempt(|worker| worker.announce(key, announcement));
            }
        }
    }

    fn announce(
        &mut self,
        key: CallKey,
        Announcement { messages, pauses, urgency, requested, .. }: Announcement,
    ) {
        let Ok(call) = self.call_mut(key) else { return };
        let Some(tethered) = call.tethered.as_deref() else { return };
        for (seat, is_paused) in pauses {
            tethered.legs.get(&seat).inspect(|leg| call.legs[**leg].is_paused = is_paused);
        }
        urgency.inspect(|urgency| call.urgencies.follow_floor(Instant::now(), *urgency));
        let own = |(audience, mut datagram): (Audience, Vec<u8>)| {
            datagram.get_mut(4..8)?.copy_from_slice(&tethered.ssrc.to_be_bytes());
            let kind = packets(&datagram).flatten().find_map(Packet::floor_kind)?;
            Some((tethered.here(audience)?, kind, datagram))
        };
        for (audience, kind, datagram) in messages.into_iter().filter_map(own).collect::<Vec<_>>() {
            self.send_message(key.index, audience, kind, datagram);
        }
        for arrival in requested {
            self.shared.metrics.grant_seconds.observe(arrival.elapsed().as_secs_f64());
        }
        self.act_on_outputs(key.index, None);
    }
}
