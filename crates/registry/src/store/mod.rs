//! Where the registry outlasts the process: a map from keys to documents, changed in batches.

mod embedded;
pub(crate) mod format;
mod journal;

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

pub use self::embedded::Embedded;
pub use self::format::Snapshot;
pub(crate) use self::journal::{Attempt, Journal};

/// Every key of a store, with its value.
pub type Contents = BTreeMap<String, Vec<u8>>;

/// A key-value store. It knows nothing of what the documents mean, and its methods may block.
pub trait Store: Send + std::fmt::Debug {
    /// Reads everything, and changes nothing.
    fn load(&mut self) -> io::Result<Contents>;

    /// Makes all of a batch durable, or none of it. After a failure it may be called again.
    fn commit(&mut self, batch: &Batch) -> io::Result<()>;
}

/// Changes that belong together. A later change of a key replaces an earlier one.
#[derive(Debug, Clone, Default)]
pub struct Batch(BTreeMap<String, Option<Arc<[u8]>>>);

impl Batch {
    /// Each key with its new value, or with `None` if it is to be deleted.
    pub fn changes(&self) -> impl Iterator<Item = (&str, Option<&[u8]>)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_deref()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn append(&mut self, later: Self) {
        self.0.extend(later.0);
    }
}

/// A store that keeps nothing.
#[derive(Debug, Clone, Copy)]
pub struct Volatile;

impl Store for Volatile {
    fn load(&mut self) -> io::Result<Contents> {
        Ok(Contents::new())
    }

    fn commit(&mut self, _: &Batch) -> io::Result<()> {
        Ok(())
    }
}

fn damaged(problem: impl std::fmt::Display) -> io::Error {
    let problem = format!("it is damaged ({problem}); restore a backup, or move it away");
    io::Error::new(io::ErrorKind::InvalidData, problem)
}
