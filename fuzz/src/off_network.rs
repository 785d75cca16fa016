//! The targets for what radios without a server send.

#[path = "../../crates/wire/tests/off_network/datagrams.rs"]
pub(crate) mod datagrams;

use std::collections::HashSet;

use mcptt_wire::mcpt::{self, Field, Kind, QueuedUser};
use mcptt_wire::srtcp::{Group, Key};
use mcptt_wire::{Message, decode, monp};

use self::datagrams::{GRANTED, GROUP_KEY, MCRK, MONP, SEALED_RANKED, SEALED_REQUEST, SEALED_VOICE};
use crate::input::{self, Input};

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

/// The message in an APP packet with this name. The fuzzer need not find the framing.
fn read_app(subtype: u8, name: &str, body: &[u8]) -> Option<Message> {
    let words = u16::try_from(2 + body.len().div_ceil(4)).ok()?;
    let header = [&[0x80 | subtype & 0x1f, 204][..], &words.to_be_bytes(), &[0, 0, 0, 1], name.as_bytes()];
    let mut packet = [&header.concat(), body].concat();
    packet.resize(packet.len().next_multiple_of(4), 0);
    decode(&packet).next()?.ok()
}

/// What is read is written as it came, but for its optional elements, and reads the same again.
pub(crate) fn monp(datagram: &[u8]) {
    let Ok(message) = monp::Message::decode(datagram) else { return };
    assert_eq!(message.to_json()["subtype"], datagram[0]);
    let written = message.encode().unwrap();
    let flags = match message {
        monp::Message::Announcement { confirm_mode, probe_response, .. } => {
            usize::from(confirm_mode) + usize::from(probe_response)
        }
        _ => 0,
    };
    assert!(datagram.starts_with(&written[..written.len() - flags]));
    assert_eq!(monp::Message::decode(&written), Ok(message));
}

pub(crate) fn monp_seeds() -> Vec<Vec<u8>> {
    let with_options = format!("{} 81 10 01 ff 78 0001 ff 80", MONP[1]);
    MONP.into_iter().chain([&*with_options]).map(octets).collect()
}

/// The input is a subtype and a body. What is read is written with the same octets, and reads the same again.
pub(crate) fn ranked(input: &[u8]) {
    let Some((&subtype, body)) = input.split_first() else { return };
    let Some(message) = read_app(subtype, "MCRK", body) else { return };
    assert_eq!(message.to_json()["subtype"], subtype & 0x1f);
    let written = message.encode().unwrap();
    let last_word = written.len() - 4;
    assert!(body.starts_with(&written[12..last_word]));
    assert_eq!(decode(&written).collect::<Vec<_>>(), [Ok(message)]);
}

pub(crate) fn ranked_seeds() -> Vec<Vec<u8>> {
    MCRK.map(octets).map(|packet| [&packet[..1], &packet[12..]].concat()).into()
}

/// The input is the fields of a Floor Granted. Its queue is within its size, and survives being handed on.
pub(crate) fn queue(fields: &[u8]) {
    let Some(Message::Floor(granted)) = read_app(Kind::Granted.subtype(), "MCPT", fields) else { return };
    let queue = granted.queue();
    let size = u16::try_from(queue.len()).unwrap();
    assert!(size <= granted.queue_size().unwrap_or(0));
    let mut next = mcpt::Message::new(Kind::Granted, 1);
    next.fields.extend(granted.grantee_ssrc().map(Field::Ssrc));
    next.fields.push(Field::QueueSize(size));
    next.fields.extend(queue.iter().cloned().flat_map(QueuedUser::fields));
    let Some(Ok(Message::Floor(read))) = decode(&next.encode().unwrap()).next() else { panic!("{next:?}") };
    assert_eq!((read.grantee_ssrc(), read.queue()), (granted.grantee_ssrc(), queue));
}

pub(crate) fn queue_seeds() -> Vec<Vec<u8>> {
    let fields = &octets(GRANTED)[12..];
    let without_word = |at: usize| [&fields[..at], &fields[at + 4..]].concat();
    (0..fields.len()).step_by(4).map(without_word).chain([fields.into()]).collect()
}

/// Three radios, and an attacker among them. A packet passes only as it was sealed, and is new to each radio only once.
/// No radio uses a nonce twice.
pub(crate) fn group(all: &[u8]) {
    let key = Key::parse(GROUP_KEY, Key::GROUP).unwrap();
    let mut radios = [1, 2, 3].map(|id| Group::new(&key, [id, u32::MAX, 26]));
    let is_authentic = [SEALED_REQUEST, SEALED_RANKED, SEALED_VOICE].iter().any(|it| octets(it) == all);
    assert_eq!(radios[0].open(all).is_ok(), is_authentic);

    let input = &mut Input(all);
    let mut sealed: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
    let mut nonces = HashSet::new();
    let mut passed = HashSet::new();
    while !input.0.is_empty() {
        let radio = input.below(radios.len());
        match input.below(8) {
            0..3 => {
                let first = input.pick(&[0x80, 0x81, 0x90, 0xa0]);
                let is_voice = input.flag();
                let sequence = input.pick(&[0, 1, 2, u16::MAX]).to_be_bytes();
                let start = [first, if is_voice { 96 } else { 204 }, sequence[0], sequence[1]];
                let ssrc = input.ssrc().to_be_bytes();
                let clear = [&start, &ssrc, &ssrc, input.octets()].concat();
                let Ok(packet) = radios[radio].seal(&clear) else { continue };
                // The last eight octets are the MKI, and the index or the rollover counter.
                let end = packet.last_chunk::<8>().copied();
                assert!(nonces.insert((ssrc, is_voice.then_some(sequence), end)));
                sealed.push((clear, packet));
            }
            3 => drop(radios[radio].open(input.octets())),
            _ if sealed.is_empty() => {}
            _ => {
                let (clear, mut packet) = sealed[input.below(sealed.len())].clone();
                let place = input.below(packet.len());
                let damage = input.pick(&[0, 0, 0, 1, 0x80]);
                packet[place] ^= damage;
                let opened = radios[radio].open(&packet);
                assert_eq!(opened.is_ok(), damage == 0);
                if let Ok(opened) = opened {
                    assert_eq!(opened.datagram, clear);
                    assert!(opened.is_replayed || passed.insert((radio, packet)));
                }
            }
        }
    }
}

pub(crate) fn group_seeds() -> Vec<Vec<u8>> {
    [SEALED_REQUEST, SEALED_RANKED, SEALED_VOICE].map(octets).into_iter().chain(input::noise()).collect()
}
