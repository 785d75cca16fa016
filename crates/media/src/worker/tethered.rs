//! The floor path of a call in a cluster: its clients' messages to the trunk, and its controller's out to them.

use std::time::{Duration, Instant};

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

/// A node that has stood still for longer since the trunk's decision may have lost the call meanwhile. If it has not, the
/// client's next Floor Request or T20 brings the grant again.
const GRANT_LIFE: Duration = Duration::from_secs(1);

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
            if let Ok((key, announcement, decided)) = self.downlink.floor.try_recv() {
                self.attempt(|worker| worker.announce(key, announcement, decided));
            }
        }
    }

    fn announce(
        &mut self,
        key: CallKey,
        Announcement { messages, pauses, urgency, requested, .. }: Announcement,
        decided: Instant,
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
            if kind != Kind::Granted || decided.elapsed() < GRANT_LIFE {
                self.send_message(key.index, audience, kind, datagram);
            }
        }
        for arrival in requested {
            self.shared.metrics.grant_seconds.observe(arrival.elapsed().as_secs_f64());
        }
        self.act_on_outputs(key.index, None);
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use mcptt_controlling::Participant;
    use mcptt_trunk::{Appointment, Asks, Member, NodeId, Owner, Secret};
    use mcptt_wire::mcpt::Message;

    use super::*;
    use crate::{Addresses, Config, DataPlane, FormerPorts, Leg, Settings, TrunkConfig};

    #[tokio::test]
    async fn a_grant_is_not_sent_if_the_node_has_stood_still_since_deciding_it() {
        let (config, metrics, node) =
            (Config::default(), prometheus::Registry::new(), NodeId::try_from(0).unwrap());
        let (socket, _) = TrunkConfig::bind("127.0.0.1:0".parse().unwrap(), &config).unwrap();
        let (plane, _reports) = DataPlane::start(config, &FormerPorts::default(), &metrics).unwrap();
        let trunk = TrunkConfig { socket, identity: (node, 1), secret: Secret::new("secret") };
        let ((trunk, _posts), call) = (plane.open_trunk(trunk, &metrics).unwrap(), mcptt_trunk::CallKey(1));
        let client = UdpSocket::bind("127.0.0.1:0").unwrap();
        client.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let (address, user) = (client.local_addr().unwrap(), Participant::new("sip:a"));
        let leg = Leg::new("a".into(), Addresses { floor: address, media: address }, user.clone());
        let settings = Settings { tether: Some(trunk.tether(call)), ..Settings::default() };
        let (mut config, nodes) = (settings.controlling(), [node].into_iter().collect());
        config.policy.timers.c7 = 1;
        let plan = plane.plan(vec![leg], false).await.unwrap();
        let (handle, _) = plane.create("c".into(), settings, plan).await.unwrap();
        let members = [0, 1].map(|seat| Member::new(seat, "a".into(), user.clone(), Asks::Never));
        trunk.tell(|trunk| trunk.set_lease(Some(Instant::now() + Duration::from_hours(1)))).await;
        trunk.follow(call, "c".into(), handle, Owner { node, epoch: 1 }, members.into()).await;
        trunk.control(call, "c".into(), Appointment { epoch: 1, config, nodes, predecessor: None }).await;

        let next = || {
            let mut datagram = [0; 256];
            let length = client.recv(&mut datagram).unwrap();
            packets(&datagram[..length]).flatten().find_map(Packet::floor_kind).unwrap()
        };
        let burst = |stall| {
            move |trunk: &mut mcptt_trunk::Trunk| {
                for kind in [Kind::Request, Kind::Release] {
                    trunk.handle_floor(call, 0, Instant::now(), Message::new(kind, 1).encode().unwrap());
                }
                std::thread::sleep(stall);
            }
        };
        assert_eq!(next(), Kind::Idle);
        trunk.tell(burst(GRANT_LIFE)).await;
        assert_eq!(next(), Kind::Idle);
        trunk.tell(burst(Duration::ZERO)).await;
        assert_eq!(next(), Kind::Granted);
    }
}
