//! The messages of TS 24.379 15.

use mcptt_wire::monp::{BroadcastCall, CallType, GroupCall, MAX_TIME, Message, PrivateCall};
use mcptt_wire::{EncodeError, Skipped};

use crate::datagrams::MONP;
use crate::octets;

fn group_call() -> GroupCall {
    GroupCall {
        id: 0x1234,
        call_type: CallType::EMERGENCY,
        refresh_interval: 10_000,
        start_time: 0x6500_0001,
        type_change_time: 0x1_6500_0002,
        group: "sip:g".into(),
        sdp: "v=0\r\n".into(),
        originator: "sip:a".into(),
        type_changer: "sip:b".into(),
    }
}

fn announcement(call: GroupCall) -> Message {
    Message::Announcement { call, confirm_mode: false, probe_response: false }
}

/// What [`MONP`] holds.
fn messages() -> [Message; 10] {
    let broadcast = || BroadcastCall { id: 0x1234, group: "sip:g".into(), originator: "sip:a".into() };
    let private = || PrivateCall { id: 0x1234, caller: "sip:a".into(), callee: "sip:b".into() };
    let sdp = || "v=0\r\n".to_owned();
    [
        Message::Probe { group: "sip:g".into() },
        announcement(group_call()),
        Message::Accept {
            id: 0x1234,
            call_type: CallType::IMMINENT_PERIL,
            group: "sip:g".into(),
            sender: "sip:b".into(),
        },
        Message::Broadcast { call: broadcast(), call_type: CallType::BROADCAST, sdp: sdp() },
        Message::BroadcastEnd(broadcast()),
        Message::PrivateSetupRequest {
            call: private(),
            is_manual: true,
            call_type: CallType::PRIVATE,
            sdp: sdp(),
        },
        Message::PrivateAccept { call: private(), sdp: sdp() },
        Message::PrivateRelease(private()),
        Message::PrivateReleaseAck(private()),
        Message::PrivateAcceptAck(private()),
    ]
}

#[test]
fn each_message_has_its_octets() {
    for (text, message) in MONP.into_iter().zip(messages()) {
        assert_eq!(message.encode(), Ok(octets(text)), "{text}");
        assert_eq!(Message::decode(&octets(text)), Ok(message), "{text}");
    }
}

#[test]
fn a_message_cut_at_any_length_is_refused() {
    for whole in MONP.map(octets) {
        for length in 0..whole.len() {
            assert_eq!(Message::decode(&whole[..length]), Err(Skipped::MissingField), "{whole:x?} {length}");
        }
    }
}

#[test]
fn the_flags_of_an_announcement_are_lone_octets() {
    for (tail, confirm_mode, probe_response) in
        [("80", true, false), ("81", false, true), ("80 81", true, true)]
    {
        let message = Message::Announcement { call: group_call(), confirm_mode, probe_response };
        let datagram = octets(&format!("{} {tail}", MONP[1]));
        assert_eq!(message.encode().unwrap(), datagram);
        assert_eq!(Message::decode(&datagram), Ok(message));
    }
}

#[test]
fn unknown_optional_elements_are_passed_over_by_their_lengths() {
    let long = format!("7f 0100 {} 81", "80".repeat(256));
    for (tail, confirm_mode, probe_response) in [
        ("81 80 81", true, true),
        ("82 ff 80", true, false),
        ("00 00 80", true, false),
        ("77 02 8080 81", false, true),
        ("78 0002 8181 80", true, false),
        (&long, false, true),
        // These are cut short.
        ("80 10", true, false),
        ("80 10 02 81", true, false),
        ("78 81", false, false),
    ] {
        let expected = Message::Announcement { call: group_call(), confirm_mode, probe_response };
        assert_eq!(Message::decode(&octets(&format!("{} {tail}", MONP[1]))), Ok(expected), "{tail}");
    }
    for (text, message) in MONP.into_iter().zip(messages()) {
        assert_eq!(Message::decode(&octets(&format!("{text} 90 78 0001 ff 10 01 ff"))), Ok(message));
    }
}

#[test]
fn unknown_types_and_broken_values_are_refused() {
    for number in [0, 4, 5, 9, 11].into_iter().chain(15..=255) {
        assert_eq!(Message::decode(&[number, 0, 0, 0, 0, 0, 0]), Err(Skipped::UnknownSubtype), "{number}");
    }
    for text in ["01 0002 c328", "08 1234 02 05 0001 61 0001 62 0000"] {
        assert_eq!(Message::decode(&octets(text)), Err(Skipped::MissingField), "{text}");
    }
}

#[test]
fn automatic_mode_and_an_unknown_call_type_are_kept() {
    let datagram = octets("08 1234 00 63 0001 61 0001 62 0000");
    let message = Message::decode(&datagram).unwrap();
    assert!(matches!(
        message,
        Message::PrivateSetupRequest { is_manual: false, call_type: CallType(99), .. }
    ));
    assert_eq!(message.encode(), Ok(datagram));
}

#[test]
fn a_text_has_at_most_65535_octets() {
    let longest = Message::Probe { group: "é".repeat(32_767) + "x" };
    let datagram = longest.encode().unwrap();
    assert_eq!(datagram[..5], [1, 0xff, 0xff, 0xc3, 0xa9]);
    assert_eq!(Message::decode(&datagram), Ok(longest));
    assert_eq!(Message::Probe { group: "é".repeat(32_768) }.encode(), Err(EncodeError::MessageTooLong));
}

#[test]
fn a_time_has_at_most_five_octets() {
    let at = |start_time, type_change_time| {
        announcement(GroupCall { start_time, type_change_time, ..group_call() }).encode()
    };
    assert_eq!(at(MAX_TIME, 0).unwrap()[6..16], octets("ffffffffff 0000000000"));
    assert_eq!([at(MAX_TIME + 1, 0), at(0, MAX_TIME + 1)], [EncodeError::TimeOutOfRange; 2].map(Err));
}
