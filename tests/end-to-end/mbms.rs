//! MBMS on real multicast sockets. Each test runs with the two functions in one process, and in two.

use mcptt_wire::mcpt::{Kind, Message};
use serde_json::json;

use crate::support::system::burst;
use crate::support::{Air, Client, Events, System, TMGI, tunnel};

macro_rules! in_both_arrangements {
    ($($test:ident),+ $(,)?) => {
        mod combined {
            $(#[test] fn $test() { super::$test(&super::System::combined(super::SETTINGS)); })+
        }
        mod split {
            $(#[test] fn $test() { super::$test(&super::System::split(super::SETTINGS)); })+
        }
    };
}

const SETTINGS: &[(&str, &str)] = &[("MEDIA__WORKERS", "2"), ("LIMITS__FLOOR_PER_SECOND", "1000000")];

in_both_arrangements!(
    three_of_four_listen,
    three_of_four_listen_across_the_wrap,
    three_thousand_listeners_cost_one_datagram_per_packet,
    a_client_that_stops_listening_in_mid_burst_loses_nothing,
    t15_unmaps_and_the_next_burst_maps_again,
    two_calls_on_two_workers_take_turns_on_one_subchannel,
    a_bearer_that_goes_in_mid_burst_leaves_the_call_on_unicast,
    a_changed_bearer_keeps_the_conversations_that_it_still_can,
    the_tunnel_carries_whole_ipv4_packets,
    the_tunnel_carries_whole_ipv6_packets,
);

/// Shows that the listeners have had nothing by unicast, since that would arrive before the Floor Idle that is read here.
fn nothing_was_unicast(system: &System, [alice, bob, carol, dave]: &[Client; 4]) {
    for listener in [alice, bob, carol] {
        system.unlisten("c", &listener.id);
        listener.gets(Kind::Idle);
    }
    dave.request(0);
    dave.gets(Kind::Granted);
    dave.says(0);
    for listener in [alice, bob, carol] {
        listener.gets(Kind::Taken);
        listener.hears(dave, 0);
    }
}

fn three_of_four_listen(system: &System) {
    let (air, server) = (Air::on_loopback(), &system.participating);
    let clients = system.four_clients(&air);
    burst(&air, &clients, &[0, 1, 2, 4, 3]);
    air.maps("c");
    system.await_saved("media", 5);
    system.await_saved("floor", 1 + 2);
    for (kind, count) in [("control", 1), ("floor", 2), ("media", 5)] {
        server.await_metric(&format!(r#"mbms_packets_total{{kind="{kind}"}}"#), count);
    }
    server.await_metric("mbms_subchannels", 1);
    assert_eq!(server.get(&format!("/v1/bearers/{TMGI}"))["conversations"][0]["call"], "c");
    nothing_was_unicast(system, &clients);
    server.await_metric("mbms_subchannels", 0);
}

fn three_of_four_listen_across_the_wrap(system: &System) {
    let air = Air::on_loopback();
    system.provision(&air.settings());
    system.create("c");
    // Each Floor Release of a listener is answered with the next number.
    let winder = system.controlling().join("c", "winder", &json!({}));
    let mut number = winder.gets(Kind::Idle).sequence_number().unwrap();
    while number < 65528 {
        let count = usize::from(65528 - number).min(100);
        winder.floor.send(&Message::new(Kind::Release, 1).encode().unwrap().repeat(count)).unwrap();
        (0..count).for_each(|_| number = winder.gets(Kind::Idle).sequence_number().unwrap());
    }
    let clients = system.three_of_four_listen();
    let numbers = [[65533, 65534], [65535, 0], [1, 2]].map(|voice| (burst(&air, &clients, &voice), voice));
    assert!(numbers.iter().all(|(floor, voice)| floor == voice), "{numbers:?}");
    air.maps("c");
    system.await_saved("media", 6);
    system.await_saved("floor", 3 * 3);
    nothing_was_unicast(system, &clients);
}

fn three_thousand_listeners_cost_one_datagram_per_packet(system: &System) {
    const LISTENERS: usize = 3000;
    let (air, server) = (Air::on_loopback(), &system.participating);
    system.provision(&air.settings());
    system.create("c");
    let [alice] = system.join("c", ["alice"]);
    let crowd = Client::new("crowd", "127.0.0.1");
    for number in 0..LISTENERS {
        system.put("c", &number.to_string(), crowd.settings(&json!({"ssrc": number})));
        crowd.gets(Kind::Idle);
        system.listen("c", &number.to_string());
    }
    alice.request(0);
    alice.gets(Kind::Granted);
    air.maps("c");
    air.gets(Kind::Taken);
    for sequence in 0..20 {
        alice.says(sequence);
        air.hears(&alice, sequence);
    }
    system.await_saved("media", 20 * (LISTENERS - 1));
    system.await_saved("floor", LISTENERS - 1);
    // A relay also sends each packet to the controlling function.
    server.await_metric(r#"media_packets_total{direction="out"}"#, if system.is_split() { 40 } else { 20 });
    server.await_metric(r#"floor_messages_total{direction="out",type="floor_taken"}"#, 1);

    system.unlisten("c", "7");
    crowd.gets(Kind::Taken);
    alice.says(20);
    crowd.hears(&alice, 20);
    air.hears(&alice, 20);
}

/// Alice has the floor and has said her first packet, and every copy has arrived.
fn in_mid_burst(system: &System, air: &Air) -> [Client; 4] {
    let clients = system.four_clients(air);
    let [alice, _, _, dave] = &clients;
    alice.request(0);
    alice.gets(Kind::Granted);
    assert_eq!(air.maps("c"), air.gets(Kind::Taken).ssrc);
    dave.gets(Kind::Taken);
    alice.says(0);
    air.hears(alice, 0);
    system.await_saved("floor", 1);
    system.await_saved("media", 1);
    clients
}

fn a_client_that_stops_listening_in_mid_burst_loses_nothing(system: &System) {
    let air = Air::on_loopback();
    let [alice, bob, carol, _] = &in_mid_burst(system, &air);
    std::thread::scope(|scope| {
        scope.spawn(|| (1..100).for_each(|sequence| alice.says(sequence)));
        system.unlisten("c", "carol");
    });
    alice.says(100);
    assert_eq!(carol.gets(Kind::Taken).granted_party(), Some("sip:alice@example.org"));
    let first = carol.next_sequence();
    (first + 1..=100).for_each(|sequence| carol.hears(alice, sequence));
    (1..=100).for_each(|sequence| air.hears(alice, sequence));

    // Nobody is left on the subchannel but the talker, who needs no telling.
    system.unlisten("c", "bob");
    system.unlisten("c", "alice");
    bob.gets(Kind::Taken);
    alice.release();
    for client in [alice, bob, carol] {
        client.gets(Kind::Idle);
    }
}

fn t15_unmaps_and_the_next_burst_maps_again(system: &System) {
    let (air, server) = (Air::on_loopback(), &system.participating);
    let clients @ [alice, ..] = &in_mid_burst(system, &air);
    let mut events = Events::open(server, "", &[]);
    server.expect(200, "PATCH /v1/calls/c", json!({"policy": {"timers": {"t15": "200ms", "t17": "10ms"}}}));
    alice.release();
    air.gets(Kind::Idle);
    clients[3].gets(Kind::Idle);
    (0..4).for_each(|_| air.unmaps("c"));
    events.await_one("mbms.unmapped", &json!({"call": "c", "tmgi": TMGI, "reason": "inactivity"}));
    server.await_metric("mbms_subchannels", 0);

    server.expect(200, "PATCH /v1/calls/c", json!({"policy": {"timers": {"t15": "1h", "t16": "10ms"}}}));
    alice.request(0);
    air.gets(Kind::Taken);
    (0..3).for_each(|_| _ = air.maps("c"));
    events.await_one("mbms.mapped", &air.settings()["subchannels"][0]);
}

fn two_calls_on_two_workers_take_turns_on_one_subchannel(system: &System) {
    let (air, server) = (Air::on_loopback(), &system.participating);
    let [alice, ..] = &in_mid_burst(system, &air);
    system.create("d");
    let [erin, frank] = &system.join("d", ["erin", "frank"]);
    assert_ne!(erin.floor.peer_addr().unwrap(), alice.floor.peer_addr().unwrap());
    system.listen("d", "frank");
    erin.request(0);
    erin.gets(Kind::Granted);
    frank.gets(Kind::Taken);
    erin.says(0);
    frank.hears(erin, 0);
    erin.release();
    erin.gets(Kind::Idle);
    frank.gets(Kind::Idle);
    server.await_metric(r#"mbms_fallbacks_total{reason="no_free_subchannel"}"#, 1);

    server.expect(204, "DELETE /v1/calls/c", "");
    air.unmaps("c");
    erin.request(0);
    erin.gets(Kind::Granted);
    air.maps("d");
    assert_eq!(air.gets(Kind::Taken).granted_party(), Some("sip:erin@example.org"));
    erin.says(1);
    air.hears(erin, 1);
}

/// The conversation has ended in mid-burst, and the burst goes on by unicast.
fn is_on_unicast(air: &Air, [alice, bob, carol, _]: &[Client; 4]) {
    air.unmaps("c");
    alice.says(2);
    for listener in [bob, carol] {
        assert_eq!(listener.gets(Kind::Taken).granted_party(), Some("sip:alice@example.org"));
        listener.hears(alice, 2);
    }
    alice.release();
    for client in [alice, bob, carol] {
        client.gets(Kind::Idle);
    }
}

fn a_bearer_that_goes_in_mid_burst_leaves_the_call_on_unicast(system: &System) {
    let (air, server) = (Air::on_loopback(), &system.participating);
    let clients @ [alice, ..] = &in_mid_burst(system, &air);
    server.expect(204, &format!("DELETE /v1/bearers/{TMGI}"), "");
    is_on_unicast(&air, clients);
    server.await_metric(r#"mbms_fallbacks_total{reason="bearer_deleted"}"#, 1);
    server.await_metric("mbms_subchannels", 0);
    server.expect(200, "PATCH /v1/calls/c", json!({"urgency": "emergency"}));

    system.provision(&air.settings());
    alice.request(0);
    alice.gets(Kind::Granted);
    air.maps("c");
    air.gets(Kind::Taken);
    system.await_saved("floor", 2);
    assert_eq!(server.expect(200, "PATCH /v1/calls/c", json!({"bearers": null}))["bearers"], json!([]));
    is_on_unicast(&air, clients);
}

fn a_changed_bearer_keeps_the_conversations_that_it_still_can(system: &System) {
    let (air, server) = (Air::on_loopback(), &system.participating);
    let clients @ [alice, ..] = &in_mid_burst(system, &air);
    let (mut bearer, route) = (air.settings(), format!("PUT /v1/bearers/{TMGI}"));
    bearer["subchannels"]
        .as_array_mut()
        .unwrap()
        .insert(0, json!({"address": "239.77.0.3", "media_port": 9}));
    server.expect(200, &route, &bearer);
    alice.says(1);
    air.hears(alice, 1);
    system.await_saved("media", 2);

    bearer["subchannels"].as_array_mut().unwrap().pop();
    assert_eq!(server.expect(200, &route, &bearer)["conversations"], json!([]));
    is_on_unicast(&air, clients);
    server.await_metric(r#"mbms_fallbacks_total{reason="bearer_changed"}"#, 1);
}

/// RFC 1071: a part that holds its right checksum sums to all ones.
fn is_checksum_right(parts: &[&[u8]]) -> bool {
    let octets = parts.concat();
    let words = octets.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)));
    words.sum::<u32>().is_multiple_of(0xffff)
}

/// Checks the UDP part of each packet of [`tunnel::burst`], after `check_ip` has checked the header.
fn check_tunnelled(
    packets: &[Vec<u8>; 4],
    header: usize,
    addresses: usize,
    check_ip: impl Fn(&[u8], u8, u8),
) {
    let expected = [(1, 7000_u16, 40, 0x80), (2, 7003, 40, 0x82), (2, 7002, 46, 0x80), (2, 7003, 40, 0x85)];
    for (packet, (group, port, dscp, first_octet)) in packets.iter().zip(expected) {
        check_ip(packet, group, dscp << 2);
        let (udp, length) = (&packet[header..], u16::try_from(packet.len() - header).unwrap().to_be_bytes());
        assert_eq!((&udp[2..4], &udp[4..6], udp[8]), (&port.to_be_bytes()[..], &length[..], first_octet));
        assert!(
            udp[6..8] != [0, 0] && is_checksum_right(&[&packet[addresses..header], &[0, 17], &length, udp])
        );
    }
}

fn the_tunnel_carries_whole_ipv4_packets(system: &System) {
    check_tunnelled(&tunnel::burst(system, "239.10.0."), 20, 12, |packet, group, class| {
        let [high, low] = u16::try_from(packet.len()).unwrap().to_be_bytes();
        assert_eq!((&packet[..4], &packet[8..10]), (&[0x45, class, high, low][..], &[9, 17][..]));
        assert_eq!(packet[12..20], [127, 0, 0, 1, 239, 10, 0, group]);
        assert!(is_checksum_right(&[&packet[..20]]));
    });
}

fn the_tunnel_carries_whole_ipv6_packets(system: &System) {
    check_tunnelled(&tunnel::burst(system, "ff15::"), 40, 8, |packet, group, class| {
        let [high, low] = u16::try_from(packet.len() - 40).unwrap().to_be_bytes();
        assert_eq!(packet[..8], [0x60 | class >> 4, class << 4, 0, 0, high, low, 17, 9]);
        assert_eq!(hex::encode(&packet[8..40]), format!("{:032x}ff15{group:028x}", 1));
    });
}

#[test]
fn bearers_that_overlap_do_not_give_out_one_subchannel_twice() {
    let (system, air) = (System::combined(&[]), Air::on_loopback());
    let [alice, ..] = &in_mid_burst(&system, &air);
    let server = &system.participating;
    server.expect(201, "PUT /v1/bearers/000002", air.settings());
    server.expect(
        201,
        "POST /v1/calls",
        json!({"id": "d", "uri": "sip:d@example.org", "bearers": ["000002"]}),
    );
    let [erin, _frank] = &system.join("d", ["erin", "frank"]);
    server.expect(200, "PUT /v1/calls/d/participants/frank/listening", json!({"tmgi": "000002"}));
    erin.request(0);
    server.await_metric(r#"mbms_fallbacks_total{reason="no_free_subchannel"}"#, 1);
    alice.release();
    air.gets(Kind::Idle);
}
