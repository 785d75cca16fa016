//! Groups, users, export and import.

use mcptt_wire::mcpt::Kind;
use serde_json::{Value, json};

use crate::support::sip::talkers::{CHIEF, alias_told};
use crate::support::{Air, Client, Server, TMGI, mcptt, no_timers, run};

fn detail(answer: &Value) -> &str {
    answer["detail"].as_str().unwrap()
}

fn harbour(members: &Value) -> Value {
    json!({"uri": "sip:harbour@example.org", "policy": no_timers(), "members": members})
}

#[test]
fn only_members_join_and_their_rights_are_capped() {
    let server = Server::start();
    let members =
        json!({"sip:alice@example.org": {"max_priority": 5}, "sip:bob@example.org": {"receive_only": true}});
    server.expect(201, "PUT /v1/groups/harbour", harbour(&members));
    assert!(detail(&server.expect(422, "POST /v1/calls", json!({"group": "none"}))).starts_with("group:"));
    let (eve, wishes) = (Client::new("eve", "127.0.0.1"), json!({"max_priority": 255, "dispatcher": true}));
    let refusal = server.expect(
        403,
        "POST /v1/calls",
        json!({"group": "harbour", "participants": {"eve": eve.settings(&wishes)}}),
    );
    assert!(detail(&refusal).starts_with("participants.eve.user:"));
    let call = server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "harbour"}));
    assert_eq!((&call["group"], &call["uri"]), (&json!("harbour"), &json!("sip:harbour@example.org")));
    server.put(403, "c", &eve, &json!({}));

    let [alice, bob] = ["alice", "bob"].map(|id| server.join("c", id, &wishes));
    server.put(403, "c", &alice, &json!({"user": "sip:eve@example.org"}));
    let rights = |id| {
        ["max_priority", "dispatcher", "receive_only"]
            .map(|key| server.get(&format!("/v1/calls/c/participants/{id}"))[key].take())
    };
    assert_eq!(json!([rights("alice"), rights("bob")]), json!([[5, false, false], [null, false, true]]));
    for radio in [&alice, &bob] {
        radio.gets(Kind::Idle);
    }
    bob.request(255);
    assert_eq!(bob.gets(Kind::Deny).cause(), Some(5));
    alice.request(255);
    assert_eq!(alice.gets(Kind::Granted).priority(), Some(5));
}

#[test]
fn a_calls_policy_is_over_its_groups_which_is_over_the_servers() {
    let server = Server::with(&[
        ("POLICY__QUEUE_DEPTH", "1"),
        ("POLICY__MAX_TALKERS", "3"),
        ("POLICY__TIMERS__T1", "1s"),
    ]);
    server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), Air::on_loopback().settings());
    let group =
        json!({"uri": "sip:g", "bearers": [TMGI], "policy": {"queue_depth": 2, "timers": {"t1": "2s"}}});
    assert_eq!(server.expect(201, "PUT /v1/groups/g", &group)["policy"], group["policy"]);
    let layers = |call: Value| {
        json!([
            call["policy"]["max_talkers"],
            call["policy"]["queue_depth"],
            call["policy"]["timers"]["t1"],
            call["bearers"]
        ])
    };
    let call = json!({"id": "c", "group": "g", "policy": {"timers": {"t1": "3s"}}});
    assert_eq!(layers(server.expect(201, "POST /v1/calls", call)), json!([3, 2, "3s", [TMGI]]));
    assert_eq!(
        layers(server.expect(200, "PATCH /v1/calls/c", json!({"policy": null, "bearers": []}))),
        json!([3, 2, "2s", []])
    );
    assert_eq!(
        server.expect(201, "POST /v1/calls", json!({"group": "g", "kind": "private"}))["bearers"],
        json!([])
    );
}

#[test]
fn a_call_follows_its_group_at_once_and_for_good() {
    let server = Server::with_lasting_ports(&[]);
    let mut group = harbour(
        &json!({"sip:alice@example.org": {}, "sip:bob@example.org": {}, "sip:carol@example.org": {}}),
    );
    server.expect(201, "PUT /v1/groups/harbour", &group);
    server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "harbour"}));
    let alice = server.join("c", "alice", &json!({"implicit_request": true}));
    let [_bob, _carol] = ["bob", "carol"].map(|id| server.join("c", id, &json!({"max_priority": 9})));
    alice.gets(Kind::Granted);

    group["members"] = json!({"sip:alice@example.org": {"receive_only": true}, "sip:bob@example.org": {"max_priority": 200}});
    group["policy"]["mode"] = "dual".into();
    server.expect(200, "PUT /v1/groups/harbour", &group);
    assert_eq!(alice.gets(Kind::Revoke).cause(), Some(3));
    assert!(detail(&server.expect(409, "DELETE /v1/groups/harbour", "")).contains("its call c"));
    let is_followed = |server: &Server| {
        let call = server.get("/v1/calls/c");
        assert_eq!(
            json!([call["policy"]["mode"], call["participants"]["bob"]["max_priority"]]),
            json!(["dual", 9])
        );
        server.await_metric("participants", 2);
    };
    is_followed(&server);
    let server = server.restart(&[]);
    is_followed(&server);
    server.expect(204, "DELETE /v1/calls/c", "");
    server.expect(204, "DELETE /v1/groups/harbour", "");
    server.expect(404, "GET /v1/groups/harbour", "");
}

#[test]
fn a_password_is_kept_until_it_is_replaced_and_only_the_stopped_store_gives_it_up() {
    let mut server = Server::start();
    for (id, change) in
        [("kept", json!({})), ("new", json!({"password": "second"})), ("none", json!({"password": null}))]
    {
        let mut user = json!({"uri": format!("sip:{id}"), "impu": "sip:x"});
        let answer = json!({"id": id, "uri": user["uri"], "impu": "sip:x"});
        let first = json!({"uri": user["uri"], "password": "first"});
        server.expect(201, &format!("PUT /v1/users/{id}"), first);
        user.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
        assert_eq!(server.expect(200, &format!("PUT /v1/users/{id}"), user), answer);
    }
    assert_eq!(
        detail(&server.expect(409, "PUT /v1/users/other", json!({"uri": "sip:new"}))),
        "uri: the user new has it"
    );
    server.expect(200, "POST /v1/import", server.get("/v1/export"));
    assert_eq!(server.process.terminate(), Some(0));
    let export = run(mcptt(&["export"]).env("MCPTT_DATA_DIR", server.data_dir.path()));
    let users = serde_json::from_str::<Value>(&export).unwrap()["users"].take();
    assert_eq!(
        json!(["kept", "new", "none"].map(|id| &users[id]["password"])),
        json!(["first", "second", null])
    );
    Server::start().expect(200, "POST /v1/import", export);
}

#[test]
fn an_export_imports_into_another_server_all_or_none() {
    let [from, to] = [(); 2].map(|()| Server::start());
    from.expect(201, &format!("PUT /v1/bearers/{TMGI}"), Air::on_loopback().settings());
    from.expect(201, "PUT /v1/groups/g", json!({"uri": "sip:g", "kind": "chat", "bearers": [TMGI], "members": {"sip:a": {"dispatcher": true}}}));
    for id in ["a", "b"] {
        from.expect(201, &format!("PUT /v1/users/{id}"), json!({"uri": format!("sip:{id}")}));
    }
    let (export, empty) = (from.get("/v1/export"), to.get("/v1/export"));
    to.expect(400, "POST /v1/import", "");
    for (pointer, value, status, field) in [
        ("/format".into(), json!(2), 422, "format".into()),
        ("/users/b/uri".into(), json!("sip:a"), 409, "users.b.uri".into()),
        ("/groups/g/bearers/0".into(), json!("000002"), 422, "groups.g.bearers".into()),
        (
            format!("/bearers/{TMGI}/general_purpose"),
            json!("127.0.0.1:9"),
            422,
            format!("bearers.{TMGI}.general_purpose"),
        ),
    ] {
        let mut broken = export.clone();
        *broken.pointer_mut(&pointer).unwrap() = value;
        assert_eq!(detail(&to.expect(status, "POST /v1/import", broken)).split(':').next(), Some(&*field));
        assert_eq!(to.get("/v1/export"), empty);
    }
    assert_eq!(to.expect(200, "POST /v1/import", &export), json!({"groups": 1, "users": 2, "bearers": 1}));
    assert_eq!(to.get("/v1/export"), export);
    to.expect(200, "POST /v1/import", json!({"users": {"a": {"uri": "sip:b"}, "b": {"uri": "sip:a"}}}));
    to.expect(204, "DELETE /v1/users/a", "");
    to.expect(409, "PUT /v1/users/c", json!({"uri": "sip:a"}));
    to.expect(201, "PUT /v1/users/c", json!({"uri": "sip:b"}));
}

#[test]
fn a_body_may_be_utf_16_as_a_windows_shell_saves_it() {
    let server = Server::start();
    let body: Vec<_> =
        "\u{feff}{\"uri\": \"sip:jörg\"}\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let request = server.agent.put(format!("{}/v1/users/j", server.url)).content_type("application/json");
    assert_eq!(request.send(&body[..]).unwrap().status(), 201);
    assert_eq!(server.get("/v1/users/j")["uri"], "sip:jörg");
}

#[test]
fn a_uri_is_taken_in_every_spelling_and_comes_back_in_its_own() {
    let server = Server::start();
    for section in ["users", "groups"] {
        let put = |status, id: &str, uri: &str| {
            server.expect(status, &format!("PUT /v1/{section}/{id}"), json!({"uri": uri}))
        };
        assert_eq!(put(201, "a", "sip:%61@EXAMPLE.org;x=1")["uri"], "sip:%61@EXAMPLE.org;x=1");
        assert!(
            detail(&put(409, "b", "sip:a@example.org")).ends_with("a has it, as sip:%61@EXAMPLE.org;x=1")
        );
        put(201, "b", "sip:a@example.org;x=2");
        put(200, "a", "sip:a@example.org;X=1");
        put(409, "a", "sip:a@example.org");
        assert!(detail(&put(422, "c", "sip:\u{fffe}@example.org")).contains("U+FFFE"));
    }
    let members = json!({"members": {"sip:a@example.org": {}, "sip:a@EXAMPLE.org": {"dispatcher": true}}});
    assert!(detail(&server.expect(422, "PUT /v1/groups/g", members)).ends_with("are the same URI"));
    server.expect(422, "PUT /v1/groups/g", json!({"members": {"sip:\u{ffff}@example.org": {}}}));
    server.expect(422, "POST /v1/calls", json!({"uri": "sip:\u{fffe}@example.org"}));
}

#[test]
fn an_import_takes_equivalent_uris_as_an_earlier_release_has_exported_them() {
    let server = Server::start();
    let pair = json!({"a": {"uri": "tel:+1-2"}, "b": {"uri": "tel:+12"}});
    let mut document = json!({"users": pair, "groups": pair});
    document["groups"]["a"]["members"] = json!({"sip:m@h": {}, "sip:m@H": {"receive_only": true}});
    server.expect(200, "POST /v1/import", &document);
    // A large export is imported in parts.
    server.expect(200, "POST /v1/import", json!({"users": {"c": {"uri": "tel:+(1)2"}}}));
    let export = server.get("/v1/export");
    let copy = Server::start();
    copy.expect(200, "POST /v1/import", &export);
    assert_eq!(copy.get("/v1/export"), export);

    copy.expect(201, "POST /v1/calls", json!({"id": "c", "group": "a", "policy": no_timers()}));
    for (id, user, only_listens) in [("lower", "sip:m@h", false), ("upper", "sip:m@H", true)] {
        let joined = copy.put(201, "c", &Client::new(id, "127.0.0.1"), &json!({"user": user}));
        assert_eq!(joined["receive_only"], only_listens);
    }
    for section in ["users", "groups"] {
        copy.expect(200, &format!("PUT /v1/{section}/a"), &document[section]["a"]);
        copy.expect(409, &format!("PUT /v1/{section}/d"), json!({"uri": "tel:+1.2"}));
        let same = json!({section: {"0": pair["b"], "b": pair["b"]}});
        assert!(
            detail(&copy.expect(409, "POST /v1/import", same)).starts_with(&format!("{section}.0.uri: "))
        );
    }
    document["groups"]["a"]["members"]["SIP:m@h"] = json!({});
    copy.expect(422, "PUT /v1/groups/a", &document["groups"]["a"]);
}

#[test]
fn a_put_is_refused_if_too_many_uris_differ_only_in_several_parameters() {
    let server = Server::start();
    let alike = |index: usize| format!("sip:u@h;a{index}=1;z={index}");
    let group = |count, uri: &dyn Fn(usize) -> String| json!({"members": (0..count).map(|index| (uri(index), json!({}))).collect::<Value>()});
    server.expect(201, "PUT /v1/groups/g", group(2000, &|index| format!("sip:u@h;z={index}")));
    server.expect(200, "PUT /v1/groups/g", group(64, &alike));
    for count in [65, 2000] {
        let refusal = server.expect(422, "PUT /v1/groups/g", group(count, &alike));
        assert!(detail(&refusal).starts_with("members: over 64 URIs differ from sip:u@h;a"));
    }

    // What an earlier release has taken is imported, is opened, and may stay.
    let users: Value = (0..65).map(|index| (index.to_string(), json!({"uri": alike(index)}))).collect();
    server.expect(200, "POST /v1/import", json!({"groups": {"g": group(2000, &alike)}, "users": users}));
    let server = server.restart(&[]);
    server.expect(200, "PUT /v1/groups/g", group(2000, &alike));
    server.expect(200, "PUT /v1/users/0", &users["0"]);
    assert!(
        detail(&server.expect(422, "PUT /v1/users/new", json!({"uri": alike(65)})))
            .starts_with("uri: over 64")
    );
    server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "g"}));
    server.join("c", "last", &json!({"user": alike(1999)}));
}

#[test]
fn a_participant_is_a_member_in_every_spelling() {
    let server = Server::start();
    let group = |member: &str| json!({"members": {member: {"receive_only": true}}});
    server.expect(201, "PUT /v1/groups/g", group("sip:alice@EXAMPLE.org"));
    server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "g"}));
    let alice = Client::new("alice", "127.0.0.1");
    server.put(403, "c", &alice, &json!({"user": "sip:Alice@example.org"}));
    server.put(422, "c", &alice, &json!({"functional_alias": "sip:\u{fffe}@example.org"}));
    server.put(201, "c", &alice, &json!({"user": "sip:%61lice@example.org"}));
    server.expect(200, "PUT /v1/groups/g", group("sip:alice@example.org"));
    let view = server.get("/v1/calls/c/participants/alice");
    assert_eq!([&view["user"], &view["receive_only"]], [&json!("sip:%61lice@example.org"), &json!(true)]);
}

#[test]
fn a_members_alias_is_checked_as_a_participants_is_and_is_exported() {
    let server = Server::with(&[("LIMITS__URI_BYTES", "30")]);
    let group = |alias: &Value| json!({"members": {"sip:a@h": {"functional_alias": alias}, "sip:b@h": {}}});
    server.create("c");
    let alice = Client::new("alice", "127.0.0.1");
    for bad in
        [json!(""), json!("a\nb"), json!("x".repeat(31)), json!("x".repeat(256)), json!("\u{fffe}"), json!(1)]
    {
        let refusal = server.put(422, "c", &alice, &json!({"functional_alias": bad}));
        let problem = refusal["detail"].as_str().unwrap();
        let put = server.expect(422, "PUT /v1/groups/g", group(&bad));
        assert_eq!(put["detail"], format!("members.sip:a@h.{problem}"));
        let import =
            server.expect(422, "POST /v1/import", json!({"format": 1, "groups": {"g": group(&bad)}}));
        assert_eq!(import["detail"], format!("groups.g.members.sip:a@h.{problem}"));
    }
    let longest = json!("x".repeat(30));
    server.expect(201, "PUT /v1/groups/g", group(&longest));
    let other = Server::start();
    other.expect(200, "POST /v1/import", server.get("/v1/export"));
    let members = &other.get("/v1/groups/g")["members"];
    assert_eq!(["sip:a@h", "sip:b@h"].map(|it| members[it].get("functional_alias")), [Some(&longest), None]);
    let schemas = &other.get("/openapi.json")["components"]["schemas"];
    assert!(schemas["Rights"]["properties"]["functional_alias"].is_object());
}

#[test]
fn a_participant_has_its_members_alias_unless_it_has_its_own_or_is_anonymous_or_many_users() {
    let server = Server::start();
    let members = json!({"sip:alice@example.org": {"functional_alias": CHIEF}, "sip:bob@example.org": {}});
    server.expect(201, "PUT /v1/groups/g", json!({"members": members, "policy": no_timers()}));
    server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "g"}));
    let [alice, bob] = ["alice", "bob"].map(|id| server.join("c", id, &json!({})));
    alice.request(0);
    assert_eq!(alias_told(&bob).as_deref(), Some(CHIEF));
    for (settings, alias) in [
        (json!({"anonymous": true}), None),
        (json!({"functional_alias": "sip:own@example.org"}), Some("sip:own@example.org")),
        (json!({"non_controlling": true}), None),
        (json!({}), Some(CHIEF)),
    ] {
        server.put(200, "c", &alice, &settings);
        assert_eq!(alias_told(&bob).as_deref(), alias, "{settings}");
    }
}
