//! What the HTTP API does with good requests.

use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message};
use serde_json::{Value, json};

use crate::support::{Air, Client, Server, TMGI};

#[test]
fn a_call_needs_no_field_and_gets_an_id_and_the_defaults() {
    let server = Server::start();
    let mut response = server.raw("POST /v1/calls", &[], "");
    let mut call: Value = serde_json::from_str(&response.body_mut().read_to_string().unwrap()).unwrap();
    assert_eq!(server.get(response.headers()["location"].to_str().unwrap()), call);
    let id = call.as_object_mut().unwrap().remove("id").unwrap();
    let timers = json!({
        "t1": "4s", "t2": "30s", "t3": "3s", "t4": "30s", "t7": "1s", "t8": "1s", "t9": "0s", "t11": "4s", "t12": "30s",
        "t15": "30s", "t16": "500ms", "t17": "200ms", "t20": "1s", "c7": 10, "c17": 3, "c20": 3,
    });
    let policy = json!({
        "mode": "single", "queue_depth": 10, "default_priority": 0, "preempt_priority": 200,
        "max_talkers": 2, "revoke_lone_talker": false, "request_acks": false, "on_inactivity": "keep", "timers": timers,
    });
    let defaults = json!({"kind": "group", "controlling": "local", "urgency": "normal", "policy": policy, "bearers": [], "participants": {}});
    assert_eq!(call, defaults);
    assert_ne!(server.expect(201, "POST /v1/calls", defaults)["id"], id);
}

#[test]
fn a_calls_policy_overrides_the_servers_key_by_key_and_a_patch_merges() {
    let server = Server::with(&[("POLICY__QUEUE_DEPTH", "7"), ("POLICY__TIMERS__T1", "5s")]);
    let chosen = |call: Value| {
        let policy = &call["policy"];
        json!([call["urgency"], policy["queue_depth"], policy["timers"]["t1"], policy["timers"]["t2"]])
    };
    let call = json!({"id": "c", "policy": {"timers": {"t1": "250ms", "t2": "90s"}}});
    assert_eq!(chosen(server.expect(201, "POST /v1/calls", call)), json!(["normal", 7, "250ms", "90s"]));
    let patch = json!({"urgency": "emergency", "policy": {"queue_depth": 0, "timers": {"t1": null}}});
    assert_eq!(chosen(server.expect(200, "PATCH /v1/calls/c", patch)), json!(["emergency", 0, "5s", "90s"]));
    let idle = server.join("c", "alice", &json!({})).gets(Kind::Idle);
    assert_eq!(idle.indicator(), Some(FloorIndicator::EMERGENCY));
    server.expect(200, "PATCH /v1/calls/c", json!({"urgency": null, "policy": null}));
    assert_eq!(chosen(server.get("/v1/calls/c")), json!(["normal", 7, "5s", "30s"]));
}

#[test]
fn a_bearer_is_known_by_its_tmgi_in_either_case() {
    let server = Server::start();
    let mut bearer = json!({"general_purpose": "239.10.0.1:7000", "subchannels": [{"address": "239.10.0.2", "media_port": 7002}]});
    server.expect(201, "PUT /v1/bearers/0000AB", &bearer);
    let answer = server.expect(200, "PUT /v1/bearers/0000ab", &bearer);
    server.expect(201, "PUT /v1/bearers/0000ab00f110", &bearer);
    (bearer["id"], bearer["ttl"], bearer["conversations"]) = (json!("0000ab"), json!(1), json!([]));
    assert_eq!([&answer, &server.get("/v1/bearers/0000Ab")], [&bearer; 2]);
    assert_eq!(server.get("/v1/bearers?limit=1"), json!({"items": [bearer], "next": "0000ab"}));
    let call =
        server.expect(201, "POST /v1/calls", json!({"uri": "sip:c@example.org", "bearers": ["0000AB"]}));
    assert_eq!(call["bearers"], json!(["0000ab"]));
    server.expect(204, "DELETE /v1/bearers/0000AB", "");
    server.expect(404, "GET /v1/bearers/0000ab", "");
    server.expect(404, "DELETE /v1/bearers/0000ab", "");
}

#[test]
fn lists_come_in_pages() {
    let server = Server::start();
    let _clients = ["c", "a", "d", "b"].map(|id| {
        server.create(id);
        server.join("c", id, &json!({}))
    });
    for list in ["/v1/calls", "/v1/calls/c/participants"] {
        let page = |query: &str| {
            let page = server.get(&format!("{list}{query}"));
            json!([
                page["items"].as_array().unwrap().iter().map(|item| &item["id"]).collect::<Vec<_>>(),
                page["next"]
            ])
        };
        assert_eq!(page(""), json!([["a", "b", "c", "d"], null]));
        assert_eq!(page("?limit=2"), json!([["a", "b"], "b"]));
        assert_eq!(page("?limit=2&after=b"), json!([["c", "d"], null]));
    }
}

#[test]
fn an_implicit_request_takes_the_floor_and_leaving_passes_it_on() {
    let server = Server::start();
    server.create("c");
    let alice = Client::new("alice", "127.0.0.1");
    assert_eq!(server.put(201, "c", &alice, &json!({"implicit_request": true}))["state"], "talking");
    alice.gets(Kind::Granted);
    let bob = server.join("c", "bob", &json!({"implicit_request": true}));
    bob.gets(Kind::Taken);
    bob.gets(Kind::QueuePositionInfo);
    assert_eq!(server.get("/v1/calls/c/participants/bob")["state"], "queued");

    server.expect(204, "DELETE /v1/calls/c/participants/alice", "");
    bob.gets(Kind::Granted);
    server.expect(404, "GET /v1/calls/c/participants/alice", "");
    let since = server.get("/v1/calls/c/floor")["talkers"][0]["since"].clone();
    assert_eq!(since.as_str().unwrap().replace(char::is_numeric, "0"), "0000-00-00T00:00:00.000Z");
}

#[test]
fn an_operator_removes_a_request_and_revokes_with_any_valid_cause() {
    let server = Server::start();
    server.create("c");
    let [alice, bob] = ["alice", "bob"].map(|id| server.join("c", id, &json!({})));
    alice.gets(Kind::Idle);
    bob.gets(Kind::Idle);
    for (order, cause) in
        [1, 2, 3, 4, 6, 7].map(|cause| (json!({"cause": cause}), cause)).into_iter().chain([(json!({}), 255)])
    {
        alice.request(0);
        alice.gets(Kind::Granted);
        bob.gets(Kind::Taken);
        bob.request(0);
        bob.gets(Kind::QueuePositionInfo);
        server.expect(204, "DELETE /v1/calls/c/floor/queue/bob", "");
        assert_eq!(bob.gets(Kind::Deny).cause(), Some(255));

        server.expect(409, "POST /v1/calls/c/floor/revoke", json!({"participant": "bob"}));
        server.expect(202, "POST /v1/calls/c/floor/revoke", order);
        let revoke = alice.gets(Kind::Revoke);
        assert!(
            matches!(&revoke.fields[0], Field::RejectCause { cause: got, phrase } if *got == cause && !phrase.is_empty())
        );
        assert_eq!(server.get("/v1/calls/c/floor")["state"], "revoking");
        alice.release();
        alice.gets(Kind::Idle);
        bob.gets(Kind::Idle);
    }
}

#[test]
fn only_a_participants_urgency_lets_its_indicator_preempt() {
    let server = Server::start();
    server.create("c");
    let alice = server.join("c", "alice", &json!({"implicit_request": true}));
    let bob = server.join("c", "bob", &json!({"queueing": false}));
    alice.gets(Kind::Granted);
    bob.gets(Kind::Taken);
    let emergency =
        Message::new(Kind::Request, bob.ssrc).with(Field::FloorIndicator(FloorIndicator::EMERGENCY));
    bob.send(&emergency);
    bob.gets(Kind::Deny);
    server.put(200, "c", &bob, &json!({"urgency": "emergency"}));
    bob.send(&emergency);
    assert_eq!(alice.gets(Kind::Revoke).cause(), Some(4));
}

#[test]
fn of_those_who_race_for_one_id_exactly_one_wins() {
    let server = Server::start();
    let (url, create) = (&format!("{}/v1/calls", server.url), r#"{"id": "c"}"#);
    let agent = ureq::config::Config::builder().http_status_as_error(false).proxy(None).build().new_agent();
    let mut statuses = std::thread::scope(|scope| {
        let race =
            || agent.post(url).content_type("application/json").send(create).unwrap().status().as_u16();
        [(); 8].map(|()| scope.spawn(race)).map(|racer| racer.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409, 409, 409]);
    server.expect(204, "DELETE /v1/calls/c", "");
    server.expect(201, "POST /v1/calls", create);
    server.await_metric("calls", 1);
}

#[test]
fn the_openapi_document_is_whole_and_describes_the_answers() {
    let server = Server::start();
    let document = server.get("/openapi.json");
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        assert!(document.pointer(reference.split('"').next().unwrap()).is_some(), "{reference}");
    }
    let mut bearer = Air::on_loopback().settings();
    (bearer["tunnel"], bearer["payload_type"]) = (json!("127.0.0.1:9"), json!(96));
    (bearer["service_areas"], bearer["qci"], bearer["frequency"]) = (json!([1]), json!(65), json!(9));
    server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), bearer);
    server.expect(
        201,
        "PUT /v1/groups/alice",
        json!({"uri": "sip:g", "members": {"sip:alice@example.org": {}}}),
    );
    server.expect(
        201,
        "PUT /v1/users/alice",
        json!({"uri": "sip:a", "impu": "sip:b", "password": "c", "profile": "rel13"}),
    );
    server.expect( 201, "POST /v1/calls", json!({"id": "c", "group": "alice", "uri": "sip:c@example.org", "kind": "broadcast", "initiator": "a"}),
    );
    server.expect(201, "POST /v1/calls", json!({"id": "r", "controlling": "remote"}));
    let upstream = json!({"floor": "127.0.0.1:9", "media": "127.0.0.1:9"});
    let _clients = [
        server.join("c", "alice", &json!({})),
        server.join("r", "bob", &json!({"ssrc": 1, "max_priority": 1, "upstream": upstream, "latch": true, "payload_type": 96, "functional_alias": "x",
            "floor_ssrc": 2, "floor_control": false, "broadcaster": true, "covered_by": [TMGI],
            "amr_wb": "octet_aligned", "implicit_urgency": true, "full_priority_at": 1, "single_user": true,
            "latch_host": "127.0.0.1", "keep_alive": "15s", "rtcp": "127.0.0.1:9", "on_hold": true})),
    ];
    server.expect(200, "PUT /v1/calls/r/participants/bob/listening", json!({"tmgi": TMGI}));
    let keys = |object: &Value| {
        object.as_object().unwrap().keys().cloned().collect::<std::collections::BTreeSet<_>>()
    };
    for (path, schema) in [
        ("calls/c", "Call"),
        ("calls/r/participants/bob", "Participant"),
        ("calls/c/floor", "Floor"),
        ("groups/alice", "Group"),
        ("users/alice", "User"),
        ("export", "Provisioning"),
        (&format!("bearers/{TMGI}"), "Bearer"),
    ] {
        let answer = server.get(&format!("/v1/{path}"));
        let mut described = keys(&document["components"]["schemas"][schema]["properties"]);
        // Only a client can set `paused`. The tests of keys cover `protected`, those of a relay `numbering`, and those of a
        // cluster the rest.
        described.retain(|key| {
            !["paused", "protected", "numbering", "node", "epoch", "unreachable"].contains(&&**key)
        });
        assert_eq!(keys(&answer), described);
    }
    let readable = document["paths"].as_object().unwrap().iter().filter(|(_, item)| item["get"].is_object());
    let statuses: Vec<_> = readable
        // A single node is no node of a cluster.
        .filter(|(path, _)| !path.starts_with("/v1/nodes/"))
        .map(|(path, _)| {
            server
                .raw(
                    &format!(
                        "GET {}",
                        path.replace("{call}", "c").replace("{id}", "alice").replace("{tmgi}", TMGI)
                    ),
                    &[],
                    "",
                )
                .status()
        })
        .collect();
    assert_eq!(statuses, [200; 20]);
}
