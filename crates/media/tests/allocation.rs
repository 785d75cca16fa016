//! The media path does not allocate. The allocator counts for the whole process, so this test is alone here.

#![allow(clippy::unwrap_used)]

use std::alloc::System;
use std::net::UdpSocket;
use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use mcptt_controlling::{Participant, Policy, Urgency};
use mcptt_media::{Addresses, Config, DataPlane, Leg};
use mcptt_wire::rtp::Header;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[tokio::test]
async fn a_thousand_packets_to_a_hundred_listeners_allocate_nothing() {
    let mut config = Config::default();
    (config.workers, config.media_per_second) = (NonZeroUsize::MIN, NonZeroU32::MAX);
    let (plane, _reports) = DataPlane::start(config, &prometheus::Registry::new()).unwrap();

    let bind = || UdpSocket::bind("127.0.0.1:0").unwrap();
    let clients: Vec<_> = (0..=100).map(|_| (bind(), bind())).collect();
    let legs = clients.iter().enumerate().map(|(number, (floor, media))| {
        media.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        let mut participant = Participant::new("sip:user@example.org");
        participant.implicit_request = number == 0;
        let client = Addresses { floor: floor.local_addr().unwrap(), media: media.local_addr().unwrap() };
        Leg::new(number.to_string().into(), client, participant)
    });
    let mut policy = Policy::default();
    (policy.timers.t1, policy.timers.t2) = (Duration::from_hours(1), Duration::from_hours(1));
    let (call, joined) = plane.create("call".into(), Urgency::Normal, policy, legs.collect()).await.unwrap();

    let header = Header { marker: false, payload_type: 96, sequence: 0, timestamp: 0, ssrc: 1 };
    let packet = [&header.to_bytes()[..], &[0; 63]].concat();
    let speak = || {
        clients[0].1.send_to(&packet, joined[0].server.media).unwrap();
        for (_, listener) in &clients[1..] {
            assert_eq!(listener.recv(&mut [0; 100]).unwrap(), packet.len());
        }
    };
    speak();
    call.floor().await.unwrap();

    let region = Region::new(ALLOCATOR);
    (0..1000).for_each(|_| speak());
    let change = region.change();
    assert_eq!((change.allocations, change.reallocations), (0, 0));
}
