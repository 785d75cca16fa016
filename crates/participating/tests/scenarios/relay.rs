//! The relay (6.4), octet for octet.

use std::time::Instant;

use mcptt_participating::{Call, Destination, LegId, Standing};
use mcptt_wire::mcmc::{Field, Kind, Message};

use crate::harness::{OWN_SSRC, call, config, message, subchannel, tmgi, with};

const A: LegId = LegId(0);
const REPORT: &str = "80c9000100000007";
/// Floor Taken #1 that asks for an Ack, with a field 99 that no release has.
const TAKEN: &str = "92cc0004000000074d435054080200016302abcd";
const UNKNOWN_SUBTYPE: &str = "8ccc0003000000074d43505401020304";
const UNKNOWN_NAME: &str = "80cc0002000000074e455854";

fn sent(call: &mut Call) -> Vec<(Destination, String)> {
    std::iter::from_fn(|| call.poll_transmit()).map(|out| (out.to, hex::encode(out.datagram))).collect()
}

fn down(call: &mut Call, datagram: &str) -> usize {
    call.handle_downlink(Instant::now(), A, &hex::decode(datagram).unwrap(), &mut |tmgi| {
        Some(subchannel(tmgi))
    })
}

#[test]
fn what_is_not_known_passes_both_ways() {
    let mut call = call();
    let deny_without_cause = "83cc0002000000074d435054";
    for datagram in
        [TAKEN, UNKNOWN_SUBTYPE, UNKNOWN_NAME, deny_without_cause, &[REPORT, TAKEN, UNKNOWN_NAME].concat()]
    {
        down(&mut call, datagram);
        call.handle_uplink(Instant::now(), A, &hex::decode(datagram).unwrap(), &mut |_| None);
        assert_eq!(
            sent(&mut call),
            [Destination::Client(A), Destination::Controlling(A)].map(|to| (to, datagram.into()))
        );
    }
}

#[test]
fn a_broken_tail_or_a_report_alone_stays_behind() {
    let mut call = call();
    for datagram in ["", "80", REPORT, &TAKEN[..32], &[UNKNOWN_NAME, &TAKEN[..32]].concat()] {
        down(&mut call, datagram);
    }
    assert_eq!(sent(&mut call), [(Destination::Client(A), UNKNOWN_NAME.into())]);
}

#[test]
fn a_subchannel_gets_the_unknown_fields_with_our_ssrc_and_the_client_gets_the_rest_of_the_datagram() {
    let mut call = call();
    call.listen(A, Some(tmgi(1)));
    assert_eq!(down(&mut call, &[TAKEN, UNKNOWN_SUBTYPE].concat()), 0);
    let fields = [
        Field::GroupId("sip:harbour@example.org".into()),
        Field::Tmgi(tmgi(1)),
        Field::Subchannel(subchannel(tmgi(1))),
    ];
    let map = Message::new(Kind::MapGroupToBearer, OWN_SSRC, fields.into()).encode().unwrap();
    let ack = (Destination::Controlling(A), "8acc000400005e5e4d4350540a0200010c020200".to_owned());
    assert_eq!(
        sent(&mut call),
        [
            (Destination::GeneralPurpose(tmgi(1)), hex::encode(map)),
            (Destination::Subchannel(tmgi(1)), "82cc000400005e5e4d435054080200016302abcd".into()),
            ack.clone(),
            (Destination::Client(A), UNKNOWN_SUBTYPE.into()),
        ]
    );
    assert_eq!(down(&mut call, &[REPORT, TAKEN].concat()), 1);
    assert_eq!(sent(&mut call), [ack]);
}

#[test]
fn a_group_id_that_map_cannot_carry_keeps_the_call_on_unicast() {
    for group in [String::new(), "x".repeat(256)] {
        let (mut call, mut config) = (call(), config([1]));
        config.group = group.into();
        call.reconfigure(config);
        call.listen(A, Some(tmgi(1)));
        down(&mut call, TAKEN);
        assert_eq!(sent(&mut call), [(Destination::Client(A), TAKEN.into())]);
    }
}

#[test]
fn a_clients_standing_follows_what_it_is_told() {
    use Standing::{Queued, Revoking, Talking};
    let mut call = call();
    for (text, standing) in [
        ("Revoke", None),
        ("QueuePositionInfo", Some(Queued)),
        ("Taken(B)", Some(Queued)),
        ("Deny", None),
        ("Granted", Some(Talking)),
        ("Revoke", Some(Revoking)),
        ("Taken(B)", None),
        ("Granted", Some(Talking)),
        ("Taken(B) dual", Some(Talking)),
        ("Idle dual", Some(Talking)),
        ("Taken(B) multi", Some(Talking)),
        ("ReleaseMultiTalker(B)", Some(Talking)),
        ("ReleaseMultiTalker(A)", None),
        ("Granted", Some(Talking)),
        ("Idle", None),
        ("QueuePositionInfo", Some(Queued)),
        ("QueuedFloorRequests purpose=1", Some(Queued)),
        ("QueuedFloorRequests purpose=2", None),
        ("QueuePositionInfo", Some(Queued)),
    ] {
        let mut words = text.split(' ');
        let bare = message(words.next().unwrap(), 7);
        down(&mut call, &hex::encode(words.fold(bare, with).encode().unwrap()));
        assert_eq!(call.standings().next(), standing.map(|standing| (A, standing)), "after {text}");
    }
    call.handle_uplink(Instant::now(), A, &message("Release", 1).encode().unwrap(), &mut |_| None);
    assert_eq!(call.standings().next(), None);
}
