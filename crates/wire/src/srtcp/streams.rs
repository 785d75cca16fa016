//! The SSRCs under one key: which end sends with each, and what has come from the other end.
//!
//! One key may serve thousands of legs, whose packets share one count and are read in any order. So the replay window
//! is not a range of indices for each SSRC, but the latest packets of all. A packet that leaves the window raises the
//! lowest index that its SSRC accepts.

use std::collections::{BTreeSet, HashMap, VecDeque};

use super::{Error, INDICES};

/// An SSRC, and above it the half of the indices that it is used with. Nonces can collide only within one stream.
pub(super) type Stream = u64;

pub(super) fn stream_of(ssrc: u32, index: u32) -> Stream {
    u64::from(index / INDICES) << 32 | u64::from(ssrc)
}

/// The size of the window, and of each end's table of SSRCs: this, and four more for each leg.
const LEAST: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Streams {
    ours: Table<()>,
    /// The newest of our streams, which a fan-out asks for again and again.
    last_sent: Option<Stream>,
    theirs: Table<Heard>,
    /// Stream and index: as a set, and oldest first.
    window: BTreeSet<(Stream, u32)>,
    order: VecDeque<(Stream, u32)>,
    pub(super) legs: usize,
}

#[derive(Debug, Default)]
struct Heard {
    /// Every lower index has come, or is too old.
    lowest: u32,
    /// One more than the highest index that has come.
    end: u32,
}

impl Streams {
    pub(super) fn resume(sent: &[Stream], heard: &[(Stream, u32)]) -> Self {
        let mut streams = Self::default();
        for stream in sent {
            streams.ours.touch(*stream, usize::MAX);
        }
        for &(stream, end) in heard {
            *streams.theirs.touch(stream, usize::MAX) = Heard { lowest: end, end };
        }
        streams
    }

    /// What [`resume`](Self::resume) takes.
    pub(super) fn save(&self) -> (Vec<Stream>, Vec<(Stream, u32)>) {
        let heard = self.theirs.oldest_first().map(|(stream, heard)| (stream, heard.end));
        (self.ours.oldest_first().map(|(stream, ())| stream).collect(), heard.collect())
    }

    /// Takes a stream for sending. Returns whether the stream is new.
    pub(super) fn claim(&mut self, stream: Stream) -> Result<bool, Error> {
        if self.last_sent == Some(stream) {
            return Ok(false);
        } else if self.theirs.entries.contains_key(&stream) {
            return Err(Error::SharedSsrc);
        }
        let is_new = !self.ours.entries.contains_key(&stream);
        self.ours.touch(stream, self.capacity());
        self.last_sent = Some(stream);
        Ok(is_new)
    }

    pub(super) fn check(&self, stream: Stream, index: u32) -> Result<(), Error> {
        if self.ours.entries.contains_key(&stream) {
            return Err(Error::SharedSsrc);
        }
        let is_old = self.theirs.entries.get(&stream).is_some_and(|(_, heard)| index < heard.lowest);
        if is_old || self.window.contains(&(stream, index)) { Err(Error::Replayed) } else { Ok(()) }
    }

    /// Whether nothing later has been heard.
    pub(super) fn is_newest(&self, stream: Stream, index: u32) -> bool {
        self.theirs.entries.get(&stream).is_none_or(|(_, heard)| index >= heard.end)
    }

    /// Notes an authentic packet that has passed the [`check`](Self::check).
    pub(super) fn accept(&mut self, stream: Stream, index: u32) {
        let capacity = self.capacity();
        let heard = self.theirs.touch(stream, capacity);
        heard.end = heard.end.max(index + 1);
        self.window.insert((stream, index));
        self.order.push_back((stream, index));
        for (stream, index) in self.order.drain(..self.order.len().saturating_sub(capacity)) {
            self.window.remove(&(stream, index));
            if let Some((_, heard)) = self.theirs.entries.get_mut(&stream) {
                heard.lowest = heard.lowest.max(index + 1);
            }
        }
    }

    fn capacity(&self) -> usize {
        self.legs.saturating_mul(4).saturating_add(LEAST)
    }
}

/// A value for each stream, with when the stream was last used.
#[derive(Debug, Default)]
struct Table<T> {
    entries: HashMap<Stream, (u64, T)>,
    clock: u64,
}

impl<T: Default> Table<T> {
    /// Finds or adds a stream's entry. The table keeps at least the `capacity` streams that were used last, and at most
    /// twice as many.
    fn touch(&mut self, stream: Stream, capacity: usize) -> &mut T {
        if self.entries.len() / 2 >= capacity && !self.entries.contains_key(&stream) {
            let mut times: Vec<_> = self.entries.values().map(|(used, _)| *used).collect();
            let oldest_kept = *times.select_nth_unstable(self.entries.len() - capacity).1;
            self.entries.retain(|_, (used, _)| *used >= oldest_kept);
        }
        self.clock += 1;
        let (used, value) = self.entries.entry(stream).or_default();
        *used = self.clock;
        value
    }

    fn oldest_first(&self) -> impl Iterator<Item = (Stream, &T)> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_unstable_by_key(|(_, (used, _))| *used);
        entries.into_iter().map(|(stream, (_, value))| (*stream, value))
    }
}
