//! Giving, changing and keeping SRTCP keys, and the commands that take them.

use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::srtcp::Key;
use serde_json::{Value, json};

use crate::data_plane::await_drops;
use crate::refusals::refuses;
use crate::srtcp::keyed_call;
use crate::support::{Air, Client, Server, System, TMGI, key, mcptt, no_timers, run};

fn with_overlap(id: u32, overlap: &str) -> Value {
    let mut given = key(id).expose();
    given["overlap"] = overlap.into();
    json!({"key": given})
}

/// A key in the form that the commands take.
fn text(key: &Key) -> String {
    ["id", "key", "rand"].map(|part| key.expose()[part].as_str().unwrap().to_owned()).join(":")
}

#[test]
fn a_key_changes_in_mid_burst_with_an_overlap_that_outlasts_a_restart() {
    let (server, alice, bob) = keyed_call(Server::with_lasting_ports(&[]));
    alice.request(0);
    alice.gets(Kind::Granted);
    bob.gets(Kind::Taken);
    server.put(200, "c", &alice, &with_overlap(11, "1h"));
    server.put(200, "c", &bob, &with_overlap(12, "1h"));
    alice.says(0);
    bob.hears(&alice, 0);
    let [late, too_late] =
        [(); 2].map(|()| alice.seal(&Message::new(Kind::Release, alice.ssrc).encode().unwrap()));
    // Alice shows that she has her new key, while Bob has not got his.
    alice.use_key(Some(&key(11)));
    alice.request(0);
    alice.gets(Kind::Granted);
    alice.floor.send(&late).unwrap();
    alice.gets(Kind::Idle);
    bob.gets(Kind::Idle);

    server.put(200, "c", &alice, &with_overlap(11, "0s"));
    alice.floor.send(&too_late).unwrap();
    await_drops(&server, "unknown_key", 1);
    let _server = server.restart(&[]);
    alice.gets(Kind::Idle);
    bob.gets(Kind::Idle);
    bob.request(0);
    bob.gets(Kind::Granted);
}

#[test]
fn an_overlap_ends_by_itself() {
    let (server, alice, _bob) = keyed_call(Server::start());
    server.put(200, "c", &alice, &with_overlap(11, "200ms"));
    crate::support::eventually("the old key is refused", || {
        alice.release();
        server.metric(r#"packets_dropped_total{reason="unknown_key"}"#) > 0
    });
}

#[test]
fn a_key_stays_through_other_changes_until_it_is_set_to_null() {
    let server = Server::start();
    let group = |rights: Value| json!({"members": {"sip:alice@example.org": rights}});
    server.expect(201, "PUT /v1/groups/g", group(json!({})));
    server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "g", "policy": no_timers()}));
    let alice = server.join("c", "alice", &json!({"key": key(1).expose()}));
    alice.use_key(Some(&key(1)));
    alice.gets(Kind::Idle);
    assert_eq!(server.put(200, "c", &alice, &json!({"queueing": false}))["protected"], json!(["client"]));
    server.expect(200, "PUT /v1/groups/g", group(json!({"receive_only": true})));
    alice.request(0);
    alice.gets(Kind::Deny);
    assert_eq!(server.put(200, "c", &alice, &json!({"key": null}))["protected"], Value::Null);
    alice.use_key(None);
    alice.request(0);
    alice.gets(Kind::Deny);
}

#[test]
fn a_bearers_key_changes_under_its_conversation() {
    let (system, air) = (System::combined(&[]), Air::on_loopback());
    let [alice, ..] = &system.four_clients(&air);
    let mut bearer = air.settings();
    for (id, overlap, sent_under) in [(1, "1h", 1_u32), (2, "0s", 2), (3, "1h", 2)] {
        bearer["floor_key"] = with_overlap(id, overlap)["key"].take();
        system.participating.expect(200, &format!("PUT /v1/bearers/{TMGI}"), &bearer);
        alice.request(0);
        alice.release();
        assert!(
            [air.next_floor(), air.next_floor()].iter().all(|it| it.ends_with(&sent_under.to_be_bytes()))
        );
    }
    air.maps("c");
}

#[test]
fn no_answer_error_or_log_has_a_key_and_only_the_stopped_servers_export_does() {
    let mut server = Server::with(&[("LOG__LEVEL", "debug")]);
    let (given, alice) = (key(0x2abc_def1).expose(), Client::new("alice", "127.0.0.1"));
    let (secret, route) = (given["key"].as_str().unwrap(), "PUT /v1/calls/c/participants/alice");
    let mut bearer = Air::on_loopback().settings();
    (bearer["floor_key"], bearer["control_key"]) = (given.clone(), given.clone());
    let keyed = |upstream: &Value| {
        alice.settings(&json!({"key": given, "upstream": {"floor": "127.0.0.1:9", "media": "127.0.0.1:9", "key": upstream}}))
    };
    let call =
        json!({"id": "c", "controlling": "remote", "participants": {"alice": keyed(&key(3).expose())}});
    let mut seen = vec![
        server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), &bearer),
        server.expect(201, "POST /v1/calls", call),
        server.expect(200, route, keyed(&key(4).expose())),
    ];
    assert_eq!(
        [&seen[0]["protected"], &seen[2]["protected"]],
        [&json!(["floor", "control"]), &json!(["client", "upstream"])]
    );
    seen.extend(
        ["calls", "calls/c/participants", "overview", "bearers", "export"]
            .map(|it| server.get(&format!("/v1/{it}"))),
    );
    refuses(&server, 422, route, keyed(&given), "upstream.key");
    for (field, value) in [
        ("id", json!("2abcdef")),
        ("key", json!(format!("{secret}00"))),
        ("key", json!([secret])),
        ("rand", json!(secret.replace('5', "g"))),
        ("cs_id", json!(256)),
        ("overlap", json!("25h")),
    ] {
        let mut bad = given.clone();
        bad[field] = value;
        refuses(&server, 422, route, keyed(&bad), &format!("upstream.key.{field}"));
        seen.push(server.expect(422, route, keyed(&bad)));
    }
    seen.push(server.expect(422, route, keyed(&secret.into())));
    // An import without the keys keeps them.
    server.expect(200, "POST /v1/import", server.get("/v1/export"));
    server.process.terminate();
    let all = json!([seen, server.process.seen]).to_string();
    assert!(["5a5a5a5a", "c3c3c3c3", "2abcdef1"].iter().all(|part| !all.contains(part)), "{all}");
    let export: Value =
        serde_json::from_str(&run(mcptt(&["export"]).env("MCPTT_DATA_DIR", server.data_dir.path()))).unwrap();
    assert_eq!(export["bearers"][TMGI]["control_key"], given);
}

#[test]
fn talk_uses_its_key_and_a_bearers_through_a_relay() {
    let (system, file) = (System::split(&[]), tempfile::NamedTempFile::new().unwrap());
    let [musik, mscck] = [6, 5].map(|id| Key::new(id, [7; 16], [8; 16], Key::MBMS));
    let mut bearer = Air::on_loopback().settings();
    (bearer["floor_key"], bearer["control_key"]) = (musik.expose(), mscck.expose());
    system.provision(&bearer);
    system.create("c");
    let _others = system.join("c", ["bob"]);
    system.listen("c", "bob");
    std::fs::write(&file, format!("\u{feff}{}\r\n", text(&key(1)))).unwrap();
    for own in ["random".into(), format!("@{}", file.path().display())] {
        let mut talk = mcptt(&["talk", "--call", "c", "--bearer", TMGI, "--key", &own]);
        talk.args(["--server", &system.participating.url, "--controlling", &system.controlling().url])
            .args(["--floor-key", &text(&musik), "--control-key", &text(&mscck)])
            .args(["--script", "press; expect granted; wait 50ms; release; expect idle"]);
        system.participating.expect(200, "PATCH /v1/calls/c", json!({"policy": {"timers": {"t16": "20ms"}}}));
        let told = run(&mut talk);
        assert!(
            told.contains("<= Map Group To Bearer")
                && told.contains("<= Floor Idle")
                && !told.contains("refused"),
            "{told}"
        );
    }
}

#[test]
fn load_protects_every_hop_and_can_run_twice_under_one_key() {
    let system = System::split(&[]);
    for given in ["random".into(), text(&key(1)), text(&key(1))] {
        let mut load = mcptt(&["load", "--json", "--key", &given, "--server", &system.participating.url]);
        load.args(["--controlling", &system.controlling().url]);
        load.args(
            "--calls 2 --radios 6 --mbms 50% --duration 1s --burst 200ms --activity 100% --seed 1".split(' '),
        );
        let report: Value = serde_json::from_str(&run(&mut load)).unwrap();
        assert!(report["granted"].as_u64() > Some(0) && report["faults"] == json!({}), "{report}");
    }
}

#[test]
fn decode_opens_what_it_has_the_key_for_and_names_the_key_that_it_lacks() {
    let alice = Client::new("alice", "127.0.0.1");
    let mbms = Key::new(7, [7; 16], [8; 16], Key::MBMS);
    alice.use_key(Some(&mbms));
    let sealed = hex::encode(alice.seal(&Message::new(Kind::Idle, 1).encode().unwrap()));
    let told = run(&mut mcptt(&["decode", &sealed, "--key", &text(&key(1)), "--key", &text(&mbms)]));
    assert!(told.starts_with("Floor Idle (MCPT, SSRC 0x00000001, SRTCP key 00000007)"), "{told}");
    for (given, why) in [(1, "give it with --key"), (7, "the key is wrong")] {
        let output = mcptt(&["decode", &sealed, "--key", &text(&key(given))]).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(
            !output.status.success() && said.contains("under the key 00000007") && said.contains(why),
            "{said}"
        );
    }
}
