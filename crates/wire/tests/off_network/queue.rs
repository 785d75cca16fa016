//! The queue in Floor Granted.

use mcptt_wire::mcpt::{Field, Kind, Message, QueueInfo, QueuedUser};
use serde_json::Value;

use crate::datagrams::GRANTED;
use crate::octets;

fn read(text: &str) -> Message {
    match mcptt_wire::decode(&octets(text)).next() {
        Some(Ok(mcptt_wire::Message::Floor(message))) => message,
        other => panic!("{other:?}"),
    }
}

fn queued(ssrc: u32, user: &str, position: u8, priority: u8) -> QueuedUser {
    QueuedUser { ssrc, user: user.into(), info: QueueInfo { position, priority } }
}

/// A Floor Granted as it is read from the wire. Each word is a field, by its letter, and a digit for its value.
fn granted(fields: &str) -> Message {
    let field = |word: &str| {
        let digit: u8 = word[1..].parse().unwrap();
        match &word[..1] {
            "n" => format!("0702 00{digit:02x}"),
            "s" => format!("0e06 000000{digit:02x} 0000"),
            "u" => format!("0902 753{digit}"),
            "i" => format!("0302 {digit:02x}05"),
            _ => format!("0002 {digit:02x}00"),
        }
    };
    let fields: String = fields.split(' ').map(field).collect();
    read(&format!("81cc{:04x} d0d00004 4d435054 {fields}", 2 + octets(&fields).len() / 4))
}

#[track_caller]
fn assert_queue(fields: &str, users: &[u8]) {
    let expected: Vec<_> = users.iter().map(|&it| queued(it.into(), &format!("u{it}"), it, 5)).collect();
    assert_eq!(granted(fields).queue(), expected, "{fields}");
}

#[test]
fn the_vector_gives_its_grantee_and_its_queue() {
    let file: Value = serde_json::from_str(include_str!("../messages.json")).unwrap();
    let vector =
        file["vectors"].as_array().unwrap().iter().find(|it| it["name"] == "granted_off_network_queue");
    let message = read(vector.unwrap()["hex"].as_str().unwrap());
    assert_eq!(message.grantee_ssrc(), Some(0xa11c_e001));
    assert_eq!(message.queue_size(), Some(1));
    assert_eq!(message.queued_user_id(), Some("sip:carol@example.org"));
    assert_eq!(message.queue(), [queued(0xca40_1003, "sip:carol@example.org", 1, 1)]);
}

#[test]
fn a_queue_is_written_as_ssrc_user_and_info_head_first() {
    let queue = [queued(0xb0b0_0002, "sip:b", 1, 5), queued(0xca40_1003, "sip:c", 2, 4)];
    assert_eq!(read(GRANTED).queue(), queue);
    let mut message = Message::new(Kind::Granted, 0xd0d0_0004)
        .with(Field::Ssrc(0xa11c_e001))
        .with(Field::UserId("sip:a".into()))
        .with(Field::QueueSize(2));
    message.fields.extend(queue.into_iter().flat_map(QueuedUser::fields));
    message.fields.extend(read(GRANTED).indicator().map(Field::FloorIndicator));
    assert_eq!(message.encode(), Ok(octets(GRANTED)));
}

#[test]
fn the_fields_of_a_user_may_be_in_any_order_and_among_others() {
    for fields in ["s9 n2 u1 i1 s1 u2 i2 s2", "s9 n2 i1 u1 s1 s2 i2 u2", "n2 s1 p7 u1 i1 s2 u2 i2 s9"] {
        assert_queue(fields, &[1, 2]);
    }
}

#[test]
fn a_user_that_lacks_a_field_is_left_out_and_takes_none_from_the_next() {
    for second in ["u2 i2", "s2 i2", "s2 u2", "s2", "u2", "i2"] {
        assert_queue(&format!("s9 n3 s1 u1 i1 {second} s3 u3 i3"), &[1, 3]);
        assert_queue(&format!("s9 n2 {second} s3 u3 i3"), &[3]);
        assert_queue(&format!("s9 n2 s1 u1 i1 {second}"), &[1]);
    }
}

#[test]
fn queue_size_starts_and_bounds_the_queue() {
    assert_queue("s1 u1 i1", &[]);
    assert_queue("s9 n0 s1 u1 i1", &[]);
    assert_queue("s9 n1 s1 u1 i1 s2 u2 i2", &[1]);
    assert_queue("s9 n9 s1 u1 i1", &[1]);
}

#[test]
fn the_grantee_is_never_a_queued_user() {
    for (fields, grantee) in [
        ("s9", Some(9)),
        ("s9 n1 s1 u1 i1", Some(9)),
        ("n0 s9", Some(9)),
        ("n1 s1 u1 i1", None),
        ("p1", None),
    ] {
        assert_eq!(granted(fields).grantee_ssrc(), grantee, "{fields}");
    }
}
