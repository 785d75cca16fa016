//! Bad requests get a problem document that names the field, and change nothing.

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use crate::support::{Air, Client, Events, Server, TMGI};

#[track_caller]
pub(crate) fn refuses(server: &Server, status: u16, route: &str, body: impl std::fmt::Display, field: &str) {
    let detail = &server.expect(status, route, body)["detail"];
    assert!(detail.as_str().unwrap().starts_with(&format!("{field}: ")), "{route}: {detail}");
}

/// Runs `attempts` beside the call `c`, in which Alice listens, and checks that they leave no trace.
fn changing_nothing(attempts: impl FnOnce(&Server, &Client)) {
    let server = Server::start();
    let mut events = Events::open(&server, "", &[]);
    server.create("c");
    let alice = server.join("c", "alice", &json!({}));
    let before = server.get("/v1/calls");
    attempts(&server, &alice);
    assert_eq!(server.get("/v1/calls"), before);
    server.await_metric("calls", 1);
    server.await_metric("participants", 1);
    alice.gets(Kind::Idle);
    alice.request(0);
    assert_eq!(alice.gets(Kind::Deny).cause(), Some(3));
    events.expect("call.created", &json!({}));
    events.expect("participant.joined", &json!({}));
    events.expect("floor.denied", &json!({}));
}

#[test]
fn bad_calls() {
    changing_nothing(|server, _| {
        let post = |status, body: &str, field| refuses(server, status, "POST /v1/calls", body, field);
        for body in ["{", "{} {}", "id=x", &"[".repeat(100_000)] {
            post(400, body, "body");
        }
        for body in ["[]", "null", "4", r#"{"id": "a", "id": "b"}"#] {
            post(422, body, "body");
        }
        post(409, r#"{"id": "c"}"#, "id");
        for id in ["", "a b", "a/b", "..", "é", &"x".repeat(129)] {
            post(422, &json!({"id": id}).to_string(), "id");
        }
        for (body, field) in [
            (json!({"colour": "red"}), "colour"),
            (json!({"urgency": "high"}), "urgency"),
            (json!({"urgency": 1}), "urgency"),
            (json!({"policy": []}), "policy"),
            (json!({"policy": {"mode": "triple"}}), "policy.mode"),
            (json!({"policy": {"max_talkers": 0}}), "policy.max_talkers"),
            (json!({"policy": {"max_talkers": 65}}), "policy.max_talkers"),
            (json!({"policy": {"queue_depth": -1}}), "policy.queue_depth"),
            (json!({"policy": {"preempt_priority": 256}}), "policy.preempt_priority"),
            (json!({"policy": {"timers": {"t1": 4}}}), "policy.timers.t1"),
            (json!({"policy": {"timers": {"t2": "0s"}}}), "policy.timers.t2"),
            (json!({"policy": {"timers": {"t3": "-1s"}}}), "policy.timers.t3"),
            (json!({"policy": {"timers": {"c7": 0}}}), "policy.timers.c7"),
            (json!({"policy": {"timers": {"t99": null}}}), "policy.timers.t99"),
        ] {
            post(422, &body.to_string(), field);
            refuses(server, 422, "PATCH /v1/calls/c", body, field);
        }
        refuses(server, 422, "PATCH /v1/calls/c", json!({"urgency": "emergency", "id": "d"}), "id");
    });
}

#[test]
fn bad_participants_alone_or_with_their_call() {
    changing_nothing(|server, alice| {
        let own_port = &server.get("/v1/calls/c/participants/alice")["server"]["media"];
        for (field, value) in [
            ("user", json!("")),
            ("user", json!("é".repeat(128))),
            ("user", json!("sip:a\n@example.org")),
            ("floor", json!("localhost:5000")),
            ("floor", json!("127.0.0.1")),
            ("floor", json!("127.0.0.1:0")),
            ("floor", json!("0.0.0.0:5000")),
            ("media", json!("[::1]:5000")),
            ("media", own_port.clone()),
            ("floor", json!("224.0.0.1:5000")),
            ("floor", json!("255.255.255.255:5000")),
            ("floor", json!("127.255.255.255:5000")),
            ("floor", json!("[::ffff:0.0.0.0]:5000")),
            ("key", json!({"id": "2abcdef1"})),
            ("ssrc", json!(1_u64 << 32)),
            ("max_priority", json!(256)),
            ("queueing", json!("yes")),
            ("profile", json!("rel12")),
            ("payload_type", json!(72)),
            ("payload_type", json!(128)),
            ("functional_alias", json!("")),
            ("server", json!({})),
            ("upstream", json!({"floor": "127.0.0.1:9", "media": "127.0.0.1:9"})),
        ] {
            let bad = alice.settings(&json!({field: value}));
            refuses(server, 422, "PUT /v1/calls/c/participants/alice", &bad, field);
            refuses(server, 422, "PUT /v1/calls/c/participants/bob", &bad, field);
            let call = json!({"id": "d", "participants": {"good": alice.settings(&json!({})), "worse": bad}});
            refuses(server, 422, "POST /v1/calls", call, &format!("participants.worse.{field}"));
        }
        let good = alice.settings(&json!({}));
        refuses(server, 422, "PUT /v1/calls/c/participants/a%20b", &good, "id");
        refuses(
            server,
            422,
            "POST /v1/calls",
            format!(r#"{{"participants": {{"a": {good}, "a": {good}}}}}"#),
            "participants",
        );
        let missing =
            server.expect(422, "PUT /v1/calls/c/participants/bob", json!({"user": "sip:bob@example.org"}));
        assert_eq!(missing["detail"], "body: missing field `floor`");
    });
}

#[test]
fn settings_that_do_not_fit_together() {
    changing_nothing(|server, alice| {
        for (call, field) in [
            (json!({"group": "g"}), "group"),
            (json!({"kind": "broadcast"}), "initiator"),
            (json!({"kind": "ambient"}), "initiator"),
            (json!({"initiator": "alice"}), "initiator"),
            (json!({"kind": "private", "uri": "sip:d@example.org", "bearers": [TMGI]}), "bearers"),
        ] {
            refuses(server, 422, "POST /v1/calls", call, field);
        }
        refuses(
            server,
            409,
            "PUT /v1/calls/c/participants/alice",
            alice.settings(&json!({"latch": true})),
            "floor",
        );
    });
}

#[test]
fn things_that_are_not_there_and_requests_of_the_wrong_form() {
    changing_nothing(|server, alice| {
        for route in ["GET /v1/calls/d", "PATCH /v1/calls/d", "DELETE /v1/calls/d", "GET /v1/calls/d/floor"] {
            refuses(server, 404, route, "{}", "call");
        }
        refuses(server, 404, "PUT /v1/calls/d/participants/alice", alice.settings(&json!({})), "call");
        refuses(server, 404, "DELETE /v1/calls/c/participants/bob", "", "participant");
        refuses(server, 404, "DELETE /v1/calls/c/floor/queue/alice", "", "participant");
        refuses(server, 404, "POST /v1/calls/c/floor/revoke", json!({"participant": "bob"}), "participant");
        refuses(server, 409, "POST /v1/calls/c/floor/revoke", "", "floor");
        refuses(server, 422, "POST /v1/calls/c/floor/revoke", json!({"cause": 5}), "cause");
        refuses(server, 404, "GET /v2/calls", "", "path");
        refuses(server, 400, "GET /v1/calls/%ff", "", "path");
        refuses(server, 405, "PUT /v1/calls", "", "method");
        refuses(server, 422, "GET /v1/calls?limit=0", "", "limit");
        refuses(server, 422, "DELETE /v1/calls/c?dry_run=1", "", "dry_run");
        refuses(server, 413, "POST /v1/calls", " ".repeat((16 << 20) + 1), "body");
        assert_eq!(server.raw("POST /v1/calls", &[("content-type", "text/plain")], "{}").status(), 415);
        assert_eq!(server.raw("GET /v1/events", &[("last-event-id", "x")], "").status(), 422);
    });
}

#[test]
fn bad_bearers_and_bad_uses_of_them() {
    changing_nothing(|server, _| {
        let (good, route) = (Air::on_loopback().settings(), format!("PUT /v1/bearers/{TMGI}"));
        let before = server.expect(201, &route, &good);
        let own_port = &server.get("/v1/calls/c/participants/alice")["server"]["media"];
        let one = json!({"address": "239.10.0.2", "media_port": 7002});
        for (field, value, within) in [
            ("general_purpose", json!("127.0.0.1:7000"), ""),
            ("general_purpose", json!("239.10.0.1:0"), ""),
            ("subchannels", json!([]), ""),
            ("subchannels", json!([["239.10.0.2", 7002]]), "[0]"),
            ("subchannels", json!([{"address": "127.0.0.1", "media_port": 7002}]), "[0].address"),
            ("subchannels", json!([{"address": "ff15::2", "media_port": 7002}]), "[0].address"),
            ("subchannels", json!([{"address": "239.10.0.2", "media_port": 0}]), "[0].media_port"),
            (
                "subchannels",
                json!([{"address": "239.10.0.2", "media_port": 1, "audio_m_line": 16}]),
                "[0].audio_m_line",
            ),
            (
                "subchannels",
                json!([{"address": "239.10.0.2", "media_port": 1, "floor_m_line": 2}]),
                "[0].floor_m_line",
            ),
            ("subchannels", json!([one, one]), "[1].media_port"),
            (
                "subchannels",
                json!([one, {"address": "239.10.0.2", "media_port": 1, "floor_port": 7002}]),
                "[1].floor_port",
            ),
            ("interface", json!("eth0"), ""),
            ("interface", json!("239.10.0.9"), ""),
            ("interface", json!("198.51.100.77"), ""),
            ("interface", json!("::1"), ""),
            ("ttl", json!(0), ""),
            ("tunnel", json!("239.10.0.9:7100"), ""),
            ("tunnel", own_port.clone(), ""),
            ("floor_key", json!({}), ""),
        ] {
            let mut bad = good.clone();
            bad[field] = value;
            refuses(server, 422, &route, bad, &format!("{field}{within}"));
        }
        for id in ["0001", "00000g", "00000100f1"] {
            refuses(server, 422, &format!("PUT /v1/bearers/{id}"), &good, "id");
        }
        assert_eq!(server.get("/v1/bearers")["items"], json!([before]));

        let many: Vec<_> = (0..65).map(|number| format!("{number:06}")).collect();
        for bearers in [json!(["000002"]), json!([TMGI, TMGI]), json!(many)] {
            refuses(
                server,
                422,
                "POST /v1/calls",
                json!({"uri": "sip:d@example.org", "bearers": bearers}),
                "bearers",
            );
        }
        refuses(server, 422, "PATCH /v1/calls/c", json!({"bearers": [TMGI]}), "uri");
        refuses(
            server,
            422,
            "PUT /v1/calls/c/participants/alice/listening",
            json!({"tmgi": "000002"}),
            "tmgi",
        );
        refuses(
            server,
            404,
            "PUT /v1/calls/c/participants/bob/listening",
            json!({"tmgi": TMGI}),
            "participant",
        );
    });
}

#[test]
fn what_a_role_does_not_do() {
    let controlling = Server::with(&[("ROLE", "controlling")]);
    refuses(&controlling, 422, "POST /v1/calls", json!({"controlling": "remote"}), "controlling");
    refuses(
        &controlling,
        422,
        "POST /v1/calls",
        json!({"uri": "sip:c@example.org", "bearers": [TMGI]}),
        "bearers",
    );
    refuses(&controlling, 409, &format!("PUT /v1/bearers/{TMGI}"), Air::on_loopback().settings(), "role");

    let relay = &Server::with(&[("ROLE", "participating")]);
    refuses(relay, 422, "POST /v1/calls", "", "controlling");
    relay.expect(201, "POST /v1/calls", json!({"id": "c", "controlling": "remote"}));
    let alice = relay.join("c", "alice", &json!({}));
    for route in
        ["GET /v1/calls/c/floor", "POST /v1/calls/c/floor/revoke", "DELETE /v1/calls/c/floor/queue/alice"]
    {
        refuses(relay, 409, route, "", "call");
    }
    let own = &relay.get("/v1/calls/c/participants/alice")["upstream_local"];
    for media in [&own["media"], &json!("239.10.0.1:7000"), &json!("[::1]:7000")] {
        let bad = alice.settings(&json!({"upstream": {"floor": "127.0.0.1:9", "media": media}}));
        refuses(relay, 422, "PUT /v1/calls/c/participants/alice", bad, "upstream.media");
    }
}
