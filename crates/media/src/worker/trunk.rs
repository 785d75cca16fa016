//! The floor messages that a call's controller in the cluster sends to this worker's clients.

use std::time::{Duration, Instant};

use mcptt_controlling::Audience;
use mcptt_trunk::Announcement;
use mcptt_wire::floor_kinds;
use mcptt_wire::mcpt::Kind;

use super::call::{CallKey, Control};
use super::state::Worker;

/// The oldest Floor Granted that is still sent. A node that has stalled for longer since the decision may have lost the
/// call. If it has not, the client's next Floor Request or T20 brings the grant again.
const GRANT_LIFE: Duration = Duration::from_secs(1);

impl Worker {
    /// Serves every waiting announcement, since voice must not overtake any. Each starts only one batch of a fan-out.
    pub(super) fn serve_announcements(&mut self) {
        for _ in 0..self.from_trunk.floor.len() {
            if let Ok((key, announcement, decided)) = self.from_trunk.floor.try_recv() {
                self.attempt(|worker| worker.announce(key, announcement, decided));
            }
        }
    }

    fn announce(&mut self, key: CallKey, announcement: Announcement, decided: Instant) {
        let Announcement { messages, pauses, urgency, requested, .. } = announcement;
        let Ok(call) = self.call_mut(key) else { return };
        let Control::OverTrunk(trunk) = &call.control else { return };
        for (member, is_paused) in pauses {
            if let Some(leg) = trunk.legs.get(&member) {
                call.legs[*leg].is_paused = is_paused;
            }
        }
        if let Some(urgency) = urgency {
            call.urgencies.follow_floor(Instant::now(), urgency);
        }
        let own = |(audience, mut datagram): (Audience, Vec<u8>)| {
            datagram.get_mut(4..8)?.copy_from_slice(&trunk.ssrc.to_be_bytes());
            let kind = floor_kinds(&datagram).next()?;
            Some((trunk.local_audience(audience)?, kind, datagram))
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
    use std::task::{Context, Waker};

    use mcptt_controlling::Participant;
    use mcptt_trunk::{Asks, Assignment, Member, NodeId, Owner, Secret, Speech};
    use mcptt_wire::mcpt::Message;
    use mcptt_wire::rtp::Header;

    use super::*;
    use crate::{Addresses, Config, DataPlane, FormerPorts, Leg, Settings, TrunkConfig, TrunkHandle};

    const CALL: mcptt_trunk::CallKey = mcptt_trunk::CallKey(1);

    /// A cluster of one node with a call of members 0 and 1. Returns the socket of member 0; member 1 has no leg.
    async fn start(t1: Duration) -> (TrunkHandle, UdpSocket) {
        let config = Config { media_delay: Duration::MAX, ..Config::default() };
        let metrics = prometheus::Registry::new();
        let node = NodeId::try_from(0).unwrap();
        let (socket, _) = TrunkConfig::bind("127.0.0.1:0".parse().unwrap(), &config).unwrap();
        let (plane, _) = DataPlane::start(config, &FormerPorts::default(), &metrics).unwrap();
        let trunk = TrunkConfig { socket, identity: (node, 1), secret: Secret::new("secret") };
        let (trunk, _) = plane.open_trunk(trunk, &metrics).unwrap();
        let client = UdpSocket::bind("127.0.0.1:0").unwrap();
        client.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let address = client.local_addr().unwrap();
        let user = Participant::new("sip:a");
        let leg = Leg::new("a".into(), Addresses { floor: address, media: address }, user.clone());
        let settings = Settings { tether: Some(trunk.sender(CALL)), ..Settings::default() };
        let mut config = settings.controlling();
        config.policy.timers.t1 = t1;
        config.policy.timers.c7 = 1;
        let plan = plane.plan(vec![leg], false).await.unwrap();
        let (handle, _) = plane.create("c".into(), settings, plan).await.unwrap();
        let members = [0, 1].map(|key| Member::new(key, "a".into(), user.clone(), Asks::Never));
        trunk.tell(|trunk| trunk.set_lease(Some(Instant::now() + Duration::from_hours(1)))).await;
        trunk.follow(CALL, "c".into(), handle, Owner { node, epoch: 1 }, members.into()).await;
        let nodes = [node].into_iter().collect();
        trunk.control(CALL, "c".into(), Assignment { epoch: 1, config, nodes, predecessor: None }).await;
        (trunk, client)
    }

    fn next_kind(client: &UdpSocket) -> Kind {
        let mut datagram = [0; 256];
        let length = client.recv(&mut datagram).unwrap();
        floor_kinds(&datagram[..length]).next().unwrap()
    }

    #[tokio::test]
    async fn t1_waits_for_the_voice_that_is_queued_for_a_stalled_trunk() {
        let t1 = Duration::from_millis(50);
        let (trunk, client) = start(t1).await;
        let mut datagram = [0; 256];
        client.recv(&mut datagram).unwrap();
        let header = Header { marker: false, payload_type: 96, sequence: 0, timestamp: 0, ssrc: 1 };
        let packet = [&header.to_bytes()[..], &[7]].concat();
        let speech = Speech { seat: 1, payload_type: None, is_urgent: false, packet: packet.clone() };
        let sender = trunk.sender(CALL);
        let stall = move |trunk: &mut mcptt_trunk::Trunk| {
            trunk.handle_floor(CALL, 1, Instant::now(), Message::new(Kind::Request, 1).encode().unwrap());
            trunk.flush();
            // Inputs without effect, and more than a turn takes, stand before the voice.
            (0..1000).for_each(|_| sender.remind(2));
            sender.send_voice(speech, Instant::now()).unwrap();
            std::thread::sleep(2 * t1);
        };
        trunk.tell(stall).await;
        while client.recv(&mut datagram).map(|length| datagram[..length] != packet).unwrap() {}
    }

    /// Queues a command that queues itself again for as long as the call lasts.
    fn flood(handle: &TrunkHandle) {
        let next = handle.clone();
        let again = handle.tell(move |trunk| (0..trunk.controlled()).for_each(|_| flood(&next)));
        let _ = std::pin::pin!(again).poll(&mut Context::from_waker(Waker::noop()));
    }

    #[tokio::test]
    async fn t1_expires_under_a_steady_flood_of_commands() {
        let (handle, client) = start(Duration::from_millis(50)).await;
        assert_eq!(next_kind(&client), Kind::Idle);
        let flooded = handle.clone();
        let request = move |trunk: &mut mcptt_trunk::Trunk| {
            trunk.handle_floor(CALL, 1, Instant::now(), Message::new(Kind::Request, 1).encode().unwrap());
            (0..1000).for_each(|_| flood(&flooded));
        };
        handle.tell(request).await;
        assert_eq!([next_kind(&client), next_kind(&client)], [Kind::Taken, Kind::Idle]);
        handle.forget(CALL).await;
    }

    #[tokio::test]
    async fn a_grant_is_not_sent_if_the_node_has_stood_still_since_deciding_it() {
        let (trunk, client) = start(Duration::from_secs(4)).await;
        let burst = |stall| {
            move |trunk: &mut mcptt_trunk::Trunk| {
                for kind in [Kind::Request, Kind::Release] {
                    trunk.handle_floor(CALL, 0, Instant::now(), Message::new(kind, 1).encode().unwrap());
                }
                std::thread::sleep(stall);
            }
        };
        assert_eq!(next_kind(&client), Kind::Idle);
        trunk.tell(burst(GRANT_LIFE)).await;
        assert_eq!(next_kind(&client), Kind::Idle);
        trunk.tell(burst(Duration::ZERO)).await;
        assert_eq!(next_kind(&client), Kind::Granted);
    }
}
