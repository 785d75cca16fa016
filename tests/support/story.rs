//! The server's main job from end to end: grant, voice, queue, pre-emption, revoke and T4.

use mcptt_wire::mcpt::{Kind, Message, QueueInfo};
use serde_json::json;

use super::{Client, Events, Server, no_timers};

pub(crate) fn cast() -> [Client; 3] {
    ["alice", "bob", "carol"].map(|id| Client::new(id, "127.0.0.1"))
}

pub(crate) fn play(server: &Server, cast: &[Client; 3]) {
    let events = &mut Events::open(server, "", &[]);
    set_up(server, cast, events);
    grant_and_queue(server, cast, events);
    preempt(server, cast, events);
    revoke_and_fall_silent(server, cast, events);
}

fn set_up(server: &Server, cast @ [alice, bob, carol]: &[Client; 3], events: &mut Events) {
    let participants = json!({
        "alice": alice.settings(&json!({})),
        "bob": bob.settings(&json!({"max_priority": 5})),
        "carol": carol.settings(&json!({"max_priority": 250, "queueing": false})),
    });
    let call = json!({"id": "harbour", "policy": no_timers(), "participants": participants});
    let call = server.expect(201, "POST /v1/calls", call);
    events.expect("call.created", &json!({"call": "harbour"}));
    for client in cast {
        client.point_at(&call["participants"][&client.id]["server"]);
        assert_eq!(client.gets(Kind::Idle).sequence_number(), Some(1));
        events.expect("participant.joined", &json!({"participant": client.id}));
    }
}

fn grant_and_queue(server: &Server, [alice, bob, carol]: &[Client; 3], events: &mut Events) {
    alice.request(0);
    assert_eq!(alice.gets(Kind::Granted).duration(), Some(3600));
    alice.says(0);
    for listener in [bob, carol] {
        let taken = listener.gets(Kind::Taken);
        assert_eq!(taken.granted_party(), Some("sip:alice@example.org"));
        assert_eq!((taken.sequence_number(), taken.audio_ssrc()), (Some(2), Some(alice.ssrc)));
        listener.hears(alice, 0);
    }
    events.expect(
        "floor.granted",
        &json!({"participant": "alice", "user": "sip:alice@example.org", "priority": 0}),
    );

    bob.says(0);
    assert_eq!(bob.gets(Kind::Revoke).cause(), Some(3));
    events.expect("floor.revoked", &json!({"participant": "bob", "cause": 3}));
    bob.request(9);
    assert_eq!(bob.gets(Kind::QueuePositionInfo).queue_info(), Some(QueueInfo { position: 1, priority: 5 }));
    events.expect("floor.queued", &json!({"participant": "bob", "position": 1}));
    carol.request(1);
    assert_eq!(carol.gets(Kind::Deny).cause(), Some(1));
    events.expect("floor.denied", &json!({"participant": "carol", "cause": 1}));

    let floor = server.get("/v1/calls/harbour/floor");
    assert_eq!((&floor["state"], &floor["talkers"][0]["participant"]), (&json!("taken"), &json!("alice")));
    let queue = json!([{"participant": "bob", "user": "sip:bob@example.org", "priority": 5, "position": 1}]);
    assert_eq!(floor["queue"], queue);
}

fn preempt(server: &Server, [alice, bob, carol]: &[Client; 3], events: &mut Events) {
    carol.request(250);
    assert_eq!(alice.gets(Kind::Revoke).cause(), Some(4));
    assert_eq!(bob.gets(Kind::QueuePositionInfo).queue_info().unwrap().position, 2);
    events.expect(
        "floor.revoked",
        &json!({"participant": "alice", "cause": 4, "phrase": "Media Burst pre-empted"}),
    );
    events.expect("floor.queued", &json!({"participant": "carol", "position": 1}));
    let participants = &server.get("/v1/calls/harbour")["participants"];
    assert_eq!(
        ["alice", "bob", "carol"].map(|id| &participants[id]["state"]),
        ["revoking", "queued", "queued"]
    );

    // Alice is heard until she lets go, and Bob's packet has reached nobody.
    alice.says(1);
    bob.hears(alice, 1);
    carol.hears(alice, 1);
    let mut release = Message::new(Kind::Release, alice.ssrc);
    release.ack_required = true;
    alice.send(&release);
    alice.gets(Kind::Ack);
    assert_eq!(carol.gets(Kind::Granted).priority(), Some(250));
    carol.says(0);
    for listener in [alice, bob] {
        assert_eq!(listener.gets(Kind::Taken).granted_party(), Some("sip:carol@example.org"));
        listener.hears(carol, 0);
    }
    assert_eq!(bob.gets(Kind::QueuePositionInfo).queue_info().unwrap().position, 1);
    events.expect("floor.granted", &json!({"participant": "carol", "priority": 250}));
}

fn revoke_and_fall_silent(server: &Server, cast @ [alice, bob, carol]: &[Client; 3], events: &mut Events) {
    // Carol ignores the revoke, so T3 ends her turn.
    server.expect(200, "PATCH /v1/calls/harbour", json!({"policy": {"timers": {"t3": "50ms"}}}));
    server.expect(202, "POST /v1/calls/harbour/floor/revoke", json!({"cause": 6}));
    assert_eq!(carol.gets(Kind::Revoke).cause(), Some(6));
    assert_eq!(bob.gets(Kind::Granted).priority(), Some(5));
    for listener in [alice, carol] {
        assert_eq!(listener.gets(Kind::Taken).granted_party(), Some("sip:bob@example.org"));
    }
    events.expect("floor.revoked", &json!({"participant": "carol", "cause": 6}));
    events.expect("floor.granted", &json!({"participant": "bob"}));

    let release_when_quiet = json!({"policy": {"on_inactivity": "release", "timers": {"t4": "50ms"}}});
    server.expect(200, "PATCH /v1/calls/harbour", release_when_quiet);
    bob.release();
    for client in cast {
        assert_eq!(client.gets(Kind::Idle).sequence_number(), Some(5));
    }
    for name in ["floor.idle", "call.inactive", "call.released"] {
        events.expect(name, &json!({"call": "harbour"}));
    }
    server.expect(404, "GET /v1/calls/harbour", "");
}
