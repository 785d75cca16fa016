//! The order of a worker's work, seen by stalling the server until its sockets hold a backlog.

use std::time::Duration;

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use crate::data_plane::alice_talks;
use crate::support::{Client, Server, no_timers};

/// A call of several batches, with its first Floor Idle read.
fn crowd(server: &Server) -> Vec<Client> {
    let clients: Vec<_> = (0..200).map(|number| Client::new(&format!("{number:04}"), "127.0.0.1")).collect();
    let participants: serde_json::Map<_, _> =
        clients.iter().map(|c| (c.id.clone(), c.settings(&json!({})))).collect();
    let call =
        server.expect(201, "POST /v1/calls", json!({"policy": no_timers(), "participants": participants}));
    for client in &clients {
        client.point_at(&call["participants"][&client.id]["server"]);
        client.gets(Kind::Idle);
    }
    clients
}

#[test]
fn fan_outs_that_overlap_reach_everyone_once_and_in_order() {
    let server = Server::start();
    let clients = crowd(&server);
    let (talker, listeners) = clients.split_last().unwrap();
    server.process.stalled(|| {
        talker.request(0);
        talker.release();
        talker.request(0);
        (0..3).for_each(|sequence| talker.says(sequence));
    });
    for kind in [Kind::Granted, Kind::Idle, Kind::Granted] {
        talker.gets(kind);
    }
    for listener in listeners {
        let numbers =
            [Kind::Taken, Kind::Idle, Kind::Taken].map(|kind| listener.gets(kind).sequence_number());
        assert_eq!(numbers, [2, 3, 4].map(Some));
        (0..3).for_each(|sequence| listener.hears(talker, sequence));
    }
    server.await_metric(r#"floor_messages_total{direction="out",type="floor_idle"}"#, 2 * clients.len());
}

#[test]
fn a_floor_that_changes_faster_than_it_can_be_announced_skips_to_its_latest_state() {
    let server = Server::start();
    let clients = crowd(&server);
    let [fidget, .., listener, talker] = &clients[..] else { unreachable!() };
    server.process.stalled(|| {
        for _ in 0..25 {
            fidget.request(0);
            fidget.release();
        }
        talker.request(0);
    });
    let mut numbers = Vec::new();
    while numbers.last() != Some(&52) {
        numbers.extend(listener.next_message().sequence_number());
    }
    assert!(numbers.is_sorted_by(|a, b| a < b) && numbers.len() < 25, "{numbers:?}");
    talker.awaits(Kind::Granted);
    talker.release();
    assert_eq!(talker.gets(Kind::Idle).sequence_number(), Some(53));
}

#[test]
fn voice_is_judged_by_who_held_the_floor_when_it_arrived() {
    let server = Server::start();
    let (alice, bob) = alice_talks(&server, "c");
    let carol = server.join("c", "carol", &json!({}));
    bob.request(0);
    bob.gets(Kind::QueuePositionInfo);
    server.process.stalled(|| {
        alice.says(0);
        bob.says(0);
        alice.says(1);
        alice.release();
        alice.says(2);
        bob.says(1);
    });
    carol.hears(&alice, 0);
    carol.hears(&alice, 1);
    carol.hears(&bob, 1);
}

#[test]
fn a_stall_longer_than_t1_is_not_the_talkers_silence() {
    let server = Server::start();
    let (alice, bob) = alice_talks(&server, "c");
    server.expect(200, "PATCH /v1/calls/c", json!({"policy": {"timers": {"t1": "2s"}}}));
    alice.says(0);
    bob.hears(&alice, 0);
    server.process.stalled(|| {
        // Several batches of a stranger's noise stand before her voice.
        let stranger = Client::new("stranger", "127.0.0.1");
        stranger.media.connect(alice.media.peer_addr().unwrap()).unwrap();
        (0..130).for_each(|sequence| stranger.says(sequence));
        for sequence in 1..=11 {
            alice.says(sequence);
            std::thread::sleep(Duration::from_millis(200));
        }
    });
    (1..=11).for_each(|sequence| bob.hears(&alice, sequence));
}
