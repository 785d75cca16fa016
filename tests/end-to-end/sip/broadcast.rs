//! Who may talk in a broadcast, and that it ends when nobody may.

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::radio::{Dialog, Radio};
use super::talks;
use super::urgency::{EMERGENCY, PERIL, declare, tell};
use crate::support::eventually;
use crate::support::site::{HARBOUR, Site};

/// Alice broadcasts to Bob and Carol.
fn broadcast(site: &Site) -> [(Radio, Dialog); 3] {
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|name| Radio::new(site, name, &[HARBOUR]));
    let mut call = alice.dial(HARBOUR, "", &["broadcast-ind=true"]);
    let [bobs, carols] = [&mut bob, &mut carol].map(|radio| radio.accepts().0);
    alice.outcome(&mut call).is("200");
    site.server.await_metric("participants", 3);
    [(alice, call), (bob, bobs), (carol, carols)]
}

#[test]
fn someone_in_need_is_heard_in_a_broadcast() {
    let site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let mut call = alice.dial(HARBOUR, "", &["broadcast-ind=true"]);
    let (mut bobs, _) = bob.accepts();
    alice.outcome(&mut call).is("200");
    alice.client.gets(Kind::Idle);
    // The broadcaster may rejoin, too.
    alice.rejoin(HARBOUR, "mc_implicit_request").is("200");
    alice.client.gets(Kind::Granted);
    declare(&mut bob, &mut bobs, EMERGENCY, true).is("200");
    alice.client.gets(Kind::Revoke);
    alice.client.release();
    bob.client.awaits(Kind::Granted);
}

#[test]
fn it_outlasts_its_caller_for_as_long_as_someone_in_need_may_talk() {
    let site = Site::start();
    let [(mut alice, mut alices), (mut bob, mut bobs), (mut carol, _)] = broadcast(&site);
    declare(&mut bob, &mut bobs, EMERGENCY, true).is("200");
    carol.accepts();
    alice.hangs_up(&mut alices);
    site.server.expect(200, &format!("PATCH {}", site.call_path()), json!({"urgency": "normal"}));
    carol.confirms("BYE");
}

#[test]
fn it_ends_with_its_caller_if_those_in_need_are_still_ringing_or_have_not_upgraded() {
    let site = Site::start();
    let mut dave = Radio::new(&site, "dave", &[HARBOUR]);
    tell(&mut dave, HARBOUR, &["emergency-ind=true"]).is("200");
    let [(mut alice, mut alices), (mut bob, _), (mut carol, _)] = broadcast(&site);
    tell(&mut bob, HARBOUR, &["emergency-ind=true"]).is("200");
    alice.hangs_up(&mut alices);
    carol.confirms("BYE");
}

#[test]
fn it_carries_on_when_its_urgency_rises_after_its_caller_has_left() {
    let site = Site::start();
    let mut dave = Radio::new(&site, "dave", &[HARBOUR]);
    let [(mut alice, mut alices), (mut bob, mut bobs), _carol] = broadcast(&site);
    let (mut daves, _) = dave.accepts();
    site.server.await_metric("participants", 4);
    declare(&mut bob, &mut bobs, PERIL, true).is("200");
    dave.accepts();
    alice.hangs_up(&mut alices);
    declare(&mut dave, &mut daves, EMERGENCY, true).is("200");
    bob.client.release();
    dave.client.awaits(Kind::Granted);
    site.server.expect(200, &format!("PATCH {}", site.call_path()), json!({"urgency": "imminent_peril"}));
    dave.accepts().1.says(PERIL, true);
    eventually("Dave is in imminent peril", || site.participant("dave")["urgency"] == "imminent_peril");
    assert_eq!(site.participant("dave")["broadcaster"], true);
}

#[test]
fn its_caller_is_invited_back_after_a_reboot() {
    let site = Site::start();
    let [(mut alice, _), (bob, _), _carol] = broadcast(&site);
    alice.reboots();
    alice.accepts();
    for radio in [&alice, &bob] {
        radio.client.gets(Kind::Idle);
    }
    talks(&alice, &[&bob]);
}
