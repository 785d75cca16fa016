//! SRTCP and SRTP under a group key.

use std::collections::HashSet;

use mcptt_wire::srtcp::{Error, Group, Key};

use crate::datagrams::{GROUP_KEY, MCRK, SEALED_RANKED, SEALED_REQUEST, SEALED_VOICE};
use crate::octets;

fn radio(random: [u32; 3]) -> Group {
    Group::new(&Key::parse(GROUP_KEY, Key::GROUP).unwrap(), random)
}

fn listener() -> Group {
    radio([9; 3])
}

fn request(ssrc: u32) -> Vec<u8> {
    octets(&format!("80cc0003 {ssrc:08x} 4d435054 00020500"))
}

fn voice(sequence: u16) -> Vec<u8> {
    octets(&format!("8060{sequence:04x} 00000140 a11ce001 766f696365"))
}

/// The datagram in a packet that must be authentic and new.
#[track_caller]
fn hear(radio: &mut Group, packet: &[u8]) -> Vec<u8> {
    let opened = radio.open(packet).unwrap();
    assert!(!opened.is_replayed);
    opened.datagram
}

#[test]
fn packets_are_as_openssl_seals_them() {
    for (random, clear, sealed) in [
        ([0x0123_4567, 0x1234, 0], request(0xa11c_e001), SEALED_REQUEST),
        ([0xfabc_d5fa, 0xc000_0009, 0], octets(MCRK[1]), SEALED_RANKED),
        ([0x0123_4567, 0, 0x00ab_cdef], voice(258), SEALED_VOICE),
    ] {
        assert_eq!(radio(random).seal(&clear), Ok(octets(sealed)));
        assert_eq!(hear(&mut listener(), &octets(sealed)), clear);
    }
}

/// The same text under the same key and nonce would give the same ciphertext.
#[test]
fn radios_with_one_ssrc_share_no_key_stream_if_either_their_id_or_their_indices_differ() {
    let mut listener = listener();
    let mut ciphertexts = HashSet::new();
    let ids = (0..28).map(|bit| [1 << bit, 0, 0]);
    for random in ids.chain([[0, 0, 0], [0, 10, 10], [0, 1 << 29, 1 << 29]]) {
        let mut radio = radio(random);
        for clear in [request(0xa11c_e001), voice(1), request(0xa11c_e001), voice(2)] {
            let sealed = radio.seal(&clear).unwrap();
            assert!(ciphertexts.insert(sealed[12..16].to_vec()), "{random:x?}");
            assert_eq!(hear(&mut listener, &sealed), clear);
        }
    }
}

#[test]
fn a_sequence_number_that_repeats_wraps_or_goes_back_takes_the_next_rollover_counter() {
    let mut talker = radio([1, 0, 5]);
    let mut listener = listener();
    let mut ciphertexts = HashSet::new();
    for (sequence, rollovers) in
        [(65_534, 5), (65_535, 5), (0, 6), (0, 7), (1, 7), (900, 7), (1, 8), (900, 8)]
    {
        let sealed = talker.seal(&voice(sequence)).unwrap();
        assert!(sealed.ends_with(&[0, 0, 0, rollovers]), "{sequence} {sealed:x?}");
        assert!(ciphertexts.insert(sealed[12..17].to_vec()));
        assert_eq!(hear(&mut listener, &sealed), voice(sequence));
    }
}

/// The last octet of a sealed packet is not a padding count, although here it would count the whole payload.
#[test]
fn rtp_with_padding_or_without_a_payload_is_opened_too() {
    for (first, rest) in
        [("80", ""), ("a0", "00000004"), ("a0", "5a000003"), ("91", "00000007 bede0001 10ff0000 5a")]
    {
        let clear = octets(&format!("{first}600001 00000140 a11ce001 {rest}"));
        let sealed = radio([1, 0, 28]).seal(&clear).unwrap();
        assert!(sealed.ends_with(&[0, 0, 0, 28]), "{sealed:x?}");
        assert_eq!(hear(&mut listener(), &sealed), clear);
    }
}

#[test]
fn what_lacks_part_of_its_header_is_not_sealed() {
    for text in ["", "80cc0003 a11ce0", "80600001 00000140 a11ce0", "82600001 00000140 a11ce001 00000007"] {
        assert_eq!(listener().seal(&octets(text)), Err(Error::NotRtcp), "{text}");
    }
}

#[test]
fn a_copy_or_a_packet_64_behind_is_flagged_as_replayed() {
    for datagram in [|_| request(1), voice] {
        let mut talker = radio([1, 0, 0]);
        let mut listener = listener();
        let packets: Vec<_> = (1..=65).map(|number| talker.seal(&datagram(number)).unwrap()).collect();
        let replayed = [64, 64, 1, 1, 0, 63].map(|it| listener.open(&packets[it]).unwrap().is_replayed);
        assert_eq!(replayed, [false, true, false, true, true, false]);
        assert_eq!(listener.open(&packets[64]).unwrap().datagram, datagram(65));
    }
}

#[test]
fn no_changed_bit_and_no_shorter_packet_passes_or_moves_the_window() {
    for sealed in [SEALED_REQUEST, SEALED_VOICE].map(octets) {
        let mut listener = listener();
        for is_known in [false, true] {
            for bit in 0..sealed.len() * 8 {
                let mut changed = sealed.clone();
                changed[bit / 8] ^= 1 << (bit % 8);
                assert!(listener.open(&changed).is_err(), "{bit}");
            }
            assert!((0..sealed.len()).all(|length| listener.open(&sealed[..length]).is_err()));
            assert_eq!(listener.open(&sealed).unwrap().is_replayed, is_known);
        }
    }
}

#[test]
fn a_refusal_says_whether_the_packet_is_clear_forged_or_of_another_key() {
    // The last words of this one pass for an index with its E bit, and for an MKI.
    let long = "81cc0007 a11ce001 4d435054 06067369703a6162 00020500 ff020000 0d028400";
    for clear in [request(1), octets(long)].into_iter().chain(MCRK.map(octets)) {
        assert_eq!(listener().open(&clear), Err(Error::Unprotected), "{clear:x?}");
    }
    assert_eq!(listener().open(&voice(1)), Err(Error::UnknownKey));
    for sealed in [SEALED_REQUEST, SEALED_VOICE].map(octets) {
        for (key, error) in [
            (GROUP_KEY.replace("a0a1", "a0a0"), Error::Forged),
            (GROUP_KEY.replace("c0c1", "c0c0"), Error::Forged),
            (format!("{GROUP_KEY}:6"), Error::Forged),
            (GROUP_KEY.replace("0abc", "2abc"), Error::UnknownKey),
        ] {
            assert_eq!(Group::new(&Key::parse(&key, Key::GROUP).unwrap(), [9; 3]).open(&sealed), Err(error));
        }
        let mut damaged = sealed;
        damaged[13] ^= 1;
        assert_eq!(listener().open(&damaged), Err(Error::Forged));
    }
}

/// A sender that is forgotten shows in that its packet passes again.
#[test]
fn of_1024_senders_the_longest_silent_makes_room_but_not_for_a_forgery() {
    let mut talker = radio([1, 0, 0]);
    let mut listener = listener();
    let packets: Vec<_> = (0..=1024).map(|ssrc| talker.seal(&request(ssrc)).unwrap()).collect();
    for packet in &packets[..1024] {
        hear(&mut listener, packet);
    }
    let mut forged = packets[1024].clone();
    forged[8] ^= 1;
    assert_eq!(listener.open(&forged), Err(Error::Forged));
    let replayed = [0, 1024, 0, 2, 1].map(|it| listener.open(&packets[it]).unwrap().is_replayed);
    assert_eq!(replayed, [true, false, true, true, false]);
}

#[test]
fn a_group_does_not_show_its_key() {
    assert_eq!(format!("{:?}", listener()), "Group { key: Key(0abcdef1, …), .. }");
}
