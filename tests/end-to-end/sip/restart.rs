//! What call control has after the process is killed.

use std::net::UdpSocket;
use std::sync::Arc;

use mcptt_wire::mcpt::Kind;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::bodies::{FOR_EVER, info, sdp};
use super::radio::{Dialog, PSI, Radio};
use super::talks;
use super::urgency::declare;
use super::wire::{Message, Wire};
use crate::restart::everything;
use crate::store::{fixture_of, set};
use crate::support::air::receive;
use crate::support::sip::talkers::{REQUEST, tracked};
use crate::support::site::{DOMAIN, HARBOUR, QUAY, Site, impu, user};
use crate::support::{Server, TIMEOUT, assert_whole, eventually};

#[test]
fn floor_and_voice_carry_on_and_bye_still_ends_the_call() {
    let site = Site::start();
    let [mut alice, mut bob, mut dave] =
        ["alice", "bob", "dave"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    dave.ask("SUBSCRIBE", &["Event: presence", FOR_EVER], &[]).is("200");
    let before = dave.confirms("NOTIFY");
    let mut call = alice.dial(HARBOUR, "", &[]);
    let (mut bobs, _) = bob.accepts();
    dave.accepts();
    alice.outcome(&mut call).is("200");
    let are_idle = |radios: [&Radio; 3]| drop(radios.map(|radio| radio.client.gets(Kind::Idle)));
    are_idle([&alice, &bob, &dave]);

    let site = site.restart();
    are_idle([&alice, &bob, &dave]);
    talks(&bob, &[&alice, &dave]);
    alice.is_left_alone();
    bob.hangs_up(&mut bobs);
    assert_eq!(site.server.metric("participants"), 2);
    let site = site.restart();
    alice.hangs_up(&mut call);
    dave.confirms("BYE");
    assert_eq!(site.server.metric("calls"), 0);

    // Registrations, affiliations and subscriptions have lasted too.
    dave.insist("PUBLISH", &["Event: presence", "Expires: 0"], &[]).is("200");
    let number = |notify: &Message| notify.field("CSeq").split(' ').next().unwrap().parse::<u32>().unwrap();
    assert!(number(dave.confirms("NOTIFY").lacks(HARBOUR)) > number(&before));
    let mut call = alice.dial(HARBOUR, "", &[]);
    bob.accepts();
    alice.outcome(&mut call).is("200");
}

#[test]
fn a_call_that_was_still_ringing_is_gone_and_a_clean_stop_tells_nobody() {
    let mut site = Site::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    alice.dial(HARBOUR, "", &[]);
    bob.gets("INVITE");
    site = site.restart();
    site.server.await_metric("calls", 0);

    let mut call = alice.dial(HARBOUR, "", &[]);
    bob.accepts();
    alice.outcome(&mut call).is("200");
    assert_eq!(site.server.process.terminate(), Some(0));
    let site = site.restart();
    bob.is_left_alone();
    assert_eq!([site.server.metric("participants"), site.server.metric("sip_dialogs")], [2, 2]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_store_that_cannot_be_written_refuses_no_emergency_and_keeps_nobody_in_a_call() {
    // With SIGXFSZ ignored, a write beyond the limit on file size fails with an error.
    let site = Site::around(|settings| Server::under(&["-f unlimited && trap '' XFSZ"], settings), &[]);
    let [mut alice, mut bob, mut dave] = ["alice", "bob", "dave"].map(|name| Radio::new(&site, name, &[]));
    let [mut alices, mut bobs, _] = [&mut alice, &mut bob, &mut dave].map(|radio| radio.enter(QUAY));
    let process = site.server.process.child.id().try_into().unwrap();
    rlimit::prlimit(process, rlimit::Resource::FSIZE, Some((0, rlimit::INFINITY)), None).unwrap();
    site.server.expect(503, "POST /v1/calls", "{}");

    declare(&mut bob, &mut bobs, "emergency-ind", true).is("200");
    bob.client.gets(Kind::Granted);
    dave.client.gets(Kind::Taken);
    bob.hangs_up(&mut bobs);
    dave.client.gets(Kind::Idle);
    alice.hangs_up(&mut alices);
    dave.confirms("BYE");

    rlimit::prlimit(process, rlimit::Resource::FSIZE, Some((rlimit::INFINITY, rlimit::INFINITY)), None)
        .unwrap();
    site.server.create("other");
    let site = site.restart();
    assert_eq!([site.server.metric("calls"), site.server.metric("sip_dialogs")], [1, 0]);
}

#[test]
fn a_store_of_format_3_opens_whole_with_its_clients_dialogs_and_emergency() {
    let [(name, bind), _] = Server::lasting_ports();
    let sip = format!("{bind}:5060");
    let server = Server::within(
        fixture_of(3),
        &[(name, &bind), ("SIP__LISTEN", &sip), ("SIP__TRUSTED", "127.0.77.2"), ("POLICY__TIMERS__T4", "1h")],
    );
    let expected = include_str!("../../fixtures/format-3.json").replace("127.0.77.1:", &format!("{bind}:"));
    let mut expected: Value = serde_json::from_str(&expected).unwrap();
    let stored = expected.as_object_mut().unwrap().remove("dialog").unwrap();
    eventually("a participant states its form", || everything(&server).to_string().contains("octet_aligned"));
    assert_whole(&everything(&server), &expected);
    assert_eq!([server.metric("sip_clients"), server.metric("sip_dialogs")], [3, 4]);

    let mut core = Radio::on(Wire::udp("127.0.77.2", sip.parse().unwrap()), "alice");
    let [call_id, from, to] = ["call_id", "from", "to"].map(|key| stored[key].as_str().unwrap().into());
    let mut call = Dialog { call_id, from, to, sent: 1, ..core.dialog(PSI) };
    core.hangs_up(&mut call);
    assert_eq!(server.metric("calls"), 0);
    let parts = [sdp(&core.client, Some("")), info(&[&format!("mcptt-request-uri={QUAY}")])];
    core.ask("INVITE", &["P-Asserted-Identity: <sip:dave@ims.example.org>"], &parts)
        .is("200")
        .says("emergency-ind", true);
}

#[test]
fn an_emergency_of_format_3_is_still_its_declarers_after_two_starts() {
    let [(name, bind), _] = Server::lasting_ports();
    let sip = format!("{bind}:5060");
    let settings = [(name, &*bind), ("SIP__LISTEN", &sip), ("SIP__TRUSTED", "127.0.77.2")];
    let folder = fixture_of(3);
    drop(Server::within(Arc::clone(&folder), &settings));
    let server = Server::within(folder, &settings);
    let mut core = Radio::on(Wire::udp("127.0.77.2", sip.parse().unwrap()), "alice");
    let mut cancel = |name: &str| {
        let parts = [info(&[&format!("mcptt-request-uri={QUAY}"), "emergency-ind=false"])];
        core.ask("MESSAGE", &[&format!("P-Asserted-Identity: <sip:{name}@ims.example.org>")], &parts)
    };
    cancel("bob").is("403/100").says("emergency-ind", true);
    cancel("alice").is("200");
    assert_eq!(server.get("/v1/calls")["items"][0]["urgency"], "normal");
}

#[test]
fn a_store_of_format_4_opens_whole_with_its_profiles_forms_and_roster_subscription() {
    let [(name, bind), _] = Server::lasting_ports();
    let sip = format!("{bind}:5060");
    let watcher = UdpSocket::bind("127.0.77.4:35060").unwrap();
    let server =
        Server::within(fixture_of(4), &[(name, &bind), ("SIP__LISTEN", &sip), ("POLICY__TIMERS__T4", "1h")]);
    let expected = include_str!("../../fixtures/format-4.json").replace("127.0.77.1:", &format!("{bind}:"));
    assert_whole(&everything(&server), &serde_json::from_str(&expected).unwrap());
    assert_eq!([server.metric("sip_clients"), server.metric("sip_dialogs")], [3, 3]);
    watcher.set_read_timeout(Some(TIMEOUT)).unwrap();
    Message(String::from_utf8(receive(&watcher)).unwrap()).has("Event: conference").has("<user-count>2<");

    // The format has no list of Contacts, but only the target of the latest.
    let mut dave = Radio::on(Wire::udp("127.0.0.1", sip.parse().unwrap()), "dave");
    let contact = "<sip:dave@127.0.0.1:48719;transport=udp>";
    assert_eq!(contacts_of(&mut dave), [contact]);
    dave.register(&[&format!("Contact: {contact}"), "Expires: 0"], &[]).is("200");
    assert_eq!(contacts_of(&mut dave), [""; 0]);
    assert_eq!(server.metric("sip_clients"), 2);
}

/// What a REGISTER without a Contact lists, each without its parameters.
fn contacts_of(radio: &mut Radio) -> Vec<String> {
    let mut dialog = Dialog { target: format!("sip:{DOMAIN}"), ..radio.dialog(&impu(&radio.name)) };
    let mut query = |radio: &mut Radio, fields: &[&str]| {
        let text = radio.write(&mut dialog, "REGISTER", fields, &[]);
        radio
            .wire
            .send(&text.split_inclusive('\n').filter(|it| !it.starts_with("Contact")).collect::<String>());
        radio.outcome(&mut dialog)
    };
    let challenge = query(radio, &[]);
    let credentials = radio.credentials(challenge.is("401"), "REGISTER", &radio.name, 1);
    let response = query(radio, &[&credentials]);
    let contacts = response.is("200").fields("Contact");
    contacts.iter().map(|it| it.split_inclusive('>').next().unwrap().into()).collect()
}

fn site_of_format_5(folder: Arc<TempDir>) -> Site {
    Site::unprovisioned(|settings| Server::within(folder, settings), &[])
}

/// Alice has two Contacts and a port for RTCP. Bob is on hold. Dave is behind a proxy, and his registration has expired.
#[test]
fn a_store_of_format_5_opens_whole_with_its_contacts_hold_and_lapsed_client() {
    let site = site_of_format_5(fixture_of(5));
    let expected =
        include_str!("../../fixtures/format-5.json").replace("127.0.77.1:", &format!("{}:", site.sip.ip()));
    let mut expected: Value = serde_json::from_str(&expected).unwrap();
    let stored = expected.as_object_mut().unwrap().remove("dialog").unwrap();
    // The test's own timers override those of the server that wrote the fixture.
    for call in expected["calls"].as_array_mut().unwrap() {
        call["policy"]["timers"] = json!({});
    }
    assert_whole(&everything(&site.server), &expected);
    assert_eq!([site.server.metric("sip_clients"), site.server.metric("sip_dialogs")], [2, 3]);

    let [mut alice, mut dave] = ["alice", "dave"].map(|name| Radio::unregistered(&site, name));
    assert_eq!(contacts_of(&mut alice), ["<sip:spare@127.0.77.5:35060>", "<sip:alice@127.0.77.5:35060>"]);
    assert_eq!(contacts_of(&mut dave), [""; 0]);
    let mut bob = Radio::on(Wire::udp("127.0.77.6", site.sip), "bob");
    let [call_id, from, to] = ["call_id", "from", "to"].map(|key| stored[key].as_str().unwrap().into());
    bob.hangs_up(&mut Dialog { call_id, from, to, sent: 9, ..bob.dialog(PSI) });
    site.server.await_metric("sip_dialogs", 2);
}

#[test]
fn a_client_of_format_5_is_logged_off_if_its_password_is_no_longer_the_one_that_let_it_in() {
    let folder = fixture_of(5);
    let alice = json!({"uri": user("alice"), "impu": impu("alice"), "password": "another"});
    set(folder.path(), "users/alice", &alice.to_string());
    site_of_format_5(folder).server.await_metric("sip_clients", 1);
}

#[test]
fn a_participant_that_sip_has_joined_in_format_5_becomes_one_user() {
    let site = site_of_format_5(fixture_of(5));
    let single_users = || everything(&site.server).to_string().matches(r#""single_user":true"#).count();
    eventually("the three of SIP are single users, and not the one of the API", || single_users() == 3);
    let calls = site.server.get("/v1/calls")["items"].clone();
    let participants =
        calls.as_array().unwrap().iter().flat_map(|it| it["participants"].as_object().unwrap());
    let (_, stored) = participants.into_iter().find(|(_, it)| it["user"] == user("alice")).unwrap();
    let floor = UdpSocket::bind(stored["floor"].as_str().unwrap()).unwrap();
    floor.connect(stored["server"]["floor"].as_str().unwrap()).unwrap();
    floor.set_read_timeout(Some(TIMEOUT)).unwrap();
    floor.send(&tracked(REQUEST, 1, 1)).unwrap();
    let is_granted = |datagram: &Vec<u8>| datagram[0] & 0xf == 1 && datagram[1] == 204;
    let granted = std::iter::repeat_with(|| receive(&floor)).find(is_granted).unwrap();
    assert!(!granted.windows(7).any(|it| it == b"unknown"), "{granted:02x?}");
    assert_eq!(single_users(), 3);
}

#[test]
fn a_store_of_format_6_opens_whole_with_its_alias_and_single_users() {
    let site = Site::unprovisioned(|settings| Server::within(fixture_of(6), settings), &[]);
    let expected =
        include_str!("../../fixtures/format-6.json").replace("127.0.77.1:", &format!("{}:", site.sip.ip()));
    let mut expected: Value = serde_json::from_str(&expected).unwrap();
    // The test's own timers override those of the server that wrote the fixture.
    for call in expected["calls"].as_array_mut().unwrap() {
        call["policy"]["timers"] = json!({});
    }
    assert_whole(&everything(&site.server), &expected);
    assert_eq!([site.server.metric("sip_clients"), site.server.metric("sip_dialogs")], [2, 3]);
}
