//! The servers that the radios talk to: one, or several nodes of a cluster.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Api, delete};

pub(super) struct Nodes<'a> {
    /// Never empty.
    apis: Vec<&'a dyn Api>,
    /// The node that last deleted something. It is asked first, so that a node that hangs is not waited for each time.
    answering: AtomicUsize,
}

impl<'a> Nodes<'a> {
    pub(super) fn new(first: &'a dyn Api, others: &[&'a dyn Api]) -> Self {
        Self { apis: [&[first], others].concat(), answering: AtomicUsize::new(0) }
    }

    pub(super) fn are_several(&self) -> bool {
        self.apis.len() > 1
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &'a dyn Api> {
        self.apis.iter().copied()
    }

    /// The node for this turn of a round robin.
    pub(super) fn at(&self, turn: usize) -> &'a dyn Api {
        self.apis[turn % self.apis.len()]
    }

    pub(super) fn are_same(&self, turn: usize, other: usize) -> bool {
        turn % self.apis.len() == other % self.apis.len()
    }

    /// Deletes a resource through the first node that succeeds. If all fail, returns the last error.
    pub(super) fn delete(&self, path: &str) -> io::Result<()> {
        let first = self.answering.load(Ordering::Relaxed);
        let mut outcome = Ok(());
        for turn in first..first + self.apis.len() {
            outcome = delete(self.at(turn), path);
            if outcome.is_ok() {
                self.answering.store(turn % self.apis.len(), Ordering::Relaxed);
                break;
            }
        }
        outcome
    }
}
