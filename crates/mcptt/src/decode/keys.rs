//! Opens the SRTCP in a capture. Unlike an endpoint, the decoder takes both directions and does not check for replays.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{self, Write};

use mcptt_wire::rtp::Datagram;
use mcptt_wire::srtcp::{Context, Error, Group, Key, OVERHEAD};

/// The most key IDs that are listed for datagrams that could not be opened.
const NAMED: usize = 16;

pub(crate) struct Keys {
    contexts: Vec<(u32, Context)>,
    /// The same keys as group keys, under which each radio has an MKI of its own.
    groups: Vec<(u32, Group)>,
    /// By MKI, how many datagrams could not be opened.
    refusals: BTreeMap<u32, usize>,
    /// How many more there were, under MKIs that are not listed.
    further_refusals: usize,
}

impl Keys {
    pub(crate) fn new(keys: &[Key]) -> Self {
        Self {
            contexts: keys.iter().map(|key| (key.id(), Context::new(key))).collect(),
            // Nothing is sealed here, so nothing need be random.
            groups: keys.iter().map(|key| (key.id(), Group::new(key, [0; 3]))).collect(),
            refusals: BTreeMap::new(),
            further_refusals: 0,
        }
    }

    /// The datagram in the clear, with the ID of its key if it had one. `None` for SRTCP that no key opens.
    pub(crate) fn open<'a>(&mut self, datagram: &'a [u8]) -> Option<(Cow<'a, [u8]>, Option<u32>)> {
        let mut rtcp = Vec::new();
        if let Some((id, _)) =
            self.contexts.iter().find(|(_, context)| context.peek(datagram, &mut rtcp).is_ok())
        {
            return Some((rtcp.into(), Some(*id)));
        }
        for (id, group) in &mut self.groups {
            if let Ok(opened) = group.open(datagram) {
                return Some((opened.datagram.into(), Some(*id)));
            }
        }
        let Some(id) = key_id(datagram) else { return Some((datagram.into(), None)) };
        if self.refusals.len() < NAMED || self.refusals.contains_key(&id) {
            *self.refusals.entry(id).or_default() += 1;
        } else {
            self.further_refusals += 1;
        }
        None
    }

    pub(crate) fn write_refusals(&self, out: &mut impl Write) -> io::Result<()> {
        self.refusals.iter().try_for_each(|(id, count)| {
            let is_given = self.contexts.iter().any(|(given, _)| given == id);
            let why = if is_given { Error::Forged.to_string() } else { "give it with --key".into() };
            writeln!(out, "skipped {count} SRTCP under the key {id:08x}: {why}")
        })?;
        if self.further_refusals > 0 {
            writeln!(out, "skipped {} SRTCP under further keys", self.further_refusals)?;
        }
        Ok(())
    }
}

/// The MKI of a datagram that looks like SRTCP: it has an E bit, and does not parse as plain RTCP.
fn key_id(datagram: &[u8]) -> Option<u32> {
    let [flags, .., a, b, c, d] = *datagram.last_chunk::<8>()?;
    let is_plain = mcptt_wire::packets(datagram).all(|it| it.is_ok())
        || mcptt_wire::decode(datagram).any(|it| it.is_ok());
    let is_rtcp = matches!(Datagram::classify(datagram), Datagram::Rtcp { .. });
    (is_rtcp && !is_plain && flags & 0x80 != 0 && datagram.len() >= 8 + OVERHEAD)
        .then(|| u32::from_be_bytes([a, b, c, d]))
}
