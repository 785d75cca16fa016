//! What a server that has been killed comes back with.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::sync::atomic::{AtomicUsize, Ordering};

use mcptt_wire::mcpt::{Kind, Message};
use serde_json::{Map, Value, json};

use crate::support::{Air, Client, Events, Server, System, TMGI, eventually, no_timers};

/// Every call, and all provisioning.
pub(crate) fn everything(server: &Server) -> Value {
    json!({"calls": server.get("/v1/calls?limit=1000")["items"], "provisioning": server.get("/v1/export")})
}

fn commits(server: &Server) -> usize {
    server.metric(r#"store_commits_total{result="ok"}"#)
}

fn number(client: &Client, kind: Kind) -> u16 {
    client.gets(kind).sequence_number().unwrap()
}

#[test]
fn radios_carry_on_where_they_were_and_are_told_that_the_floor_is_idle() {
    let server = Server::with_lasting_ports(&[("MEDIA__WORKERS", "2")]);
    for call in ["a", "b"] {
        server.create(call);
    }
    let [alice, bob] = [("alice", true), ("bob", false)]
        .map(|(id, asks)| server.join("a", id, &json!({"implicit_request": asks})));
    alice.gets(Kind::Granted);
    let mut latest = number(&bob, Kind::Taken);
    // A participant with ports of its own, behind NAT, in a call on the other worker.
    let carol = Client::new("carol", "127.0.0.1");
    server.put(201, "b", &carol, &json!({"latch": true, "floor": "127.0.0.1:9", "media": "127.0.0.1:9"}));
    let before = commits(&server);
    carol.release();
    carol.gets(Kind::Idle);
    eventually("the latch is stored", || commits(&server) > before);
    let mut expected = everything(&server);
    expected["calls"][0]["participants"]["alice"]["state"] = "listening".into();

    let mut server = server;
    // With fewer workers, and again with more, every port is still served.
    for workers in ["2", "1", "3"] {
        server = server.restart(&[("MEDIA__WORKERS", workers)]);
        assert_eq!(everything(&server), expected);
        alice.gets(Kind::Idle);
        carol.gets(Kind::Idle);
        assert!(number(&bob, Kind::Idle) > latest);
        alice.request(0);
        alice.gets(Kind::Granted);
        latest = number(&bob, Kind::Taken);
        alice.says(0);
        bob.hears(&alice, 0);
    }
}

#[test]
fn the_numbers_go_on_upward_however_far_the_call_had_counted() {
    let server = Server::with_lasting_ports(&[("LIMITS__FLOOR_PER_SECOND", "100000")]);
    server.create("c");
    let alice = server.join("c", "alice", &json!({}));
    let (mut latest, before) = (number(&alice, Kind::Idle), commits(&server));
    for stored in 1..=3 {
        for _ in 0..1100 {
            alice.release();
            latest = number(&alice, Kind::Idle);
        }
        eventually("more numbers are reserved", || commits(&server) >= before + stored);
    }
    let _server = server.restart(&[]);
    assert!(number(&alice, Kind::Idle) > latest);
}

#[test]
fn a_relay_keeps_its_ports_its_bearer_and_its_listeners() {
    let (mut system, air) = (
        System::split(&Server::lasting_ports().each_ref().map(|(key, value)| (*key, &**value))),
        Air::on_loopback(),
    );
    let [alice, _bob, _carol, dave] = system.four_clients(&air);
    let before = everything(&system.participating);
    system.participating = system.participating.restart(&[]);
    assert_eq!(everything(&system.participating), before);
    assert_eq!(before["calls"][0]["participants"]["bob"]["listening"]["tmgi"], TMGI);
    alice.request(0);
    alice.gets(Kind::Granted);
    dave.gets(Kind::Taken);
    alice.says(0);
    air.hears(&alice, 0);
    dave.hears(&alice, 0);
}

#[test]
fn one_who_has_left_a_shared_address_is_not_taken_for_the_other_after_a_restart() {
    let server = Server::with_lasting_ports(&[]);
    server.create("c");
    let alice = Client::new("alice", "127.0.0.1");
    server.put(201, "c", &alice, &json!({"ssrc": alice.ssrc}));
    server.expect(201, "PUT /v1/calls/c/participants/gone", alice.settings(&json!({"ssrc": 1})));
    let before = commits(&server);
    server.expect(204, "DELETE /v1/calls/c/participants/gone", "");
    eventually("alice is stored anew", || commits(&server) == before + 2);
    let server = server.restart(&[]);
    alice.send(&Message::new(Kind::Request, 1));
    server.await_metric(r#"packets_dropped_total{reason="unknown_source"}"#, 1);
    alice.request(0);
    alice.awaits(Kind::Deny);
}

#[test]
fn a_call_keeps_the_first_uri_that_its_group_gives_it() {
    let server = Server::start();
    server.expect(201, "PUT /v1/groups/g", "{}");
    server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "g"}));
    for uri in ["sip:first", "sip:second"] {
        server.expect(200, "PUT /v1/groups/g", json!({"uri": uri}));
    }
    assert_eq!(server.restart(&[]).get("/v1/calls/c")["uri"], "sip:first");
}

#[test]
fn a_call_that_t4_has_released_stays_released() {
    let mut server = Server::start();
    let mut events = Events::open(&server, "", &[]);
    server.expect(201, "POST /v1/calls", json!({"id": "c", "policy": {"timers": {"t4": "1ms"}}}));
    server.expect(200, "PATCH /v1/calls/c", json!({"policy": {"on_inactivity": "release"}}));
    events.await_one("call.released", &json!({}));
    assert_eq!(server.process.terminate(), Some(0));
    let server = server.restart(&[]);
    assert!(!server.process.seen.concat().contains("restored"));
}

#[test]
fn a_call_whose_ports_another_program_has_taken_gets_others_and_the_log_says_so() {
    let mut server = Server::with_lasting_ports(&[]);
    server.create("c");
    let alice = server.join("c", "alice", &json!({}));
    assert_eq!(server.process.terminate(), Some(0));
    let _squatter = UdpSocket::bind(alice.floor.peer_addr().unwrap()).unwrap();
    let server = server.restart(&[]);
    assert!(server.process.seen.concat().contains("another program has its ports"));
    alice.gets(Kind::Idle);
    alice.point_at(&server.get("/v1/calls/c/participants/alice")["server"]);
    alice.request(0);
    alice.awaits(Kind::Deny);
}

#[test]
fn ten_thousand_participants_come_back() {
    let server = Server::with_lasting_ports(&[]);
    for call in 0..10 {
        let participant = |number| {
            let address = format!("127.8.{call}.1:{}", number + 1);
            (format!("{number}"), json!({"user": "sip:a@example.org", "floor": address, "media": address}))
        };
        let participants: Map<_, _> = (0..1000).map(participant).collect();
        server.expect(201, "POST /v1/calls", json!({"policy": no_timers(), "participants": participants}));
    }
    let before = everything(&server);
    assert!(everything(&server.restart(&[])) == before);
}

/// A writer's documents by path. `None` stands for a deleted document.
type History = BTreeMap<String, Option<Value>>;

/// Changes a writer's documents at random until a request goes unanswered. Returns that request's path and body.
fn write_until_killed(
    server: &Server,
    writer: usize,
    history: &mut History,
    answered: &AtomicUsize,
) -> (String, Option<Value>) {
    loop {
        let (name, number) = (format!("{writer}-{}", fastrand::u8(..4)), fastrand::u16(1..20000));
        let address = format!("127.7.{writer}.1:{number}");
        let participant = json!({"user": format!("sip:{number}"), "floor": address, "media": address, "latch": number % 2 == 0, "ssrc": number});
        let (path, body) = match fastrand::u8(..6) {
            0 => (format!("groups/{name}"), json!({"members": {format!("sip:{number}"): {}}})),
            1 => (format!("users/{name}"), json!({"uri": format!("sip:{name}-{number}")})),
            2 => (
                format!("calls/{name}"),
                json!({"id": name, "policy": {"queue_depth": number}, "participants": {"p": participant}}),
            ),
            _ => (format!("calls/shared/participants/{name}"), participant),
        };
        let exists = history.get(&path).is_some_and(Option::is_some);
        let (route, body) = match (exists && fastrand::u8(..3) == 0, body["id"].is_string()) {
            (true, _) => (format!("DELETE /v1/{path}"), json!({})),
            (_, true) if exists => (format!("PATCH /v1/{path}"), json!({"policy": body["policy"]})),
            (_, true) => ("POST /v1/calls".into(), body),
            _ => (format!("PUT /v1/{path}"), body),
        };
        let answer = server.try_raw(&route, &[("content-type", "application/json")], &body.to_string());
        let Ok((status, text)) = answer.and_then(|mut it| Ok((it.status(), it.body_mut().read_to_string()?)))
        else {
            return (path, Some(body).filter(|_| !route.starts_with("DELETE")));
        };
        assert!(status.is_success() || status == 409, "{route}: {text}");
        if status.is_success() {
            history.insert(path, serde_json::from_str(&text).ok());
        }
        answered.fetch_add(1, Ordering::Relaxed);
    }
}

fn contains(whole: &Value, part: &Value) -> bool {
    part.as_object().map_or(whole == part, |fields| {
        whole.is_object() && fields.iter().all(|(key, it)| contains(&whole[key], it))
    })
}

fn read(server: &Server, path: &str) -> Option<Value> {
    let mut response = server.raw(&format!("GET /v1/{path}"), &[], "");
    (response.status() != 404).then(|| serde_json::from_reader(response.body_mut().as_reader()).unwrap())
}

#[test]
fn killed_at_random_moments_under_writes_it_loses_nothing_that_was_answered() {
    let (mut server, mut histories) = (Server::with_lasting_ports(&[]), [const { History::new() }; 6]);
    server.create("shared");
    for round in 0..25 {
        let (answered, enough) = (AtomicUsize::new(0), fastrand::usize(1..120));
        let unanswered: Vec<_> = std::thread::scope(|scope| {
            let (server, answered) = (&server, &answered);
            let start = |(writer, history)| {
                scope.spawn(move || write_until_killed(server, writer, history, answered))
            };
            let writers: Vec<_> = histories.iter_mut().enumerate().map(start).collect();
            while answered.load(Ordering::Relaxed) < enough
                && !writers.iter().any(std::thread::ScopedJoinHandle::is_finished)
            {
                std::thread::sleep(std::time::Duration::from_micros(200));
            }
            server.process.signal("KILL");
            writers.into_iter().map(|writer| writer.join().unwrap()).collect()
        });
        server = server.restart(&[]);
        for (history, (path, asked)) in histories.iter_mut().zip(unanswered) {
            let now = read(&server, &path);
            let is_whole =
                now.as_ref().zip(asked.as_ref()).map_or(now == asked, |(now, asked)| contains(now, asked));
            let before = history.insert(path, now.clone()).flatten();
            assert!(is_whole || now == before, "{before:?} and {asked:?} made {now:?}");
            for (path, document) in history.iter() {
                assert_eq!(read(&server, path), *document, "{path} after kill {round}");
            }
        }
    }
    assert!(histories.iter().all(|history| history.values().flatten().count() > 2));
}
