//! Emergency, imminent peril and alerts.

use mcptt_wire::mcpt::{FloorIndicator, Kind};
use serde_json::json;

use super::bodies::{info, sdp};
use super::radio::{Dialog, Radio};
use super::wire::Message;
use crate::support::eventually;
use crate::support::site::{HARBOUR, QUAY, Site, group};

pub(super) const EMERGENCY: &str = "emergency-ind";
pub(super) const PERIL: &str = "imminentperil-ind";

pub(super) fn declare(radio: &mut Radio, call: &mut Dialog, name: &str, value: bool) -> Message {
    let parts =
        [sdp(&radio.client, Some("mc_queueing;mc_implicit_request")), info(&[&format!("{name}={value}")])];
    radio.within(call, "INVITE", &["Resource-Priority: mcpttp.15"], &parts)
}

/// Sends indications by MESSAGE, outside a call.
pub(super) fn tell(radio: &mut Radio, group: &str, indications: &[&str]) -> Message {
    radio.ask("MESSAGE", &[], &[info(&[&[&*format!("mcptt-request-uri={group}")], indications].concat())])
}

#[test]
fn an_upgrade_pre_empts_the_talker_and_everyone_is_told_of_it_and_of_its_end() {
    let site = Site::start();
    let [mut alice, mut bob, mut carol, mut dave] =
        ["alice", "bob", "carol", "dave"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let mut alices = alice.dial(HARBOUR, "mc_implicit_request", &[]);
    let (mut bobs, _) = bob.accepts();
    let (mut carols, _) = carol.accepts();
    let invite = dave.gets("INVITE");
    dave.reply(&invite, 486, &[], &[]);
    alice.outcome(&mut alices).is("200");
    alice.client.gets(Kind::Granted);
    site.server.await_metric("sip_dialogs", 3);

    declare(&mut carol, &mut carols, PERIL, true).is("403").says(PERIL, false);
    declare(&mut bob, &mut bobs, EMERGENCY, true).is("200").has("mc_implicit_request").lacks("Warning");
    assert!(alice.client.gets(Kind::Revoke).indicates(FloorIndicator::EMERGENCY));
    alice.client.release();
    bob.client.awaits(Kind::Granted);
    for radio in [&mut alice, &mut carol] {
        radio.accepts().1.says(EMERGENCY, true).has("Resource-Priority: mcpttp.15").has(&bob.user());
    }
    dave.confirms("MESSAGE").says(EMERGENCY, true).has(HARBOUR).has(&bob.user());
    assert_eq!(
        [&site.call()["urgency"], &site.participant("bob")["urgency"], &site.participant("alice")["urgency"]],
        ["emergency", "emergency", "normal"]
    );

    declare(&mut alice, &mut alices, EMERGENCY, false).is("403").says(EMERGENCY, true);
    declare(&mut alice, &mut alices, PERIL, true).is("200/149");
    alice.confirms("INFO").says(EMERGENCY, true).says(PERIL, false);
    declare(&mut bob, &mut bobs, EMERGENCY, false).is("200");
    alice.accepts().1.says(EMERGENCY, false).has("Resource-Priority: mcpttp.0");
    dave.confirms("MESSAGE").says(EMERGENCY, false);
    assert_eq!([&site.call()["urgency"], &site.participant("bob")["urgency"]], ["normal"; 2]);
    bob.is_left_alone();
}

#[test]
fn imminent_peril_calls_a_chats_members_in_and_gives_way_to_an_emergency() {
    let site = Site::start();
    let [mut alice, mut bob] =
        [("alice", &[][..]), ("bob", &[QUAY])].map(|(name, groups)| Radio::new(&site, name, groups));
    alice.join(QUAY, "", &["emergency-ind=true", "imminentperil-ind=true"]).1.is("403/150");
    let (mut alices, _) =
        alice.join(QUAY, "mc_implicit_request", &["emergency-ind=false", "imminentperil-ind=true"]);
    assert!(alice.client.gets(Kind::Granted).indicates(FloorIndicator::IMMINENT_PERIL));
    let (mut bobs, invite) = bob.accepts();
    invite.says(PERIL, true).has("Resource-Priority: mcpttp.14");
    bob.client.gets(Kind::Taken);
    declare(&mut bob, &mut bobs, EMERGENCY, true).is("200");
    alice.client.gets(Kind::Revoke);
    alice.accepts().1.says(EMERGENCY, true).says(PERIL, false);

    // A second emergency keeps the state up when the first is over.
    declare(&mut alice, &mut alices, EMERGENCY, true).is("200");
    bob.confirms("MESSAGE").says(EMERGENCY, true).has(&alice.user());
    declare(&mut bob, &mut bobs, EMERGENCY, false).is("200/149");
    bob.confirms("INFO").says(EMERGENCY, true);
    assert_eq!(
        [&site.participant("alice")["urgency"], &site.participant("bob")["urgency"]],
        ["emergency", "normal"]
    );
}

#[test]
fn the_state_outlasts_the_call_and_the_process_until_a_dispatcher_ends_it() {
    let site = Site::start();
    let [mut alice, mut bob, mut dave] = ["alice", "bob", "dave"].map(|name| Radio::new(&site, name, &[]));
    let (mut call, _) = alice.join(QUAY, "", &["emergency-ind=true"]);
    alice.hangs_up(&mut call);
    let site = site.restart();
    bob.join(QUAY, "", &[]).1.is("200").says(EMERGENCY, true);
    let cancel = [info(&[&format!("mcptt-request-uri={QUAY}"), "emergency-ind=false"])];
    bob.insist("MESSAGE", &[], &cancel).is("403").says(EMERGENCY, true);
    dave.insist("MESSAGE", &[], &cancel).is("200");
    bob.accepts().1.says(EMERGENCY, false);
    assert_eq!(site.call()["urgency"], "normal");
}

#[test]
fn the_api_and_tng2_change_the_state_too() {
    let site = Site::with(&[("SIP__TIMERS__TNG2", "2s")]);
    let mut alice = Radio::new(&site, "alice", &[]);
    alice.enter(QUAY);
    site.server.expect(200, &format!("PATCH {}", site.call_path()), json!({"urgency": "emergency"}));
    alice.accepts().1.says(EMERGENCY, true);
    alice.accepts().1.says(EMERGENCY, false);
    assert_eq!(site.call()["urgency"], "normal");
}

#[test]
fn an_alert_reaches_the_affiliated_with_its_location() {
    let site = Site::start();
    let [mut alice, mut bob, mut carol, mut erin] =
        ["alice", "bob", "carol", "erin"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let location =
        ("application/vnd.3gpp.mcptt-location-info+xml", "<location-info>here</location-info>".into());
    let alert = [info(&[&format!("mcptt-request-uri={HARBOUR}"), "alert-ind=true"]), location];
    carol.ask("MESSAGE", &[], &alert).is("403/100");
    erin.ask("MESSAGE", &[], &alert).is("403/120");
    alice.ask("MESSAGE", &[], &[("text/plain", "hello".into())]).is("415");
    alice.ask("MESSAGE", &[], &alert).is("200");
    for radio in [&mut bob, &mut carol] {
        radio.confirms("MESSAGE").says("alert-ind", true).has(&alice.user()).has("<location-info>here<");
    }
    alice.is_left_alone();
    erin.is_left_alone();
}

#[test]
fn an_upgrade_after_ones_own_alert_still_asks_for_the_floor_and_is_stored_before_it_is_answered() {
    let site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    let mut call = alice.enter(QUAY);
    bob.join(QUAY, "mc_implicit_request", &[]).1.is("200");
    bob.client.gets(Kind::Granted);
    let location =
        ("application/vnd.3gpp.mcptt-location-info+xml", "<location-info>here</location-info>".into());
    alice
        .ask(
            "MESSAGE",
            &[],
            &[
                info(&[&format!("mcptt-request-uri={QUAY}"), "alert-ind=true", "emergency-ind=true"]),
                location,
            ],
        )
        .is("200");
    bob.confirms("MESSAGE").has(">here<");
    alice.accepts();
    declare(&mut alice, &mut call, EMERGENCY, true).is("200").has("mc_implicit_request");
    bob.client.gets(Kind::Revoke);
    declare(&mut alice, &mut call, EMERGENCY, false).is("200");
    declare(&mut alice, &mut call, PERIL, true).is("200");
    let site = site.restart();
    declare(&mut alice, &mut call, PERIL, false).is("200");
    assert_eq!(site.call()["urgency"], "normal");
}

#[test]
fn an_emergency_counts_with_nobody_to_call_and_reaches_a_call_of_the_apis() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    alice.join(HARBOUR, "", &["emergency-ind=true"]).1.is("480").says(EMERGENCY, true);
    let mixed =
        [info(&[&format!("mcptt-request-uri={HARBOUR}"), "emergency-ind=false", "imminentperil-ind=true"])];
    alice.ask("MESSAGE", &[], &mixed).is("401");
    site.server.expect(201, "POST /v1/calls", json!({"group": "harbour"}));
    eventually("the call has the group's state", || site.call()["urgency"] == "emergency");
    let (mut call, answer) = alice.join(HARBOUR, "", &[]);
    answer.is("200/123").says(EMERGENCY, true);
    alice.hangs_up(&mut call);
    for (value, urgency) in [("false", "normal"), ("true", "emergency"), ("false", "normal")] {
        let parts = [info(&[&format!("mcptt-request-uri={HARBOUR}"), &format!("emergency-ind={value}")])];
        if value == "true" {
            alice.ask("MESSAGE", &[], &parts)
        } else {
            alice.insist("MESSAGE", &[], &parts)
        }
        .is("200");
        assert_eq!(site.call()["urgency"], urgency);
    }
    tell(&mut alice, HARBOUR, &["emergency-ind=true"]).is("200");
    site.server.expect(200, &format!("PATCH {}", site.call_path()), json!({"urgency": "normal"}));
    alice.confirms("MESSAGE").says(EMERGENCY, false);
}

#[test]
fn an_alert_that_denies_an_emergency_is_passed_on_and_ends_none() {
    let site = Site::start();
    let [mut alice, mut dave] = ["alice", "dave"].map(|name| Radio::new(&site, name, &[QUAY]));
    tell(&mut alice, QUAY, &["emergency-ind=true"]).is("200");
    tell(&mut dave, QUAY, &["alert-ind=true", "emergency-ind=false"]).is("200");
    alice.confirms("MESSAGE").says("alert-ind", true).lacks(EMERGENCY);
    dave.join(QUAY, "", &[]).1.is("200").says(EMERGENCY, true);
}

#[test]
fn members_outside_a_call_hear_of_the_start_and_the_end_of_an_operators_emergency() {
    let site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    site.server.expect(201, "POST /v1/calls", json!({"id": "desk", "group": "harbour"}));
    let mut call = alice.enter(HARBOUR);
    site.server.expect(200, "PATCH /v1/calls/desk", json!({"urgency": "emergency"}));
    bob.confirms("MESSAGE").says(EMERGENCY, true);
    alice.hangs_up(&mut call);
    site.server.expect(204, "DELETE /v1/calls/desk", "");
    bob.confirms("MESSAGE").says(EMERGENCY, false);
}

#[test]
fn a_users_need_outlasts_a_call_in_which_the_operator_has_raised_it() {
    let site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[QUAY]));
    tell(&mut alice, QUAY, &["imminentperil-ind=true"]).is("200");
    bob.confirms("MESSAGE").says(PERIL, true);
    site.server.expect(201, "POST /v1/calls", json!({"id": "desk", "group": "quay", "urgency": "emergency"}));
    bob.accepts().1.says(EMERGENCY, true);
    site.server.await_metric("participants", 1);
    site.server.expect(204, "DELETE /v1/calls/desk", "");
    bob.confirms("BYE");
    bob.join(QUAY, "", &[]).1.is("200").says(EMERGENCY, true);
}

#[test]
fn the_state_passes_to_the_groups_other_call() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    let (mut call, _) = alice.join(QUAY, "", &["emergency-ind=true"]);
    site.server.expect(201, "POST /v1/calls", json!({"id": "desk", "group": "quay"}));
    alice.hangs_up(&mut call);
    assert_eq!(site.call()["urgency"], "emergency");
}

#[test]
fn the_state_ends_with_its_group() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    tell(&mut alice, QUAY, &["emergency-ind=true"]).is("200");
    // A group that is back before the server has missed it counts as changed, and keeps its state.
    eventually("a new group has no emergency", || {
        site.server.expect(204, "DELETE /v1/groups/quay", "");
        alice.join(QUAY, "", &[]).1.is("404");
        site.server.expect(201, "PUT /v1/groups/quay", group(QUAY, &json!({"kind": "chat"})));
        let (mut call, answer) = alice.join(QUAY, "", &[]);
        alice.hangs_up(&mut call);
        !answer.0.contains(EMERGENCY)
    });
}

#[test]
fn an_upgrade_that_overtakes_the_answer_to_the_servers_re_invite_is_not_put_off() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    let mut call = alice.enter(QUAY);
    site.server.expect(200, &format!("PATCH {}", site.call_path()), json!({"urgency": "imminent_peril"}));
    let theirs = alice.gets("INVITE");
    let parts = [sdp(&alice.client, Some("")), info(&["emergency-ind=true"])];
    alice.send(&mut call, "INVITE", &[], &parts);
    alice.reply(&theirs, 200, &[], &parts[..1]);
    alice.outcome(&mut call).is("200");
    assert_eq!(site.call()["urgency"], "emergency");
}
