//! Who a SIP client is on the floor: one user, with its member's functional alias.

use mcptt_wire::mcpt::{Field, Kind, Message};
use serde_json::json;

use super::radio::Radio;
use crate::support::sip::talkers::{
    CHIEF, REQUEST, alias_is_followed, alias_told, is_one_user, send_tracked, set_alias,
};
use crate::support::site::{HARBOUR, QUAY, Site, group, user};

/// A pre-arranged call of two members who can queue.
fn call(site: &Site, caller: &str, invited: &str) -> [Radio; 2] {
    let [mut caller, mut invited] = [caller, invited].map(|name| Radio::new(site, name, &[HARBOUR]));
    let mut call = caller.dial(HARBOUR, "mc_queueing", &[]);
    let invite = invited.gets("INVITE");
    invited.accept(&invite, &[], Some("mc_queueing"));
    caller.outcome(&mut call).is("200");
    for radio in [&caller, &invited] {
        radio.client.gets(Kind::Idle);
    }
    [caller, invited]
}

#[test]
fn a_callers_alias_reaches_floor_taken_and_follows_its_group_also_after_a_restart() {
    let site = Site::start();
    set_alias(&site, Some(CHIEF));
    let [alice, bob] = call(&site, "alice", "bob");
    alias_is_followed(&site, &alice, &bob);
    let site = site.restart();
    alias_is_followed(&site, &alice, &bob);
    assert_eq!(site.participant("alice")["functional_alias"], CHIEF);
    assert_eq!(site.participant("bob").get("functional_alias"), None);
}

#[test]
fn an_invited_member_has_its_alias_whatever_it_claims() {
    let site = Site::start();
    set_alias(&site, Some(CHIEF));
    let [bob, alice] = call(&site, "bob", "alice");
    let claim = Field::FunctionalAlias("sip:mayor@example.org".into());
    alice.client.send(&Message::new(Kind::Request, alice.client.ssrc).with(claim));
    assert_eq!(alias_told(&bob.client).as_deref(), Some(CHIEF));
    set_alias(&site, None);
    assert_eq!(alias_told(&bob.client).as_deref(), Some("sip:mayor@example.org"));
}

#[test]
fn a_caller_and_an_invited_member_are_one_user_each_also_after_a_restart() {
    let site = Site::start();
    let [alice, bob] = call(&site, "alice", "bob");
    is_one_user(&site, &alice, &bob);
    is_one_user(&site, &bob, &alice);
    is_one_user(&site.restart(), &bob, &alice);
}

#[test]
fn a_client_gets_one_talkers_place_beside_a_participant_of_the_api_that_gets_two() {
    let site = Site::start();
    let multi = json!({"kind": "chat", "policy": {"mode": "multi", "max_talkers": 4}});
    site.server.expect(200, "PUT /v1/groups/quay", group(QUAY, &multi));
    site.server.expect(201, "POST /v1/calls", json!({"id": "c", "group": "quay"}));
    let bob = site.server.join("c", "bob", &json!({}));
    let mut alice = Radio::new(&site, "alice", &[]);
    alice.enter(QUAY);
    for (client, is_echoed) in [(&alice.client, false), (&bob, true)] {
        for reference in [1, 2] {
            send_tracked(client, REQUEST, reference);
            assert_eq!(client.awaits(Kind::Granted).track_info().is_some(), is_echoed);
        }
    }
    let floor = site.server.get("/v1/calls/c/floor");
    let mut talkers: Vec<_> =
        floor["talkers"].as_array().unwrap().iter().map(|it| it["user"].as_str().unwrap()).collect();
    talkers.sort_unstable();
    assert_eq!(talkers, ["alice", "bob", "bob"].map(user));
    assert_eq!(site.participant("bob").get("single_user"), None);
}

#[test]
fn a_client_stays_one_user_until_a_put_says_otherwise() {
    let site = Site::start();
    let [alice, bob] = call(&site, "alice", "bob");
    let id = site.participant("alice")["id"].clone();
    let route = format!("PUT {}/participants/{}", site.call_path(), id.as_str().unwrap());
    site.server.expect(200, &route, alice.client.settings(&json!({"user": alice.user()})));
    is_one_user(&site, &alice, &bob);
    let many = json!({"user": alice.user(), "single_user": false});
    site.server.expect(200, &route, alice.client.settings(&many));
    send_tracked(&alice.client, REQUEST, 7);
    assert_eq!(alice.client.awaits(Kind::Granted).track_info().unwrap().references, [7]);
}
