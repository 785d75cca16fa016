//! Radios that reboot or move while the server is sending them something.

use mcptt_wire::mcpt::Kind;

use super::radio::Radio;
use super::urgency::{EMERGENCY, declare};
use super::{private, talks};
use crate::support::site::{HARBOUR, QUAY, Site};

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
        let mut alice = Radio::new(&site, "alice", &[]);
        let mut gone = bob_appears(&site, "first");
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
    let mut alice = Radio::new(&site, "alice", &[]);
    let mut before = bob_appears(&site, "first");
    let mut call = private::dial(&mut alice, "bob", &[], Some(""));
    let invite = before.gets("INVITE");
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
        let mut alice = Radio::new(&site, "alice", &[]);
        let mut gone = bob_appears(&site, "first");
        let mut call = alice.enter(QUAY);
        gone.enter(QUAY);
        declare(&mut alice, &mut call, EMERGENCY, true).is("200");
        gone.gets("INVITE");
        bob_appears(&site, boot).gets("INVITE").says(EMERGENCY, true);
    }
}

#[test]
fn a_radio_that_was_out_of_reach_is_invited_when_it_registers_and_one_that_has_declined_is_not() {
    let site = Site::start();
    let [mut alice, mut bob, mut carol, mut dave] =
        ["alice", "bob", "carol", "dave"].map(|name| Radio::new(&site, name, &[HARBOUR]));
    let mut call = alice.dial(HARBOUR, "", &[]);
    dave.accepts();
    alice.outcome(&mut call).is("200");
    for (radio, status) in [(&mut bob, 408), (&mut carol, 486)] {
        let invite = radio.gets("INVITE");
        radio.reply(&invite, status, &[], &[]);
    }
    site.server.await_metric("sip_dialogs", 2);
    for radio in [&mut carol, &mut bob] {
        radio.register(&[], &[]).is("200");
    }
    bob.gets("INVITE");
    carol.is_left_alone();
}

#[test]
fn a_radio_that_may_have_heard_of_an_emergencys_end_is_told_that_it_is_on() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    let mut gone = bob_appears(&site, "first");
    let (mut call, _) = alice.join(QUAY, "", &["emergency-ind=true"]);
    gone.join(QUAY, "", &[]).1.is("200");
    declare(&mut alice, &mut call, EMERGENCY, false).is("200");
    gone.gets("INVITE").says(EMERGENCY, false);
    declare(&mut alice, &mut call, EMERGENCY, true).is("200");
    bob_appears(&site, "first").gets("INVITE").says(EMERGENCY, true);
}
