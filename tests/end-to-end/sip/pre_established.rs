//! Pre-established sessions.

use mcptt_wire::mcpc::{self, Field, ReasonCode, SessionType};
use mcptt_wire::mcpt::Kind;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::bodies::{self, AMR_WB, info, list, sdp};
use super::radio::{Dialog, PSI, Radio};
use super::urgency::declare;
use super::wire::Message;
use super::{is_heard, private, talks};
use crate::support::Client;
use crate::support::sip::talkers::{CHIEF, alias_is_followed, is_one_user, set_alias};
use crate::support::site::{HARBOUR, QUAY, Site, user};

const NO_REPEATS: [(&str, &str); 2] = [("SIP__TIMERS__T55", "1h"), ("SIP__TIMERS__T56", "1h")];

fn establish(radio: &mut Radio) -> Dialog {
    let mut session = radio.dialog("sip:pre-established@mcptt.example.org");
    radio
        .within(&mut session, "INVITE", &[], &[sdp(&radio.client, Some("mc_queueing;mc_priority=9"))])
        .is("200")
        .has("norefersub");
    session
}

/// Sends a REFER outside the dialog, with the call request in the URI of a list's entry.
fn refer(radio: &mut Radio, session: &Dialog, target: &str, kind: &str, params: &str) -> Message {
    let (media, body) =
        bodies::join(&[sdp(&radio.client, Some(params)), info(&[&format!("session-type={kind}")])]).unwrap();
    let [media, body] = [media, &body].map(|text| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string());
    let entry = list(&format!("{target}?Answer-Mode=Auto&amp;Content-Type={media}&amp;body={body}"));
    radio.within(
        &mut radio.dialog(&session.target),
        "REFER",
        &["Refer-To: <cid:list@radio>", "Refer-Sub: false"],
        &[entry],
    )
}

#[track_caller]
fn gets(radio: &Radio, kind: mcpc::Kind) -> Vec<Field> {
    match mcptt_wire::decode(&radio.client.receive(&radio.client.floor)).next() {
        Some(Ok(mcptt_wire::Message::Session(message))) if message.kind == kind && message.ack_required => {
            message.fields
        }
        other => panic!("{} got {other:?}", radio.name),
    }
}

fn acknowledge(radio: &Radio, code: ReasonCode) {
    let message = mcpc::Message::new(mcpc::Kind::Acknowledgement, 1, vec![Field::ReasonCode(code)]);
    radio.client.floor.send(&message.encode().unwrap()).unwrap();
}

#[track_caller]
fn takes(radio: &Radio, kind: mcpc::Kind) -> Vec<Field> {
    let fields = gets(radio, kind);
    acknowledge(radio, ReasonCode::ACCEPTED);
    fields
}

fn identity(fields: &[Field]) -> (SessionType, String) {
    let Field::SessionIdentity { session_type, uri } = &fields[0] else { panic!("{fields:?}") };
    (*session_type, uri.clone())
}

#[test]
fn one_session_carries_call_after_call_on_the_same_ports() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let [mut alices, mut bobs] = [&mut alice, &mut bob].map(establish);
    assert_eq!(site.server.metric("calls"), 0);

    refer(&mut alice, &alices, HARBOUR, "prearranged", "mc_implicit_request")
        .is("200")
        .has("Refer-Sub: false");
    let offered = takes(&bob, mcpc::Kind::Connect);
    assert_eq!(offered[1..], [Field::GroupIdentity(HARBOUR.into()), Field::InvitingUser(user("alice"))]);
    let (kind, call) = identity(&takes(&alice, mcpc::Kind::Connect));
    assert_eq!((kind, &call), (SessionType::PREARRANGED, &identity(&offered).1));
    alice.client.gets(Kind::Granted);
    bob.client.gets(Kind::Taken);
    alice.client.says(1);
    bob.client.hears(&alice.client, 1);
    assert_eq!(site.participant("alice")["max_priority"], 5);
    refer(&mut alice, &alices, QUAY, "chat", "").is("486");
    bob.client.ssrc = declare(&mut bob, &mut bobs, "emergency-ind", true)
        .is("200")
        .between("mc_ssrc=", "\r")
        .parse()
        .unwrap();
    alice.accepts().1.says("emergency-ind", true);

    alice.within(&mut alices, "REFER", &[&format!("Refer-To: <{call};method=BYE>")], &[]).is("200");
    while !bob.client.receive(&bob.client.floor).windows(4).any(|name| name == b"MCPC") {}
    acknowledge(&bob, ReasonCode::ACCEPTED);
    alice.client.floor.set_nonblocking(true).unwrap();
    while alice.client.floor.recv(&mut [0]).is_ok() {}
    alice.client.floor.set_nonblocking(false).unwrap();

    refer(&mut bob, &bobs, &user("alice"), "private", "").is("200");
    assert_eq!(identity(&takes(&alice, mcpc::Kind::Connect)).0, SessionType::PRIVATE);
    takes(&bob, mcpc::Kind::Connect);
    for radio in [&alice, &bob] {
        radio.client.gets(Kind::Idle);
    }
    talks(&bob, &[&alice]);
    bob.hangs_up(&mut bobs);
    takes(&alice, mcpc::Kind::Disconnect);
    refer(&mut bob, &bobs, QUAY, "chat", "").is("481");
    alice.is_left_alone();
}

#[test]
fn a_refusal_comes_as_disconnect_and_nobody_can_use_anothers_session() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    let session = establish(&mut alice);
    refer(&mut bob, &session, QUAY, "chat", "").is("481");
    refer(&mut alice, &session, "sip:nowhere@example.org", "chat", "").is("404/142");
    refer(&mut alice, &session, HARBOUR, "prearranged", "").is("200");
    let fields = takes(&alice, mcpc::Kind::Disconnect);
    assert_eq!(
        (identity(&fields).1, &fields[1]),
        (HARBOUR.into(), &Field::WarningText("120 user is not affiliated to this group".into()))
    );

    let closed = Site::with(&[("SIP__PRE_ESTABLISHED", "false")]);
    let mut alice = Radio::new(&closed, "alice", &[]);
    alice.ask("INVITE", &[], &[sdp(&alice.client, Some(""))]).is("403/100");
}

#[test]
fn a_callee_may_decline_or_ring() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    establish(&mut bob);
    let mut call = private::dial(&mut alice, "bob", &["Answer-Mode: Manual"], Some(""));
    let invite = bob.gets("INVITE");
    bob.reply(&invite, 603, &[], &[]);
    alice.outcome(&mut call).is("603");
    let mut call = private::dial(&mut alice, "bob", &["Answer-Mode: Auto"], Some(""));
    gets(&bob, mcpc::Kind::Connect);
    acknowledge(&bob, ReasonCode::BUSY);
    takes(&bob, mcpc::Kind::Disconnect);
    alice.outcome(&mut call).is("486");
}

#[test]
fn t55_and_t56_repeat_and_give_up() {
    let site =
        Site::with(&[("SIP__TIMERS__T55", "20ms"), ("SIP__TIMERS__T56", "20ms"), ("SIP__TIMERS__C56", "2")]);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    let session = establish(&mut bob);
    let mut call = private::dial(&mut alice, "bob", &["Answer-Mode: Auto"], Some(""));
    // The call then comes by INVITE, and the session is asked whether it still exists.
    let invite = bob.next(|it| it.kind() == "INVITE" && it.0.contains("private"));
    bob.reply(&invite, 486, &[], &[]);
    alice.outcome(&mut call).is("486");
    assert_eq!(bob.accepts().1.field("Call-ID"), session.call_id);
    refer(&mut bob, &session, HARBOUR, "prearranged", "").is("200");
    for kind in [[mcpc::Kind::Connect; 3].as_slice(), &[mcpc::Kind::Disconnect; 2]].concat() {
        gets(&bob, kind);
    }
    refer(&mut bob, &session, QUAY, "chat", "").is("200");
    gets(&bob, mcpc::Kind::Connect);
}

#[test]
fn a_session_outlasts_a_restart_in_a_call_and_between_calls() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    let [alices, bobs] = [&mut alice, &mut bob].map(establish);
    refer(&mut alice, &alices, QUAY, "chat", "").is("200");
    takes(&alice, mcpc::Kind::Connect);
    alice.client.gets(Kind::Idle);

    let site = site.restart();
    alice.client.gets(Kind::Idle);
    refer(&mut bob, &bobs, QUAY, "chat", "mc_implicit_request").is("200");
    takes(&bob, mcpc::Kind::Connect);
    bob.client.gets(Kind::Granted);
    bob.client.ssrc = alice.client.gets(Kind::Taken).audio_ssrc().unwrap();
    bob.client.release();
    for radio in [&alice, &bob] {
        radio.client.gets(Kind::Idle);
    }
    alice.client.request(0);
    alice.client.gets(Kind::Granted);
    is_heard(&alice, &[&bob]);
    site.server.expect(204, &format!("DELETE {}", site.call_path()), json!(null));
    for radio in [&alice, &bob] {
        takes(radio, mcpc::Kind::Disconnect);
    }
}

#[test]
fn a_session_from_before_a_reboot_swallows_no_call() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    establish(&mut bob);
    bob.reboots();
    let mut call = alice.dial(HARBOUR, "", &[]);
    bob.accepts();
    alice.outcome(&mut call).is("200");
}

#[test]
fn a_caller_that_does_not_acknowledge_holds_up_no_other_caller() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob, mut dave] =
        ["alice", "bob", "dave"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let session = establish(&mut alice);
    refer(&mut alice, &session, HARBOUR, "prearranged", "").is("200");
    dave.accepts();
    gets(&alice, mcpc::Kind::Connect);
    bob.join(HARBOUR, "mc_implicit_request;mc_granted", &["emergency-ind=true"])
        .1
        .is("200")
        .has("mc_granted");
    dave.client.gets(Kind::Taken);
}

#[test]
fn behind_nat_a_call_goes_where_the_keep_alives_have_come_from() {
    let site = Site::with(&[("SIP__TIMERS__T55", "100ms"), ("SIP__TIMERS__C55", "255")]);
    let mut alice = Radio::new(&site, "alice", &[HARBOUR]);
    let mut bob = Radio::unregistered(&site, "bob");
    bob.address.set_ip([127, 0, 0, 6].into());
    bob = bob.ready(&[HARBOUR]);
    bob.ask("INVITE", &[], &[sdp(&Client::new("bob", "127.0.0.6"), Some(""))]).is("200");
    for socket in [&bob.client.media, &bob.client.floor] {
        socket.send(&[]).unwrap();
    }
    let mut call = alice.dial(HARBOUR, "mc_implicit_request", &[]);
    gets(&bob, mcpc::Kind::Connect);
    takes(&bob, mcpc::Kind::Connect);
    alice.outcome(&mut call).is("200");
    alice.client.says(1);
    bob.client.hears(&alice.client, 1);
}

#[test]
fn a_refer_lets_the_session_follow_a_nat_that_has_changed_its_ports() {
    let site = Site::with(&[("SIP__TIMERS__T55", "100ms"), ("SIP__TIMERS__C55", "255")]);
    let mut bob = Radio::unregistered(&site, "bob");
    bob.address.set_ip([127, 0, 0, 6].into());
    bob = bob.ready(&[]);
    let mut session = bob.dialog(PSI);
    bob.within(&mut session, "INVITE", &[], &[sdp(&Client::new("bob", "127.0.0.6"), Some(""))]).is("200");
    bob.client.floor.send(&[]).unwrap();
    refer(&mut bob, &session, HARBOUR, "prearranged", "").is("200");
    // An Acknowledgement from the old port might come after the next REFER, and show that the port is still in use.
    gets(&bob, mcpc::Kind::Disconnect);

    let before = std::mem::replace(&mut bob.client, Client::new("bob", "127.0.0.1"));
    bob.client.floor.connect(before.floor.peer_addr().unwrap()).unwrap();
    refer(&mut bob, &session, QUAY, "chat", "").is("200");
    bob.client.floor.send(&[]).unwrap();
    while !bob.client.receive(&bob.client.floor).windows(4).any(|name| name == b"MCPC") {}
}

#[test]
fn an_emergency_counts_before_the_acknowledgement_and_is_refused_between_calls() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let mut session = establish(&mut bob);
    declare(&mut bob, &mut session, "emergency-ind", true).is("480");
    declare(&mut bob, &mut session, "emergency-ind", false).is("200");
    let mut call = alice.dial(HARBOUR, "", &[]);
    gets(&bob, mcpc::Kind::Connect);
    declare(&mut bob, &mut session, "emergency-ind", true).is("200");
    acknowledge(&bob, ReasonCode::ACCEPTED);
    alice.outcome(&mut call).is("200").says("emergency-ind", true);
    bob.client.gets(Kind::Idle);
    assert_eq!(site.participant("bob")["urgency"], "emergency");
}

#[test]
fn a_session_is_held_to_a_calls_modes_only_while_it_carries_that_call() {
    let site = Site::with(&NO_REPEATS);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    establish(&mut bob);
    let few = format!("{AMR_WB}; mode-set=0,1,2");
    let mut call = alice.dial_with(HARBOUR, &few, &[]);
    bob.answers(&few).has("mode-set=0,1,2\r\n");
    takes(&bob, mcpc::Kind::Connect);
    alice.outcome(&mut call).is("200");
    alice.hangs_up(&mut call);
    bob.answers(AMR_WB).lacks("mode-set");
}

#[test]
fn a_session_without_amr_wb_loses_its_call_to_a_radio_and_stays() {
    let site = Site::with(&NO_REPEATS);
    let [mut radio, mut phone] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    let mut session = phone.dialog("sip:pre-established@mcptt.example.org");
    phone.offers(&mut session, "INVITE", "RTP/AVP 0").is("200");
    refer(&mut phone, &session, QUAY, "chat", "").is("200");
    takes(&phone, mcpc::Kind::Connect);
    phone.client.gets(Kind::Idle);
    radio.enter(QUAY);
    phone.declines().has("AMR-WB");
    let fields = takes(&phone, mcpc::Kind::Disconnect);
    assert!(matches!(&fields[1], Field::WarningText(text) if text.contains("AMR-WB")), "{fields:?}");
    phone.is_left_alone();
}

#[test]
fn either_side_of_a_call_is_one_user_and_has_its_alias() {
    for names in [["alice", "bob"], ["bob", "alice"]] {
        let site = Site::with(&NO_REPEATS);
        set_alias(&site, Some(CHIEF));
        let mut radios = names.map(|name| Radio::new(&site, name, &[HARBOUR]));
        let [session, _] = radios.each_mut().map(establish);
        refer(&mut radios[0], &session, HARBOUR, "prearranged", "mc_queueing").is("200");
        for radio in radios.iter().rev() {
            takes(radio, mcpc::Kind::Connect);
        }
        radios.sort_by(|a, b| a.name.cmp(&b.name));
        let [alice, bob] = &radios;
        for radio in [alice, bob] {
            radio.client.gets(Kind::Idle);
        }
        alias_is_followed(&site, alice, bob);
        is_one_user(&site, alice, bob);
    }
}
