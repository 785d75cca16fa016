//! The other radios are played with literal octets on plain sockets, so nothing here passes through our codecs.

use super::radio::{Radio, own_address};
use super::socket::Port;
use super::{radio, radios};

/// The SSRCs of the talker, and of two users in its queue.
const TALKER: &[u8] = b"\x00\x00\x00\x0a";
const FIRST: &[u8] = b"\x00\x00\x00\x01";
const SECOND: &[u8] = b"\x00\x00\x00\x02";

/// The Floor Indicator of a normal call with queueing.
const NORMAL: &[u8] = b"\x0d\x02\x84\x00";

/// Call 0x1234, basic, announced every 10 s. It is from 1970, so it survives any call that the radio may have started.
fn announce(group: &str, control: &Port, floor: &Port, media: &Port) {
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 {group}/255\r\nt=0 0\r\n\
         m=audio {} RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\nm=application {} udp MCPTT\r\n",
        media.number(),
        floor.number()
    );
    control.send(&[
        b"\x02\x12\x34\x01\x27\x10\x00\x00\x00\x00\x01\x00\x00\x00\x00\x01\x00\x06sip:gr",
        &u16::try_from(sdp.len()).unwrap().to_be_bytes(),
        sdp.as_bytes(),
        b"\x00\x06sip:ta\x00\x06sip:ta\x81",
    ]);
}

fn speak(media: &Port, ssrc: &[u8]) {
    media.send(&[b"\x80\xe3\x00\x01\x00\x00\x00\x00", ssrc, b"\xf0\x7c"]);
}

/// Waits until the radio has printed a message, so that it has stopped repeating its own, and drops those repeats.
fn settle(radio: &mut Radio, message: &str, floor: &Port) {
    radio.prints(message);
    floor.waiting();
}

#[track_caller]
fn assert_octets(datagram: &[u8], parts: &[&[u8]]) {
    assert_eq!(hex::encode(datagram), hex::encode(parts.concat()));
}

#[test]
fn a_radio_is_denied_queued_and_granted_by_literal_octets_and_serves_the_queue_in_them() {
    let group = own_address(239);
    let [control, floor, media] = [8809, 0, 0].map(|port| Port::open(&group, port));
    let mut radio = radio(&group, "--user sip:me --priority 5");
    assert_octets(&control.next(), &[b"\x01\x00\x06sip:gr"]);
    announce(&group, &control, &floor, &media);
    while radio.joins()["call_id"] != 0x1234 {}

    // Floor Taken, and voice.
    floor.send(&[
        b"\x82\xcc\x00\x09",
        TALKER,
        b"MCPT\x04\x06sip:ta\x06\x06sip:ta\x0e\x06",
        TALKER,
        b"\0\0",
        NORMAL,
    ]);
    speak(&media, TALKER);
    radio.does("expect taken; expect voice; press; expect denied");
    let request = floor.next();
    let me = &request[4..8];
    assert_octets(&request, &[b"\x80\xcc\x00\x06", me, b"MCPT\x00\x02\x05\x00\x06\x06sip:me", NORMAL]);
    floor.send(&[b"\x83\xcc\x00\x06", TALKER, b"MCPT\x02\x02\x00\x07\x06\x06sip:me", NORMAL]);
    settle(&mut radio, "in Floor Deny", &floor);

    // Floor Queue Position Info answers the next request, and Floor Queue Position Request.
    let position = [
        b"\x89\xcc\x00\x0a",
        TALKER,
        b"MCPT\x06\x06sip:ta\x0e\x06",
        me,
        b"\0\0\x09\x06sip:me\x03\x02\x01\x05",
        NORMAL,
    ];
    radio.does("press; expect queued");
    assert_eq!(floor.next(), request);
    floor.send(&position);
    settle(&mut radio, "in Floor Queue Position Info", &floor);
    radio.does("position; expect queued");
    assert_octets(&floor.next(), &[b"\x88\xcc\x00\x04", me, b"MCPT\x06\x06sip:me"]);
    floor.send(&position);
    settle(&mut radio, "in Floor Queue Position Info", &floor);

    // Floor Granted brings a queue of two, and the radio talks with the announced payload type.
    let first = b"\x0e\x06\x00\x00\x00\x01\0\0\x09\x06sip:q1\x03\x02\x01\x03";
    let second =
        |position| [&b"\x0e\x06\x00\x00\x00\x02\0\0\x09\x06sip:q2\x03\x02"[..], &[position, 2]].concat();
    let granted = b"MCPT\x01\x02\x00\x1e\x0e\x06";
    let mine = b"\0\0\x00\x02\x05\x00\x06\x06sip:me\x07\x02\x00\x02";
    floor.send(&[b"\x81\xcc\x00\x14", TALKER, granted, me, mine, first, &second(2), NORMAL]);
    let voice = media.next();
    assert_eq!((&voice[..2], &voice[8..12]), (&b"\x80\xe3"[..], me));

    // It answers for that queue, and grants to its head.
    floor.send(&[b"\x88\xcc\x00\x04", SECOND, b"MCPT\x06\x06sip:q2"]);
    assert_octets(&floor.next(), &[b"\x89\xcc\x00\x0a", me, b"MCPT\x06\x06sip:me", &second(2), NORMAL]);
    radio.does("expect granted; release");
    let to_first = floor.next();
    let firsts = b"\0\0\x00\x02\x03\x00\x06\x06sip:q1\x07\x02\x00\x01";
    assert_octets(&to_first, &[b"\x81\xcc\x00\x0f", me, granted, FIRST, firsts, &second(1), NORMAL]);

    // The head declines with Floor Release, so the next is granted, and is heard.
    floor.send(&[b"\x84\xcc\x00\x05", FIRST, b"MCPT\x06\x06sip:q1", NORMAL]);
    let to_second = std::iter::repeat_with(|| floor.next()).find(|next| *next != to_first).unwrap();
    let seconds = b"\0\0\x00\x02\x02\x00\x06\x06sip:q2\x07\x02\x00\x00";
    assert_octets(&to_second, &[b"\x81\xcc\x00\x0a", me, granted, SECOND, seconds, NORMAL]);
    speak(&media, SECOND);
    radio.does("expect voice");
    let output = radio.leaves();
    assert_eq!(output.heard(), ["0x0000000a", "0x00000002"]);
    assert_eq!(output.counts(), [0; 4]);
}

#[test]
fn junk_and_foreign_datagrams_are_counted_and_change_nothing() {
    let group = own_address(239);
    let mut alice = radio(&group, "");
    let [floor, media] = Port::of_call(&group, &alice.joins());
    let [mut bob] = radios(&group, [""]);
    alice.talks_to(&mut [&mut bob]);

    // Two that are cut short, and another group's probe.
    let control = Port::open(&group, 8809);
    for datagram in [&b"\x02\x12"[..], b"\x01\x00\x06sip", b"\x01\x00\x06sip:xy"] {
        control.send(&[datagram]);
    }
    for radio in [&mut alice, &mut bob] {
        radio.0.line_with("it is of another group");
    }
    // Three that are malformed, the last a pre-emptive Floor Request that names no user.
    media.send(&[b"\x80\x60\x00"]);
    floor.send(&[b"junk"]);
    floor.send(&[b"\x80\xcc\x00\x03", TALKER, b"MCPT\x00\x02\xff\x00"]);
    // A server's Floor Idle and Floor Revoke, and another application's packet.
    floor.send(&[b"\x85\xcc\x00\x02", TALKER, b"MCPT"]);
    floor.send(&[b"\x86\xcc\x00\x03", TALKER, b"MCPT\x02\x02\x00\x04"]);
    floor.send(&[b"\x80\xcc\x00\x02", TALKER, b"PoC1"]);

    bob.does("press; expect queued").prints("in Floor Queue Position Info");
    alice.does("release");
    bob.does("expect granted").is_heard_by(&mut [&mut alice]);
    for output in [alice, bob].map(Radio::leaves) {
        assert_eq!(output.counts(), [5, 4, 0, 0], "{output:#?}");
        assert_eq!((output.names("in ignored").len(), output.names("in revoked").len()), (2, 0));
    }
}
