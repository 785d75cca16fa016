//! What the codec costs, beside a copy of the same octets.

use divan::{Bencher, black_box};
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message, Profile};
use mcptt_wire::{decode, rtp, srtcp};

fn main() {
    divan::main();
}

fn floor_taken() -> Message {
    Message::new(Kind::Taken, 1)
        .with(Field::GrantedPartyIdentity("sip:alice@example.org".into()))
        .with(Field::PermissionToRequest(true))
        .with(Field::MessageSequenceNumber(7))
        .with(Field::FloorIndicator(FloorIndicator::NORMAL))
        .with(Field::Ssrc(2))
}

fn encoded(message: &Message) -> Vec<u8> {
    message.encode().expect("the message is valid")
}

#[divan::bench]
fn copy_floor_taken(bencher: Bencher) {
    let datagram = encoded(&floor_taken());
    bencher.bench(|| black_box(&datagram).clone());
}

#[divan::bench]
fn encode_floor_taken(bencher: Bencher) {
    let message = floor_taken();
    bencher.bench(|| black_box(&message).encode());
}

#[divan::bench]
fn decode_floor_taken(bencher: Bencher) {
    let datagram = encoded(&floor_taken());
    bencher.bench(|| decode(black_box(&datagram)).next());
}

#[divan::bench]
fn decode_floor_request(bencher: Bencher) {
    let datagram = encoded(&Message::new(Kind::Request, 2).with(Field::FloorPriority(5)));
    bencher.bench(|| decode(black_box(&datagram)).next());
}

#[divan::bench]
fn adapt_floor_taken_to_rel13(bencher: Bencher) {
    let datagram = encoded(&floor_taken());
    bencher.bench(|| Profile::Rel13.adapt_datagram(black_box(&datagram)).len());
}

#[divan::bench]
fn seal_floor_taken(bencher: Bencher) {
    let key = srtcp::Key::new(1, [2; 16], [3; 16], srtcp::Key::UNICAST);
    let (datagram, mut context, mut out) = (encoded(&floor_taken()), srtcp::Context::new(&key), Vec::new());
    bencher.bench_local(|| {
        out.clear();
        context.seal(black_box(&datagram), &mut out)
    });
}

#[divan::bench]
fn classify_voice(bencher: Bencher) {
    let header = rtp::Header { marker: false, payload_type: 104, sequence: 1, timestamp: 320, ssrc: 2 };
    let datagram = [&header.to_bytes()[..], &[0; 63]].concat();
    bencher.bench(|| rtp::Datagram::classify(black_box(&datagram)));
}
