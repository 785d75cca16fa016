//! Who a SIP client is on the floor, alone or in a cluster. Track Info and the alias are written and read as octets.

use mcptt_wire::mcpt::Kind;
use serde_json::{Value, json};

use super::radio::Radio;
use crate::support::site::{HARBOUR, QUAY, Site, group, user};
use crate::support::{Client, eventually};

pub(crate) const CHIEF: &str = "sip:chief@example.org";

/// The subtypes of TS 24.380 8.2.2.1.
pub(crate) const REQUEST: u8 = 0;
const RELEASE: u8 = 4;
const QUEUE_POSITION_REQUEST: u8 = 8;

/// A floor message with only Track Info, whose length is in either of the two forms that clients write.
pub(crate) fn tracked(subtype: u8, ssrc: u32, reference: u8) -> Vec<u8> {
    let length = if reference.is_multiple_of(2) { 14 } else { 5 };
    let header = [0x80 | subtype, 204, 0, 6];
    [&header[..], &ssrc.to_be_bytes(), b"MCPT", &[11, length, 1, 7], b"unknown\0", &[0, 0, 0, reference]]
        .concat()
}

pub(crate) fn send_tracked(client: &Client, subtype: u8, reference: u8) {
    client.floor.send(&tracked(subtype, client.ssrc, reference)).unwrap();
}

/// While `other` talks, `radio` sends each message as another user, and still has one place. The floor starts and ends idle.
pub(crate) fn is_one_user(site: &Site, radio: &Radio, other: &Radio) {
    let floor = format!("{}/floor", site.call_path());
    let queued = || site.server.get(&floor)["queue"].as_array().unwrap().len();
    let is_first = |subtype, reference| {
        send_tracked(&radio.client, subtype, reference);
        let answer = radio.client.awaits(Kind::QueuePositionInfo);
        assert_eq!((answer.queue_info().unwrap().position, answer.track_info()), (1, None));
        assert_eq!(queued(), 1);
    };
    other.client.request(0);
    other.client.awaits(Kind::Granted);
    is_first(REQUEST, 1);
    is_first(REQUEST, 2);
    is_first(QUEUE_POSITION_REQUEST, 3);
    send_tracked(&radio.client, RELEASE, 4);
    eventually("its place is given up", || queued() == 0);

    is_first(REQUEST, 5);
    other.client.release();
    assert_eq!(radio.client.awaits(Kind::Granted).track_info(), None);
    other.client.awaits(Kind::Taken);
    send_tracked(&radio.client, RELEASE, 6);
    for radio in [radio, other] {
        radio.client.awaits(Kind::Idle);
    }
}

/// Gives Alice this alias, or none, in both groups.
pub(crate) fn set_alias(site: &Site, alias: Option<&str>) {
    for (id, uri, kind) in [("harbour", HARBOUR, "prearranged"), ("quay", QUAY, "chat")] {
        let mut group = group(uri, &json!({"kind": kind}));
        group["members"][user("alice")]["functional_alias"] = Value::from(alias);
        site.server.expect(200, &format!("PUT /v1/groups/{id}"), group);
    }
}

/// The Functional Alias in the listener's next Floor Taken.
#[track_caller]
pub(crate) fn alias_told(listener: &Client) -> Option<String> {
    let is_taken = |datagram: &Vec<u8>| datagram[0] & 0xf == 2 && datagram.get(8..12) == Some(b"MCPT");
    let taken = std::iter::repeat_with(|| listener.receive(&listener.floor)).find(is_taken).unwrap();
    let mut fields = &taken[12..];
    while let [id, length, rest @ ..] = fields {
        let length = usize::from(*length);
        if *id == 17 {
            return Some(String::from_utf8(rest[..length].into()).unwrap());
        }
        fields = &fields[(2 + length).next_multiple_of(4)..];
    }
    None
}

/// Alice, who is the `CHIEF`, takes the idle floor, and her alias changes while she has it. She ends as she began.
pub(crate) fn alias_is_followed(site: &Site, alice: &Radio, listener: &Radio) {
    alice.client.request(0);
    alice.client.awaits(Kind::Granted);
    assert_eq!(alias_told(&listener.client).as_deref(), Some(CHIEF));
    for alias in [Some("sip:pump.2@example.org"), None, Some(CHIEF)] {
        set_alias(site, alias);
        assert_eq!(alias_told(&listener.client).as_deref(), alias);
    }
    alice.client.release();
    for radio in [alice, listener] {
        radio.client.awaits(Kind::Idle);
    }
}
