//! Private calls.

use mcptt_wire::mcpt::Kind;

use super::bodies::{FOR_EVER, info, list, sdp, settings};
use super::radio::{Dialog, PSI, Radio};
use super::talks;
use crate::support::site::{Site, user};

pub(super) fn dial(caller: &mut Radio, name: &str, fields: &[&str], params: Option<&str>) -> Dialog {
    let mut call = caller.dialog(PSI);
    let parts = [sdp(&caller.client, params), info(&["session-type=private"]), list(&user(name))];
    caller.send(&mut call, "INVITE", fields, &parts);
    call
}

#[test]
fn it_rings_on_each_client_of_the_callee_and_either_bye_ends_it() {
    let site = Site::start();
    let [mut alice, mut desk, mut mobile, mut bob] =
        ["alice", "erin", "erin", "bob"].map(|name| Radio::new(&site, name, &[]));
    let mut call = dial(&mut alice, "erin", &[], Some("mc_priority=9"));
    let ringing = desk.gets("INVITE");
    desk.reply(
        ringing.has("Answer-Mode: Manual").has("<session-type>private<").lacks("group-id"),
        180,
        &[],
        &[],
    );
    alice.gets("180");
    let (mut answered, _) = mobile.accepts();
    alice.outcome(&mut call).is("200").lacks("mc_priority");
    desk.confirms("CANCEL");
    assert_eq!(site.call()["kind"], "private");
    for radio in [&alice, &mobile] {
        radio.client.gets(Kind::Idle);
    }
    talks(&mobile, &[&alice]);
    bob.within(&mut bob.dialog(&call.target), "INVITE", &[], &[sdp(&bob.client, Some(""))]).is("403/121");
    mobile.hangs_up(&mut answered);
    alice.confirms("BYE");
    assert_eq!(site.server.metric("calls"), 0);
}

#[test]
fn the_caller_learns_why_it_has_failed() {
    let site = Site::with(&[("SIP__TIMERS__RING", "3s")]);
    let [mut alice, mut erin] = ["alice", "erin"].map(|name| Radio::new(&site, name, &[]));
    alice.ask("INVITE", &[], &[sdp(&alice.client, Some("")), info(&["session-type=private"])]).is("403/145");
    for (name, expected) in [("nobody", "404/141"), ("bob", "480"), ("alice", "480")] {
        let mut call = dial(&mut alice, name, &[], Some(""));
        alice.outcome(&mut call).is(expected);
    }
    for (status, expected) in [(486, "486"), (480, "480/110"), (603, "603/110"), (302, "480"), (180, "480")] {
        let mut call = dial(&mut alice, "erin", &[], Some(""));
        let invite = erin.gets("INVITE");
        erin.reply(&invite, status, &[], &[]);
        alice.outcome(&mut call).is(expected);
    }
    erin.confirms("CANCEL");
    assert_eq!(site.server.metric("calls"), 0);
}

#[test]
fn the_answer_mode_follows_both_ends_and_keys_pass_untouched() {
    let site = Site::start();
    let [mut alice, mut erin] = ["alice", "erin"].map(|name| Radio::new(&site, name, &[]));
    for (setting, asked, told) in [
        ("automatic", "Subject: none", "\nAnswer-Mode: Auto"),
        ("automatic", "Answer-Mode: Manual", "\nAnswer-Mode: Manual"),
        ("manual", "Answer-Mode: Auto;require", "\nAnswer-Mode: Manual"),
        ("manual", "Priv-Answer-Mode: Auto", "\nPriv-Answer-Mode: Auto"),
    ] {
        erin.ask("PUBLISH", &["Event: poc-settings", FOR_EVER], &[settings(setting)]).is("200");
        let (kind, offer) = sdp(&alice.client, Some(""));
        let mut call = alice.dialog(PSI);
        let offer =
            offer.replace("t=0 0", "t=0 0\r\na=key-mgmt:mikey AQ/+Fg==").replace("RTP/AVP", "RTP/SAVP");
        alice.send(
            &mut call,
            "INVITE",
            &[asked],
            &[(kind, offer), info(&["session-type=private"]), list(&erin.user())],
        );
        let invite = erin.gets("INVITE");
        erin.reply(invite.has(told).has("a=key-mgmt:mikey AQ/+Fg==\r\n").has("RTP/SAVP 96"), 486, &[], &[]);
        alice.outcome(&mut call).is("486");
    }
}

#[test]
fn without_floor_control_both_talk_at_once_also_after_a_restart() {
    let site = Site::start();
    let [mut alice, mut erin] = ["alice", "erin"].map(|name| Radio::new(&site, name, &[]));
    let mut call = dial(&mut alice, "erin", &[], None);
    let invite = erin.gets("INVITE");
    erin.accept(invite.lacks("m=application"), &[], None);
    alice.outcome(&mut call).is("200").lacks("m=application");
    let converse = |sequence| {
        for (talker, listener) in [(&alice, &erin), (&erin, &alice)] {
            talker.client.says(sequence);
            listener.client.hears(&talker.client, sequence);
        }
    };
    converse(1);
    let site = site.restart();
    converse(2);
    assert_eq!(site.server.metric(r#"floor_messages_total{direction="out",type="floor_granted"}"#), 0);
}
