//! TCP, TLS, repeats, and messages that are malformed or too many.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use mcptt_wire::mcpt::Kind;
use serde_json::Value;

use super::bodies::{info, sdp};
use super::radio::{PSI, Radio};
use super::wire::Wire;
use super::{private, talks};
use crate::support::site::{HARBOUR, QUAY, Site, impu};

#[test]
fn a_client_by_tcp_calls_one_by_tls() {
    let folder = tempfile::tempdir().unwrap();
    let own = rcgen::generate_simple_self_signed(["mcptt.example.org".into()]).unwrap();
    let [cert, key] =
        [("cert", own.cert.pem()), ("key", own.signing_key.serialize_pem())].map(|(name, text)| {
            std::fs::write(folder.path().join(name), text).unwrap();
            folder.path().join(name).display().to_string()
        });
    let site = Site::with(&[("SIP__TLS_CERT", &cert), ("SIP__TLS_KEY", &key)]);
    let listening: Value = serde_json::from_str(site.server.process.seen.last().unwrap()).unwrap();
    let address = listening["sip_tls"].as_str().unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(own.cert.der().clone()).unwrap();
    #[allow(deprecated)]
    let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let tls =
        rustls::ClientConnection::new(Arc::new(config), "mcptt.example.org".try_into().unwrap()).unwrap();
    let _stalled = TcpStream::connect(address).unwrap();
    let link = Wire::over(TcpStream::connect(address).unwrap(), "TLS", |socket| {
        rustls::StreamOwned::new(tls, socket)
    });

    let mut alice = Radio::on(Wire::tcp(site.sip), "alice").ready(&[HARBOUR]);
    let mut bob = Radio::on(link, "bob").ready(&[HARBOUR]);
    let mut call = alice.dial(HARBOUR, "", &[]);
    bob.accepts().1.has(&format!("Via: SIP/2.0/TLS {address}")).has(&format!("@{address};transport=tls>"));
    alice.outcome(&mut call).is("200").has(";transport=tcp>");
    for radio in [&alice, &bob] {
        radio.client.gets(Kind::Idle);
    }
    talks(&bob, &[&alice]);
    alice.hangs_up(&mut call);
    bob.confirms("BYE");
}

#[test]
fn a_stream_may_be_cut_anywhere_and_kept_alive() {
    let site = Site::start();
    let mut alice = Radio::on(Wire::tcp(site.sip), "alice");
    alice.wire.send("\r\n\r\n");
    let Wire::Stream(stream) = &mut alice.wire else { unreachable!() };
    let mut pong = [0; 2];
    stream.read_exact(&mut pong).unwrap();
    assert_eq!(&pong, b"\r\n");
    let mut dialogs = [(); 3].map(|()| alice.dialog(PSI));
    let [first, second, third] =
        dialogs.each_mut().map(|it| alice.write(it, "OPTIONS", &[], &[("a/b", "\r\n\r\nOPTIONS".into())]));
    alice.wire.send(&(first + &second));
    third.split_inclusive(' ').for_each(|piece| alice.wire.send(piece));
    for dialog in &mut dialogs {
        alice.outcome(dialog).is("200").has("Allow: INVITE");
    }
}

#[test]
fn a_client_whose_connection_has_closed_is_reached_by_a_new_one() {
    let site = Site::start();
    let mut alice = Radio::on(Wire::tcp(site.sip), "alice");
    let door = TcpListener::bind("127.0.0.1:0").unwrap();
    alice.address = door.local_addr().unwrap();
    alice = alice.ready(&[]);
    alice.enter(QUAY);
    drop(alice);
    site.server.await_metric("sip_connections", 0);
    site.server.expect(204, &format!("DELETE {}", site.call_path()), "");
    Radio::on(Wire::over(door.accept().unwrap().0, "TCP", |socket| socket), "alice").confirms("BYE");
}

#[test]
fn a_call_follows_a_client_that_registers_again_from_elsewhere() {
    let site = Site::start();
    let contact = "Contact: <sip:alice@radio.invalid>;+sip.instance=\"<urn:uuid:1>\"";
    let [mut before, mut after] = [(); 2].map(|()| Radio::unregistered(&site, "alice"));
    after.boot.clone_from(&before.boot);
    before.register(&[contact], &[]).is("200");
    before.enter(QUAY);
    assert_eq!(after.register(&[contact], &[]).fields("Contact").len(), 1);
    site.server.expect(204, &format!("DELETE {}", site.call_path()), "");
    after.confirms("BYE");
}

#[test]
fn repeats_have_no_second_effect_and_what_is_lost_is_repeated() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    let mut call = alice.dialog(PSI);
    let invite = alice.write(
        &mut call,
        "INVITE",
        &[],
        &[sdp(&alice.client, Some("")), info(&[&format!("mcptt-request-uri={QUAY}")])],
    );
    (0..3).for_each(|_| alice.wire.send(&invite));
    let mut answers = std::iter::from_fn(|| alice.wire.receive()).filter(|it| it.kind() == "200");
    assert_eq!(answers.next(), answers.next());
    alice.outcome(&mut call).is("200");
    assert_eq!([site.server.metric("participants"), site.server.metric("sip_dialogs")], [1, 1]);

    let bye = alice.write(&mut call, "BYE", &[], &[]);
    for _ in 0..2 {
        // A repeat may be lost while the transaction ends, and a client then sends another.
        let answer = loop {
            alice.wire.send(&bye);
            alice.send(&mut alice.dialog(PSI), "OPTIONS", &[], &[]);
            let mut answers = std::iter::from_fn(|| alice.wire.receive());
            let answer = answers.find(|it| !it.field("CSeq").ends_with("INVITE")).unwrap();
            if answer.field("CSeq").ends_with("BYE") {
                break answer;
            }
        };
        answer.is("200");
    }
}

#[test]
fn a_malformed_or_oversize_message_is_refused_and_changes_nothing() {
    let site = Site::start();
    for link in [Wire::udp("127.0.0.1", site.sip), Wire::tcp(site.sip)] {
        let mut alice = Radio::on(link, "alice").ready(&[]);
        let parts = [sdp(&alice.client, Some("")), info(&[&format!("mcptt-request-uri={QUAY}")])];
        let padding = format!("Max-Forwards: 70\r\nSubject: {}", "x".repeat(40_000));
        for (sound, faulty, status) in [
            ("1 INVITE", "1 PUBLISH", "400"),
            ("From: ", "Form: ", "400"),
            ("SIP/2.0/", "SIP-", "400"),
            ("boundary=\"b\"", "boundary=\"c\"", "400"),
            ("Content-Type: multipart", "Content-Typo: multipart", "400"),
            ("</mcpttinfo>", "</mcpttinfx>", "400"),
            ("v=0", "v=7", "400"),
            ("Max-Forwards: 70", "Content-Encoding: gzip", "415"),
            ("INVITE sip", "INVADE sip", "501"),
            ("Max-Forwards: 70", &padding, "513"),
        ] {
            let mut dialog = alice.dialog(PSI);
            let text = alice.write(&mut dialog, "INVITE", &[], &parts).replacen(sound, faulty, 1);
            alice.wire.send(&text);
            alice
                .next(|it| {
                    it.field("Via")
                        .contains(text.split(";branch=").nth(1).unwrap().split(';').next().unwrap())
                })
                .is(status);
        }
        if matches!(alice.wire, Wire::Stream(_)) {
            assert_eq!(alice.wire.receive(), None);
        }
    }
    let mut alice = Radio::on(Wire::tcp(site.sip), "alice");
    let text = alice
        .write(&mut alice.dialog(PSI), "MESSAGE", &[], &[])
        .replace("Length: 0", "Length: 18446744073709551615");
    alice.wire.send(&text);
    alice.gets("513");
    assert_eq!(
        [site.server.metric("calls"), site.server.metric(r#"sip_dropped_total{reason="too_large"}"#)],
        [0, 3]
    );
}

#[test]
fn idle_strangers_cannot_keep_a_client_out_and_a_client_cannot_ask_without_end() {
    let site = Site::with(&[("SIP__CONNECTIONS", "4"), ("SIP__REQUESTS_PER_SECOND", "2")]);
    let mut alice = Radio::on(Wire::tcp(site.sip), "alice").ready(&[]);
    let _strangers = [(); 8].map(|()| TcpStream::connect(site.sip).unwrap());
    let mut bob = Radio::on(Wire::tcp(site.sip), "bob").ready(&[QUAY]);
    site.server.await_metric("sip_connections", 4);
    while alice.affiliate(&[]).kind() != "503" {}
    bob.enter(QUAY);
}

#[test]
fn one_identity_cannot_take_every_connection() {
    let site = Site::start();
    let mut radios = [(); 20].map(|()| {
        let mut radio = Radio::on(Wire::tcp(site.sip), "alice");
        radio.insist("PUBLISH", &["Event: other"], &[]).is("489");
        radio
    });
    site.server.await_metric("sip_connections", 16);
    radios[19].register(&[], &[]).is("200");
}

#[test]
fn without_rport_the_answer_goes_to_the_port_in_via_and_that_port_proves_nothing() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    let mut neighbour = Radio::unregistered(&site, "alice");
    let mut dialog = alice.dialog(PSI);
    neighbour
        .wire
        .send(&alice.write(&mut dialog, "SUBSCRIBE", &["Event: presence"], &[]).replace(";rport", ""));
    alice.outcome(&mut dialog).is("401");
}

#[test]
fn a_connection_vouches_only_for_the_identity_that_was_proven_on_it_last() {
    let site = Site::start();
    let mut radio = Radio::on(Wire::tcp(site.sip), "alice").ready(&[QUAY]);
    radio.name = "bob".into();
    radio.register(&[], &[]).is("200");
    radio.name = "alice".into();
    radio.affiliate(&[QUAY]).is("401");
}

#[test]
fn a_stranger_that_does_not_read_its_answers_holds_up_nobody() {
    let site = Site::start();
    let mut stranger = Radio::on(Wire::tcp(site.sip), "nobody");
    let via = format!("Via: SIP/2.0/TCP {}", "x".repeat(7000));
    for _ in 0..1500 {
        let text = stranger.write(&mut stranger.dialog(PSI), "OPTIONS", &[&via], &[]);
        stranger.wire.send(&text);
    }
    site.server.await_metric(r#"sip_requests_total{direction="in",method="options"}"#, 1500);
    Radio::new(&site, "alice", &[QUAY]);
    // The server has not had to close the connection.
    assert_eq!(site.server.metric("sip_connections"), 1);
}

#[test]
fn a_core_that_has_connected_again_still_gets_its_users_calls() {
    let site = Site::with(&[("SIP__TRUSTED", "127.0.0.1")]);
    let mut core = Radio::on(Wire::tcp(site.sip), "scscf");
    core.within(&mut core.dialog(&impu("bob")), "REGISTER", &["Contact: <sip:scscf.invalid>"], &[]).is("200");
    drop(core);
    site.server.await_metric("sip_connections", 0);
    let mut core = Radio::on(Wire::tcp(site.sip), "scscf");
    core.is_left_alone();
    private::dial(&mut Radio::new(&site, "alice", &[]), "bob", &[], Some(""));
    core.gets("INVITE").has("Route: <sip:scscf.invalid;lr>");
}
