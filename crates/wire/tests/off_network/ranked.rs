//! The messages of the ranked arbitrator.

use mcptt_wire::mcpt::Urgency::{Emergency, ImminentPeril, Normal};
use mcptt_wire::mcrk::{Entry, ErrorCode, Message, Primitive, Radio, Request, State};
use mcptt_wire::{EncodeError, Skipped};

use crate::datagrams::MCRK;
use crate::octets;

const SENDER: Radio = Radio { rank: 7, id: 0xa11c_e001 };
const BOB: u32 = 0xb0b0_0002;
const CAROL: u32 = 0xca40_1003;

fn read(datagram: &[u8]) -> Result<Message, Skipped> {
    match &mcptt_wire::decode(datagram).collect::<Vec<_>>()[..] {
        [Ok(mcptt_wire::Message::Ranked(message))] => Ok(message.clone()),
        [Err(why)] => Err(*why),
        other => panic!("{other:?}"),
    }
}

/// A packet with exactly this after its name. The padding bit lets that have any length.
fn packet(subtype: u8, body: &[u8]) -> Vec<u8> {
    let padding = 4 - body.len() % 4;
    let header = format!("{:02x}cc{:04x} a11ce001 4d43524b", 0xa0 | subtype, 3 + body.len() / 4);
    [&octets(&header), body, &octets(&format!("{padding:02x}").repeat(padding))].concat()
}

/// What [`MCRK`] holds.
fn messages() -> [Message; 14] {
    let request = |urgency, priority| Request { number: 0x0304, urgency, priority };
    let entry = |id, request, state| Entry { id, request, state };
    let neighbours = vec![Radio { id: BOB, rank: 9 }, Radio { id: CAROL, rank: 1 }];
    let primitives = [
        Primitive::Beacon { key_id: 0x0abc_def1, group: "sip:g".into(), neighbours },
        Primitive::FloorRequest(request(Emergency, 200)),
        Primitive::FloorRelease(request(ImminentPeril, 5)),
        Primitive::FloorRequestQuery,
        Primitive::FloorRequestStatus(vec![entry(BOB, request(Normal, 5), State::Denied)]),
        Primitive::UserQuery,
        Primitive::UserStatus(vec![entry(BOB, request(ImminentPeril, 5), State::Ended)]),
        Primitive::FloorQuery,
        Primitive::FloorStatus(vec![
            entry(BOB, request(Emergency, 200), State::Granted),
            entry(CAROL, request(Normal, 5), State::Queued),
        ]),
        Primitive::ChairAction,
        Primitive::ChairActionAck,
        Primitive::Hello,
        Primitive::HelloAck,
        Primitive::Error(ErrorCode::UNKNOWN_PRIMITIVE),
    ];
    primitives.map(|primitive| Message::new(SENDER, 258, primitive))
}

#[test]
fn each_primitive_has_its_octets() {
    for (text, message) in MCRK.into_iter().zip(messages()) {
        assert_eq!(message.encode(), Ok(octets(text)), "{text}");
        assert_eq!(read(&octets(text)), Ok(message), "{text}");
    }
}

#[test]
fn a_body_cut_at_any_length_is_refused_and_a_longer_one_is_read() {
    for ((subtype, text), message) in (0..).zip(MCRK).zip(messages()) {
        let body = &octets(text.trim_end_matches('0'))[12..];
        for length in 0..body.len() {
            assert_eq!(
                read(&packet(subtype, &body[..length])),
                Err(Skipped::MissingField),
                "{text} {length}"
            );
        }
        assert_eq!(read(&packet(subtype, body)).as_ref(), Ok(&message));
        assert_eq!(read(&packet(subtype, &[body, &[0xff; 9]].concat())), Ok(message));
    }
}

#[test]
fn a_datagram_cut_at_any_length_is_refused() {
    for whole in MCRK.map(octets) {
        for length in 0..whole.len() {
            assert_eq!(read(&whole[..length]), Err(Skipped::Framing), "{whole:x?} {length}");
        }
    }
}

#[test]
fn unknown_primitives_and_broken_values_are_refused() {
    for subtype in 14..32 {
        assert_eq!(read(&packet(subtype, &[1, 2, 7, 0, 0, 0, 0])), Err(Skipped::UnknownSubtype), "{subtype}");
    }
    for (what, subtype, body) in [
        ("urgency", 1, "0102 07 0304 03 05"),
        ("urgency in a list", 8, "0102 07 01 b0b00002 0304 03 05 00"),
        ("state", 8, "0102 07 01 b0b00002 0304 00 05 04"),
        ("UTF-8", 0, "0102 07 00000000 0002 c328 00"),
    ] {
        assert_eq!(read(&packet(subtype, &octets(body))), Err(Skipped::MissingField), "{what}");
    }
}

#[test]
fn a_list_has_at_most_100_entries() {
    let request = Request { number: 1, urgency: Normal, priority: 5 };
    let entry = Entry { id: BOB, request, state: State::Queued };
    assert_limit(100, "0102 07", "b0b00002 0001 00 05 00", |count| {
        Primitive::FloorStatus(vec![entry; count])
    });
}

#[test]
fn a_beacon_has_at_most_200_neighbours() {
    assert_limit(200, "0102 07 00000000 0001 67", "a11ce001 07", |count| Primitive::Beacon {
        key_id: 0,
        group: "g".into(),
        neighbours: vec![SENDER; count],
    });
}

#[track_caller]
fn assert_limit(most: usize, before_count: &str, item: &str, primitive: impl Fn(usize) -> Primitive) {
    let message = |count| Message::new(SENDER, 258, primitive(count));
    let literal = |count: usize| {
        packet(primitive(0).number(), &octets(&format!("{before_count} {count:02x} {}", item.repeat(count))))
    };
    for count in [0, most] {
        assert_eq!(read(&literal(count)), Ok(message(count)));
        assert_eq!(read(&message(count).encode().unwrap()), Ok(message(count)));
    }
    assert_eq!(read(&literal(most + 1)), Err(Skipped::MissingField));
    assert_eq!(
        [most + 1, 256].map(|count| message(count).encode()),
        [EncodeError::MessageTooLong; 2].map(Err)
    );
}

#[test]
fn the_better_radio_has_the_higher_rank_and_then_the_higher_id() {
    assert!(Radio { rank: 2, id: 1 } > Radio { rank: 1, id: 9 });
    assert!(Radio { rank: 1, id: 9 } > Radio { rank: 1, id: 8 });
}
