//! A client and an off-network radio whose SRTCP and SRTP are libsrtp's, and whose key derivation is Python's.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::srtcp::{Group, Key};
use serde_json::json;

use crate::support::{Process, Server, checkout, run};

/// RFC 3830 4.1.3 with HMAC-SHA-256: the master key and salt for a key, its ID, its RAND and its CS-ID.
const DERIVE: &str = "
import hmac, sys
key, key_id, rand, cs_id = map(bytes.fromhex, sys.argv[1:])
def prf(constant):
    label = bytes.fromhex(constant) + cs_id + key_id + rand
    return hmac.digest(key, hmac.digest(key, label, 'sha256') + label, 'sha256')
print((prf('2AD01C64')[:16] + prf('39A2C14B')[:12]).hex(), end='')";

/// A key and its RAND.
fn secrets() -> [String; 2] {
    [(); 2].map(|()| format!("{:032x}", fastrand::u128(..)))
}

/// Builds the peer in `folder`. `key` has the arguments of [`DERIVE`].
fn start_peer(folder: &Path, key @ [_, id, ..]: [&str; 4]) -> Process {
    let source = checkout().join("tests/outside-tools/srtp_peer.c");
    let program = folder.join("peer");
    run(Command::new("cc")
        .args(["-Wall", "-Wextra", "-Werror", "-o"])
        .args([&program, &source])
        .arg("-lsrtp2"));
    let master = run(Command::new("python3").args(["-c", DERIVE]).args(key));
    Process::start(Command::new(program).args([&master, id]))
}

fn ask(peer: &mut Process, operation: char, packet: &[u8]) -> Result<Vec<u8>, String> {
    writeln!(peer.child.stdin.as_mut().unwrap(), "{operation} {}", hex::encode(packet)).unwrap();
    let answer = peer.line_with("= ");
    hex::decode(&answer[2..]).map_err(|_| answer)
}

#[test]
fn libsrtp_takes_the_floor_and_hears_the_server_also_after_a_restart() {
    let id = "2badcafe";
    let [key, rand] = secrets();
    let folder = tempfile::tempdir().unwrap();
    let peer = &mut start_peer(folder.path(), [&key, id, &rand, "06"]);

    let mut server = Server::with_lasting_ports(&[]);
    server.create("c");
    let alice = server.join("c", "alice", &json!({"key": {"id": id, "key": key, "rand": rand}}));
    let _bob = server.join("c", "bob", &json!({}));
    let gets = |peer: &mut Process, kind| {
        let packet = alice.receive(&alice.floor);
        let rtcp = ask(peer, 'u', &packet).unwrap();
        assert!(
            matches!(mcptt_wire::decode(&rtcp).next(), Some(Ok(mcptt_wire::Message::Floor(it))) if it.kind == kind)
        );
        assert!(ask(peer, 'u', &packet).is_err(), "libsrtp takes a replay");
    };
    for _ in 0..2 {
        gets(peer, Kind::Idle);
        for (kind, answer) in [(Kind::Request, Kind::Granted), (Kind::Release, Kind::Idle)].repeat(5) {
            // A receiver report comes first, as RFC 3550 has it.
            let report = [[0x80, 201, 0, 1], alice.ssrc.to_be_bytes()].concat();
            let compound = [report, Message::new(kind, alice.ssrc).encode().unwrap()].concat();
            alice.floor.send(&ask(peer, 'p', &compound).unwrap()).unwrap();
            gets(peer, answer);
        }
        server = server.restart(&[]);
    }
}

#[test]
fn libsrtp_opens_the_floor_control_and_the_voice_of_a_radio_under_a_group_key() {
    let [key, rand] = secrets();
    let group_key = Key::parse(&format!("0badcafe:{key}:{rand}"), Key::GROUP).unwrap();
    let mut radio = Group::new(&group_key, [0x0111_1111, 0x3456_789a, 0x2345_6789]);
    let folder = tempfile::tempdir().unwrap();
    // The radio's own key has the group key's ID, XORed with the radio's first random number.
    let peer = &mut start_peer(folder.path(), [&key, "0abcdbef", &rand, "04"]);

    for kind in [Kind::Request, Kind::Taken, Kind::Release] {
        let ours = Message::new(kind, 7).encode().unwrap();
        let sealed = radio.seal(&ours).unwrap();
        assert_eq!(ask(peer, 'u', &sealed), Ok(ours));
        assert!(ask(peer, 'u', &sealed).is_err(), "libsrtp takes a replay");
        let theirs = Message::new(kind, 8).encode().unwrap();
        assert_eq!(radio.open(&ask(peer, 'p', &theirs).unwrap()).unwrap().datagram, theirs);
    }
    // libsrtp counts the rollover by itself. The packets have a CSRC, a header extension, and padding.
    for text in [
        "80e0fffe 00000140 00000007 766f696365",
        "8160ffff 00000280 00000007 00000009 766f696365",
        "90600000 000003c0 00000007 bede0001 10ff0000 766f696365",
        "a0600001 00000500 00000007 766f696365 000003",
    ] {
        let voice = hex::decode(text.replace(' ', "")).unwrap();
        let sealed = radio.seal(&voice).unwrap();
        assert_eq!(ask(peer, 'v', &sealed), Ok(voice), "{text}");
        assert!(ask(peer, 'v', &sealed).is_err(), "libsrtp takes a replay");
    }
}
