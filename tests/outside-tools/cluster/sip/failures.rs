//! Calls and emergencies when a node has missed something.

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::super::{Etcd, EtcdProxy, await_links, await_state, node_at};
use super::{await_end, declare, sites};
use crate::support::eventually;
use crate::support::sip::bodies::info;
use crate::support::sip::radio::Radio;
use crate::support::site::{HARBOUR, QUAY, Site};

fn await_urgency(site: &Site, urgency: &str) {
    eventually(&format!("the call is {urgency}"), || site.call()["urgency"] == urgency);
}

fn kill(site: &mut Site, witness: &Site, name: &str) {
    site.server.process.signal("KILL");
    site.server.process.finish();
    await_state(&witness.server, name, "down");
}

fn alert(radio: &mut Radio, group: &str, is_emergency: bool) {
    let said = [format!("mcptt-request-uri={group}"), format!("emergency-ind={is_emergency}")];
    // A cancellation is challenged.
    let send = if is_emergency { Radio::ask } else { Radio::insist };
    send(radio, "MESSAGE", &[], &[info(&[&said[0], &said[1]])]).is("200");
}

#[test]
fn a_node_that_was_down_does_not_end_an_emergency_that_it_has_missed() {
    let (_etcd, [mut a, b]) = sites();
    let mut alice = Radio::new(&a, "alice", &[]);
    let mut bob = Radio::new(&b, "bob", &[]);
    let mut alices = alice.enter(QUAY);
    let mut bobs = bob.enter(QUAY);
    declare(&mut alice, &mut alices, true);
    bob.accepts();
    // A join is stored after its node's SIP state, so node a has the emergency after its restart.
    let mut carol = Radio::new(&a, "carol", &[]);
    carol.enter(QUAY);
    kill(&mut a, &b, "a");
    declare(&mut bob, &mut bobs, true);
    let a = a.restart();
    await_links(&a.server, 1);
    declare(&mut alice, &mut alices, false);
    eventually("hers has ended", || b.participant("alice")["urgency"] != "emergency");
    await_urgency(&a, "emergency");
    assert_eq!(a.participant("bob")["urgency"], "emergency");
    declare(&mut bob, &mut bobs, false);
    await_urgency(&a, "normal");
}

#[test]
fn a_node_that_was_down_does_not_bring_back_an_ended_emergency_and_invites_its_members_late() {
    let (etcd, [a, mut b]) = sites();
    let [mut alice, mut dave] = ["alice", "dave"].map(|name| Radio::new(&a, name, &[HARBOUR]));
    let mut bob = Radio::new(&b, "bob", &[HARBOUR]);
    alert(&mut alice, HARBOUR, true);
    for radio in [&mut bob, &mut dave] {
        radio.confirms("MESSAGE").says("emergency-ind", true);
    }
    eventually("b has stored it", || {
        etcd.control(&["get", "--prefix", "/mcptt/local/1/"]).contains("ledger")
    });
    kill(&mut b, &a, "b");
    alert(&mut alice, HARBOUR, false);
    let mut call = alice.dial(HARBOUR, "", &[]);
    dave.accepts();
    alice.outcome(&mut call).is("200");

    let b = b.restart();
    bob.confirms("MESSAGE").says("emergency-ind", false);
    bob.accepts().1.has(&alice.user());
    b.server.await_metric("participants", 1);
    assert_eq!(a.call()["urgency"], "normal");
}

#[test]
fn the_operators_word_reaches_the_members_of_a_node_with_nobody_in_the_call() {
    let (_etcd, [a, b]) = &sites();
    a.server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "harbour"}));
    let mut alice = Radio::new(a, "alice", &[HARBOUR]);
    let mut bob = Radio::new(b, "bob", &[HARBOUR]);
    let (mut call, first) = alice.join(HARBOUR, "", &[]);
    declare(&mut alice, &mut call, true);
    bob.confirms("MESSAGE").says("emergency-ind", true);
    b.server.expect(200, "PATCH /v1/calls/c", json!({"urgency": "normal"}));
    bob.confirms("MESSAGE").says("emergency-ind", false);
    // Both nodes give the call the same session identity, which is stored with its codec.
    let identity = first.0.split("call-").nth(1).unwrap()[..24].to_owned();
    bob.join(HARBOUR, "", &[]).1.is("200/123").has(&identity);
    assert_eq!(a.call()["urgency"], "normal");
}

#[test]
fn a_broadcast_ends_with_its_callers_node() {
    let (_etcd, [a, b]) = sites();
    let mut alice = Radio::new(&a, "alice", &[HARBOUR]);
    let mut listeners = ["bob", "dave"].map(|name| Radio::new(&b, name, &[HARBOUR]));
    let mut call = alice.dial(HARBOUR, "", &["broadcast-ind=true"]);
    let _calls = listeners.each_mut().map(Radio::accepts);
    alice.outcome(&mut call).is("200");
    b.server.await_metric("participants", 2);
    drop(a);
    for radio in &mut listeners {
        radio.confirms("BYE");
    }
    await_end(&b);
}

#[test]
fn without_etcd_a_bye_ends_the_call_on_every_node_and_an_emergency_that_gets_no_call_is_told() {
    let (mut etcd, [a, b]) = sites();
    let mut alice = Radio::new(&a, "alice", &[HARBOUR]);
    let mut bob = Radio::new(&b, "bob", &[HARBOUR]);
    let mut call = alice.enter(QUAY);
    bob.enter(QUAY);
    eventually("both nodes have both", || a.call()["participants"].as_object().unwrap().len() == 2);
    etcd.kill();
    for site in [&a, &b] {
        site.server.await_metric("cluster_etcd_up", 0);
    }
    alice.hangs_up(&mut call);
    bob.confirms("BYE");
    alice.join(HARBOUR, "", &["emergency-ind=true"]).1.is("503");
    bob.confirms("MESSAGE").says("emergency-ind", true);
    etcd.resume();
    await_end(&a);
}

#[test]
fn a_node_without_etcd_does_not_end_a_call_that_others_have_joined_meanwhile() {
    let etcd = Etcd::start();
    let proxy = EtcdProxy::to(&etcd);
    let b = Site::around(|it| node_at(&etcd, "b", it), &[]);
    let a = Site::unprovisioned(|it| node_at(&etcd, "a", it), &[("CLUSTER__ETCD", &proxy.url)]);
    await_links(&a.server, 1);
    let [mut bob, mut carol, mut dave] = ["bob", "carol", "dave"].map(|name| Radio::new(&b, name, &[]));
    let mut alice = Radio::new(&a, "alice", &[HARBOUR]);
    let mut bobs = bob.enter(QUAY);
    let mut alices = alice.enter(QUAY);
    proxy.cut();
    await_state(&b.server, "a", "down");
    let _calls = [carol.enter(QUAY), dave.enter(QUAY)];
    bob.hangs_up(&mut bobs);
    alice.hangs_up(&mut alices);
    // Nobody can join through node a, but its clients hear of an emergency.
    let mut urgent = bob.dial(HARBOUR, "", &["emergency-ind=true"]);
    alice.confirms("MESSAGE").says("emergency-ind", true).has(HARBOUR);
    bob.outcome(&mut urgent).is("480");
    proxy.reconnect();
    b.server.await_metric(r#"cluster_nodes{state="up"}"#, 2);
    eventually("she has left", || b.server.get("/v1/nodes/a")["participants"] == 0);
    dave.client.request(0);
    dave.client.awaits(Kind::Granted);
}
