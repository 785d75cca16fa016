//! A node that dies, stands still or is stopped, and an etcd that is down.

use std::time::Duration;

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::{await_links, await_state, cluster, enter, owner, takes_floor, talks};
use crate::support::{Air, Client, Events, Server, TMGI, eventually, key};

/// The call is a's. Alice talks through b, Bob waits through c, and Carol listens through c.
fn in_mid_burst([a, b, c]: [&Server; 3]) -> [Client; 3] {
    a.create("c");
    assert_eq!(owner(a, "c"), "a");
    let [alice, bob, carol] =
        [(b, "alice"), (c, "bob"), (c, "carol")].map(|(node, id)| enter(node, "c", id, Kind::Idle));
    takes_floor(&alice, &[&bob, &carol]);
    bob.request(0);
    bob.gets(Kind::QueuePositionInfo);
    [alice, bob, carol]
}

/// The new controller has said where things stand, and the floor then passes to the one who has waited.
fn goes_on([alice, bob, carol]: &[Client; 3]) {
    let taken = carol.gets(Kind::Taken);
    assert_eq!(taken.granted_party(), Some("sip:alice@example.org"));
    assert!((100..0x8000).contains(&taken.sequence_number().unwrap()));
    assert_eq!(bob.awaits(Kind::QueuePositionInfo).queue_info().unwrap().position, 1);
    alice.says(1);
    carol.hears(alice, 1);
    alice.release();
    bob.gets(Kind::Granted);
    // Alice has been sent nothing since her own grant.
    assert_eq!(alice.gets(Kind::Taken).granted_party(), Some("sip:bob@example.org"));
}

#[test]
fn when_the_controlling_node_dies_the_talker_keeps_the_floor_and_the_queue_its_order() {
    let (_etcd, [a, b, c]) = cluster(["both"; 3]);
    let cast = in_mid_burst([&a, &b, &c]);
    let (before, mut events) = (c.get("/v1/calls/c/participants"), Events::open(&c, "", &[]));
    drop(a);
    events.expect("node.down", &json!({"node": "a"}));
    events.expect("call.moved", &json!({"call": "c", "node": "b", "epoch": 2}));
    assert_eq!(c.get("/v1/calls/c/participants"), before);
    goes_on(&cast);
    assert_eq!(b.metric(r#"cluster_takeovers_total{reason="failover"}"#), 1);
}

#[test]
fn a_release_that_no_controller_has_heard_reaches_the_next() {
    let (_etcd, [a, b, c]) = cluster(["both"; 3]);
    let [alice, bob, _carol] = in_mid_burst([&a, &b, &c]);
    drop(a);
    alice.release();
    bob.awaits(Kind::Granted);
    assert_eq!(b.get("/v1/calls/c/floor")["talkers"][0]["participant"], "bob");
}

#[test]
fn a_controlling_node_that_has_stood_still_grants_nothing_when_it_comes_back() {
    let (_etcd, [a, b, c]) = cluster(["both"; 3]);
    a.create("c");
    let [alice, bob, dave] =
        [(&b, "alice"), (&c, "bob"), (&a, "dave")].map(|(node, id)| enter(node, "c", id, Kind::Idle));
    a.process.stalled(|| {
        // By what the former controller knows, the floor is idle.
        dave.request(0);
        await_state(&b, "a", "down");
        for client in [&alice, &bob] {
            client.gets(Kind::Idle);
        }
        takes_floor(&alice, &[&bob]);
        dave.request(0);
        dave.says(9);
    });
    let mut kinds = std::iter::repeat_with(|| dave.next_message().kind);
    assert_eq!(kinds.find(|kind| matches!(kind, Kind::Granted | Kind::Taken)), Some(Kind::Taken));
    alice.says(1);
    for listener in [&bob, &dave] {
        listener.hears(&alice, 1);
    }
    await_state(&b, "a", "up");
    assert_eq!((owner(&a, "c"), a.metric("calls")), (json!("b"), 0));
}

#[test]
fn sigterm_hands_over_the_holder_and_the_queue() {
    let (_etcd, [mut a, b, c]) = cluster(["controlling", "both", "both"]);
    let cast = in_mid_burst([&a, &b, &c]);
    let talker = |node: &Server| {
        node.get("/v1/calls/c/floor")["talkers"][0]["since"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
    };
    let since = talker(&a);
    assert_eq!(a.process.terminate(), Some(0));
    assert!(a.process.seen.concat().contains("handed over"));
    assert_eq!(
        [&b, &c]
            .map(|node| node.metric(r#"cluster_takeovers_total{reason="handover"}"#))
            .iter()
            .sum::<usize>(),
        1
    );
    assert!(talker(&b).duration_since(since).unsigned_abs() < Duration::from_secs(2));
    assert_eq!(b.get("/v1/nodes/a")["state"], "down");
    goes_on(&cast);
}

#[test]
fn a_participating_node_that_dies_is_reported_and_resumes_its_participants() {
    let (_etcd, [a, b, c]) = cluster(["both"; 3]);
    let [alice, bob, carol] = in_mid_burst([&a, &b, &c]);
    let mut events = Events::open(&c, "?call=c", &[]);
    let mut b = b;
    b.process.signal("KILL");
    b.process.finish();
    events.await_one("participant.unreachable", &json!({"participant": "alice", "node": "b"}));
    // Alice's floor is not left to T1.
    bob.gets(Kind::Granted);
    assert_eq!(a.get("/v1/calls/c/participants/alice")["unreachable"], true);

    let b = b.restart(&[]);
    events.await_one("participant.reachable", &json!({"participant": "alice"}));
    alice.gets(Kind::Revoke);
    assert_eq!(alice.gets(Kind::Taken).granted_party(), Some("sip:bob@example.org"));
    bob.says(0);
    alice.hears(&bob, 0);
    assert_eq!(a.get("/v1/calls/c/participants/alice").get("unreachable"), None);

    // A node that does not come back gives its participants up to whichever node is asked, and can be removed.
    a.expect(409, "DELETE /v1/nodes/c", "");
    drop(c);
    await_state(&a, "c", "down");
    assert_eq!(b.put(200, "c", &carol, &json!({}))["node"], "b");
    a.expect(204, "DELETE /v1/nodes/c", "");
    b.expect(404, "GET /v1/nodes/c", "");
    assert_eq!(b.get("/v1/calls/c/participants")["items"].as_array().unwrap().len(), 2);
    await_links(&a, 1);
    a.await_metric(r#"trunk_peers{state="down"}"#, 0);
}

#[test]
fn a_dead_nodes_bearer_and_its_participants_srtcp_indices_are_not_left_behind() {
    let (_etcd, [a, b]) = cluster(["both"; 2]);
    a.create("c");
    let (bearer, mut settings) = (format!("/v1/bearers/{TMGI}"), Air::on_loopback().settings());
    b.expect(201, &format!("PUT {bearer}"), &settings);
    let bob = b.join("c", "bob", &json!({"key": key(1).expose(), "floor_ssrc": 7}));
    drop(b);
    await_state(&a, "b", "down");
    a.put(422, "c", &bob, &json!({"floor_ssrc": 7}));
    a.put(200, "c", &bob, &json!({"floor_ssrc": 8}));
    a.expect(409, "DELETE /v1/nodes/b", "");
    settings["node"] = "a".into();
    a.expect(200, &format!("PUT {bearer}"), &settings);
    a.expect(204, "DELETE /v1/nodes/b", "");
}

#[test]
fn without_etcd_calls_go_on_also_when_a_node_dies_and_changes_are_refused() {
    let (mut etcd, [a, b, c]) = cluster(["both"; 3]);
    a.create("c");
    let [alice, carol] = [(&a, "alice"), (&c, "carol")].map(|(node, id)| enter(node, "c", id, Kind::Idle));
    let bob = b.join("c", "bob", &json!({"key": key(1).expose()}));
    bob.use_key(Some(&key(1)));
    bob.gets(Kind::Idle);
    etcd.kill();
    for node in [&a, &b, &c] {
        node.await_metric("cluster_etcd_up", 0);
        node.expect(503, "POST /v1/calls", json!({"id": "refused"}));
        node.expect(503, "DELETE /v1/calls/c/participants/alice", "");
        node.expect(503, "PUT /v1/users/u", json!({"uri": "sip:u@example.org"}));
        node.expect(503, "DELETE /v1/calls/perhaps-unseen", "");
        node.expect(409, "POST /v1/calls/c/floor/revoke", "");
        node.expect(200, "GET /readyz", "");
        assert_eq!(node.get("/v1/calls/c/floor")["state"], "idle");
    }
    let mut events = Events::open(&b, "", &[]);
    talks(&carol, &[&alice, &bob]);
    events.expect("floor.granted", &json!({"participant": "carol"}));
    drop(c);
    // By now every lease would have run out.
    await_links(&a, 1);
    talks(&bob, &[&alice]);

    etcd.resume();
    await_state(&a, "c", "down");
    eventually("changes are taken again", || b.raw("POST /v1/calls", &[], "").status() == 201);
    assert_eq!(b.get("/v1/calls/c")["epoch"], 1);
    talks(&alice, &[&bob]);
    a.expect(404, "GET /v1/calls/refused", "");
}

#[test]
fn a_change_that_finds_etcd_hanging_is_refused_and_not_carried_out_later() {
    let (etcd, [a]) = cluster(["both"]);
    a.create("c");
    let [alice, bob] = ["alice", "bob"].map(|id| enter(&a, "c", id, Kind::Idle));
    etcd.process.as_ref().unwrap().stalled(|| {
        a.expect(503, "DELETE /v1/calls/c", "");
        talks(&alice, &[&bob]);
    });
    eventually("changes are taken again", || a.raw("POST /v1/calls", &[], "").status() == 201);
    a.get("/v1/calls/c");
}

#[test]
fn the_whole_cluster_comes_back_with_its_calls_on_the_same_ports() {
    let (etcd, [a, b]) = cluster(["both"; 2]);
    a.create("c");
    let [alice, bob] = [(&a, "alice"), (&b, "bob")].map(|(node, id)| enter(node, "c", id, Kind::Idle));
    let latching =
        b.join("c", "carol", &json!({"latch": true, "floor": "127.0.0.1:9", "media": "127.0.0.1:9"}));
    latching.release();
    latching.gets(Kind::Idle);
    eventually("the latch is stored", || {
        etcd.control(&["get", "/mcptt/registry/calls/c/participants/carol"]).contains("latched_floor")
    });
    b.process.signal("KILL");
    let _nodes = [a.restart(&[]), b.restart(&[])];
    for client in [&alice, &bob, &latching] {
        assert!(client.gets(Kind::Idle).sequence_number() > Some(2000));
    }
    alice.request(0);
    alice.awaits(Kind::Granted);
    latching.awaits(Kind::Taken);
    alice.says(0);
    bob.hears(&alice, 0);
}
