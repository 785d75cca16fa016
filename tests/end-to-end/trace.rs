//! A call's trace, and the overview.

use mcptt_wire::mcpt::Kind;
use serde_json::{Value, json};

use crate::support::system::burst;
use crate::support::{Air, Server, System, mcptt, run};

/// Each message after this number, as its direction, its peer and its name.
fn lines(server: &Server, after: &Value) -> Vec<String> {
    let line = |item: &Value| {
        let who = [&item["participant"], &item["peer"]].into_iter().find_map(Value::as_str).unwrap();
        format!("{} {who} {}", item["direction"].as_str().unwrap(), item["message"].as_str().unwrap())
    };
    server.get(&format!("/v1/calls/c/trace?after={after}"))["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

fn latest(server: &Server) -> Value {
    server.get("/v1/calls/c/trace")["items"].as_array().unwrap().last().unwrap().clone()
}

#[test]
fn it_has_each_message_once_however_many_it_went_to() {
    let (system, air) = (System::combined(&[]), Air::on_loopback());
    let (clients, server) = (system.four_clients(&air), &system.participating);
    let start = latest(server)["number"].take();
    burst(&air, &clients, &[0]);
    let expected = [
        "in alice Floor Request",
        "out general_purpose Map Group To Bearer",
        "out alice Floor Granted",
        "out participants Floor Taken",
        "out subchannel Floor Taken",
        "in alice Floor Release",
        "out participants Floor Idle",
        "out subchannel Floor Idle",
    ];
    assert_eq!(lines(server, &start), expected);

    let mut capture = server.raw("GET /v1/calls/c/trace?format=pcap", &[], "");
    assert_eq!(capture.headers()["content-disposition"], r#"attachment; filename="c.pcap""#);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture.body_mut().read_to_vec().unwrap()).unwrap();
    let [from, to] = [clients[0].floor.local_addr(), clients[0].floor.peer_addr()].map(Result::unwrap);
    assert!(run(mcptt(&["decode"]).arg(file.path())).contains(&format!("{from} > {to} Floor Request")));
}

#[test]
fn a_relay_has_both_sides_and_one_line_for_the_copies() {
    let (system, air) = (System::split(&[]), Air::on_loopback());
    let ([alice, ..], server) = (&system.four_clients(&air), &system.participating);
    let start = latest(server)["number"].take();
    alice.request(0);
    system.await_saved("floor", 1);
    let lines = lines(server, &start);
    assert_eq!(lines[0], "in alice Floor Request");
    for line in [
        "out alice Floor Request",
        "in alice Floor Granted",
        "in controlling Floor Taken",
        "out subchannel Floor Taken",
    ] {
        assert_eq!(lines.iter().filter(|it| *it == line).count(), 1, "{line} in {lines:?}");
    }
    assert_eq!(server.get("/v1/overview")["items"][0].get("floor"), None);
}

#[test]
fn it_keeps_only_the_latest_and_the_overview_has_the_floor() {
    let server = Server::with(&[("LIMITS__FLOOR_PER_SECOND", "10000")]);
    server.create("c");
    let alice = server.join("c", "alice", &json!({"implicit_request": true}));
    for _ in 0..200 {
        alice.gets(Kind::Granted);
        alice.request(0);
    }
    alice.gets(Kind::Granted);
    assert_eq!((lines(&server, &json!(0)).len(), latest(&server)["number"].take()), (256, json!(401)));
    let call = server.get("/v1/overview")["items"][0].take();
    assert_eq!(
        json!([call["participants"], call["floor"]["talkers"][0]["participant"]]),
        json!([1, "alice"])
    );
}
