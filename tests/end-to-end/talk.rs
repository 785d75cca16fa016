//! `mcptt talk`.

use std::io::Write;

use mcptt_wire::mcpt::Kind;
use serde_json::{Value, json};

use crate::commands::failure;
use crate::support::{Process, Server, System, TMGI, mcptt, run};

#[test]
fn two_radios_talk_queue_and_preempt_by_script_and_then_leave() {
    let server = Server::start();
    server.create("c");
    let talk = |more: &[&str]| {
        let mut command = mcptt(&["talk", "--server", &server.url, "--call", "c"]);
        command.args(more);
        command
    };
    let witness = server.join("c", "witness", &json!({}));
    let mut alice = Process::start(&mut talk(&["--id", "alice"]));
    writeln!(alice.child.stdin.as_ref().unwrap(), "press # a comment\nexpect granted").unwrap();
    alice.line_with("-> voice");

    run(&mut talk(&[
        "--script",
        "expect voice; press; expect queued; position; expect queued; release; expect taken",
    ]));
    let script = "press; expect granted; wait 100ms; release; expect idle";
    let lines = run(&mut talk(&[
        "--id",
        "chief",
        "--urgency",
        "emergency",
        "--no-queueing",
        "--json",
        "--script",
        script,
    ]));
    let sent = lines
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .filter(|line| line["direction"] == "out");
    assert_eq!(
        sent.map(|line| line["message"].clone()).collect::<Vec<_>>(),
        ["Floor Request", "RTP", "Floor Release"]
    );
    alice.line_with("Floor Revoke (cause 4");
    drop(alice.child.stdin.take());
    assert_eq!(alice.finish(), Some(0));

    witness.gets(Kind::Idle);
    for talker in ["sip:alice@example.org", "sip:chief@example.org"] {
        assert_eq!(witness.gets(Kind::Taken).granted_party(), Some(talker));
    }
    server.await_metric("participants", 1);
}

#[test]
fn talk_fails_with_the_reason_and_still_leaves() {
    let server = Server::start();
    server.create("c");
    let talk = |call, script| failure(&["talk", "--server", &server.url, "--call", call, "--script", script]);
    assert!(talk("d", "press").contains("404 Not Found: call: no call has this ID"));
    assert!(talk("c", "pres").contains("\"pres\" is not a step"));
    assert!(
        talk("c", "press; expect denied; expect granted 10ms").contains("expected \"granted\" within 10ms")
    );
    server.await_metric("participants", 0);
}

fn waiting(server: &Server, script: &str) -> Process {
    let mut radio = Process::start(&mut mcptt(&[
        "talk",
        "--server",
        &server.url,
        "--call",
        "c",
        "--id",
        "a",
        "--script",
        script,
    ]));
    radio.line_with("has joined");
    radio
}

#[cfg(unix)]
#[test]
fn a_script_that_is_cut_short_leaves_the_call_and_does_not_pass() {
    let server = Server::start();
    server.create("c");
    for signal in ["TERM", "HUP"] {
        let mut radio = waiting(&server, "expect revoked 1h");
        radio.signal(signal);
        assert_eq!(radio.finish(), Some(1));
        server.await_metric("participants", 0);
    }
}

#[test]
fn a_radio_notices_that_it_is_replaced_or_that_its_call_has_ended() {
    let server = Server::start();
    server.create("c");
    let (mut first, mut second) = (waiting(&server, "wait 1h"), waiting(&server, "wait 1h"));
    first.line_with("removed or replaced");
    assert_eq!(first.finish(), Some(1));
    server.get("/v1/calls/c/participants/a");
    server.expect(204, "DELETE /v1/calls/c", "");
    second.line_with("the call has ended");
}

#[test]
fn radios_join_a_split_system_and_follow_map_and_unmap() {
    let (system, port) = (System::split(&[]), std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    let (server, port) = (&system.participating, port.local_addr().unwrap().port());
    let subchannels = json!([{"address": "239.77.1.2", "media_port": port}]);
    system.provision(&json!({"general_purpose": format!("239.77.1.1:{port}"), "subchannels": subchannels}));
    system.create("c");
    let talk = ["talk", "--server", &server.url, "--call", "c", "--bearer", TMGI];
    assert!(failure(&talk).contains("--controlling"));
    let radio = |script| {
        let mut radio = Process::start(mcptt(&talk).args([
            "--controlling",
            &system.controlling().url,
            "--script",
            script,
        ]));
        radio.line_with("has joined");
        radio
    };
    let mut stays = radio("expect mapped; expect taken; expect voice; expect unmapped");
    let mut drives_off = radio("expect mapped; expect voice; unlisten; expect taken; expect voice");
    let mut talker = radio("press; expect granted; expect unmapped");
    assert_eq!(drives_off.finish(), Some(0), "{:#?}", drives_off.seen);
    stays.line_with("<= voice");
    server.expect(200, "PATCH /v1/calls/c", json!({"bearers": []}));
    assert_eq!((stays.finish(), talker.finish()), (Some(0), Some(0)));
    assert!(drives_off.seen.iter().any(|line| line.contains("<- voice")));
    assert!(!talker.seen.iter().any(|line| line.contains("<= voice") || line.contains("Floor Taken")));
    system.controlling().await_metric("participants", 0);
    server.await_metric("participants", 0);
}

#[test]
fn a_dispatchers_radio_cancels_and_revokes_in_a_multi_talker_call() {
    let server = Server::start();
    server.expect(201, "POST /v1/calls", json!({"id": "c", "policy": {"mode": "multi"}}));
    let talk =
        |more: &[&str]| Process::start(mcptt(&["talk", "--server", &server.url, "--call", "c"]).args(more));
    let mut first = talk(&[
        "--id",
        "a",
        "--implicit-request",
        "--script",
        "expect granted; expect voice; expect revoked; expect idle",
    ]);
    first.line_with("-> voice");
    let mut second = talk(&["--script", "press; expect granted; expect stopped; release; expect idle"]);
    first.line_with("<- voice");
    let mut third = talk(&["--script", "pause; press; expect queued; expect denied"]);
    third.line_with("position 1");
    let mut chief = talk(&["--dispatcher", "--script", "cancel; revoke sip:a@example.org; expect idle"]);
    for radio in [&mut first, &mut second, &mut third, &mut chief] {
        assert_eq!(radio.finish(), Some(0), "{:#?}", radio.seen);
    }
}
