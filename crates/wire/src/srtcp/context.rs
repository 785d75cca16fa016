//! One end's state under one key.
//!
//! A nonce is an SSRC and an index. All that this end sends takes its index from one count, whatever the SSRC, and the
//! two ends never send with the same SSRC in the same half of the indices. So no nonce is used twice.

use std::fmt;

use super::session::{Session, ssrc_of};
use super::streams::{Streams, stream_of};
use super::{Error, INDICES, Key};

/// Seals what one end sends under a key, and opens what it receives.
pub struct Context {
    session: Session,
    next_index: u32,
    limit: u32,
    streams: Streams,
    revision: u64,
    share: Option<Share>,
}

/// One node's part of the nonces of a key that other nodes may seal with too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Share {
    /// No other process ever seals with this SSRC, so its packets need no [limit](Context::set_limit).
    pub ssrc: u32,
    /// Below [`COUNT`](Self::COUNT). With any other SSRC the node uses only this part of the indices.
    pub part: u8,
}

impl Share {
    /// How many parts there are.
    pub const COUNT: u8 = 64;
    /// How many indices each part has.
    pub const INDICES: u32 = INDICES / Self::COUNT as u32;
}

/// What must outlast a [`Context`] if its key may be used again.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Memory {
    /// No packet has been sent with this index or above.
    pub next_index: u32,
    /// The SSRCs that this end has sent with, oldest first. Bit 32 is set for the upper half of the indices.
    pub sent: Vec<u64>,
    /// The SSRCs of the other end, each with one more than its highest index.
    pub heard: Vec<(u64, u32)>,
}

impl Context {
    /// For a key that has never been used with any of the SSRCs that this end will send with.
    pub fn new(key: &Key) -> Self {
        Self { limit: INDICES, ..Self::resume(key, &Memory { next_index: 1, ..Memory::default() }) }
    }

    /// For a key that may have been used before. Nothing is sealed until there is a [limit](Self::set_limit).
    pub fn resume(key: &Key, Memory { next_index, sent, heard }: &Memory) -> Self {
        let session = Session::new(key.session(), key.id());
        let streams = Streams::resume(sent, heard);
        Self { session, next_index: *next_index, limit: 0, streams, revision: 0, share: None }
    }

    /// Appends the protected form of an RTCP datagram to `out`. Each call takes a new index, also for a repeat.
    pub fn seal(&mut self, rtcp: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        self.seal_from(0, rtcp, out)
    }

    /// Like [`seal`](Self::seal), but in the upper half of the indices, for a packet whose SSRC a third party has
    /// chosen. The other end may have sent with that SSRC, unheard or long ago.
    pub fn seal_relayed(&mut self, rtcp: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        self.seal_from(INDICES, rtcp, out)
    }

    fn seal_from(&mut self, start: u32, rtcp: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        let header = *rtcp.first_chunk().ok_or(Error::NotRtcp)?;
        let (offset, limit) = match self.share {
            None => (0, self.limit),
            Some(share) if start == 0 && share.ssrc == ssrc_of(header) => (0, INDICES),
            Some(share) => {
                (u32::from(share.part % Share::COUNT) * Share::INDICES, self.limit.min(Share::INDICES))
            }
        };
        if self.next_index >= limit {
            return Err(Error::Exhausted);
        }
        let index = start + offset + self.next_index;
        self.revision += u64::from(self.streams.claim(stream_of(ssrc_of(header), index))?);
        self.next_index += 1;
        self.session.seal(index, rtcp, out)
    }

    /// Replaces `out` with the RTCP in a packet that is authentic and new. A refused packet changes no state.
    pub fn open(&mut self, packet: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        let (ssrc, index) = self.session.open(packet, out)?;
        self.streams.check(stream_of(ssrc, index), index)?;
        self.streams.accept(stream_of(ssrc, index), index);
        self.revision += 1;
        Ok(())
    }

    /// Like [`open`](Self::open), but changes no state, and refuses a packet that a later packet has overtaken.
    pub fn peek(&self, packet: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        let (stream, index) =
            self.session.open(packet, out).map(|(ssrc, index)| (stream_of(ssrc, index), index))?;
        self.streams.check(stream, index)?;
        self.streams.is_newest(stream, index).then_some(()).ok_or(Error::Replayed)
    }

    /// Widens the replay window and the tables of SSRCs for a key that this many legs share.
    pub fn set_legs(&mut self, legs: usize) {
        self.streams.legs = legs;
    }

    /// Allows the indices below `limit`. Call this once the limit is stored, and so outlasts the context.
    pub fn set_limit(&mut self, limit: u32) {
        self.limit = limit.min(INDICES);
    }

    /// Restricts the context to the nonces of one node among several.
    pub fn set_share(&mut self, share: Option<Share>) {
        self.share = share;
    }

    /// The index of the next packet.
    pub fn next_index(&self) -> u32 {
        self.next_index
    }

    /// How many packets may still be sealed.
    pub fn reserve(&self) -> u32 {
        self.limit.saturating_sub(self.next_index)
    }

    /// Grows whenever the SSRCs in the [`memory`](Self::memory) change.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// What this end has sent and received so far.
    pub fn memory(&self) -> Memory {
        let (sent, heard) = self.streams.save();
        Memory { next_index: self.next_index, sent, heard }
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Context").field("next_index", &self.next_index).finish_non_exhaustive()
    }
}
