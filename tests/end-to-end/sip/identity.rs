//! Who is let in: Digest, tokens, and the word of a core.

use serde_json::json;

use super::bodies::{FOR_EVER, info, list, presence, sdp, settings};
use super::radio::{Dialog, PSI, Radio};
use super::talks;
use super::wire::Wire;
use crate::support::Server;
use crate::support::site::{QUAY, Site, impu, token, user};

const CLIENTS: &str = "sip_clients";

#[test]
fn without_its_section_there_is_no_sip() {
    let server = Server::start();
    assert!(!server.process.seen.concat().contains("sip") && !server.metrics().contains("mcptt_sip"));
}

#[test]
fn a_stranger_is_challenged_whatever_it_asserts_and_leaves_no_trace() {
    let site = Site::with(&[("SIP__TRUSTED", "127.0.0.2")]);
    let _real = Radio::new(&site, "alice", &[]);
    let mut stranger = Radio::unregistered(&site, "alice");
    let asserted = format!("P-Asserted-Identity: <{}>", impu("alice"));
    for method in ["REGISTER", "INVITE", "PUBLISH", "SUBSCRIBE", "MESSAGE", "REFER"] {
        let parts = [sdp(&stranger.client, Some("")), info(&[&format!("mcptt-request-uri={QUAY}")])];
        stranger.ask(method, &[&asserted], &parts).is("401").has("Digest realm=\"mcptt.example.org\"");
    }
    stranger.ask("BYE", &[], &[]).is("481");
    assert_eq!([CLIENTS, "calls", "sip_dialogs"].map(|it| site.server.metric(it)), [1, 0, 0]);
}

#[test]
fn digest_refuses_wrong_passwords_replays_and_guessing() {
    let site = Site::start();
    let register = |radio: &mut Radio, fields: &[&str]| {
        radio.within(&mut radio.dialog(&impu(&radio.name)), "REGISTER", fields, &[])
    };
    let [mut alice, mut nobody] = ["alice", "nobody"].map(|name| Radio::unregistered(&site, name));
    let challenge = register(&mut alice, &[]);
    let with = |radio: &mut Radio, password: &str, count| {
        register(radio, &[&radio.credentials(&challenge, "REGISTER", password, count)])
    };
    assert_eq!(
        with(&mut alice, "bob", 1).is("403").field("Warning"),
        with(&mut nobody, "nobody", 1).is("403").field("Warning")
    );
    with(&mut alice, "alice", 0x10a).is("200").has(";expires=3600");
    with(&mut alice, "alice", 0x10a).is("401").has("stale=true");
    let mut elsewhere = Radio::on(Wire::udp("127.0.0.3", site.sip), "alice");
    with(&mut elsewhere, "alice", 0x10b).is("401");

    while !with(&mut alice, "guess", 1).is("403").0.contains("too many wrong passwords") {}
    elsewhere.register(&[], &[]).is("200");
}

#[test]
fn a_registration_vouches_for_its_flow_until_it_ends() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[QUAY]);
    // A request proven only by its source address cannot have voice sent to another host.
    let away = crate::support::Client::new("alice", "127.0.0.4");
    alice.misses_greeting = false;
    let parts = [sdp(&away, Some("")), info(&[&format!("mcptt-request-uri={QUAY}")])];
    alice.challenged(&mut alice.dialog(PSI), "INVITE", &[], &parts).is("200");

    alice.register(&["Expires: 0"], &[]).is("200").lacks("Contact");
    alice.affiliate(&[]).is("401");
    alice.register(&["Expires: 1"], &[]).is("200").has(";expires=1");
    site.server.await_metric(CLIENTS, 0);
    alice.affiliate(&[]).is("401");

    let strict = Site::with(&[("SIP__CHALLENGE_UDP", "true")]);
    Radio::new(&strict, "alice", &[]).affiliate(&[]).is("401");
}

#[test]
fn a_request_in_a_dialog_from_another_host_needs_its_users_password() {
    let site = Site::start();
    let mut dialog = Radio::new(&site, "alice", &[]).enter(QUAY);
    let [mut bob, mut moved] = ["bob", "alice"].map(|name| Radio::on(Wire::udp("127.0.0.3", site.sip), name));
    let mut forged = Dialog { from: dialog.from.replace("alice", "bob"), ..dialog.clone() };
    bob.challenged(&mut forged, "BYE", &[], &[]).is("481");
    assert_eq!(site.server.metric("participants"), 1);
    moved.challenged(&mut dialog, "BYE", &[], &[]).is("200");
    assert_eq!(site.server.metric("participants"), 0);
}

#[test]
fn a_token_binds_a_radio_to_another_user_and_is_never_logged() {
    let mut site = Site::with(&[("SIP__TOKENS__SECRET", "idms"), ("LOG__LEVEL", "debug")]);
    let mut radio = Radio::unregistered(&site, "erin");
    let mut bob = Radio::new(&site, "bob", &[]);
    let [good, forged] = ["idms", "guess"].map(|secret| token("alice", secret));
    let with = |token| info(&[&format!("mcptt-access-token={token}"), "mcptt-client-id=urn:uuid:1"]);
    radio.register(&[], &[with(&forged)]).is("403/101");
    radio.register(&[], &[]).is("200");
    radio.join(QUAY, "", &[]).1.is("403/120");
    radio
        .ask("PUBLISH", &["Event: poc-settings", FOR_EVER], &[with(&forged), settings("automatic")])
        .is("403/101");
    radio
        .insist("PUBLISH", &["Event: poc-settings", FOR_EVER], &[with(&good), settings("automatic")])
        .is("200");
    radio.enter(QUAY);
    bob.enter(QUAY);
    assert_eq!(site.participant("alice")["user"], user("alice"));

    radio.insist("PUBLISH", &["Event: poc-settings", "Expires: 0"], &[]).is("200");
    radio.confirms("BYE");
    radio.join(QUAY, "", &[]).1.is("403/120");
    site.server.process.terminate();
    let log = site.server.process.seen.concat();
    assert!(
        log.contains("an access token is refused") && !log.contains(&good[..40]) && !log.contains("Digest"),
        "{log}"
    );
}

#[test]
fn a_core_registers_its_users_and_says_who_is_calling() {
    let site = Site::with(&[("SIP__TRUSTED", "[\"127.0.0.2/31\"]"), ("SIP__TOKENS__SECRET", "idms")]);
    let mut core = Radio::on(Wire::udp("127.0.0.2", site.sip), "scscf");
    let mut bob = Radio::new(&site, "bob", &[]);
    let radio = "sip:+4912345@ims.example.org";
    let asserted = "P-Asserted-Identity: <tel:+4912345>, <sip:+4912345@ims.example.org>";
    let publish = |core: &mut Radio, asserted, name| {
        core.ask("PUBLISH", &["Event: presence", FOR_EVER, asserted], &[presence(&user(name), &[QUAY])])
    };
    let register = |core: &mut Radio, expires, parts: &[_]| {
        core.within(&mut core.dialog(radio), "REGISTER", &[expires], parts)
    };
    register(&mut core, "Expires: 600000", &[]).is("200");
    publish(&mut core, asserted, "alice").is("404/141");
    core.ask("PUBLISH", &["Event: poc-settings", FOR_EVER, asserted], &[settings("manual")]).is("404/141");
    let standing = format!("P-Asserted-Identity: \"Dave\" <{}>", impu("dave"));
    publish(&mut core, &standing, "dave").is("200");
    core.affiliate(&[]).is("401");

    let own = core.write(
        &mut core.dialog(radio),
        "REGISTER",
        &[],
        &[info(&[&format!("mcptt-access-token={}", token("alice", "idms"))])],
    );
    let ok = "SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n".into();
    register(&mut core, "Expires: 600000", &[("message/sip", ok), ("message/sip", own)])
        .is("200")
        .has("expires=600000");
    let mut call = bob.dialog(PSI);
    let parts = [sdp(&bob.client, Some("")), info(&["session-type=private"]), list(&user("alice"))];
    bob.send(&mut call, "INVITE", &[], &parts);
    core.accepts()
        .1
        .has(&format!("INVITE {radio} SIP/2.0"))
        .has(&format!("Route: <sip:scscf@{};transport=udp;lr>", core.address));
    bob.outcome(&mut call).is("200");
    for client in [&core.client, &bob.client] {
        client.gets(mcptt_wire::mcpt::Kind::Idle);
    }
    talks(&bob, &[&core]);

    register(&mut core, "Expires: 0", &[]).is("200");
    publish(&mut core, asserted, "alice").is("404/141");
}

#[test]
fn a_user_that_is_removed_or_gets_another_password_is_out_at_once() {
    let site = Site::start();
    let [mut alice, mut bob, mut dave] = ["alice", "bob", "dave"].map(|name| Radio::new(&site, name, &[]));
    for radio in [&mut alice, &mut bob, &mut dave] {
        radio.enter(QUAY);
    }
    site.server.expect(200, "PUT /v1/users/dave", json!({"uri": user("dave"), "impu": impu("dave")}));
    site.server.expect(
        200,
        "PUT /v1/users/alice",
        json!({"uri": user("alice"), "impu": impu("alice"), "password": "new"}),
    );
    alice.confirms("BYE");
    alice.affiliate(&[]).is("401");
    dave.affiliate(&[QUAY]).is("200");
    site.server.expect(204, "DELETE /v1/users/bob", "");
    bob.confirms("BYE");
}

#[test]
fn a_register_that_a_core_only_passes_on_is_challenged() {
    let site = Site::with(&[("SIP__TRUSTED", "127.0.0.1")]);
    let mut proxy = Radio::unregistered(&site, "nobody");
    let via = "Via: SIP/2.0/UDP radio.invalid;branch=z9hG4bK1";
    let asserted = format!("P-Asserted-Identity: <{}>", impu("erin"));
    for (fields, parts) in
        [(&[via][..], &[][..]), (&[via, &asserted], &[]), (&[via], &[("message/sip", String::new())])]
    {
        proxy.within(&mut proxy.dialog(&impu("bob")), "REGISTER", fields, parts).is("401");
    }
    assert_eq!(site.server.metric(CLIENTS), 0);
}

#[test]
fn a_client_changes_its_contact_and_keeps_all_else() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[QUAY]);
    let both =
        format!("Contact: <sip:alice@{}>;expires=0, <sip:alice@new.invalid>;expires=600", alice.address);
    for fields in [both, "Contact: <sip:alice@old.invalid>;expires=0".into()] {
        assert!(
            matches!(alice.register(&[&fields], &[]).fields("Contact")[..], [it] if it.contains("new.invalid"))
        );
    }
    alice.ask("SUBSCRIBE", &["Event: presence"], &[]).is("200");
    alice.confirms("NOTIFY").has(QUAY);
    alice.register(&["Contact: *", "Expires: 0"], &[]).is("200").lacks("Contact");
}

#[test]
fn a_refused_request_adds_no_client() {
    let site = Site::start();
    let mut alice = Radio::unregistered(&site, "alice");
    alice
        .insist("SUBSCRIBE", &["Event: presence"], &[info(&["mcptt-request-uri=sip:bob@example.org"])])
        .is("403");
    alice.rejoin("sip:nowhere@example.org", "").is("404/142");
    assert_eq!(site.server.metric(CLIENTS), 0);
}
