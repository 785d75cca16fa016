//! How much a node takes on.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::Error;

pub(crate) const MAX_GROUPS: usize = 50_000;
pub(crate) const MAX_USERS: usize = 500_000;

/// Each takes two sockets.
pub(crate) const MAX_BEARERS: usize = 4096;

/// They hold for what is new. What was stored under higher ones is restored all the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// On the node.
    pub calls: usize,
    /// In all of them.
    pub participants: usize,
    /// In one, up to [`LARGEST_CALL`](Self::LARGEST_CALL).
    pub participants_per_call: usize,
    /// The octets of an MCPTT ID, a group ID or an alias. A floor message cannot carry over 255.
    pub uri_bytes: usize,
}

impl Limits {
    /// The most that one request can create a call with.
    pub const LARGEST_CALL: usize = 65_535;
}

impl Default for Limits {
    fn default() -> Self {
        Self { calls: 50_000, participants: 500_000, participants_per_call: 30_000, uri_bytes: 255 }
    }
}

/// The count of the node's participants, with those that are joining.
#[derive(Debug, Default)]
pub(crate) struct Seats(Arc<AtomicUsize>);

/// One of them. It is given back by being dropped.
#[derive(Debug)]
pub(crate) struct Seat(Arc<AtomicUsize>);

impl Seats {
    /// All or none.
    pub(crate) fn take(&self, count: usize, limit: usize) -> Result<Vec<Seat>, Error> {
        let fits = |taken: usize| Some(taken + count).filter(|all| *all <= limit || count == 0);
        let taken = self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits);
        taken.map_err(|_| Error::at_limit(limit, "participants"))?;
        Ok((0..count).map(|_| Seat(Arc::clone(&self.0))).collect())
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
