//! etcd's limits, its compaction, its TLS and its passwords, and the way in from a single node.

use std::fs;

use mcptt_wire::mcpt::Kind;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use serde_json::{Map, Value, json};

use super::{
    Etcd, EtcdProxy, SECRET, await_links, await_state, cluster, enter, node, node_at, owner, takes_floor,
    talks,
};
use crate::support::site::{HARBOUR, Site};
use crate::support::{Process, Server, assert_whole, eventually, mcptt, no_timers, run};

#[test]
fn changes_beyond_etcds_limits_are_made_whole() {
    let (etcd, [a, b]) = cluster(["both"; 2]);
    let uri = |index: usize| format!("sip:member-{index}-{}@example.org", "x".repeat(200));
    // The group is one value of 2 MB.
    let members: Map<_, _> = (0..8000).map(|index| (uri(index), json!({}))).collect();
    let users: Map<_, _> = (0..500).map(|index| (index.to_string(), json!({"uri": uri(index)}))).collect();
    a.expect(200, "POST /v1/import", json!({"groups": {"g": {"members": members}}, "users": users}));
    let participant = |index: usize| {
        let address = format!("127.9.{}.{}:9", index / 250, 1 + index % 250);
        (index.to_string(), json!({"user": uri(index), "floor": address, "media": address}))
    };
    let participants: Map<_, _> = (0..3000).map(participant).collect();
    b.expect(
        201,
        "POST /v1/calls",
        json!({"id": "c", "group": "g", "policy": no_timers(), "participants": participants}),
    );
    // The node dies before it can have written the call's bulk out, or soon after.
    let (call, export) = (a.get("/v1/calls/c"), a.get("/v1/export"));
    let b = b.restart(&[]);
    assert_eq!(call["participants"].as_object().unwrap().len(), 3000);
    assert!(b.get("/v1/calls/c")["participants"] == call["participants"] && b.get("/v1/export") == export);
    a.expect(204, "DELETE /v1/calls/c/participants/7", "");
    assert_eq!(etcd.keys("/mcptt/registry/calls/c/participants/").len(), 2999);
    a.expect(204, "DELETE /v1/calls/c", "");
    a.expect(204, "DELETE /v1/groups/g", "");
    for gone in ["calls", "groups", "staged", "bulk"] {
        assert_eq!(etcd.keys(&format!("/mcptt/registry/{gone}/")), [""; 0]);
    }
}

#[test]
fn a_node_whose_watch_has_been_compacted_away_catches_up() {
    let (mut etcd, [a, mut b]) = cluster(["both"; 2]);
    for call in ["kept", "ended", "renewed"] {
        a.create(call);
    }
    let [alice, bob] = [(&a, "alice"), (&b, "bob")].map(|(node, id)| enter(node, "kept", id, Kind::Idle));
    let _others = ["kept", "ended", "renewed"].map(|call| enter(&b, call, "carol", Kind::Idle));
    b.process.stalled(|| {
        etcd.kill();
        etcd.resume();
        await_state(&a, "b", "down");
        for path in ["ended", "renewed", "kept/participants/carol"] {
            a.expect(204, &format!("DELETE /v1/calls/{path}"), "");
        }
        a.create("renewed");
        a.expect(201, "PUT /v1/users/u", json!({"uri": "sip:u@example.org"}));
        etcd.compact();
    });
    b.process.line_with("reading everything again");
    await_state(&a, "b", "up");
    for path in ["calls", "users"] {
        assert_eq!(b.get(&format!("/v1/{path}")), a.get(&format!("/v1/{path}")));
    }
    b.await_metric("participants", 1);
    bob.gets(Kind::Idle);
    alice.request(0);
    alice.awaits(Kind::Granted);
    alice.says(0);
    bob.hears(&alice, 0);
}

/// Nodes a and b, of which b can be cut from etcd.
fn with_cord() -> (Etcd, EtcdProxy, [Server; 2]) {
    let etcd = Etcd::start();
    let proxy = EtcdProxy::to(&etcd);
    let nodes = [node(&etcd, "a", &[]), node(&etcd, "b", &[("CLUSTER__ETCD", &proxy.url)])];
    await_links(&nodes[0], 1);
    (etcd, proxy, nodes)
}

#[test]
fn a_node_without_etcd_drops_whoever_is_removed_and_undoes_nothing_when_it_is_back() {
    let (etcd, proxy, [a, b]) = with_cord();
    let group = |members: &[&str]| {
        let members: Map<_, _> =
            members.iter().map(|it| (format!("sip:{it}@example.org"), json!({}))).collect();
        json!({"members": members})
    };
    a.expect(201, "PUT /v1/groups/g", group(&["alice", "bob", "carol", "dave"]));
    a.expect(201, "POST /v1/calls", json!({"id": "c", "group": "g", "policy": no_timers()}));
    let [alice, ..] =
        [(&a, "alice"), (&b, "bob"), (&b, "carol")].map(|(node, id)| enter(node, "c", id, Kind::Idle));
    proxy.cut();
    await_state(&a, "b", "down");
    b.expect(
        503,
        "PUT /v1/calls/unseen/participants/p",
        json!({"user": "sip:p@example.org", "floor": "127.0.0.1:9", "media": "127.0.0.1:9"}),
    );
    a.expect(204, "DELETE /v1/calls/c/participants/bob", "");
    b.await_metric("participants", 1);

    a.put(200, "c", &alice, &json!({"user": "sip:dave@example.org"}));
    a.expect(200, "PUT /v1/groups/g", group(&["carol", "dave"]));
    etcd.compact();
    proxy.reconnect();
    await_state(&a, "b", "up");
    // A node's new changes are stored after those that were pending.
    b.expect(204, "DELETE /v1/calls/c/participants/carol", "");
    for node in [&a, &b] {
        assert_eq!(node.get("/v1/calls/c/participants/alice")["user"], "sip:dave@example.org");
    }
}

#[test]
fn a_talker_is_told_when_the_only_controlling_node_has_lost_etcd() {
    let etcd = Etcd::start();
    let proxy = EtcdProxy::to(&etcd);
    let a = node(&etcd, "a", &[("ROLE", "controlling"), ("CLUSTER__ETCD", &proxy.url)]);
    let b = node(&etcd, "b", &[("ROLE", "participating")]);
    await_links(&a, 1);
    a.create("c");
    let [alice, bob] = ["alice", "bob"].map(|id| enter(&b, "c", id, Kind::Idle));
    takes_floor(&alice, &[&bob]);
    proxy.cut();
    alice.gets(Kind::Revoke);
    alice.request(0);
    alice.gets(Kind::Deny);
}

#[test]
fn a_removal_that_a_calls_former_controller_has_missed_reaches_its_node() {
    let (_etcd, proxy, [a, b]) = with_cord();
    let call = ["c", "d"].into_iter().find(|call| {
        a.create(call);
        owner(&a, call) == "b"
    });
    let _clients = ["bob", "carol"].map(|id| enter(&b, call.unwrap(), id, Kind::Idle));
    proxy.cut();
    a.expect(204, &format!("DELETE /v1/calls/{}/participants/bob", call.unwrap()), "");
    b.await_metric("participants", 1);
}

#[test]
fn a_node_notices_a_restore_after_which_etcd_has_got_further_than_before() {
    let (mut etcd, proxy, [a, mut b]) = with_cord();
    proxy.cut();
    drop(a);
    etcd.wipe();
    let a = node(&etcd, "a", &[]);
    for call in 0..20 {
        a.create(&call.to_string());
    }
    proxy.reconnect();
    assert_eq!(b.process.finish(), Some(1));
}

#[test]
fn a_full_etcd_is_reported_and_a_node_whose_key_is_deleted_lists_itself_again() {
    let etcd = Etcd::at(&Server::lasting_ports()[0].1, "http", &["--quota-backend-bytes=500000"]);
    let mut a = node(&etcd, "a", &[]);
    etcd.control(&["del", "/mcptt/registry/live/a"]);
    eventually("it is back", || etcd.keys("/mcptt/registry/live/").len() == 1);
    let members: Map<_, _> = (0..3000).map(|index| (format!("sip:{index}@example.org"), json!({}))).collect();
    let (group, kind) = (json!({"members": members}).to_string(), ("content-type", "application/json"));
    eventually("it is full", || a.raw("PUT /v1/groups/g", &[kind], &group).status() == 503);
    a.process.line_with("etcd refuses changes");
    a.await_metric("cluster_etcd_refusing", 1);
}

#[test]
fn a_node_stops_if_etcd_has_lost_what_it_had_and_refuses_a_newer_format() {
    let mut etcd = Etcd::start();
    let mut a = node(&etcd, "a", &[]);
    a.create("c");
    etcd.wipe();
    assert_eq!(a.process.finish(), Some(1));
    etcd.control(&["put", "/mcptt/registry/cluster", r#"{"format": 5, "ssrc": 0}"#]);
    let settings = [("ETCD", &*etcd.url), ("NODE", "a"), ("SECRET", SECRET), ("LISTEN", "127.0.0.1:0")];
    Process::start(
        mcptt(&["serve"]).envs(settings.map(|(key, value)| (format!("MCPTT_CLUSTER__{key}"), value))),
    )
    .line_with("it has format 5, from a newer release");
}

#[test]
fn the_export_of_a_single_node_moves_into_a_cluster_and_out_again() {
    let Site { server: mut single, .. } = Site::start();
    let bearer = json!({
        "general_purpose": "239.10.0.1:7000", "subchannels": [{"address": "239.10.0.2", "media_port": 7002}],
        "floor_key": crate::support::key(7).expose(),
    });
    single.expect(201, "PUT /v1/bearers/000001", bearer);
    single.process.terminate();
    let export = run(mcptt(&["export"]).env("MCPTT_DATA_DIR", single.data_dir.path()));

    let (etcd, [a, b]) = cluster(["controlling", "participating"]);
    assert_eq!(a.expect(200, "POST /v1/import", &export), json!({"groups": 2, "users": 5, "bearers": 1}));
    assert_eq!(b.get("/v1/groups/harbour")["uri"], HARBOUR);
    let settings = [("ETCD", &*etcd.url), ("NODE", "a"), ("SECRET", SECRET)];
    let again =
        run(mcptt(&["export"]).envs(settings.map(|(key, value)| (format!("MCPTT_CLUSTER__{key}"), value))));
    let (mut expected, found): (Value, Value) = (export.parse().unwrap(), again.parse().unwrap());
    assert_eq!(expected["users"]["alice"]["password"], "alice");
    expected["bearers"]["000001"]["node"] = "b".into();
    assert_eq!(found, expected);
    Server::start().expect(200, "POST /v1/import", again);
}

#[test]
fn etcd_is_reached_by_tls_with_a_certificate_and_a_password() {
    let (folder, [(_, ip), _]) = (tempfile::tempdir().unwrap(), Server::lasting_ports());
    let file = |name: &str, text: &str| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).display().to_string()
    };
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, "authority");
    let (authority, key) = (
        CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap(),
        KeyPair::generate().unwrap(),
    );
    let certificate = CertificateParams::new([ip.clone()]).unwrap().signed_by(&key, &authority).unwrap();
    let [ca, cert, key] =
        [("ca", authority.pem()), ("cert", certificate.pem()), ("key", key.serialize_pem())]
            .map(|(name, pem)| file(name, &pem));
    let etcd = Etcd::at(
        &ip,
        "https",
        &[
            "--client-cert-auth",
            "--trusted-ca-file",
            &ca,
            "--cert-file",
            &cert,
            "--key-file",
            &key,
            "--bcrypt-cost=4",
        ],
    );
    for command in [
        "user add root:root",
        "user grant-role root root",
        "role add mcptt",
        "role grant-permission mcptt --prefix readwrite /east/",
        "user add mcptt:sesame",
        "user grant-role mcptt mcptt",
        "auth enable",
    ] {
        etcd.control(
            &[
                &["--cacert", &ca, "--cert", &cert, "--key", &key],
                &command.split(' ').collect::<Vec<_>>()[..],
            ]
            .concat(),
        );
    }
    let password = file("password", "sesame\r\n");
    let access = [
        ("ETCD_CA", &*ca),
        ("ETCD_CERT", &cert),
        ("ETCD_KEY", &key),
        ("ETCD_USER", "mcptt"),
        ("ETCD_PASSWORD_FILE", &password),
        ("PREFIX", "/east"),
    ];
    let access = access.map(|(key, value)| (format!("CLUSTER__{key}"), value));
    let a = node(&etcd, "a", &access.each_ref().map(|(key, value)| (&**key, *value)));
    a.create("c");
    let [alice, bob] = ["alice", "bob"].map(|id| enter(&a, "c", id, Kind::Idle));
    talks(&alice, &[&bob]);

    let wrong = file("wrong", "barley");
    for (name, value, problem) in
        [("PREFIX", "/west", "permission denied"), ("ETCD_PASSWORD_FILE", &wrong, "authentication failed")]
    {
        let own = [
            ("ETCD", &*etcd.url),
            ("NODE", "b"),
            ("SECRET", SECRET),
            ("LISTEN", "127.0.0.1:0"),
            (name, value),
        ];
        let mut command = mcptt(&["serve"]);
        command.envs(access.iter().map(|(key, value)| (format!("MCPTT_{key}"), value)));
        let mut process =
            Process::start(command.envs(own.map(|(key, value)| (format!("MCPTT_CLUSTER__{key}"), value))));
        assert!(!process.line_with(problem).contains("barley"));
    }
}

/// Node a on an etcd that has a fixture, and the fixture with that node's address. The export must be as it was.
fn restore(text: &str) -> (Etcd, Server, Value) {
    let (etcd, mut fixture) = (Etcd::start(), Value::Null);
    let start = |settings: &[(&str, &str)]| {
        let ip = settings.iter().find(|(key, _)| *key == "MEDIA__BIND").unwrap().1;
        fixture = serde_json::from_str(&text.replace("127.0.77.1", ip)).unwrap();
        for (key, value) in fixture["etcd"].as_object().unwrap() {
            etcd.control(&["put", &format!("/mcptt/{key}"), value.as_str().unwrap()]);
        }
        node_at(&etcd, "a", settings)
    };
    let a = Site::unprovisioned(start, &[]).server;
    assert_eq!(a.get("/v1/export"), fixture["export"]);
    (etcd, a, fixture)
}

/// Two nodes wrote each fixture, of which a had SIP. The group harbour has an emergency, and no call.
#[test]
fn a_cluster_of_format_1_opens_whole() {
    let (_etcd, a, mut fixture) = restore(include_str!("../../fixtures/cluster-1.json"));
    for call in fixture["calls"]["items"].as_array_mut().unwrap() {
        let path = format!("/v1/calls/{}", call["id"].as_str().unwrap());
        eventually("it has moved", || a.get(&path)["epoch"] == 2);
        (call["node"], call["epoch"]) = ("a".into(), 2.into());
        if let Some(bob) = call["participants"].get_mut("bob") {
            bob["unreachable"] = true.into();
        }
        assert_whole(&a.get(&path), call);
    }
    assert_eq!([a.metric("sip_clients"), a.metric("sip_dialogs")], [1, 1]);
    a.expect(201, "POST /v1/calls", json!({"id": "new", "group": "harbour"}));
    eventually("it has the emergency", || a.get("/v1/calls/new")["urgency"] == "emergency");
}

/// Opens a fixture that node a alone has written, in which SIP has joined `of_sip` participants. Returns how many SIP
/// clients and dialogs the node has.
fn opens_whole(text: &str, of_sip: usize) -> [usize; 2] {
    let (etcd, a, mut fixture) = restore(text);
    for call in fixture["calls"]["items"].as_array_mut().unwrap() {
        let path = format!("/v1/calls/{}", call["id"].as_str().unwrap());
        // The test's own timers override those of the server that wrote the fixture.
        call.as_object_mut().unwrap().retain(|name, _| name != "epoch");
        call["policy"]["timers"] = json!({});
        eventually("it has a node", || call["node"].is_null() || a.get(&path)["node"] == "a");
        assert_whole(&a.get(&path), call);
    }
    let single_users = || a.get("/v1/calls").to_string().matches(r#""single_user":true"#).count();
    eventually("the participants of SIP are single users", || single_users() == of_sip);
    assert!(etcd.control(&["get", "/mcptt/registry/cluster"]).contains(r#""format":4"#));
    [a.metric("sip_clients"), a.metric("sip_dialogs")]
}

#[test]
fn so_does_one_of_format_2_with_its_profiles_forms_and_roster_subscription() {
    assert_eq!(opens_whole(include_str!("../../fixtures/cluster-2.json"), 2), [3, 3]);
}

#[test]
fn so_does_one_of_format_3_with_its_contacts_hold_and_lapsed_client() {
    assert_eq!(opens_whole(include_str!("../../fixtures/cluster-3.json"), 3), [2, 3]);
}

#[test]
fn so_does_one_of_format_4_with_its_alias_and_single_users() {
    assert_eq!(opens_whole(include_str!("../../fixtures/cluster-4.json"), 3), [2, 3]);
}
