use std::collections::HashSet;

use proptest::prelude::*;

use super::key::derive;
use super::session::Session;
use super::voice::VoiceSession;
use super::*;
use crate::rtp::Header;

const CSK: &str = "2abcdef1:a0a1a2a3a4a5a6a7a8a9aaabacadaeaf:c0c1c2c3c4c5c6c7c8c9cacbcccdcecf";

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn array<const N: usize>(text: &str) -> [u8; N] {
    octets(text).try_into().unwrap()
}

fn key() -> Key {
    Key::parse(CSK, Key::UNICAST).unwrap()
}

fn request(ssrc: u32) -> Vec<u8> {
    octets(&format!("80cc0003 {ssrc:08x} 4d435054 00020500"))
}

fn seal(context: &mut Context, ssrc: u32) -> Result<Vec<u8>, Error> {
    let mut out = Vec::new();
    context.seal(&request(ssrc), &mut out).map(|()| out)
}

fn open(context: &mut Context, packet: &[u8]) -> Result<Vec<u8>, Error> {
    let mut out = Vec::new();
    context.open(packet, &mut out).map(|()| out)
}

/// The RFC has no MKI, so one of zeros follows each of its packets.
#[test]
fn rfc_7714_section_17() {
    let session =
        Session::new((array("000102030405060708090a0b0c0d0e0f"), array("517569642070726f2071756f")), 0);
    let clear = octets(&format!(
        "81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930 4c756e61 {}",
        "deadbeef".repeat(5)
    ));
    let sealed = octets(
        "81c8000d 4d617273 63e94885 dcdab67c a727d766 2f6b7e99 7ff5c0f7 6c06f32d c676a5f1 730d6fda 4ce09b46 \
         86303ded 0bb9275b c84aa458 96cf4d2f c5abf872 45d9eade 800005d4 00000000",
    );
    let mut out = Vec::new();
    session.seal(0x5d4, &clear, &mut out).unwrap();
    assert_eq!(out, sealed);
    assert_eq!((session.open(&sealed, &mut out), &out), (Ok((0x4d61_7273, 0x5d4)), &clear));
    // 17.3 is authentic, but not encrypted.
    let tagged = [clear, octets("841dd968 3dd78ec9 2ae58790 125f62b3 000005d4 00000000")].concat();
    assert_eq!(session.open(&tagged, &mut out), Err(Error::Unprotected));
}

/// The RFC has no MKI and sends no rollover counter, so zeros for both follow its packet.
#[test]
fn rfc_7714_section_16_1() {
    let session =
        VoiceSession::new((array("000102030405060708090a0b0c0d0e0f"), array("517569642070726f2071756f")), 0);
    let clear =
        [&octets("8040f17b 8041f8d3 5501a0b2"), &b"Gallia est omnis divisa in partes tres"[..]].concat();
    let sealed = octets(
        "8040f17b 8041f8d3 5501a0b2 f24de3a3 fb34de6c acba861c 9d7e4bca be633bd5 0d294e6f 42a5f47a 51c7d19b \
         36de3adf 8833899d 7f27beb1 6a9152cf 765ee439 0cce 00000000 00000000",
    );
    let header = Header::read(&clear).unwrap();
    assert_eq!(session.seal(header, 0, &clear).unwrap(), sealed);
    assert_eq!(session.open(header, &sealed), Ok((clear, 0xf17b)));
}

#[test]
fn rfc_3711_appendix_b_3() {
    let (key, salt) = (array("e1f97a0d3e018be0d64fa32c06de4139"), octets("0ec675ad498afeebb6960b3aabe6"));
    assert_eq!(derive(&key, &salt, 0), array("c61e7a93744f39ee10734afe3ff7a087"));
    assert_eq!(derive(&key, &salt, 2)[..14], octets("30cbbc08863d8c85d49db34a9ae1"));
}

#[test]
fn the_whole_chain_from_a_csk_to_a_floor_request() {
    assert_eq!(
        key().master(),
        (array("d373bd3e6395fdc25e6f847350600395"), array("f27fa51b7130e4716df0d105"))
    );
    assert_eq!(
        key().session(),
        (array("d4077ff6948ca417fe6f1373fdf3a159"), array("a5c7cfee61ef7885da007895"))
    );
    let sealed =
        octets("80cc0003 11223344 effb3e3a9cff0b29 a73aa7032c3cbf24a4921c563d0c5ebf 80000001 2abcdef1");
    assert_eq!(seal(&mut Context::new(&key()), 0x1122_3344).unwrap(), sealed);
    assert_eq!(open(&mut Context::new(&key()), &sealed), Ok(request(0x1122_3344)));
}

#[test]
fn no_changed_bit_and_no_shorter_packet_passes_or_moves_the_window() {
    let (sealed, mut server) = (seal(&mut Context::new(&key()), 1).unwrap(), Context::new(&key()));
    for bit in 0..sealed.len() * 8 {
        let mut changed = sealed.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(
            open(&mut server, &changed).is_err() && open(&mut server, &sealed[..bit / 8]).is_err(),
            "{bit}"
        );
    }
    assert_eq!(open(&mut server, &request(1)), Err(Error::Unprotected));
    assert_eq!(server.peek(&sealed, &mut Vec::new()), Ok(()));
    assert_eq!([(); 2].map(|()| open(&mut server, &sealed)), [Ok(request(1)), Err(Error::Replayed)]);
}

#[test]
fn packets_may_be_64_out_of_order_and_more_under_a_shared_key() {
    for (legs, behind, passes) in [(0, 64, true), (0, 65, false), (100, 464, true), (100, 465, false)] {
        let (mut client, mut server) = (Context::new(&key()), Context::new(&key()));
        server.set_legs(legs);
        let late = seal(&mut client, 1).unwrap();
        (0..behind).for_each(|_| drop(open(&mut server, &seal(&mut client, 1).unwrap()).unwrap()));
        assert_eq!(open(&mut server, &late).is_ok(), passes, "{legs} {behind}");
    }
}

#[test]
fn an_ssrc_belongs_to_one_direction_also_after_a_resume() {
    let (mut client, mut before) = (Context::new(&key()), Context::new(&key()));
    let (heard, sent) = (seal(&mut client, 1).unwrap(), seal(&mut before, 2).unwrap());
    open(&mut before, &heard).unwrap();
    let mut after = Context::resume(&key(), &before.memory());
    assert_eq!(seal(&mut after, 2), Err(Error::Exhausted));
    after.set_limit(u32::MAX);
    for server in [&mut before, &mut after] {
        let outcomes = [seal(server, 1), open(server, &sent), open(server, &heard)];
        assert_eq!(outcomes, [Error::SharedSsrc, Error::SharedSsrc, Error::Replayed].map(Err));
    }
}

#[test]
fn a_relayed_packet_shares_no_nonce_with_an_ssrc_that_was_never_heard() {
    let (mut far, mut relay, mut relayed) = (Context::new(&key()), Context::new(&key()), Vec::new());
    let lost = seal(&mut far, 7).unwrap();
    relay.seal_relayed(&request(7), &mut relayed).unwrap();
    assert_ne!(lost[8..16], relayed[8..16]);
    let outcomes = [open(&mut far, &relayed), open(&mut relay, &lost), open(&mut relay, &relayed)];
    assert_eq!(outcomes, [Ok(request(7)), Ok(request(7)), Err(Error::SharedSsrc)]);
}

#[test]
fn the_index_stops_before_it_would_wrap() {
    let mut context = Context::resume(&key(), &Memory { next_index: INDICES - 1, ..Memory::default() });
    context.set_limit(u32::MAX);
    assert!(open(&mut Context::new(&key()), &seal(&mut context, 1).unwrap()).is_ok());
    assert_eq!(seal(&mut context, 1), Err(Error::Exhausted));
}

#[test]
fn a_flood_of_ssrcs_is_bounded_and_pushes_out_neither_a_busy_one_nor_the_other_direction() {
    let (mut client, mut server) = (Context::new(&key()), Context::new(&key()));
    let (first, sent) = (seal(&mut client, 0).unwrap(), seal(&mut server, u32::MAX).unwrap());
    open(&mut server, &first).unwrap();
    for ssrc in 1..5000 {
        open(&mut server, &seal(&mut client, if ssrc % 50 == 0 { 0 } else { ssrc }).unwrap()).unwrap();
    }
    assert!(server.memory().heard.len() <= 128);
    assert_eq!([first, sent].map(|it| open(&mut server, &it)), [Error::Replayed, Error::SharedSsrc].map(Err));
}

#[test]
fn a_key_reads_from_text_and_does_not_show_itself() {
    assert_eq!(Key::parse(&format!(" {}:6\r\n", CSK.to_uppercase()), Key::MBMS), Some(key()));
    for text in
        ["", &CSK[1..], &CSK[..41], &format!("{CSK}:256"), &format!("{CSK}:6:6"), &CSK.replace('a', "é")]
    {
        assert_eq!(Key::parse(text, Key::UNICAST), None, "{text}");
    }
    assert_eq!(format!("{:?}", key()), "Key(2abcdef1, …)");
    assert_ne!(key().fingerprint(), Key::parse(CSK, Key::MBMS).unwrap().fingerprint());
}

proptest! {
    #[test]
    fn in_any_order_no_packet_passes_twice(picks in prop::collection::vec(0..300_usize, 0..900)) {
        let (mut client, mut server, mut passed) = (Context::new(&key()), Context::new(&key()), HashSet::new());
        let packets: Vec<_> = (0..300).map(|number| seal(&mut client, number % 3).unwrap()).collect();
        for pick in picks {
            prop_assert!(open(&mut server, &packets[pick]).is_err() || passed.insert(pick));
        }
    }
}

#[test]
fn a_share_seals_with_its_own_ssrc_beyond_its_limit_and_with_others_in_its_own_part() {
    let shared = |part, next_index| {
        let mut context = Context::resume(&key(), &Memory { next_index, ..Memory::default() });
        context.set_share(Some(Share { ssrc: 7, part }));
        context
    };
    let index =
        |packet: Vec<u8>| u32::from_be_bytes(*packet[packet.len() - 8..].first_chunk().unwrap()) << 1 >> 1;
    let mut context = shared(3, 1);
    assert_eq!([7, 8].map(|ssrc| seal(&mut context, ssrc).map(index)), [Ok(1), Err(Error::Exhausted)]);
    let mut context = shared(3, (1 << 24) - 1);
    context.set_limit(INDICES);
    assert_eq!(
        [8, 8].map(|ssrc| seal(&mut context, ssrc).map(index)),
        [Ok((4 << 24) - 1), Err(Error::Exhausted)]
    );
}
