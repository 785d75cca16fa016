//! A worker that is behind, and where new calls go. A stall stands in for more load than a core can carry.

use std::fs;
use std::time::Duration;

use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message};
use serde_json::json;

use crate::data_plane::{alice_talks, await_drops};
use crate::support::{Client, Server, System, eventually, no_timers};

const NO_RATE_LIMIT: (&str, &str) = ("LIMITS__MEDIA_PER_SECOND", "1000000");

/// How full the receive buffer is that a client's voice goes to, in percent.
fn fill(client: &Client) -> usize {
    let granted: usize = fs::read_to_string("/proc/sys/net/core/rmem_max").unwrap().trim().parse().unwrap();
    let (sockets, local) = (
        fs::read_to_string("/proc/net/udp").unwrap(),
        format!("0100007F:{:04X}", client.media.peer_addr().unwrap().port()),
    );
    let columns =
        sockets.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()).find(|it| it[1] == local);
    // The table is read in pieces, and may miss a line while other sockets come and go.
    let used = columns.map_or(0, |it| usize::from_str_radix(it[4].split_once(':').unwrap().1, 16).unwrap());
    used * 100 / (2 * granted.min(4 << 20))
}

/// Fills the server's buffer with ordinary voice, among which `urgent` talks. Returns how many packets that has sent.
fn crowd_out(server: &Server, ordinary: &Client, urgent: &Client) -> u16 {
    let mut sent = 0;
    server.process.stalled(|| {
        while fill(ordinary) < 80 {
            urgent.says(sent);
            (0..50).for_each(|sequence| ordinary.says(sequence));
            sent += 1;
        }
    });
    sent
}

fn await_shedding(server: &Server) {
    eventually("voice is shed", || {
        !server.metrics().contains("mcptt_media_shed_total{urgency=\"normal\"} 0\n")
    });
    server.await_metric(r#"media_shed_total{urgency="emergency"}"#, 0);
    await_drops(server, "socket_overflow", 0);
}

/// Both of its calls have two clients, who are allowed emergencies.
fn ordinary_and_urgent(system: &System) -> [[Client; 2]; 2] {
    ["ordinary", "urgent"].map(|call| {
        let mut settings = json!({"id": call, "policy": no_timers()});
        if system.is_split() {
            system.controlling().create(call);
            settings["controlling"] = "remote".into();
        }
        system.participating.expect(201, "POST /v1/calls", settings);
        ["one", "two"].map(|id| system.join_with(call, id, &json!({"urgency": "emergency"})))
    })
}

#[test]
fn an_emergency_talker_is_heard_whole_while_ordinary_voice_is_shed() {
    for arrangement in [System::combined, System::split] {
        let system = arrangement(&[("MEDIA__WORKERS", "1"), NO_RATE_LIMIT]);
        let [[alice, _bob], [carol, dave]] = ordinary_and_urgent(&system);
        alice.request(0);
        carol.send(
            &Message::new(Kind::Request, carol.ssrc).with(Field::FloorIndicator(FloorIndicator::EMERGENCY)),
        );
        for talker in [&alice, &carol] {
            talker.gets(Kind::Granted);
        }
        (0..crowd_out(&system.participating, &alice, &carol))
            .for_each(|sequence| dave.hears(&carol, sequence));
        await_shedding(&system.participating);
    }
}

#[test]
fn an_emergency_call_is_heard_whole_in_either_arrangement() {
    for arrangement in [System::combined, System::split] {
        let system = arrangement(&[("MEDIA__WORKERS", "1"), NO_RATE_LIMIT]);
        let [[alice, _bob], [carol, dave]] = ordinary_and_urgent(&system);
        system.controlling().expect(200, "PATCH /v1/calls/urgent", json!({"urgency": "emergency"}));
        for talker in [&alice, &carol] {
            talker.request(0);
            talker.gets(Kind::Granted);
        }
        (0..crowd_out(&system.participating, &alice, &carol))
            .for_each(|sequence| dave.hears(&carol, sequence));
        await_shedding(&system.participating);
    }
}

#[test]
fn old_voice_is_shed_and_counted_while_floor_control_and_t1_go_on() {
    let server = Server::with(&[("LIMITS__MEDIA_DELAY", "200ms")]);
    server.expect(201, "POST /v1/calls", json!({"id": "c", "policy": {"timers": {"t1": "1h", "c7": 1}}}));
    let alice = server.join("c", "alice", &json!({"implicit_request": true, "ssrc": 0x616c_6963}));
    let bob = server.join("c", "bob", &json!({}));
    bob.gets(Kind::Taken);
    server.expect(200, "PATCH /v1/calls/c", json!({"policy": {"timers": {"t1": "1s"}}}));
    server.process.stalled(|| {
        (0..5).for_each(|sequence| alice.says(sequence));
        bob.request(0);
        std::thread::sleep(Duration::from_millis(250));
    });
    bob.gets(Kind::QueuePositionInfo);
    await_drops(&server, "overload", 5);
    // Only a packet that the core has heard of can have started the shorter T1.
    bob.gets(Kind::Granted);
    server.await_metric(r#"media_packets_total{direction="out"}"#, 0);
}

#[test]
fn a_new_call_goes_to_the_worker_with_less_traffic_although_it_has_more_participants() {
    let server = Server::with(&[("MEDIA__WORKERS", "2"), NO_RATE_LIMIT]);
    let ((alice, bob), (quiet, _)) = (alice_talks(&server, "busy"), alice_talks(&server, "quiet"));
    server.join("quiet", "carol", &json!({}));
    for sequence in 0..3000 {
        alice.says(sequence);
        bob.hears(&alice, sequence);
    }
    let worker_of = |client: &Client| client.floor.peer_addr().unwrap();
    assert_ne!(worker_of(&alice), worker_of(&quiet));
    assert_eq!(worker_of(&alice_talks(&server, "new").0), worker_of(&quiet));
}
