//! The group key.

use std::collections::HashSet;

use super::radio::{KEY, Radio, own_address};
use super::socket::Port;
use super::{radio, radios};

#[test]
fn only_radios_with_the_key_are_heeded_or_hear() {
    let group = own_address(239);
    let mut alice = radio(&group, &format!("--key {KEY}"));
    let [floor, media] = Port::of_call(&group, &alice.joins());
    // Bob states the crypto session ID that a group key has by default.
    let wrong_key = KEY.replace(":00", ":ff");
    let [mut bob, mut wrong] =
        radios(&group, [&format!("--key {KEY}:4"), &format!("--key {wrong_key} --priority 255")]);
    let talker = alice.talks_to(&mut [&mut bob]);
    // The voice is 63 octets of zeros, and a floor message has its name.
    assert!(!media.next().windows(8).any(|octets| octets == [0; 8]));
    assert!(!floor.next().windows(4).any(|octets| octets == b"MCPT"));

    wrong.does("press").prints("out RTP");
    alice.0.line_with("the key is wrong");
    floor.send(&[b"\x80\xcc\x00\x05\x00\x00\x00\x0aMCPT\x00\x02\xff\x00\x06\x06sip:ev"]);
    alice.0.line_with("it is not encrypted");
    let mut keyless = radio(&group, "--priority 255 --implicit-request");
    keyless.prints("out RTP");
    alice.0.line_with("it is of another group, system or key");

    bob.does("press; expect queued").prints("in Floor Queue Position Info");
    let [bob, wrong, keyless, alice] = [bob, wrong, keyless, alice].map(Radio::leaves);
    assert_eq!((bob.heard(), wrong.heard(), keyless.heard()), (vec![&talker], vec![], vec![]));
    assert_eq!(alice.names("in revoked"), [""; 0]);
    // The wrong key's three Floor Requests and Floor Taken, and the request in the clear.
    let [_, foreign, refused, _] = alice.counts();
    assert!(foreign >= 1 && refused >= 5 && wrong.counts()[2] >= 4, "{alice:#?}{wrong:#?}");
}

#[test]
fn two_runs_with_one_key_and_one_user_share_no_nonce() {
    let runs = [(); 2].map(|()| {
        let group = own_address(239);
        let mut radio = radio(&group, &format!("--key {KEY} --id alice"));
        let [floor, media] = Port::of_call(&group, &radio.joins());
        radio.does("press; expect granted");
        let voice = [(); 5].map(|()| media.next());
        radio.leaves();
        // SRTCP ends with its index and the MKI. SRTP ends with the MKI and the rollover counter.
        let control = floor.waiting().into_iter().map(|packet| {
            let (index, mki) = packet[packet.len() - 8..].split_at(4);
            [mki, &packet[4..8], index].map(hex::encode)
        });
        let voice = voice.iter().map(|packet| {
            let (mki, rollovers) = packet[packet.len() - 8..].split_at(4);
            [mki, &packet[8..12], &[rollovers, &packet[2..4]].concat()].map(hex::encode)
        });
        control.chain(voice).collect::<Vec<_>>()
    });
    // Each run has three Floor Requests, Floor Taken, Floor Release and five packets of voice.
    let all = runs.concat();
    assert_eq!(all.iter().collect::<HashSet<_>>().len(), 20, "{runs:#?}");
    // Either of the MKI and the SSRC would keep the runs apart by itself.
    for part in 0..2 {
        assert_eq!(all.iter().map(|nonce| &nonce[part]).collect::<HashSet<_>>().len(), 2, "{runs:#?}");
    }
}
