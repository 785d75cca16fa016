//! Clients as they really are: behind NAT, of early releases, and each with its own payload type.

use std::net::UdpSocket;

use mcptt_wire::mcpt::{Field, Kind, Message, Source};
use serde_json::{Value, json};

use crate::data_plane::{alice_talks, await_drops};
use crate::support::air::receive;
use crate::support::{Air, Client, Events, Server, System};

/// Joins a client that declares the addresses of `inside`, and is really somewhere else.
fn behind_nat(server: &Server, call: &str, inside: &Client, more: &Value) -> Client {
    let mut more = more.clone();
    more["latch"] = true.into();
    let outside = Client::new(&inside.id, "127.0.0.1");
    outside.point_at(&server.put(201, call, inside, &more)["server"]);
    outside
}

fn impostor(of: &Client, ip: &str) -> Client {
    let impostor = Client::new(&of.id, ip);
    impostor
        .point_at(&json!({"floor": of.floor.peer_addr().unwrap(), "media": of.media.peer_addr().unwrap()}));
    impostor
}

#[test]
fn a_leg_latches_once_and_no_stranger_takes_it_over() {
    for knows_ssrc in [true, false] {
        let server = Server::start();
        let ((alice, bob), inside) = (alice_talks(&server, "c"), Client::new("carol", "127.0.0.1"));
        let more = json!({"ssrc": Some(inside.ssrc).filter(|_| knows_ssrc), "latch": true});
        let carol = behind_nat(&server, "c", &inside, &more);
        assert_eq!(carol.floor.peer_addr().unwrap() == bob.floor.peer_addr().unwrap(), knows_ssrc);
        inside.gets(Kind::Taken);
        let (stranger, mut events) = (impostor(&carol, "127.0.0.1"), Events::open(&server, "", &[]));
        stranger.floor.send(b"hello").unwrap();
        stranger.floor.send(&stranger.packet(0)).unwrap();
        carol.request(0);
        carol.gets(Kind::QueuePositionInfo);
        let floor = carol.floor.local_addr().unwrap();
        events.await_one(
            "participant.latched",
            &json!({"participant": "carol", "channel": "floor", "source": floor}),
        );
        alice.release();
        carol.gets(Kind::Granted);
        carol.says(0);
        bob.hears(&carol, 0);

        let latched = json!({"floor": floor, "media": carol.media.local_addr().unwrap()});
        assert_eq!(server.put(200, "c", &inside, &more)["latched"], latched);
        for other in [&stranger, &inside] {
            other.says(1);
            other.release();
        }
        await_drops(&server, "unknown_source", 6);
        carol.says(2);
        bob.hears(&carol, 2);

        // New declared addresses say that the client has moved.
        assert_eq!(server.put(200, "c", &stranger, &more)["latched"], json!({"floor": null, "media": null}));
        carol.says(3);
        carol.release();
        await_drops(&server, "unknown_source", 8);
        stranger.release();
        stranger.gets(Kind::Idle);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_second_channel_latches_only_from_the_host_of_the_first() {
    let server = Server::start();
    let ((alice, _bob), inside) = (alice_talks(&server, "c"), Client::new("carol", "127.0.0.1"));
    let carol = behind_nat(&server, "c", &inside, &json!({"ssrc": inside.ssrc}));
    carol.request(0);
    carol.gets(Kind::QueuePositionInfo);
    impostor(&carol, "127.0.0.2").says(0);
    await_drops(&server, "unknown_source", 1);
    carol.media.send(&carol.packet(0)[..12]).unwrap();
    await_drops(&server, "keep_alive", 1);
    alice.says(0);
    carol.hears(&alice, 0);
}

#[test]
fn a_listener_that_only_sends_keep_alives_is_latched_and_told_who_talks() {
    let server = Server::start();
    let (alice, _bob) = alice_talks(&server, "c");
    let keep_alives =
        ["", "8060000100000000000000ab", "001100002112a442000102030405060708090a0b", "80c90001000000ab"];
    for (count, keep_alive) in (1..).zip(keep_alives) {
        let listener =
            behind_nat(&server, "c", &Client::new(&format!("listener{count}"), "127.0.0.1"), &json!({}));
        for socket in [&listener.media, &listener.floor] {
            socket.send(&hex::decode(keep_alive).unwrap()).unwrap();
        }
        await_drops(&server, "keep_alive", 2 * count);
        assert_eq!(listener.gets(Kind::Taken).granted_party(), Some("sip:alice@example.org"));
        alice.says(1);
        listener.hears(&alice, 1);
    }
    server.await_metric(r#"floor_revokes_total{cause="no_permission_to_send_a_media_burst"}"#, 0);
}

#[test]
fn a_talker_that_latches_late_gets_its_grant() {
    let server = Server::start();
    server.create("c");
    let alice =
        behind_nat(&server, "c", &Client::new("alice", "127.0.0.1"), &json!({"implicit_request": true}));
    alice.floor.send(b"").unwrap();
    alice.gets(Kind::Granted);
}

#[test]
fn a_radio_that_latches_in_one_call_and_not_in_another_has_ports_for_each() {
    for latches in [[false, true], [true, false]] {
        let (server, carol) = (Server::with(&[("MEDIA__WORKERS", "1")]), Client::new("carol", "127.0.0.1"));
        let ports = [("first", latches[0]), ("second", latches[1])].map(|(call, latch)| {
            server.create(call);
            server.put(
                201,
                call,
                &carol,
                &json!({"latch": latch, "ssrc": Some(carol.ssrc).filter(|_| latch)}),
            )["server"]
                .take()
        });
        assert_ne!(ports[0], ports[1]);
    }
}

#[test]
fn one_radio_behind_nat_may_be_in_two_calls() {
    let server = Server::with(&[("MEDIA__WORKERS", "1")]);
    let (inside, outside) = (Client::new("carol", "127.0.0.1"), Client::new("carol", "127.0.0.1"));
    let _clients = ["first", "second"].map(|call| {
        let others = alice_talks(&server, call);
        outside.point_at(
            &server.put(201, call, &inside, &json!({"latch": true, "ssrc": inside.ssrc}))["server"],
        );
        outside.request(0);
        outside.gets(Kind::QueuePositionInfo);
        assert_eq!(server.get(&format!("/v1/calls/{call}/participants/carol"))["state"], "queued");
        others
    });
}

/// The subtype and the field IDs of the next floor datagram, read without the product's codec.
fn layout(socket: &UdpSocket) -> (u8, Vec<u8>) {
    let (datagram, mut ids, mut at) = (receive(socket), Vec::new(), 12);
    while at < datagram.len() {
        ids.push(datagram[at]);
        at += (2 + usize::from(datagram[at + 1])).next_multiple_of(4);
    }
    (datagram[0] & 0x1f, ids)
}

#[test]
fn an_early_client_gets_only_the_fields_that_it_knows_in_either_arrangement() {
    const EARLY_IDS: [u8; 14] = [102, 103, 104, 105, 106, 108, 109, 110, 111, 112, 113, 114, 115, 116];
    for (system, profile) in [
        (System::combined(&[]), "rel13"),
        (System::combined(&[]), "rel13_0"),
        (System::split(&[]), "rel13_0"),
    ] {
        system.provision(&Air::on_loopback().settings());
        system.create("c");
        let ([alice], old) = (system.join("c", ["alice"]), Client::new("old", "127.0.0.1"));
        old.point_at(&system.put("c", "old", old.settings(&json!({"profile": profile, "ack_bit": true}))));
        let gets = |subtype, ids: &[u8]| {
            let early = ids.iter().filter_map(|id| EARLY_IDS.get(usize::from(*id)).copied()).collect();
            assert_eq!(layout(&old.floor), (subtype, if profile == "rel13" { ids.to_vec() } else { early }));
        };
        gets(5, &[8, 13]);
        system.controlling().expect(
            200,
            "PATCH /v1/calls/c",
            json!({"policy": {"mode": "multi", "max_talkers": 1}}),
        );
        alice.request(0);
        gets(2, &[4, 5, 8, 13, 14]);
        old.request(0);
        gets(9, &[3, 13]);
        system.controlling().expect(204, "DELETE /v1/calls/c/floor/queue/old", "");
        gets(3, &[2]);
        alice.release();
        gets(5, &[8, 13]);
        old.request(0);
        gets(1, &[1, 0, 13]);
        system.controlling().expect(202, "POST /v1/calls/c/floor/revoke", "");
        gets(6, &[2]);

        let mut release = Message::new(Kind::Release, old.ssrc);
        release.ack_required = true;
        old.send(&release);
        assert_eq!(
            old.gets(Kind::Ack).fields,
            [Field::Source(Source::CONTROLLING), Field::MessageType { subtype: 4, ack_bit: true }]
        );
    }
}

#[test]
fn only_an_early_client_may_leave_the_message_type_out_of_its_ack() {
    let server = Server::start();
    let (alice, bob) = alice_talks(&server, "c");
    server.put(200, "c", &bob, &json!({"profile": "rel13_0"}));
    for client in [&alice, &bob] {
        client.floor.send(&hex::decode("8acc0003000000014d43505471020000").unwrap()).unwrap();
    }
    server.await_metric(r#"floor_messages_total{direction="in",type="floor_ack"}"#, 1);
    await_drops(&server, "malformed", 1);
}

#[test]
fn each_listener_and_the_bearer_get_their_own_payload_type() {
    for system in [System::combined(&[]), System::split(&[])] {
        let air = Air::on_loopback();
        let mut bearer = air.settings();
        bearer["payload_type"] = 110.into();
        system.provision(&bearer);
        system.create("c");
        let [alice, bob, carol, _dave] =
            [("alice", Some(96)), ("bob", Some(99)), ("carol", None), ("dave", Some(104))].map(
                |(id, stated)| {
                    let client = Client::new(id, "127.0.0.1");
                    client.point_at(&system.put("c", id, client.settings(&json!({"payload_type": stated}))));
                    client.gets(Kind::Idle);
                    client
                },
            );
        system.listen("c", "dave");
        alice.request(0);
        alice.gets(Kind::Granted);
        // With the marker bit, without it, and of another type than speech.
        for (sequence, (sent, heard)) in
            (0..).zip([(0xe0, [0xe3, 0xe0, 0xee]), (96, [99, 96, 110]), (101, [101; 3])])
        {
            let with = |second| [&[0x80, second], &alice.packet(sequence)[2..]].concat();
            alice.media.send(&with(sent)).unwrap();
            assert_eq!([receive(&bob.media), receive(&carol.media), air.next_voice()], heard.map(with));
        }
    }
}
