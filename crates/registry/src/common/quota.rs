//! Holds a node to `limits.participants`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::Error;

/// Counts the participants that the node serves, with those that are joining.
#[derive(Debug)]
pub(crate) struct Quota {
    taken: Arc<AtomicUsize>,
    limit: usize,
}

/// One participant's share of the quota. Dropping it gives the share back.
#[derive(Debug)]
pub(crate) struct Permit(Arc<AtomicUsize>);

impl Quota {
    pub(super) fn new(limit: usize) -> Self {
        Self { taken: Arc::default(), limit }
    }

    pub(super) fn take(&self) -> Result<Permit, Error> {
        let next = |taken: usize| (taken < self.limit).then_some(taken + 1);
        let taken = self.taken.fetch_update(Ordering::Relaxed, Ordering::Relaxed, next);
        taken
            .map(|_| Permit(Arc::clone(&self.taken)))
            .map_err(|_| Error::at_limit(self.limit, "participants"))
    }

    /// For a participant that is stored already, perhaps under a higher limit.
    pub(crate) fn take_regardless(&self) -> Permit {
        self.taken.fetch_add(1, Ordering::Relaxed);
        Permit(Arc::clone(&self.taken))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
