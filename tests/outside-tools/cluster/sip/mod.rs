//! SIP clients of different nodes in one call.

mod codecs;
mod failures;
mod spellings;
mod talkers;
mod vanished;

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::{Etcd, await_links, node_at, owner, talks};
use crate::support::eventually;
use crate::support::sip::bodies::{info, list, sdp};
use crate::support::sip::radio::{Dialog, PSI, Radio};
use crate::support::site::{HARBOUR, QUAY, Site, user};

fn sites<const N: usize>() -> (Etcd, [Site; N]) {
    let etcd = Etcd::start();
    let mut names = 'a'..;
    let sites = [(); N]
        .map(|()| Site::unprovisioned(|it| node_at(&etcd, &names.next().unwrap().to_string(), it), &[]));
    sites[0].provision();
    for site in &sites {
        await_links(&site.server, N - 1);
    }
    (etcd, sites)
}

fn await_end(site: &Site) {
    eventually("the call has ended", || site.server.get("/v1/calls")["items"] == json!([]));
}

fn declare(radio: &mut Radio, call: &mut Dialog, is_emergency: bool) {
    let parts = [sdp(&radio.client, Some("mc_queueing")), info(&[&format!("emergency-ind={is_emergency}")])];
    radio.within(call, "INVITE", &["Resource-Priority: mcpttp.15"], &parts).is("200");
}

#[test]
fn a_prearranged_call_invites_the_members_of_every_node_and_outlives_its_controller() {
    let (_etcd, [a, b, c]) = sites();
    let mut alice = Radio::new(&a, "alice", &[HARBOUR]);
    alice.join(HARBOUR, "", &[]).1.is("480");
    let mut bob = Radio::new(&b, "bob", &[HARBOUR]);
    let mut dave = Radio::new(&c, "dave", &[HARBOUR]);
    let mut call = alice.dial(HARBOUR, "mc_implicit_request", &[]);
    let (mut bobs, invite) = bob.accepts();
    dave.accepts();
    invite.has(&alice.user());
    alice.outcome(&mut call).is("200");
    alice.client.gets(Kind::Granted);
    for listener in [&bob, &dave] {
        listener.client.gets(Kind::Taken);
    }
    assert_eq!(["alice", "bob", "dave"].map(|name| c.participant(name)["node"].clone()), ["a", "b", "c"]);
    assert_eq!(owner(&c.server, c.call()["id"].as_str().unwrap()), "a");
    alice.hangs_up(&mut call);
    for radio in [&bob, &dave] {
        radio.client.gets(Kind::Idle);
    }

    drop(a);
    for radio in [&bob, &dave] {
        radio.client.gets(Kind::Idle);
    }
    talks(&bob.client, &[&dave.client]);
    bob.hangs_up(&mut bobs);
    dave.confirms("BYE");
    await_end(&c);
}

#[test]
fn members_who_start_a_groups_call_at_once_through_different_nodes_are_in_one() {
    let (_etcd, [a, b]) = &sites();
    let mut radios = [Radio::new(a, "alice", &[]), Radio::new(b, "bob", &[])];
    for _ in 0..5 {
        let mut calls = radios.each_mut().map(|radio| radio.dial(QUAY, "", &[]));
        for (radio, call) in radios.iter_mut().zip(&mut calls) {
            radio.outcome(call).is("200");
        }
        assert_eq!(a.call()["participants"].as_object().unwrap().len(), 2);
        radios[0].hangs_up(&mut calls[0]);
        radios[1].confirms("BYE");
        await_end(a);
    }
}

#[test]
fn a_private_call_rings_is_refused_and_is_answered_on_another_node() {
    let (_etcd, [a, b]) = &sites();
    let mut alice = Radio::new(a, "alice", &[]);
    let mut erin = Radio::new(b, "erin", &[]);
    let dial = |alice: &mut Radio, name| {
        let mut call = alice.dialog(PSI);
        let parts = [sdp(&alice.client, Some("")), info(&["session-type=private"]), list(&user(name))];
        alice.send(&mut call, "INVITE", &[], &parts);
        call
    };
    let mut call = dial(&mut alice, "bob");
    alice.outcome(&mut call).is("480");
    let mut call = dial(&mut alice, "erin");
    let invite = erin.gets("INVITE");
    erin.reply(&invite, 180, &[], &[]);
    alice.gets("180");
    erin.reply(&invite, 603, &[], &[]);
    alice.outcome(&mut call).is("603/110");

    let mut call = dial(&mut alice, "erin");
    let invite = erin.gets("INVITE");
    erin.reply(&invite, 180, &[], &[]);
    alice.gets("180");
    alice.send(&mut call, "CANCEL", &[], &[]);
    erin.confirms("CANCEL");
    await_end(b);

    let mut call = dial(&mut alice, "erin");
    let (mut answered, _) = erin.accepts();
    alice.outcome(&mut call).is("200");
    for radio in [&alice, &erin] {
        radio.client.gets(Kind::Idle);
    }
    talks(&erin.client, &[&alice.client]);
    erin.hangs_up(&mut answered);
    alice.confirms("BYE");
    await_end(a);
}

#[test]
fn an_emergency_lasts_until_its_users_on_all_nodes_have_cancelled() {
    let (_etcd, [a, b]) = &sites();
    let mut alice = Radio::new(a, "alice", &[]);
    let mut bob = Radio::new(b, "bob", &[]);
    let mut dave = Radio::new(b, "dave", &[HARBOUR]);
    let mut alices = alice.enter(QUAY);
    let mut bobs = bob.enter(QUAY);
    declare(&mut alice, &mut alices, true);
    bob.accepts().1.says("emergency-ind", true).has(&alice.user());
    declare(&mut bob, &mut bobs, true);
    alice.confirms("MESSAGE").has(&bob.user());
    declare(&mut alice, &mut alices, false);
    assert_eq!([&b.call()["urgency"], &a.participant("bob")["urgency"]], ["emergency"; 2]);
    declare(&mut bob, &mut bobs, false);
    while !alice.accepts().1.0.contains("false") {}
    assert_eq!(a.call()["urgency"], "normal");

    // An alert outside a call.
    alice
        .ask("MESSAGE", &[], &[info(&[&format!("mcptt-request-uri={HARBOUR}"), "alert-ind=true"])])
        .is("200");
    dave.confirms("MESSAGE").says("alert-ind", true).has(&alice.user());
}

#[test]
fn without_etcd_an_emergency_still_pre_empts_and_a_bye_still_takes_effect() {
    let (mut etcd, [a, b]) = sites();
    let mut radios = [Radio::new(&a, "alice", &[]), Radio::new(&b, "bob", &[]), Radio::new(&b, "dave", &[])];
    let [_, mut bobs, _] = radios.each_mut().map(|radio| radio.enter(QUAY));
    let [alice, bob, dave] = &mut radios;
    alice.client.request(0);
    alice.client.gets(Kind::Granted);
    etcd.kill();
    for site in [&a, &b] {
        site.server.await_metric("cluster_etcd_up", 0);
    }
    let parts = [sdp(&bob.client, Some("mc_queueing;mc_implicit_request")), info(&["emergency-ind=true"])];
    bob.within(&mut bobs, "INVITE", &["Resource-Priority: mcpttp.15"], &parts).is("200");
    alice.client.gets(Kind::Revoke);
    alice.client.release();
    bob.client.awaits(Kind::Granted);
    for radio in [alice, dave] {
        radio.accepts().1.says("emergency-ind", true);
    }
    bob.hangs_up(&mut bobs);
    radios[0].client.awaits(Kind::Idle);

    etcd.resume();
    eventually("the store has both", || {
        let call = a.call();
        call["urgency"] == "emergency" && call["participants"].as_object().unwrap().len() == 2
    });
}
