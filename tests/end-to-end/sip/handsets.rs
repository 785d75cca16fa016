//! Clients that differ from ours and from each other: in release, in form of AMR-WB, and in what they can read.

use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message};
use serde_json::json;

use super::bodies::{Part, info, listening, sdp};
use super::private;
use super::radio::{PSI, Radio};
use super::urgency::{EMERGENCY, declare};
use crate::support::amr::Amr;
use crate::support::sip::mcop::{self, AGENT, DENY, GRANTED, IDLE, Mcop, OCTET_ALIGNED, REVOKE, TAKEN};
use crate::support::site::{HARBOUR, QUAY, Site, group, impu, user};
use crate::support::{Air, Server, TMGI, eventually};

const EFFICIENT: Amr = Amr(96, false);
const GENERAL_PURPOSE: &str = "<general-purpose>true</general-purpose>";

/// The SDP of a client that has only the bandwidth-efficient form.
fn efficient(radio: &Radio, params: &str) -> Part {
    let (kind, text) = sdp(&radio.client, Some(params));
    (kind, text.replace("a=fmtp:96 octet-align=1\r\n", ""))
}

fn put_bearer(site: &Site, air: &Air) {
    let mut bearer = air.settings();
    bearer["service_areas"] = json!([1, 0xabc]);
    site.server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), bearer);
}

/// The server has its default timers here, so this test skips the messages that they repeat.
#[test]
fn a_default_server_carries_a_call_between_mcop_and_release_19_with_pre_emption_emergency_and_mbms() {
    let [bind, ports] = Server::lasting_ports();
    let air = Air::on_loopback();
    let sip = format!("{}:5060", bind.1);
    let server = Server::with(&[(bind.0, &bind.1), (ports.0, &ports.1), ("SIP__LISTEN", &sip)]);
    let site = Site { server, sip: sip.parse().unwrap() };
    site.provision();
    put_bearer(&site, &air);
    site.server.expect(200, "PUT /v1/groups/harbour", group(HARBOUR, &json!({"bearers": [TMGI]})));
    let mut alice = Mcop::new(&site, "alice", &[HARBOUR]);
    let [mut carol, mut dave] = ["carol", "dave"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    assert_eq!(mcop::service_areas(&alice.radio.confirms("MESSAGE")), [1, 0xabc]);
    carol.confirms("MESSAGE").has("<mbms-service-area-id>0ABC<");
    carol.ask("MESSAGE", &[], &[listening("listening", TMGI, GENERAL_PURPOSE)]).is("200");

    let mut call = alice.dial(HARBOUR, "mc_priority=7;mc_implicit_request");
    let accept = |radio: &mut Radio| {
        let invite = radio.gets("INVITE");
        let answer = efficient(radio, "mc_queueing;mc_priority=99");
        (radio.accept_with(&invite, &[], &[answer]), invite)
    };
    let [(carols, _), _] = [&mut carol, &mut dave].map(accept);
    alice.radio.outcome(&mut call).is("200").has("RTP/AVP 104\r").has("mc_priority=5");
    site.server.await_metric("participants", 3);
    alice.gets(GRANTED);
    assert!(dave.client.awaits(Kind::Taken).fields.iter().any(|it| matches!(it, Field::Location(_))));
    OCTET_ALIGNED.says(&alice.radio.client, 0);
    for listener in [&carol, &dave] {
        EFFICIENT.hears(&listener.client, &alice.radio.client, 0);
    }
    air.maps("harbour");
    let session = format!("<session-id>{}</session-id>", carols.target);
    carol.ask("MESSAGE", &[], &[listening("listening", TMGI, &session)]).is("200");
    let says = |form: Amr, talker: &Radio, sequence| {
        form.says(&talker.client, sequence);
        while air.next_voice() != Amr(104, false).packet(&talker.client, sequence) {}
    };
    says(OCTET_ALIGNED, &alice.radio, 1);
    EFFICIENT.hears(&dave.client, &alice.radio.client, 1);

    // The highest priority that Dave could be offered stands for his 255.
    dave.client.request(99);
    assert_eq!(alice.gets(REVOKE)[&2][..2], [0, 4]);
    alice.release();
    dave.client.awaits(Kind::Granted);
    assert_eq!(alice.gets_after(REVOKE, TAKEN)[&4], dave.user().as_bytes());
    says(EFFICIENT, &dave, 2);
    OCTET_ALIGNED.hears(&alice.radio.client, &dave.client, 2);
    alice.request();
    assert_eq!(alice.gets(DENY)[&2][..2], [0, 1]);

    alice.invite(&mut call, "mc_priority=7", &["emergency-ind=true"]);
    alice.radio.outcome(&mut call).is("200");
    says(EFFICIENT, &dave, 3);
    OCTET_ALIGNED.hears(&alice.radio.client, &dave.client, 3);
    alice.request();
    assert!(dave.client.awaits(Kind::Revoke).indicates(FloorIndicator::EMERGENCY));
    dave.client.release();
    alice.gets_after(TAKEN, GRANTED);
    says(OCTET_ALIGNED, &alice.radio, 4);
    EFFICIENT.hears(&dave.client, &alice.radio.client, 4);
    accept(&mut dave).1.says(EMERGENCY, true);
    alice.release();
    alice.gets_after(GRANTED, IDLE);

    let mut changes = Vec::new();
    while changes.last() != Some(&None) {
        let datagram = air.next_floor();
        let Some(Ok(mcptt_wire::Message::Floor(message))) = mcptt_wire::decode(&datagram).next() else {
            panic!()
        };
        changes.push(message.granted_party().map(str::to_owned));
    }
    changes.dedup();
    assert!(changes.ends_with(&[Some(dave.user()), Some(alice.radio.user()), None]), "{changes:?}");
    carol.client.media.set_nonblocking(true).unwrap();
    assert!(carol.client.media.recv(&mut [0]).is_err());
}

#[test]
fn the_profile_is_the_users_or_else_that_of_the_first_pattern_or_else_the_servers() {
    let table = r#"[{pattern = "acme*/2.?", profile = "rel19"}, {pattern = "Acme*", profile = "rel13_0"}]"#;
    let site = Site::with(&[("SIP__PROFILE", "rel13"), ("SIP__USER_AGENTS", table)]);
    let dave = json!({"uri": user("dave"), "impu": impu("dave"), "profile": "rel19"});
    assert_eq!(site.server.expect(200, "PUT /v1/users/dave", dave)["profile"], "rel19");
    for (name, agent, profile) in [
        ("dave", Some(AGENT), "rel19"),
        ("alice", Some("ACME Radio/2.1"), "rel19"),
        ("alice", Some("ACME Radio/2.10"), "rel13_0"),
        ("alice", Some("Not Acme"), "rel13"),
        ("alice", None, "rel13"),
    ] {
        let mut radio = Radio::unregistered(&site, name).running(agent).ready(&[]);
        let mut call = radio.dial(QUAY, "", &[]);
        radio.outcome(&mut call).is("200");
        assert_eq!(site.participant(name)["profile"], profile, "{agent:?}");
        radio.hangs_up(&mut call);
    }
}

#[test]
fn an_invited_member_has_its_full_priority_at_the_highest_that_it_can_read_also_after_a_restart() {
    let site = Site::start();
    let members =
        json!({user("alice"): {}, user("bob"): {"max_priority": 200}, user("dave"): {"max_priority": 201}});
    site.server.expect(200, "PUT /v1/groups/harbour", group(HARBOUR, &json!({"members": members})));
    let [mut alice, mut dave] = ["alice", "dave"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let mut bob = Mcop::new(&site, "bob", &[HARBOUR]);
    let site = site.restart();
    let mut call = alice.dial(HARBOUR, "mc_implicit_request", &[]);
    let invite = dave.gets("INVITE");
    bob.accepts().1.has("mc_priority=9\r");
    // An answer that lowers the priority means what it says.
    dave.accept(invite.has("mc_priority=99"), &[], Some("mc_priority=98"));
    alice.outcome(&mut call).is("200");
    site.server.await_metric("participants", 3);
    assert_eq!(
        [&site.participant("bob")["max_priority"], &site.participant("dave")["max_priority"]],
        [200, 98]
    );
    alice.client.gets(Kind::Granted);
    bob.gets_after(IDLE, TAKEN);

    bob.priority = 8;
    bob.request();
    bob.gets(DENY);
    bob.priority = 9;
    bob.request();
    alice.client.gets(Kind::Revoke);
    alice.client.release();
    assert_eq!(bob.gets(GRANTED)[&0][0], 200);
}

#[test]
fn a_caller_has_its_full_priority_at_the_highest_that_it_can_read() {
    let site = Site::start();
    let mut dave = Mcop::new(&site, "dave", &[]);
    for (offered, full) in [(8, 8), (9, 255)] {
        let mut call = dave.radio.dialog(PSI);
        dave.invite(&mut call, &format!("mc_priority={offered}"), &[&format!("mcptt-request-uri={QUAY}")]);
        dave.radio.outcome(&mut call).is("200").has(&format!("mc_priority={offered}\r"));
        assert_eq!(site.participant("dave")["max_priority"], full);
        dave.radio.misses_greeting = false;
        dave.radio.hangs_up(&mut call);
    }
}

#[test]
fn an_invited_client_that_takes_both_forms_may_send_either() {
    let site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let mut call = alice.dial(HARBOUR, "", &[]);
    let invite = bob.gets("INVITE");
    let (kind, answer) = sdp(&bob.client, Some(""));
    let answer = answer.replace("AVP 96\r\n", "AVP 97 96\r\na=rtpmap:97 AMR-WB/16000\r\n");
    bob.accept_with(invite.has("RTP/AVP 96 97\r"), &[], &[(kind, answer)]);
    alice.outcome(&mut call).is("200");
    site.server.await_metric("participants", 2);
    bob.client.request(0);
    bob.client.awaits(Kind::Granted);
    for sequence in 0..30 {
        [Amr(96, true), Amr(97, false)][usize::from(sequence % 2)].says(&bob.client, sequence);
        Amr(96, true).hears(&alice.client, &bob.client, sequence);
    }
}

#[test]
fn in_its_emergency_a_request_without_an_indicator_pre_empts_and_one_with_it_claims_what_that_says() {
    let site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    alice.enter(QUAY);
    let (mut call, _) = bob.join(QUAY, "", &["emergency-ind=true"]);
    alice.client.request(0);
    bob.client.awaits(Kind::Taken);
    bob.client.send(&Message::new(Kind::Request, 1).with(Field::FloorIndicator(FloorIndicator::NORMAL)));
    bob.client.gets(Kind::Deny);
    bob.client.request(0);
    alice.client.awaits(Kind::Revoke);
    alice.client.release();
    bob.client.gets(Kind::Granted);

    declare(&mut bob, &mut call, EMERGENCY, false).is("200");
    bob.client.release();
    bob.client.awaits(Kind::Idle);
    alice.client.request(0);
    bob.client.awaits(Kind::Taken);
    bob.client.request(0);
    bob.client.gets(Kind::QueuePositionInfo);
}

#[test]
fn a_private_call_names_its_called_party_right_after_its_caller() {
    let site = Site::start();
    let [mut alice, mut erin] = ["alice", "erin"].map(|name| Radio::new(&site, name, &[]));
    private::dial(&mut alice, "erin", &[], Some(""));
    let invite = erin.gets("INVITE");
    assert_eq!(invite.between("</mcptt-calling-user-id>", "<mcptt-called-party-id").trim(), "");
    assert!(invite.between("<mcptt-called-party-id", "</mcptt-called-party-id>").contains(&erin.user()));
}

#[test]
fn a_first_burst_by_implicit_request_is_mapped_for_a_member_that_hears_the_general_purpose_subchannel() {
    let site = Site::start();
    let air = Air::on_loopback();
    put_bearer(&site, &air);
    site.server.expect(200, "PUT /v1/groups/harbour", group(HARBOUR, &json!({"bearers": [TMGI]})));
    let [mut dave, mut bob] = ["dave", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    bob.confirms("MESSAGE");
    bob.ask("MESSAGE", &[], &[listening("listening", TMGI, GENERAL_PURPOSE)]).is("200");
    let (kind, offer) = sdp(&dave.client, Some("mc_implicit_request"));
    let mut call = dave.dialog(PSI);
    let offer = offer.replace("i=speech", &format!("i=speech\r\na=ssrc:{} cname:dave", dave.client.ssrc));
    let what =
        info(&["session-type=prearranged", &format!("mcptt-request-uri={HARBOUR}"), "broadcast-ind=true"]);
    dave.send(&mut call, "INVITE", &[], &[(kind, offer), what]);
    bob.accepts();
    dave.outcome(&mut call).is("200");
    site.server.await_metric("participants", 2);
    dave.client.gets(Kind::Granted);
    dave.client.says(0);
    air.maps("harbour");
}

#[test]
fn the_state_is_told_again_after_the_ack() {
    let site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    bob.enter(QUAY);
    let mut call = alice.dial(QUAY, "mc_implicit_request", &[]);
    alice.client.gets(Kind::Granted);
    alice.misses_greeting = false;
    alice.outcome(&mut call).is("200");
    alice.client.gets(Kind::Granted);
    bob.client.gets(Kind::Taken);
    alice.client.release();
    for radio in [&alice, &bob] {
        radio.client.gets(Kind::Idle);
    }
}

#[test]
fn clients_with_only_one_form_of_amr_wb_each_hear_each_other_and_are_announced_their_own() {
    let site = Site::start();
    let air = Air::on_loopback();
    put_bearer(&site, &air);
    site.server.expect(200, "PUT /v1/groups/quay", group(QUAY, &json!({"kind": "chat", "bearers": [TMGI]})));
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    alice.enter(QUAY);
    let parts = [efficient(&bob, ""), info(&[&format!("mcptt-request-uri={QUAY}")])];
    let mut call = bob.dialog(PSI);
    bob.within(&mut call, "INVITE", &[], &parts).is("200").lacks("octet-align");
    alice.confirms("MESSAGE").has("RTP/AVP 105 104\r").has("a=fmtp:105 octet-align=1");
    bob.confirms("MESSAGE").has("RTP/AVP 104\r").lacks("octet-align");

    // A REGISTER is answered only once all SIP state is stored, the announcements included.
    alice.register(&[], &[]).is("200");
    let site = site.restart();
    let forms = [(&alice, Amr(96, true)), (&bob, EFFICIENT)];
    for ((talker, sent), (listener, heard)) in forms.into_iter().zip(forms.into_iter().rev()) {
        talker.client.request(0);
        talker.client.awaits(Kind::Granted);
        for sequence in 0..30 {
            sent.says(&talker.client, sequence);
            heard.hears(&listener.client, &talker.client, sequence);
        }
        talker.client.release();
        eventually("it is idle", || site.participant(&talker.name)["state"] != "talking");
    }
    let offer = sdp(&bob.client, Some(""));
    bob.within(&mut call, "INVITE", &[], &[offer]).is("200").has("octet-align=1");
    bob.confirms("MESSAGE").has("RTP/AVP 105 104\r");
}
