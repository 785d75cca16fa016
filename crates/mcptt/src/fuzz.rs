//! The fuzzer's way to the parsers that are private to this crate. Errors are dropped: only a panic is a finding.

use std::io;

use mcptt_wire::srtcp::Key;

use crate::config::{self, Settings};
use crate::decode::{self, Keys};
use crate::simulation::Step;

/// Reads a configuration file, with variables over it.
pub fn config(file: &[u8], variables: Vec<(String, String)>) {
    drop(Settings::from_sources("mcptt.toml", file, variables));
}

/// Reads an argument as a script, as a datagram in hex, and as a token.
pub fn argument(text: &str) {
    _ = (Step::parse_all(text), decode::parse_hex(text), config::token::checked(text));
}

/// Reads a capture file, and opens the SRTCP in it.
pub fn capture(file: &[u8], key: Key) {
    let mut keys = Keys::new(&[key]);
    drop(decode::capture::read(file, |packet| {
        drop(format!("{:.3} {} {} {:?}", packet.time, packet.from, packet.to, keys.open(packet.payload)));
        keys.write_refusals(&mut io::sink())
    }));
}
