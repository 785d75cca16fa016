//! Each limit and its refusal. The server has a cap on its memory, and a call goes on beside.

use std::io::{Read, Write};
use std::net::TcpStream;

use mcptt_wire::mcpt::Kind;
use serde_json::{Map, Value, json};

use crate::data_plane::alice_talks;
use crate::refusals::refuses;
use crate::support::{Air, Client, Events, Server, TIMEOUT, TMGI, eventually, no_timers};

/// The server's cap on memory: 384 MiB of heap and stacks.
const MEMORY: &str = "-d 393216";

/// Runs `attempts` while Alice has the floor in a call of two, and then sees her heard and the server healthy.
fn beside_a_call(ulimits: &[&str], settings: &[(&str, &str)], attempts: impl FnOnce(&Server)) {
    let server = Server::under(&[&[MEMORY], ulimits].concat(), settings);
    let (alice, bob) = alice_talks(&server, "beside");
    attempts(&server);
    alice.says(0);
    bob.hears(&alice, 0);
    alice.release();
    bob.gets(Kind::Idle);
    server.expect(200, "GET /readyz", "");
}

/// A participant at an address where nothing listens.
fn nobody(number: u32) -> Value {
    let address = format!("{}:9", std::net::Ipv4Addr::from_bits(0x7f40_0001 + number));
    json!({"user": "sip:a", "floor": address, "media": address})
}

fn call_of(id: &str, numbers: std::ops::Range<u32>) -> Value {
    let participants: Map<_, _> = numbers.map(|number| (number.to_string(), nobody(number))).collect();
    json!({"id": id, "policy": no_timers(), "participants": participants})
}

fn connect(server: &Server, start: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream.write_all(start.as_bytes()).unwrap();
    stream
}

fn post(length: usize) -> String {
    format!(
        "POST /v1/calls HTTP/1.1\r\nconnection: close\r\ncontent-type: application/json\r\ncontent-length: {length}\r\n\r\n"
    )
}

/// All that the server says before it closes.
fn answer(mut stream: TcpStream) -> String {
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[track_caller]
fn is_problem(stream: TcpStream, status: u16, detail: &str) {
    let answer = answer(stream);
    let is_it =
        answer.starts_with(&format!("HTTP/1.1 {status} ")) && answer.contains("application/problem+json");
    assert!(is_it && answer.contains(detail), "{answer}");
}

fn closed(server: &Server, reason: &str) -> usize {
    server.metric(&format!(r#"http_closed_total{{reason="{reason}"}}"#))
}

#[test]
fn calls_participants_and_uris_are_refused_beyond_their_limits_and_taken_again_below() {
    let limits = [
        ("LIMITS__CALLS", "3"),
        ("LIMITS__PARTICIPANTS", "7"),
        ("LIMITS__PARTICIPANTS_PER_CALL", "3"),
        ("LIMITS__URI_BYTES", "21"),
    ];
    beside_a_call(&[], &limits, |server| {
        refuses(server, 422, "POST /v1/calls", call_of("a", 0..4), "participants");
        server.expect(201, "POST /v1/calls", call_of("a", 0..3));
        refuses(server, 409, "PUT /v1/calls/a/participants/x", nobody(9), "call");
        refuses(server, 503, "POST /v1/calls", call_of("b", 3..6), "server");
        server.expect(201, "POST /v1/calls", call_of("b", 3..5));
        refuses(server, 503, "PUT /v1/calls/b/participants/x", nobody(9), "server");
        assert_eq!(server.expect(503, "POST /v1/calls", "")["detail"], "server: it has its limit of 3 calls");
        server.expect(204, "DELETE /v1/calls/a", "");
        server.expect(201, "PUT /v1/calls/b/participants/x", nobody(9));
        let (long, mut participant) = ("x".repeat(22), nobody(9));
        participant["user"] = long.clone().into();
        refuses(server, 422, "PUT /v1/calls/b/participants/x", participant, "user");
        refuses(server, 422, "POST /v1/calls", json!({"uri": long}), "uri");
        refuses(server, 422, "PUT /v1/users/u", json!({"uri": "sip:u", "impu": long}), "impu");
        refuses(server, 422, "PUT /v1/groups/g", json!({"members": {long: {}}}), "members");
    });
}

#[test]
fn what_was_stored_under_higher_limits_is_restored() {
    let server = Server::with_lasting_ports(&[]);
    server.expect(201, "POST /v1/calls", call_of("a", 0..3));
    let server = server.restart(&[
        ("LIMITS__PARTICIPANTS", "1"),
        ("LIMITS__PARTICIPANTS_PER_CALL", "1"),
        ("LIMITS__URI_BYTES", "1"),
    ]);
    server.await_metric("participants", 3);
    server.create("empty");
}

#[test]
fn a_call_has_30_000_by_default_and_its_unread_answers_are_bounded_but_not_cut() {
    let settings = [("LIMITS__HTTP_TIMEOUT", "1h"), ("LIMITS__HTTP_CONNECTIONS", "16")];
    beside_a_call(&[], &settings, |server| {
        let mut call = call_of("a", 0..30_001);
        call["participants"]
            .as_object_mut()
            .unwrap()
            .values_mut()
            .for_each(|it| it["user"] = "u".repeat(200).into());
        refuses(server, 422, "POST /v1/calls", &call, "participants");
        call["participants"].as_object_mut().unwrap().remove("0");
        let ask = |head: &str, body: &str| {
            let reader =
                connect(server, &format!("{}{body}", post(body.len()).replace("POST /v1/calls", head)));
            reader.peek(&mut [0]).map(|_| reader).unwrap()
        };
        // Each answer has 16 MB, and stays in memory while its reader takes nothing.
        let mut stalled = vec![ask("POST /v1/calls", &call.to_string())];
        stalled.extend(
            [
                ("PATCH /v1/calls/a", "{}"),
                ("GET /v1/calls/a", ""),
                ("GET /v1/calls/a", ""),
                ("GET /v1/calls", ""),
            ]
            .map(|(head, body)| ask(head, body)),
        );
        for (head, body) in [("GET /v1/calls/a", ""), ("PATCH /v1/calls/a", "{}")] {
            is_problem(ask(head, body), 503, "other large answers are still being read");
        }
        refuses(server, 409, "PUT /v1/calls/a/participants/x", nobody(40_000), "call");
        let mut idle: Vec<_> = (0..32).map(|_| connect(server, "")).collect();
        assert_eq!(answer(idle.remove(0)), "");
        // The page ends with that call.
        assert!(answer(stalled.pop().unwrap()).ends_with(r#""next":"a"}"#));
    });
}

#[test]
fn a_large_body_is_refused_before_it_is_sent_or_as_soon_as_it_shows() {
    beside_a_call(&[], &[], |server| {
        is_problem(connect(server, &post((16 << 20) + 1)), 413, "larger than 16 MiB");
        // This client reads nothing until it has sent its whole request.
        let (head, chunk) =
            ("POST /v1/calls HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n", " ".repeat(1 << 20));
        is_problem(
            connect(server, &format!("{head}{}", format!("100000\r\n{chunk}\r\n").repeat(24))),
            413,
            "larger than 16 MiB",
        );
        assert!(
            answer(connect(server, &format!("GET / HTTP/1.1\r\nx: {chunk}"))).starts_with("HTTP/1.1 431 ")
        );
    });
}

#[test]
fn more_large_bodies_at_once_than_memory_holds_wait_or_are_refused() {
    beside_a_call(&[], &[("LIMITS__HTTP_TIMEOUT", "6s")], |server| {
        let all_but_one = format!("{}{}", post(16 << 20), " ".repeat((16 << 20) - 1));
        let send = || {
            let mut stream = connect(server, "");
            let mut writer = stream.try_clone().unwrap();
            // The server may reset the connection once it has waited long enough after its answer.
            std::thread::scope(|scope| {
                scope.spawn(|| writer.write_all(all_but_one.as_bytes()));
                let mut answer = String::new();
                drop(stream.read_to_string(&mut answer));
                answer
            })
        };
        let answers =
            std::thread::scope(|scope| [(); 32].map(|()| scope.spawn(send)).map(|it| it.join().unwrap()));
        let count = |detail| answers.iter().filter(|answer| answer.contains(detail)).count();
        let [slow, busy] = ["not complete after 6s", "busy with other large requests"].map(count);
        assert!(slow > 0 && busy > 0 && slow + busy == answers.len(), "{answers:#?}");
    });
}

#[test]
fn a_body_of_many_small_things_is_refused_before_it_has_grown() {
    beside_a_call(&[], &[], |server| {
        let groups = (0..900_000).map(|number| format!(r#""{number}":{{}}"#)).collect::<Vec<_>>().join(",");
        refuses(server, 422, "POST /v1/import", format!(r#"{{"groups": {{{groups}}}}}"#), "groups");
        let zeros = "0,".repeat(5 << 20);
        refuses(server, 422, "PUT /v1/users/u", format!(r#"{{"password": [{zeros}0]}}"#), "password");
    });
}

#[test]
fn slow_and_idle_clients_are_told_and_closed() {
    beside_a_call(&[], &[("LIMITS__HTTP_TIMEOUT", "2s")], |server| {
        let [silent, in_head, in_body] =
            ["", "GET /healthz HT", &post(2)].map(|start| connect(server, start));
        let kept_alive = connect(server, "GET /healthz HTTP/1.1\r\n\r\n");
        assert_eq!(answer(silent), "");
        is_problem(in_head, 408, "its head is not complete after 2s");
        is_problem(in_body, 408, "body: not complete after 2s");
        assert!(answer(kept_alive).ends_with("\r\n\r\nok\n"));
    });
}

#[test]
fn idle_connections_make_way_and_only_busy_ones_fill_the_port() {
    beside_a_call(&[], &[("LIMITS__HTTP_CONNECTIONS", "4"), ("LIMITS__HTTP_TIMEOUT", "1h")], |server| {
        let mut idle: Vec<_> = (0..12).map(|_| connect(server, "")).collect();
        assert_eq!(answer(idle.remove(0)), "");
        assert!(answer(connect(server, &post(0))).starts_with("HTTP/1.1 201 "));
        let (events, upload) =
            ("GET /v1/events HTTP/1.1\r\n\r\n", post(2).replace("connection: close", "expect: 100-continue"));
        let hold = |start| Some(connect(server, start)).filter(|it| it.peek(&mut [0]).is_ok()).unwrap();
        let readers = [events; 2].map(hold);
        assert_eq!(
            server.expect(503, "GET /v1/events", "")["detail"],
            "server: it has its limit of 2 event readers"
        );
        let uploads = [&*upload; 2].map(hold);
        for probe in [(); 10].map(|()| connect(server, &post(0))) {
            is_problem(probe, 503, "its limit of 4 connections");
        }
        drop((readers, uploads));
        eventually("there is room again", || answer(connect(server, &post(0))).starts_with("HTTP/1.1 201 "));
        assert!(closed(server, "evicted") >= 12 && closed(server, "refused") > 0);
    });
}

#[test]
fn at_the_limit_of_connections_no_change_is_made_without_its_answer() {
    beside_a_call(&[], &[("LIMITS__HTTP_CONNECTIONS", "4")], |server| {
        let is_created = |mut stream: TcpStream| {
            let mut answer = String::new();
            stream.read_to_string(&mut answer).is_ok() && answer.starts_with("HTTP/1.1 201 ")
        };
        let created = std::thread::scope(|scope| {
            [(); 40]
                .map(|()| scope.spawn(|| is_created(connect(server, &post(0)))))
                .map(|it| it.join().unwrap())
        });
        eventually("there is room", || {
            answer(connect(server, "GET /healthz HTTP/1.0\r\n\r\n")).ends_with("ok\n")
        });
        assert_eq!(server.metric("calls"), 1 + created.into_iter().filter(|it| *it).count());
    });
}

#[test]
fn an_event_reader_that_stalls_is_closed_and_its_place_is_free_again() {
    beside_a_call(&[], &[("LIMITS__EVENT_READERS", "1"), ("LIMITS__HTTP_TIMEOUT", "2s")], |server| {
        let stalled = connect(server, "GET /v1/events HTTP/1.1\r\n\r\n");
        stalled.peek(&mut [0]).unwrap();
        assert_eq!(
            server.expect(503, "GET /v1/events", "")["detail"],
            "server: it has its limit of 1 event readers"
        );
        // Each call has some 600 kB of events.
        let (id, mut call) = ("c".repeat(128), call_of("", 0..1000));
        call["id"] = id.clone().into();
        call["participants"]
            .as_object_mut()
            .unwrap()
            .values_mut()
            .for_each(|it| it["user"] = "u".repeat(255).into());
        eventually("it is closed", || {
            server.expect(201, "POST /v1/calls", &call);
            server.expect(204, &format!("DELETE /v1/calls/{id}"), "");
            closed(server, "stalled") > 0
        });
        eventually("its place is free", || server.raw("GET /v1/events", &[], "").status() == 200);
    });
}

#[test]
fn when_ports_or_descriptors_run_out_joins_are_refused_and_the_api_and_the_store_go_on() {
    let [bind, _] = Server::lasting_ports();
    for (ulimits, ports, why) in
        [(&[][..], "31000-31011", "media.ports"), (&["-n 100"], "31000-31999", "open files")]
    {
        beside_a_call(ulimits, &[(bind.0, &bind.1), ("MEDIA__PORTS", ports)], |server| {
            server.expect(201, "POST /v1/calls", json!({"id": "c", "controlling": "remote"}));
            let join = |number: u32| {
                let route = format!("PUT /v1/calls/c/participants/{number}");
                server
                    .raw(&route, &[("content-type", "application/json")], &nobody(number).to_string())
                    .status()
            };
            let joined = (0..100).find(|number| join(*number) != 201).unwrap();
            let refusal = server.expect(503, "PUT /v1/calls/c/participants/x", nobody(joined));
            assert!(joined > 2 && refusal["detail"].as_str().unwrap().contains(why), "{joined} {refusal}");
            let _crowd: Vec<_> = (0..200).map(|_| connect(server, "")).collect();
            assert!(answer(connect(server, &post(0))).starts_with("HTTP/1.1 201 "));
            server.expect(204, "DELETE /v1/calls/c/participants/0", "");
            assert_eq!(join(joined), 201);
        });
    }
}

#[test]
fn no_leg_may_be_a_bearers_port_or_one_that_it_would_get_itself() {
    let (server, air) = (Server::with_lasting_ports(&[("MEDIA__WORKERS", "1")]), Air::on_loopback());
    let mut events = Events::open(&server, "", &[]);
    server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), air.settings());
    server.expect(201, "POST /v1/calls", json!({"id": "c", "uri": "sip:c@example.org", "bearers": [TMGI]}));
    let [alice, _bob] = ["alice", "bob"].map(|id| server.join("c", id, &json!({})));
    server.expect(200, "PUT /v1/calls/c/participants/bob/listening", json!({"tmgi": TMGI}));
    alice.request(0);
    while events.next().0 != "mbms.mapped" {}
    let trace = server.get("/v1/calls/c/trace");
    let map =
        trace["items"].as_array().unwrap().iter().find(|item| item["peer"] == "general_purpose").unwrap();
    let (carol, mut next) = (Client::new("carol", "127.0.0.1"), alice.floor.peer_addr().unwrap());
    next.set_port(31002);
    for settings in [json!({"floor": next, "latch": true}), json!({"floor": map["from"]})] {
        refuses(&server, 422, "PUT /v1/calls/c/participants/carol", carol.settings(&settings), "floor");
    }
    // The server does not later take a port that a leg has, either.
    next.set_port(31005);
    server.put(201, "c", &carol, &json!({"floor": next}));
    let dave = server.join("c", "dave", &json!({"latch": true}));
    assert_eq!([&dave.media, &dave.floor].map(|it| it.peer_addr().unwrap().port()), [31004, 31006]);
}
