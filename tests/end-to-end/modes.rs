//! The modes, the kinds of call and the later releases' messages, as the API sets them up and shows them.

use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Location, Message, Purpose, TrackInfo};
use serde_json::{Value, json};

use crate::support::{Air, Client, Events, Server, System};

/// The call `c` with this policy, and clients that have read their Floor Idle. Bob has a pre-emptive priority.
fn call(server: &Server, policy: &Value) -> [Client; 3] {
    server.create("c");
    server.expect(200, "PATCH /v1/calls/c", json!({"policy": policy}));
    [("alice", json!({})), ("bob", json!({"max_priority": 255})), ("carol", json!({}))].map(|(id, more)| {
        let client = server.join("c", id, &more);
        client.gets(Kind::Idle);
        client
    })
}

fn grant(talker: &Client, priority: u8, others: [&Client; 2]) -> Message {
    talker.request(priority);
    talker.gets(Kind::Granted);
    others[0].gets(Kind::Taken);
    others[1].gets(Kind::Taken)
}

fn talkers(server: &Server) -> Value {
    let floor = server.get("/v1/calls/c/floor");
    floor["talkers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["participant"], it["priority"], it["overriding"]]))
        .collect()
}

#[test]
fn in_dual_floor_both_are_heard_and_the_overrider_outlasts_the_holder_with_its_own_priority() {
    let server = Server::start();
    let [alice, bob, carol] = &call(&server, &json!({"mode": "dual"}));
    grant(alice, 0, [bob, carol]);
    assert!(grant(bob, 210, [alice, carol]).indicates(FloorIndicator::DUAL_FLOOR));
    assert_eq!(talkers(&server), json!([["alice", 0, null], ["bob", 210, true]]));
    server.await_metric("talkers", 2);
    for (talker, other) in [(alice, bob), (bob, alice)] {
        talker.says(0);
        other.hears(talker, 0);
        carol.hears(talker, 0);
    }

    let mut events = Events::open(&server, "", &[]);
    alice.release();
    assert!(carol.gets(Kind::Idle).indicates(FloorIndicator::DUAL_FLOOR));
    assert_eq!(carol.gets(Kind::Taken).granted_party(), Some("sip:bob@example.org"));
    events.await_one("floor.ended", &json!({"participant": "alice"}));
    server.put(200, "c", carol, &json!({"max_priority": 210}));
    carol.request(210);
    carol.gets(Kind::QueuePositionInfo);
    assert_eq!(talkers(&server), json!([["bob", 210, null]]));
    server.expect(204, "DELETE /v1/calls/c", "");
    server.await_metric("talkers", 0);
}

#[test]
fn several_talkers_share_a_subchannel_in_either_arrangement() {
    for system in [System::combined(&[]), System::split(&[])] {
        let air = Air::on_loopback();
        let [alice, bob, _, dave] = &system.four_clients(&air);
        system.controlling().expect(200, "PATCH /v1/calls/c", json!({"policy": {"mode": "multi"}}));
        for (talker, listed) in [(alice, &[alice.ssrc][..]), (bob, &[alice.ssrc, bob.ssrc])] {
            talker.request(0);
            talker.gets(Kind::Granted);
            assert_eq!(
                [air.gets(Kind::Taken).ssrc_list(), dave.gets(Kind::Taken).ssrc_list()],
                [Some(listed); 2]
            );
        }
        for talker in [alice, bob] {
            talker.says(0);
            air.hears(talker, 0);
            dave.hears(talker, 0);
        }
        for talker in [alice, bob] {
            talker.release();
            let user = format!("sip:{}@example.org", talker.id);
            for release in [air.gets(Kind::ReleaseMultiTalker), dave.gets(Kind::ReleaseMultiTalker)] {
                assert_eq!(release.user_id(), Some(&*user));
            }
        }
        air.gets(Kind::Idle);
        system.await_saved("floor", 1 + 1 + 2 + 2 + 2);
    }
}

#[test]
fn with_audio_cut_in_listeners_go_straight_from_one_ssrc_to_the_next() {
    let server = Server::start();
    let [alice, bob, carol] = &call(&server, &json!({"mode": "cut_in"}));
    grant(bob, 255, [alice, carol]);
    bob.says(60_000);
    carol.hears(bob, 60_000);
    alice.request(0);
    assert_eq!(bob.gets(Kind::Revoke).cause(), Some(4));
    assert_eq!(carol.gets(Kind::Taken).audio_ssrc(), Some(alice.ssrc));
    bob.says(60_001);
    alice.says(1);
    carol.hears(alice, 1);
}

#[test]
fn a_private_call_has_two_participants() {
    let server = Server::start();
    server.expect(201, "POST /v1/calls", json!({"id": "c", "kind": "private"}));
    let [alice, bob] = ["alice", "bob"].map(|id| server.join("c", id, &json!({})));
    server.put(409, "c", &Client::new("carol", "127.0.0.1"), &json!({}));
    server.put(200, "c", &bob, &json!({"implicit_request": true, "urgency": "emergency"}));
    assert_eq!(talkers(&server), json!([["bob", 0, null]]));
    let one = alice.settings(&json!({}));
    server.expect(
        422,
        "POST /v1/calls",
        json!({"kind": "private", "participants": {"a": one, "b": one, "c": one}}),
    );
}

#[test]
fn only_the_initiator_talks_in_a_broadcast_and_in_ambient_listening() {
    for kind in ["broadcast", "ambient"] {
        let server = Server::start();
        let call =
            json!({"id": "c", "kind": kind, "initiator": "alice", "policy": crate::support::no_timers()});
        assert_eq!(server.expect(201, "POST /v1/calls", call)["initiator"], "alice");
        let bob = server.join("c", "bob", &json!({}));
        bob.gets(Kind::Idle);
        let alice = server.join("c", "alice", &json!({"implicit_request": kind == "broadcast"}));
        assert_eq!(alice.gets(Kind::Granted).ack_required, kind == "ambient");
        let taken = bob.gets(Kind::Taken);
        assert!(taken.fields.contains(&Field::PermissionToRequest(false)));
        assert_eq!(taken.indicates(FloorIndicator::BROADCAST), kind == "broadcast");
        bob.request(0);
        assert_eq!(bob.gets(Kind::Deny).cause(), Some(5));
    }
}

#[test]
fn floor_taken_tells_of_a_talker_what_it_may() {
    let server = Server::start();
    let [alice, bob, _] = &call(&server, &json!({}));
    let (location, alias) =
        (Field::Location(Location::MbsfnArea(5)), Field::FunctionalAlias("sip:driver@example.org".into()));
    alice.send(&Message::new(Kind::Request, alice.ssrc).with(alias.clone()).with(location.clone()));
    assert!(bob.gets(Kind::Taken).fields.ends_with(&[alias, location]));
    server.put(200, "c", alice, &json!({"functional_alias": "sip:chief@example.org"}));
    assert_eq!(bob.gets(Kind::Taken).functional_alias(), Some("sip:chief@example.org"));
    server.put(200, "c", alice, &json!({"anonymous": true}));
    let taken = bob.gets(Kind::Taken);
    assert_eq!(
        (taken.granted_party(), taken.functional_alias(), taken.location()),
        (None, None, Some(Location::NotProvided))
    );
}

#[test]
fn a_non_controlling_function_brings_its_users_over_one_leg() {
    let server = Server::start();
    let [alice, bob, carol] = &call(&server, &json!({}));
    server.put(200, "c", carol, &json!({"non_controlling": true}));
    grant(alice, 0, [bob, carol]);
    let tracks = [1, 2].map(|reference| {
        let mut track = TrackInfo::new(true, "unknown", vec![reference]);
        track.short_length = reference == 2;
        let user = Field::UserId(format!("sip:{reference}@example.org"));
        carol.send(&Message::new(Kind::Request, reference).with(user).with(Field::TrackInfo(track.clone())));
        assert_eq!(carol.gets(Kind::QueuePositionInfo).track_info(), Some(&track));
        track
    });
    let queue = &server.get("/v1/calls/c/floor")["queue"];
    assert_eq!(
        [&queue[0]["user"], &queue[1]["user"], &queue[1]["participant"]],
        ["sip:1@example.org", "sip:2@example.org", "carol"]
    );
    alice.release();
    assert_eq!(carol.gets(Kind::Granted).track_info(), Some(&tracks[0]));
    assert_eq!(bob.gets(Kind::Taken).granted_party(), Some("sip:1@example.org"));
}

#[test]
fn a_client_pauses_its_own_voice_and_still_hears_of_the_floor() {
    let server = Server::start();
    let [alice, bob, carol] = &call(&server, &json!({}));
    let mut events = Events::open(&server, "", &[]);
    let flow = |resume| {
        bob.send(&Message::new(Kind::UnicastMediaFlowControl, bob.ssrc).with(Field::MediaFlow { resume }));
    };
    flow(false);
    events.await_one("participant.paused", &json!({"participant": "bob"}));
    assert_eq!(server.put(200, "c", bob, &json!({}))["paused"], true);
    grant(alice, 0, [bob, carol]);
    alice.says(0);
    carol.hears(alice, 0);
    flow(true);
    events.await_one("participant.resumed", &json!({"participant": "bob"}));
    alice.says(1);
    bob.hears(alice, 1);
}

#[test]
fn only_a_dispatcher_cancels_and_revokes() {
    let server = Server::start();
    let [alice, bob, carol] = &call(&server, &json!({}));
    grant(alice, 0, [bob, carol]);
    bob.request(0);
    bob.gets(Kind::QueuePositionInfo);
    for (is_dispatcher, result) in [(false, 1), (true, 0)] {
        server.put(200, "c", carol, &json!({"dispatcher": is_dispatcher}));
        carol.send(
            &Message::new(Kind::RevokeRequest, 1)
                .with(Field::RevokeRequestUserId("sip:alice@example.org".into())),
        );
        carol.send(
            &Message::new(Kind::QueuedFloorRequests, 1)
                .with(Field::QueuedRequestsPurpose(Purpose::CANCEL_REQUEST)),
        );
        assert!(carol.gets(Kind::QueuedFloorRequests).fields.contains(&Field::QueuedRequestsResult(result)));
    }
    assert_eq!(alice.gets(Kind::Revoke).cause(), Some(7));
    assert_eq!(bob.gets(Kind::QueuedFloorRequests).purpose(), Some(Purpose::CANCEL_NOTIFICATION));
    server.await_metric(r#"packets_dropped_total{reason="not_authorised"}"#, 1);
}

#[test]
fn the_causes_that_come_from_policy_from_load_and_from_an_operator() {
    let server = Server::with(&[("LIMITS__TALKERS", "2")]);
    let [alice, bob, carol] =
        &call(&server, &json!({"mode": "multi", "max_talkers": 3, "revoke_lone_talker": true}));
    grant(alice, 0, [bob, carol]);
    grant(bob, 1, [alice, carol]);
    carol.request(0);
    assert_eq!(carol.gets(Kind::Deny).cause(), Some(6));

    server.expect(200, "PATCH /v1/calls/c", json!({"policy": {"max_talkers": 1}}));
    assert_eq!(alice.gets(Kind::Revoke).cause(), Some(6));
    bob.gets(Kind::ReleaseMultiTalker);
    carol.gets(Kind::ReleaseMultiTalker);
    carol.request(0);
    carol.gets(Kind::QueuePositionInfo);
    server.expect(422, "DELETE /v1/calls/c/floor/queue/carol?cause=8", "");
    server.expect(204, "DELETE /v1/calls/c/floor/queue/carol?cause=2", "");
    assert_eq!(carol.gets(Kind::Deny).cause(), Some(2));

    server.expect(204, "DELETE /v1/calls/c/participants/alice", "");
    server.expect(204, "DELETE /v1/calls/c/participants/carol", "");
    assert_eq!(bob.gets(Kind::Revoke).cause(), Some(1));
}
