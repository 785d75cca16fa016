//! The media path does not allocate. The allocator counts for the whole process, so this test is alone here.

#![allow(clippy::unwrap_used)]

use std::alloc::System;
use std::net::UdpSocket;
use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use mcptt_controlling::Participant;
use mcptt_media::{
    Addresses, Bearer, BearerProtection, CallHandle, Config, DataPlane, FormerPorts, Joined, Leg, Settings,
};
use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::{Subchannel, Tmgi};
use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::rtp::Header;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const TMGI: Tmgi = Tmgi { service_id: [0, 0, 1], plmn: None };

fn bind() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    socket
}

fn plane() -> DataPlane {
    let mut config = Config::default();
    (config.workers, config.media_per_second) = (NonZeroUsize::MIN, NonZeroU32::MAX);
    config.media_delay = Duration::MAX;
    DataPlane::start(config, &FormerPorts::default(), &prometheus::Registry::new()).unwrap().0
}

fn leg(addresses: Addresses) -> Leg {
    Leg::new("leg".into(), addresses, Participant::new("sip:user@example.org"))
}

async fn create(plane: &DataPlane, is_remote: bool, legs: &[Leg]) -> (CallHandle, Vec<Joined>) {
    let (mut settings, hour) = (Settings::default(), Duration::from_hours(1));
    (settings.is_remote, settings.group, settings.bearers) =
        (is_remote, "sip:group@example.org".into(), vec![TMGI]);
    let (floor, mbms) = (&mut settings.policy.floor.timers, &mut settings.policy.mbms);
    (floor.t1, floor.t2, floor.c7, mbms.t16) = (hour, hour, 1, hour);
    let plan = plane.plan(legs.to_vec(), is_remote).await.unwrap();
    plane.create("call".into(), settings, plan).await.unwrap()
}

/// A talker, 50 listeners on unicast and 50 on a tunnelled bearer. Returns the allocations for 1,000 packets.
async fn allocations(is_split: bool) -> (usize, usize) {
    let (near, far, bm_sc) = (plane(), plane(), bind());
    let subchannel =
        Subchannel { audio_m_line: 1, floor: None, media_port: 7002, address: [239, 10, 0, 2].into() };
    let mut bearer = Bearer::new(([239, 10, 0, 1], 7000).into(), vec![subchannel]);
    bearer.tunnel = bm_sc.local_addr().ok();
    near.put_bearer(near.open_bearer(TMGI, bearer, BearerProtection::default()).unwrap()).await;

    let clients: Vec<_> = (0..=100).map(|_| (bind(), bind())).collect();
    let addresses = |(floor, media): &(UdpSocket, UdpSocket)| Addresses {
        floor: floor.local_addr().unwrap(),
        media: media.local_addr().unwrap(),
    };
    let mut legs: Vec<_> = clients.iter().map(addresses).map(leg).collect();
    // The talker's packets are repacked for every other listener on unicast.
    legs[0].amr_wb = Some(Form::OctetAligned);
    legs[51..].iter_mut().step_by(2).for_each(|leg| leg.amr_wb = Some(Form::BandwidthEfficient));
    let lengths = [73, 74].into_iter().cycle();
    let (call, joined) = create(&near, is_split, &legs).await;
    if is_split {
        let mut far_legs: Vec<_> = joined.iter().map(|joined| leg(joined.upstream_local.unwrap())).collect();
        far_legs.iter_mut().zip(&legs).for_each(|(far, near)| far.amr_wb = near.amr_wb);
        for ((mut leg, near), far) in
            legs.into_iter().zip(&joined).zip(create(&far, false, &far_legs).await.1)
        {
            leg.upstream = Some(far.server);
            call.update(near.key, leg).await.unwrap();
        }
    }
    // The last is on unicast, so that whatever it has received is through for all.
    call.listen(joined[1..=50].iter().map(|listener| (listener.key, Some(TMGI))).collect()).await.unwrap();
    let receive = |socket: &UdpSocket| socket.recv(&mut [0; 200]).unwrap();
    receive(&clients[100].0);
    clients[0].0.send_to(&Message::new(Kind::Request, 1).encode().unwrap(), joined[0].server.floor).unwrap();
    for socket in [&clients[100].0, &bm_sc, &bm_sc] {
        receive(socket);
    }

    // One frame of mode 8.
    let mut packet = [0; 74];
    packet[13] = 0x44;
    let mut speak = |sequence| {
        let header = Header { marker: false, payload_type: 96, sequence, timestamp: 0, ssrc: 1 };
        packet[..12].copy_from_slice(&header.to_bytes());
        clients[0].1.send_to(&packet, joined[0].server.media).unwrap();
        assert!(
            clients[51..].iter().zip(lengths.clone()).all(|((_, media), length)| receive(media) == length)
        );
        assert_eq!(receive(&bm_sc), 28 + packet.len());
    };
    speak(0);
    call.statuses(Vec::new()).await.unwrap();
    speak(1);

    let region = Region::new(ALLOCATOR);
    (2..1002).for_each(speak);
    let change = region.change();
    (change.allocations, change.reallocations)
}

#[tokio::test]
async fn a_thousand_packets_to_a_hundred_listeners_allocate_nothing_in_either_arrangement() {
    assert_eq!([allocations(false).await, allocations(true).await], [(0, 0); 2]);
}
