//! Call control.

mod addresses;
mod affiliation;
mod bad_xml;
mod broadcast;
mod codecs;
mod groups;
mod handsets;
mod hold;
mod identity;
mod large_requests;
mod late_offers;
mod lifetime;
mod lives;
mod mbms;
mod modes;
mod moving;
mod nat;
mod offers;
mod out_of_reach;
mod pre_established;
mod private;
mod registrar;
mod restart;
mod returning;
mod stored_uris;
mod subscriptions;
mod talk;
mod talkers;
mod timers;
mod transports;
mod urgency;

use mcptt_wire::mcpt::Kind;

use crate::support::sip::radio::Radio;
use crate::support::sip::{bodies, radio, wire};

/// The talker takes the idle floor, is heard by the listeners, and releases the floor.
#[track_caller]
fn talks(talker: &Radio, listeners: &[&Radio]) {
    talker.client.request(0);
    talker.client.gets(Kind::Granted);
    is_heard(talker, listeners);
}

/// Like `talks`, for a talker that has just been granted the floor.
#[track_caller]
fn is_heard(talker: &Radio, listeners: &[&Radio]) {
    talker.client.says(1);
    for listener in listeners {
        assert_eq!(listener.client.gets(Kind::Taken).granted_party(), Some(&*talker.user()));
        listener.client.hears(&talker.client, 1);
    }
    talker.client.release();
    for radio in listeners.iter().chain([&talker]) {
        radio.client.gets(Kind::Idle);
    }
}
