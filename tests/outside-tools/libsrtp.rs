//! A client whose SRTCP is libsrtp's, and whose key derivation is Python's.

use std::io::Write;
use std::process::Command;

use mcptt_wire::mcpt::{Kind, Message};
use serde_json::json;

use crate::support::{Process, Server, checkout, run};

/// RFC 3830 4.1.3 with HMAC-SHA-256: the master key and salt for a key, its ID and its RAND.
const DERIVE: &str = "
import hmac, sys
key, key_id, rand = map(bytes.fromhex, sys.argv[1:])
def prf(constant):
    label = bytes.fromhex(constant) + bytes([6]) + key_id + rand
    return hmac.digest(key, hmac.digest(key, label, 'sha256') + label, 'sha256')
print((prf('2AD01C64')[:16] + prf('39A2C14B')[:12]).hex(), end='')";

fn ask(peer: &mut Process, operation: char, packet: &[u8]) -> Result<Vec<u8>, String> {
    writeln!(peer.child.stdin.as_mut().unwrap(), "{operation} {}", hex::encode(packet)).unwrap();
    let answer = peer.line_with("= ");
    hex::decode(&answer[2..]).map_err(|_| answer)
}

#[test]
fn libsrtp_takes_the_floor_and_hears_the_server_also_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (source, program) = (checkout().join("tests/outside-tools/srtp_peer.c"), folder.path().join("peer"));
    run(Command::new("cc")
        .args(["-Wall", "-Wextra", "-Werror", "-o"])
        .args([&program, &source])
        .arg("-lsrtp2"));
    let (id, [key, rand]) = ("2badcafe", [(); 2].map(|()| format!("{:032x}", fastrand::u128(..))));
    let master = run(Command::new("python3").args(["-c", DERIVE, &key, id, &rand]));
    let peer = &mut Process::start(Command::new(program).args([&master, id]));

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
