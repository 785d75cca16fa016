//! The SSRCs under one key: which end sends with each, and what has come from the other end's.
//!
//! One key may serve thousands of legs, whose packets share one count and are read in any order. So the replay window
//! is not a range of indices for each SSRC, but the latest packets of all. What leaves it raises its SSRC's floor.

use std::collections::{BTreeSet, HashMap, VecDeque};

use super::Error;

/// The size of the window, and of each end's table of SSRCs: this, and four more for each leg.
const LEAST: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Streams {
    ours: Table<()>,
    /// The newest of those, which a fan-out asks for again and again.
    last_sent: Option<u32>,
    theirs: Table<Heard>,
    /// SSRC and index: as a set, and oldest first.
    window: BTreeSet<(u32, u32)>,
    order: VecDeque<(u32, u32)>,
    pub(super) legs: usize,
}

#[derive(Debug, Default)]
struct Heard {
    /// Every lower index has come, or is too old.
    floor: u32,
    /// One more than the highest that has come.
    end: u32,
}

impl Streams {
    pub(super) fn resume(sent: &[u32], heard: &[(u32, u32)]) -> Self {
        let mut streams = Self::default();
        for ssrc in sent {
            streams.ours.touch(*ssrc, usize::MAX);
        }
        for &(ssrc, end) in heard {
            *streams.theirs.touch(ssrc, usize::MAX) = Heard { floor: end, end };
        }
        streams
    }

    /// What [`resume`](Self::resume) takes.
    pub(super) fn save(&self) -> (Vec<u32>, Vec<(u32, u32)>) {
        let heard = self.theirs.oldest_first().map(|(ssrc, heard)| (ssrc, heard.end));
        (self.ours.oldest_first().map(|(ssrc, ())| ssrc).collect(), heard.collect())
    }

    /// Takes an SSRC for sending. Returns whether it is new.
    pub(super) fn claim(&mut self, ssrc: u32) -> Result<bool, Error> {
        if self.last_sent == Some(ssrc) {
            return Ok(false);
        } else if self.theirs.entries.contains_key(&ssrc) {
            return Err(Error::SharedSsrc);
        }
        let is_new = !self.ours.entries.contains_key(&ssrc);
        self.ours.touch(ssrc, self.capacity());
        self.last_sent = Some(ssrc);
        Ok(is_new)
    }

    pub(super) fn check(&self, ssrc: u32, index: u32) -> Result<(), Error> {
        if self.ours.entries.contains_key(&ssrc) {
            return Err(Error::SharedSsrc);
        }
        let is_old = self.theirs.entries.get(&ssrc).is_some_and(|(_, heard)| index < heard.floor);
        if is_old || self.window.contains(&(ssrc, index)) { Err(Error::Replayed) } else { Ok(()) }
    }

    /// Notes an authentic packet that has passed the [`check`](Self::check).
    pub(super) fn accept(&mut self, ssrc: u32, index: u32) {
        let capacity = self.capacity();
        let heard = self.theirs.touch(ssrc, capacity);
        heard.end = heard.end.max(index + 1);
        self.window.insert((ssrc, index));
        self.order.push_back((ssrc, index));
        for (ssrc, index) in self.order.drain(..self.order.len().saturating_sub(capacity)) {
            self.window.remove(&(ssrc, index));
            self.theirs.entries.entry(ssrc).and_modify(|(_, heard)| heard.floor = heard.floor.max(index + 1));
        }
    }

    fn capacity(&self) -> usize {
        self.legs.saturating_mul(4).saturating_add(LEAST)
    }
}

/// Something for each SSRC, with when that was last used.
#[derive(Debug, Default)]
struct Table<T> {
    entries: HashMap<u32, (u64, T)>,
    clock: u64,
}

impl<T: Default> Table<T> {
    /// It keeps at least the `capacity` that were used last, and at most twice as many.
    fn touch(&mut self, ssrc: u32, capacity: usize) -> &mut T {
        if self.entries.len() / 2 >= capacity && !self.entries.contains_key(&ssrc) {
            let mut times: Vec<_> = self.entries.values().map(|(used, _)| *used).collect();
            let oldest_kept = *times.select_nth_unstable(self.entries.len() - capacity).1;
            self.entries.retain(|_, (used, _)| *used >= oldest_kept);
        }
        self.clock += 1;
        let (used, value) = self.entries.entry(ssrc).or_default();
        *used = self.clock;
        value
    }

    fn oldest_first(&self) -> impl Iterator<Item = (u32, &T)> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_unstable_by_key(|(_, (used, _))| *used);
        entries.into_iter().map(|(ssrc, (_, value))| (*ssrc, value))
    }
}
