//! Whom the server hears and where it sends: addresses, ports, and what else arrives on them.

use std::net::UdpSocket;

use mcptt_wire::mcpt::{Field, Kind, Message, Source};
use serde_json::json;

use crate::support::{Client, Server};

/// A call in which Alice has the floor and Bob listens, with every message read.
pub(crate) fn alice_talks(server: &Server, call: &str) -> (Client, Client) {
    server.create(call);
    let alice = server.join(call, "alice", &json!({"implicit_request": true, "ssrc": 0x616c_6963}));
    let bob = server.join(call, "bob", &json!({}));
    alice.gets(Kind::Granted);
    bob.gets(Kind::Taken);
    (alice, bob)
}

/// Shows that neither has been sent anything else, since it would come before these.
fn all_is_as_before(alice: &Client, bob: &Client) {
    alice.says(100);
    bob.hears(alice, 100);
    alice.release();
    alice.gets(Kind::Idle);
    bob.gets(Kind::Idle);
}

pub(crate) fn await_drops(server: &Server, reason: &str, count: usize) {
    server.await_metric(&format!(r#"packets_dropped_total{{reason="{reason}"}}"#), count);
}

/// A second client on the sockets of the first.
pub(crate) fn twin(client: &Client, id: &str) -> Client {
    Client {
        floor: client.floor.try_clone().unwrap(),
        media: client.media.try_clone().unwrap(),
        ..Client::new(id, "127.0.0.1")
    }
}

#[test]
fn a_stranger_with_the_talkers_ssrc_is_only_counted() {
    let server = Server::start();
    let (alice, bob) = alice_talks(&server, "c");
    let stranger = Client::new("alice", "127.0.0.1");
    stranger.point_at(&server.get("/v1/calls/c/participants/alice")["server"]);
    stranger.says(1);
    stranger.release();
    stranger.request(255);
    stranger.media.send(b"").unwrap();
    await_drops(&server, "unknown_source", 4);
    all_is_as_before(&alice, &bob);
    for socket in [stranger.floor, stranger.media] {
        socket.set_nonblocking(true).unwrap();
        assert_eq!(socket.recv(&mut [0; 1]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }
}

#[test]
fn keep_alives_and_broken_datagrams_are_counted_and_never_answered_or_relayed() {
    let server = Server::start();
    let (alice, bob) = alice_talks(&server, "c");
    let hex = |text| hex::decode(text).unwrap();
    for client in [&alice, &bob] {
        let request = Message::new(Kind::Request, client.ssrc).encode().unwrap();
        for socket in [&client.floor, &client.media] {
            let stun = hex("001100002112a442000102030405060708090a0b");
            let keep_alives = [vec![], client.packet(1)[..12].to_vec(), stun, hex("80c9000100000001")];
            let malformed = [b"hello".to_vec(), hex("80cc0005000000014d435054")];
            for datagram in keep_alives.iter().chain(&malformed).chain([&vec![0x80; 3000]]) {
                socket.send(datagram).unwrap();
            }
        }
        client.floor.send(&client.packet(1)).unwrap();
        client.media.send(&request).unwrap();
        client.floor.send(&hex("8ccc0002000000014d435054")).unwrap();
        client.send(&Message::new(Kind::Idle, client.ssrc));
        let ack = Message::new(Kind::Ack, client.ssrc).with(Field::Source(Source::PARTICIPANT));
        client.send(&ack.with(Field::MessageType { subtype: 9, ack_bit: true }));
    }
    for (reason, count) in [
        ("keep_alive", 16),
        ("malformed", 8),
        ("too_large", 4),
        ("wrong_port", 4),
        ("unknown_message", 2),
        ("unexpected", 2),
    ] {
        await_drops(&server, reason, count);
    }
    server.await_metric(r#"floor_messages_total{direction="in",type="floor_ack"}"#, 2);
    all_is_as_before(&alice, &bob);
}

#[test]
fn early_field_ids_and_compound_rtcp_are_understood() {
    let server = Server::start();
    let (alice, bob) = alice_talks(&server, "c");
    server.put(200, "c", &bob, &json!({"max_priority": 255}));
    bob.floor
        .send(&hex::decode("80c900010000000180cc0004000000014d435054630109006602c800").unwrap())
        .unwrap();
    assert_eq!(bob.gets(Kind::QueuePositionInfo).queue_info().unwrap().priority, 200);
    alice.gets(Kind::Revoke);
}

#[cfg(target_os = "linux")]
#[test]
fn a_listener_that_cannot_be_sent_to_costs_the_others_nothing() {
    let server = Server::with(&[("MEDIA__BIND", "::"), ("MEDIA__ADVERTISE", r#"["127.0.0.1", "::1"]"#)]);
    let (alice, bob) = alice_talks(&server, "c");
    // No interface has this number, so the kernel refuses each copy.
    let nowhere = "[fe80::1%2000000000]:9";
    let refused = json!({"user": "sip:x@example.org", "floor": nowhere, "media": nowhere});
    server.expect(201, "PUT /v1/calls/c/participants/refused", refused);
    let carol = server.join("c", "carol", &json!({}));
    for sequence in 0..10 {
        alice.says(sequence);
        bob.hears(&alice, sequence);
        carol.hears(&alice, sequence);
    }
    await_drops(&server, "send_failed", 11);
}

#[test]
fn ipv4_and_ipv6_clients_share_a_call() {
    let server = Server::with(&[("MEDIA__BIND", "::"), ("MEDIA__ADVERTISE", r#"["127.0.0.1", "::1"]"#)]);
    let (alice, _bob) = alice_talks(&server, "c");
    let six = Client::new("six", "::1");
    server.put(201, "c", &six, &json!({}));
    six.gets(Kind::Taken);
    all_is_as_before(&alice, &six);
    six.request(0);
    six.gets(Kind::Granted);
    six.says(0);
    alice.hears(&six, 0);
}

#[test]
fn a_server_on_ipv6_alone_serves_a_client_with_one_socket() {
    let server = Server::with(&[("MEDIA__BIND", "::1"), ("ADMIN__LISTEN", "[::1]:0")]);
    server.create("c");
    let (alice, socket) = (Client::new("alice", "::1"), UdpSocket::bind("[::1]:0").unwrap());
    let address = socket.local_addr().unwrap();
    let answer = server.expect(
        201,
        "PUT /v1/calls/c/participants/mux",
        json!({"user": "u", "floor": address, "media": address}),
    );
    let to = |channel: &str| answer["server"][channel].as_str().unwrap();
    server.put(201, "c", &alice, &json!({}));
    alice.gets(Kind::Idle);

    let mux = Client::new("mux", "::1");
    socket.send_to(&Message::new(Kind::Request, mux.ssrc).encode().unwrap(), to("floor")).unwrap();
    alice.gets(Kind::Taken);
    socket.send_to(&mux.packet(0), to("media")).unwrap();
    alice.hears(&mux, 0);
}

#[test]
fn after_a_move_in_mid_burst_only_the_new_address_is_served() {
    let server = Server::start();
    let (old, bob) = alice_talks(&server, "c");
    let ports = server.get("/v1/calls/c/participants/alice")["server"].clone();
    let new = Client::new("alice", "127.0.0.1");
    let answer = server.put(200, "c", &new, &json!({"ssrc": old.ssrc}));
    assert_eq!((&answer["server"], &answer["state"]), (&ports, &json!("talking")));
    old.says(1);
    old.release();
    await_drops(&server, "unknown_source", 2);
    server.put(409, "c", &twin(&bob, "alice"), &json!({}));
    all_is_as_before(&new, &bob);
}

#[test]
fn legs_at_one_address_are_told_apart_by_ssrc_even_after_one_has_left() {
    let server = Server::start();
    let (alice, bob) = alice_talks(&server, "c");
    let carol = twin(&alice, "carol");
    let ssrc = json!({"ssrc": carol.ssrc});
    assert_eq!(
        server.put(201, "c", &carol, &ssrc)["server"],
        server.get("/v1/calls/c/participants/alice")["server"]
    );
    carol.gets(Kind::Taken);
    carol.says(1);
    assert_eq!(carol.gets(Kind::Revoke).cause(), Some(3));

    server.expect(204, "DELETE /v1/calls/c/participants/carol", "");
    carol.says(2);
    carol.release();
    await_drops(&server, "unknown_source", 2);
    all_is_as_before(&alice, &bob);
}

#[test]
fn one_address_in_two_calls_gets_its_own_ports_while_there_are_any() {
    // Below the ephemeral ports, and apart from those of other servers and other runs.
    let first = 30_000 + std::process::id() % 600 * 4;
    let server =
        Server::with(&[("MEDIA__WORKERS", "1"), ("MEDIA__PORTS", &format!("{first}-{}", first + 3))]);
    let (alice, bob) = alice_talks(&server, "first");
    server.create("second");
    let carol = server.join("second", "carol", &json!({}));
    carol.gets(Kind::Idle);

    let also_alice = twin(&alice, "alice");
    let own = server.put(201, "second", &also_alice, &json!({}))["server"].clone();
    assert_eq!(
        own,
        json!({"floor": format!("127.0.0.1:{}", first + 3), "media": format!("127.0.0.1:{}", first + 2)})
    );
    also_alice.request(0);
    carol.gets(Kind::Taken);
    also_alice.says(0);
    carol.hears(&alice, 0);

    server.put(503, "second", &twin(&bob, "bob"), &json!({}));
    server.expect(204, "DELETE /v1/calls/second/participants/alice", "");
    assert_eq!(
        server.expect(201, "PUT /v1/calls/second/participants/bob", bob.settings(&json!({})))["server"],
        own
    );
    alice.says(1);
    alice.point_at(&server.get("/v1/calls/first/participants/alice")["server"]);
    await_drops(&server, "unknown_source", 1);
    alice.says(2);
    bob.hears(&alice, 2);
}

#[test]
fn calls_spread_over_the_workers_and_stay_apart() {
    let server = Server::with(&[("MEDIA__WORKERS", "2")]);
    let calls = ["a", "b", "c", "d"].map(|call| alice_talks(&server, call));
    let ports = calls.each_ref().map(|(alice, _)| alice.media.peer_addr().unwrap());
    assert_eq!(ports.map(|port| port == ports[0]), [true, false, true, false]);
    (0..).zip(&calls).for_each(|(sequence, (alice, _))| alice.says(sequence));
    (0..).zip(&calls).for_each(|(sequence, (alice, bob))| bob.hears(alice, sequence));
}

#[test]
fn a_leg_beyond_its_rate_is_dropped_and_others_are_not() {
    let server = Server::with(&[("LIMITS__FLOOR_PER_SECOND", "1"), ("LIMITS__MEDIA_PER_SECOND", "1")]);
    let (alice, bob) = alice_talks(&server, "c");
    let position_request = Message::new(Kind::QueuePositionRequest, bob.ssrc).encode().unwrap();
    bob.floor.send(&position_request.repeat(5)).unwrap();
    await_drops(&server, "rate_limited", 3);
    (0..5).for_each(|sequence| alice.says(sequence));
    await_drops(&server, "rate_limited", 6);
    alice.release();
    alice.gets(Kind::Idle);
}
