//! Radios that reboot or move while the server is sending them something.

use mcptt_wire::mcpt::Kind;

use super::radio::Radio;
use super::urgency::{EMERGENCY, declare};
use super::{private, talks};
use crate::support::site::{QUAY, Site};

/// Bob's one radio, at a new address each time. Another `boot` says that it has rebooted.
fn bob_appears(site: &Site, boot: &str) -> Radio {
    let mut bob = Radio::unregistered(site, "bob");
    bob.boot = boot.into();
    bob.register(&["Contact: <sip:bob@radio.invalid>;+sip.instance=\"<urn:uuid:1>\""], &[]).is("200");
    bob
}

#[test]
fn an_invitation_follows_a_radio_that_has_missed_it() {
    for boot in ["first", "second"] {
        let site = Site::start();
        let (mut alice, mut gone) = (Radio::new(&site, "alice", &[]), bob_appears(&site, "first"));
        let mut call = private::dial(&mut alice, "bob", &[], Some(""));
        gone.gets("INVITE");
        let mut bob = bob_appears(&site, boot);
        bob.accepts();
        alice.outcome(&mut call).is("200");
        for radio in [&alice, &bob] {
            radio.client.gets(Kind::Idle);
        }
        talks(&alice, &[&bob]);
    }
}

#[test]
fn a_radio_that_moves_while_it_rings_is_not_invited_twice() {
    let site = Site::start();
    let (mut alice, mut before) = (Radio::new(&site, "alice", &[]), bob_appears(&site, "first"));
    let (mut call, invite) = (private::dial(&mut alice, "bob", &[], Some("")), before.gets("INVITE"));
    before.reply(&invite, 180, &[], &[]);
    alice.gets("180");
    let mut after = bob_appears(&site, "first");
    before.accept(&invite, &[], Some(""));
    alice.outcome(&mut call).is("200");
    after.is_left_alone();
    alice.hangs_up(&mut call);
    after.confirms("BYE");
}

#[test]
fn the_news_of_an_emergency_follows_a_radio_that_has_missed_it() {
    for boot in ["first", "second"] {
        let site = Site::start();
        let (mut alice, mut gone) = (Radio::new(&site, "alice", &[]), bob_appears(&site, "first"));
        let mut call = alice.enter(QUAY);
        gone.enter(QUAY);
        declare(&mut alice, &mut call, EMERGENCY, true).is("200");
        gone.gets("INVITE");
        bob_appears(&site, boot).gets("INVITE").says(EMERGENCY, true);
    }
}
