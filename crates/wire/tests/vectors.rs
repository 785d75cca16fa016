//! The test datagrams of `messages.json`, and the edges that they leave out.

#![allow(clippy::unwrap_used)]

use mcptt_wire::mcpt::{Field, Kind};
use mcptt_wire::{EncodeError, Message, Skipped, decode, mcpt};
use serde_json::Value;

fn cases(list: &str) -> Vec<Value> {
    let mut file: Value = serde_json::from_str(include_str!("messages.json")).unwrap();
    drop_reading_aids(&mut file);
    let cases = file[list].as_array().unwrap().clone();
    assert!(!cases.is_empty());
    cases
}

fn drop_reading_aids(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_reading_aids),
        Value::Object(object) => {
            object.remove("approx_degrees");
            object.values_mut().for_each(drop_reading_aids);
        }
        _ => {}
    }
}

fn datagram(case: &Value) -> Vec<u8> {
    hex::decode(case["hex"].as_str().unwrap()).unwrap()
}

fn floor_message(datagram: &[u8]) -> mcpt::Message {
    match &decode(datagram).collect::<Vec<_>>()[..] {
        [Ok(Message::Floor(message))] => message.clone(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn well_formed_datagrams_decode_to_their_values_and_encode_to_their_octets() {
    for case in cases("vectors") {
        let messages: Vec<_> = decode(&datagram(&case)).map(Result::unwrap).collect();
        assert_eq!(
            messages.iter().map(Message::to_json).collect::<Value>(),
            case["messages"],
            "{}",
            case["name"]
        );
        let encoded: Vec<u8> = messages.iter().flat_map(|message| message.encode().unwrap()).collect();
        assert_eq!(hex::encode(encoded), case["hex"], "{}", case["name"]);
    }
}

#[test]
fn odd_datagrams_are_dropped_ignored_or_accepted() {
    for case in cases("odd") {
        let results: Vec<_> = decode(&datagram(&case)).collect();
        let delivered: Vec<_> = results.iter().flatten().map(Message::to_json).collect();
        let outcome = match (results.contains(&Err(Skipped::Framing)), delivered.is_empty()) {
            (true, _) => "drop",
            (false, true) => "ignore",
            (false, false) => "accept",
        };
        assert_eq!(outcome, case["expect"], "{}", case["name"]);
        assert_eq!(Value::from(delivered), case["messages"], "{}", case["name"]);
    }
}

#[test]
fn track_info_is_echoed_in_the_form_that_it_came_in() {
    let case = cases("odd").into_iter().find(|case| case["name"] == "track_info_length_form_b").unwrap();
    assert_eq!(floor_message(&datagram(&case)).encode().unwrap(), datagram(&case));
}

#[test]
fn identities_of_every_length_survive_stray_zeros() {
    for user in ["sip:a@b", "sip:a@bc", "sip:a@bcd", "sip:a@bcde"] {
        let message = mcpt::Message::new(Kind::Taken, 1).with(Field::GrantedPartyIdentity(user.into()));
        let clean = message.encode().unwrap();
        for zeros in 0..=3 {
            assert_eq!(floor_message(&[&clean[..], &[0; 3][..zeros]].concat()), message);
        }
        let mut padding_counted = clean.clone();
        padding_counted[13] = u8::try_from(clean.len() - 14).unwrap();
        assert_eq!(floor_message(&padding_counted), message);
    }
}

#[test]
fn a_cancel_request_whose_list_is_cut_off_is_ignored() {
    let datagram = hex::decode("8ecc0004a11ce0014d4350541502000016400113").unwrap();
    assert_eq!(decode(&datagram).collect::<Vec<_>>(), [Err(Skipped::MissingField)]);
}

#[test]
fn early_ids_leave_out_the_fields_of_later_releases() {
    let mut granted = mcpt::Message::new(Kind::Granted, 1).with(Field::Duration(30)).with(Field::Ssrc(2));
    granted.early_ids = true;
    assert_eq!(hex::encode(granted.encode().unwrap()), "81cc0003000000014d4350546702001e");
}

#[test]
fn what_would_not_read_back_is_not_written() {
    let taken = |field| mcpt::Message::new(Kind::Taken, 1).with(field).encode().map(drop);
    assert_eq!(taken(Field::UserId("x".repeat(255))), Ok(()));
    assert_eq!(taken(Field::UserId("x".repeat(256))), Err(EncodeError::TooLong(6)));
    assert_eq!(taken(Field::UserId(String::new())), Err(EncodeError::InvalidValue(6)));
    assert_eq!(taken(Field::GrantedUsers(vec!["x".repeat(25); 10])), Err(EncodeError::TooLong(15)));
    assert_eq!(taken(Field::MessageType { subtype: 16, ack_bit: false }), Err(EncodeError::InvalidValue(12)));
    assert_eq!(mcpt::Message::new(Kind::Deny, 1).encode(), Err(EncodeError::MissingField(2)));
    let mut request = mcpt::Message::new(Kind::Request, 1);
    request.ack_required = true;
    assert_eq!(request.encode(), Err(EncodeError::NoAckVariant));
}
