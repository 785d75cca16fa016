//! What is asked of etcd, and what it answers.

use std::time::Duration;

use bytes::Bytes;

/// A lease, whose keys are deleted when it ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lease {
    /// The lease's ID, which is never 0.
    pub id: i64,
    /// The time to live as granted: whole seconds, and no less than etcd's minimum.
    pub ttl: Duration,
}

/// A key as stored.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyValue {
    /// The key, in which bytes that are not UTF-8 are replaced.
    pub key: String,
    /// The value, in an allocation of its own, so that keeping it does not keep a whole answer in memory.
    pub value: Bytes,
    /// The revision that last wrote the key.
    pub mod_revision: i64,
    /// The key's lease, or 0 for none.
    pub lease: i64,
}

/// A condition of a transaction.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Compare {
    /// The key does not exist.
    Absent(String),
    /// The key exists.
    Present(String),
    /// The key was last written at this revision or before, or does not exist.
    UnchangedSince(String, i64),
    /// The key was last written at exactly this revision.
    ModifiedAt(String, i64),
}

/// A write of a transaction. etcd refuses one that puts a key twice, or both puts and deletes it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Op {
    /// Sets a key, and takes it off any lease.
    Put(String, Bytes),
    /// Sets a key that ends with this lease.
    PutLeased(String, Bytes, i64),
    /// Deletes a key, if it exists.
    Delete(String),
    /// Deletes every key with this prefix.
    DeletePrefix(String),
}

/// All that one revision changed under a watched prefix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Revision {
    /// The revision's number, which rises with every write to the store.
    pub number: i64,
    /// Each key with its new value, or `None` if it was deleted.
    pub changes: Vec<(String, Option<Bytes>)>,
}
