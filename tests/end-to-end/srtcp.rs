//! Floor control under SRTCP: what passes, what is refused, and that no nonce comes twice.

use std::collections::HashSet;

use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::srtcp::{Context, Key};
use mcptt_wire::{Message as AnyMessage, mcmc};
use serde_json::{Value, json};

use crate::data_plane::{await_drops, twin};
use crate::support::{Air, Client, Events, Server, System, eventually, key};

/// Joins an idle call under a key.
pub(crate) fn join(system: &System, call: &str, id: &str, key: &Key) -> Client {
    let client = Client::new(id, "127.0.0.1");
    client.use_key(Some(key));
    client.point_at(&system.put(call, id, client.settings(&json!({"key": key.expose()}))));
    client.gets(Kind::Idle);
    client
}

/// One server with the call `c`, and Alice and Bob in it under keys 1 and 2.
pub(crate) fn keyed_call(server: Server) -> (Server, Client, Client) {
    server.create("c");
    let system = System::around(server);
    let [alice, bob] = [("alice", 1), ("bob", 2)].map(|(id, number)| join(&system, "c", id, &key(number)));
    (system.participating, alice, bob)
}

fn clear(kind: Kind, client: &Client) -> Vec<u8> {
    Message::new(kind, client.ssrc).encode().unwrap()
}

#[test]
fn a_known_protected_request_is_granted_once() {
    let csk = json!({"id": "2abcdef1", "key": "A0A1A2A3A4A5A6A7A8A9AAABACADAEAF", "rand": "c0c1c2c3c4c5c6c7c8c9cacbcccdcecf"});
    let request =
        hex::decode("80cc000311223344effb3e3a9cff0b29a73aa7032c3cbf24a4921c563d0c5ebf800000012abcdef1")
            .unwrap();
    let (server, _alice, bob) = keyed_call(Server::start());
    let carol = server.join("c", "carol", &json!({"key": csk, "max_priority": 9}));
    let text = ["id", "key", "rand"].map(|part| csk[part].as_str().unwrap()).join(":");
    carol.use_key(Key::parse(&text, Key::UNICAST).as_ref());
    carol.gets(Kind::Idle);
    carol.floor.send(&request).unwrap();
    assert_eq!(carol.gets(Kind::Granted).priority(), Some(5));
    assert_eq!(bob.gets(Kind::Taken).granted_party(), Some("sip:carol@example.org"));
    carol.floor.send(&request).unwrap();
    await_drops(&server, "replayed", 1);
}

#[test]
fn clear_forged_replayed_and_reflected_packets_change_nothing_and_use_none_of_the_legs_rate() {
    let (server, alice, bob) = keyed_call(Server::with(&[("LIMITS__FLOOR_PER_SECOND", "2")]));
    let old_release = alice.seal(&clear(Kind::Release, &alice));
    alice.floor.send(&old_release).unwrap();
    let reflected = alice.receive(&alice.floor);
    alice.request(0);
    alice.gets(Kind::Granted);
    bob.gets(Kind::Taken);
    let mut forged = alice.seal(&clear(Kind::Release, &alice));
    forged[9] ^= 1;
    let others = bob.seal(&clear(Kind::Release, &alice));
    for datagram in [&clear(Kind::Release, &alice), &forged, &others, &old_release, &reflected] {
        (0..20).for_each(|_| _ = alice.floor.send(datagram).unwrap());
    }
    for (reason, count) in [("replayed", 40), ("unprotected", 20), ("forged", 20), ("unknown_key", 20)] {
        await_drops(&server, reason, count);
    }
    assert_eq!(server.get("/v1/calls/c/floor")["state"], "taken");
    alice.release();
    bob.gets(Kind::Idle);
}

#[test]
fn a_key_speaks_only_for_its_own_leg_among_those_at_one_address() {
    let server = Server::start();
    server.create("c");
    let alice = Client::new("alice", "127.0.0.1");
    let [bob, carol] = ["bob", "carol"].map(|id| twin(&alice, id));
    for (client, key) in [(&alice, Some(key(1))), (&bob, Some(key(2))), (&carol, None)] {
        client.use_key(key.as_ref());
        server.put(201, "c", client, &json!({"ssrc": client.ssrc, "key": key.as_ref().map(Key::expose)}));
    }
    for sender in [&bob, &carol] {
        let both = [clear(Kind::Release, sender), clear(Kind::Request, &alice)].concat();
        sender.floor.send(&sender.seal(&both)).unwrap();
    }
    await_drops(&server, "unprotected", 1);
    await_drops(&server, "unknown_source", 1);
    assert_eq!(server.get("/v1/calls/c/floor")["state"], "idle");
}

#[test]
fn a_keyed_leg_latches_only_on_an_authentic_packet() {
    let (server, _alice, bob) = keyed_call(Server::start());
    let mut events = Events::open(&server, "", &[]);
    for (id, ssrc) in [("carol", json!(0x6361_726f)), ("dave", Value::Null)] {
        let (client, stranger) = (Client::new(id, "127.0.0.1"), Client::new(id, "127.0.0.2"));
        let settings = json!({"latch": true, "ssrc": ssrc, "floor": "127.0.0.1:9", "media": "127.0.0.1:9", "key": key(3).expose()});
        stranger.point_at(&server.put(201, "c", &client, &settings)["server"]);
        client.use_key(Some(&key(3)));
        stranger.use_key(Some(&Key::new(3, [0; 16], [0; 16], Key::UNICAST)));
        let unknown = || server.metric(r#"packets_dropped_total{reason="unknown_source"}"#);
        let (before, forged) = (unknown(), server.metric(r#"packets_dropped_total{reason="forged"}"#));
        stranger.says(0);
        stranger.floor.send(&[]).unwrap();
        stranger.floor.send(&clear(Kind::Request, &stranger)).unwrap();
        stranger.request(0);
        await_drops(&server, "forged", forged + 1);
        eventually("its voice is dropped", || unknown() == before + 2);

        client.request(0);
        client.gets(Kind::Granted);
        bob.gets(Kind::Taken);
        // Voice cannot be authenticated, so it must come from the host that was.
        stranger.says(1);
        client.says(2);
        bob.hears(&client, 2);
        events.expect("participant.joined", &json!({}));
        events.expect("participant.latched", &json!({"source": client.floor.local_addr().unwrap()}));
        events.expect("floor.granted", &json!({}));
        events.expect("participant.latched", &json!({"source": client.media.local_addr().unwrap()}));
        server.expect(204, &format!("DELETE /v1/calls/c/participants/{id}"), "");
        bob.gets(Kind::Idle);
        events.expect("participant.left", &json!({}));
        events.expect("floor.idle", &json!({}));
    }
}

#[test]
fn neither_a_recorded_report_nor_a_latch_from_before_a_key_holds_a_keyed_leg() {
    let (server, alice, _bob) = keyed_call(Server::start());
    let report = [[0x80, 201, 0, 1], alice.ssrc.to_be_bytes()].concat();
    let [overtaken, recorded] = [(); 2].map(|()| alice.seal(&report));
    alice.media.send(&recorded).unwrap();
    await_drops(&server, "keep_alive", 1);

    server.create("d");
    let (stranger, mut settings) = (Client::new("alice", "127.0.0.2"), json!({"latch": true}));
    stranger.point_at(&server.put(201, "d", &alice, &settings)["server"]);
    stranger.release();
    stranger.gets(Kind::Idle);
    settings["key"] = key(1).expose();
    assert_eq!(server.put(200, "d", &alice, &settings)["latched"], json!({"floor": null, "media": null}));
    for packet in [overtaken, recorded] {
        stranger.floor.send(&packet).unwrap();
    }
    await_drops(&server, "replayed", 2);

    // Only a change that cuts a key off undoes a latch.
    alice.release();
    let latched = || server.get("/v1/calls/d/participants/alice")["latched"]["floor"].is_string();
    eventually("she has latched", latched);
    settings["key"] = key(11).expose();
    for (overlap, stays) in [("1h", true), ("1h", true), ("0s", false)] {
        settings["key"]["overlap"] = overlap.into();
        server.put(200, "d", &alice, &settings);
        assert_eq!(latched(), stays);
    }
}

#[test]
fn each_hop_has_its_key_and_speech_passes_as_it_is_in_either_arrangement() {
    for arrangement in [System::combined, System::split] {
        let (system, air) = (arrangement(&[]), Air::on_loopback());
        let [musik, mscck] = [0x6000_0001, 0x5000_0001].map(|id| Key::new(id, [7; 16], [8; 16], Key::MBMS));
        let mut bearer = air.settings();
        for (field, key) in [("floor_key", &musik), ("control_key", &mscck)] {
            bearer[field] = key.expose();
            bearer[field].as_object_mut().unwrap().remove("cs_id");
        }
        system.provision(&bearer);
        system.create("c");
        let [alice, bob, _carol] =
            [("alice", 1), ("bob", 2), ("carol", 3)].map(|(id, it)| join(&system, "c", id, &key(it)));
        let [dave] = system.join("c", ["dave"]);
        system.listen("c", "carol");
        let open = |key, packet: Vec<u8>| {
            let mut rtcp = Vec::new();
            Context::new(key).open(&packet, &mut rtcp).unwrap();
            mcptt_wire::decode(&rtcp).next().unwrap().unwrap()
        };
        let is_control =
            |packet, kind| matches!(open(&mscck, packet), AnyMessage::Mbms(it) if it.kind == kind);

        alice.request(0);
        alice.gets(Kind::Granted);
        assert!(is_control(air.next_general_purpose(), mcmc::Kind::MapGroupToBearer));
        let taken = bob.gets(Kind::Taken).fields;
        assert_eq!(dave.gets(Kind::Taken).fields, taken);
        assert!(matches!(open(&musik, air.next_floor()), AnyMessage::Floor(it) if it.fields == taken));
        // As SRTP has it: the padding bit is set, and the last octet is no count.
        let mut speech = [alice.packet(1), (0..=255).collect()].concat();
        speech[0] |= 0x20;
        alice.media.send(&speech).unwrap();
        assert_eq!([bob.receive(&bob.media), air.next_voice()], [speech.clone(), speech]);
        system.participating.expect(204, "DELETE /v1/calls/c", "");
        assert!(is_control(air.next_floor(), mcmc::Kind::UnmapGroupToBearer));
    }
}

#[test]
fn a_relay_takes_nothing_clear_from_a_keyed_upstream_and_shares_no_nonce_with_either_end() {
    let relay = Server::start();
    relay.expect(201, "POST /v1/calls", json!({"id": "c", "controlling": "remote"}));
    let (alice, far) = (Client::new("alice", "127.0.0.1"), Client::new("far", "127.0.0.1"));
    let upstream = json!({"floor": far.floor.local_addr().unwrap(), "media": far.media.local_addr().unwrap(), "key": key(3).expose()});
    far.point_at(&relay.put(201, "c", &alice, &json!({"upstream": upstream}))["upstream_local"]);
    far.use_key(Some(&key(3)));
    relay.put(200, "c", &alice, &json!({"upstream": upstream, "key": key(1).expose()}));
    alice.use_key(Some(&key(1)));
    // The relay never gets this datagram, and Alice happens to have its SSRC.
    let lost = far.seal(&clear(Kind::Idle, &alice));
    alice.release();
    let relayed = far.receive(&far.floor);
    assert!(relayed[4..8] == lost[4..8] && relayed[8..12] != lost[8..12]);
    far.floor.send(&clear(Kind::Granted, &far)).unwrap();
    far.floor.send(&lost).unwrap();
    far.send(&Message::new(Kind::Idle, far.ssrc));
    assert_eq!(alice.gets(Kind::Idle).ssrc, far.ssrc);
    await_drops(&relay, "unprotected", 1);
    await_drops(&relay, "not_sealed", 1);
}

#[test]
fn under_one_key_no_index_comes_twice_across_calls_workers_and_restarts() {
    let mut server = Server::with_lasting_ports(&[("MEDIA__WORKERS", "2")]);
    let mut indices = HashSet::new();
    let mut note = |client: &Client| {
        let packet = client.receive(&client.floor);
        assert!(indices.insert(packet[packet.len() - 8..].to_vec()), "{packet:02x?}");
    };
    let join = |server: &Server, call: &str| {
        server.create(call);
        ["alice", "bob"].map(|id| server.join(call, id, &json!({"key": key(1).expose()})))
    };
    let mut calls = vec![join(&server, "a"), join(&server, "b")];
    assert_ne!(calls[0][0].floor.peer_addr().unwrap(), calls[1][0].floor.peer_addr().unwrap());
    for is_killed in [true, false, true] {
        calls.iter().flatten().for_each(&mut note);
        if !is_killed {
            server.process.terminate();
        }
        server = server.restart(&[]);
    }
    calls.drain(..).flatten().for_each(|client| note(&client));
    // The key is given up, and comes back with and without a restart between.
    for (gone, restarts) in [(&["a", "b"][..], false), (&["c"], true)] {
        for call in gone {
            server.expect(204, &format!("DELETE /v1/calls/{call}"), "");
        }
        if restarts {
            server.process.terminate();
            server = server.restart(&[]);
        }
        join(&server, "c").iter().for_each(&mut note);
    }
    assert_eq!(indices.len(), 20);
}

#[test]
fn a_recorded_request_stays_refused_after_a_crash_and_in_a_later_call() {
    let (server, alice, _bob) = keyed_call(Server::with_lasting_ports(&[]));
    let recorded = alice.seal(&clear(Kind::Request, &alice));
    alice.floor.send(&recorded).unwrap();
    alice.gets(Kind::Granted);
    let (heard, file) = (format!("[[{},2]]", alice.ssrc), server.data_dir.path().join("mcptt.redb"));
    eventually("it is written", || String::from_utf8_lossy(&std::fs::read(&file).unwrap()).contains(&heard));
    // Commits are in order, so the earlier commit is complete once this change is answered.
    server.create("later");
    let mut server = server.restart(&[]);
    alice.floor.send(&recorded).unwrap();
    await_drops(&server, "replayed", 1);

    server.expect(204, "DELETE /v1/calls/c", "");
    server.process.terminate();
    let server = server.restart(&[]);
    server.create("d");
    server.put(201, "d", &alice, &json!({"key": key(1).expose()}));
    alice.floor.send(&recorded).unwrap();
    await_drops(&server, "replayed", 1);
}
