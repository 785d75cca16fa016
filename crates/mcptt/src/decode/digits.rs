//! A datagram on the command line.

use anyhow::Context;

/// Takes hex as tools show it: with spaces, colons or `0x`.
pub(super) fn parse(text: &str) -> anyhow::Result<Vec<u8>> {
    let groups = text.split(|c: char| c.is_whitespace() || c == ':' || c == ',');
    let digits: String = groups.map(|group| group.trim_start_matches("0x")).collect();
    hex::decode(digits)
        .ok()
        .with_context(|| format!("{text:?} is neither a file nor hex with two digits to an octet"))
}
