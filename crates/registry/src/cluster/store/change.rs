//! A change as etcd is to have it, with the conditions of its commit.

use bytes::Bytes;
use serde::Serialize;

use super::layout::{self, CallDoc};
use super::mirror::Changes;
use crate::model::Id;
use crate::store::Batch;

#[derive(Debug, Default)]
pub(crate) struct Change {
    /// The keys that must not have changed since the plan, besides the key of the change's scope.
    pub(crate) unchanged: Vec<String>,
    /// The keys that must exist.
    pub(crate) present: Vec<String>,
    /// The few keys that other changes have conditions on. They are written at the commit, even in a bulk.
    pub(crate) first: Changes,
    pub(crate) rest: Changes,
    /// The prefixes under which every key is deleted.
    pub(crate) erased: Vec<String>,
}

impl Change {
    /// A change of a call that must exist, and is to have this document.
    pub(crate) fn of_call(id: &Id, doc: &CallDoc) -> Self {
        let mut change = Self { present: vec![layout::call(id)], ..Self::default() };
        change.put_first(layout::call(id), doc);
        change
    }

    pub(crate) fn ending(id: &Id) -> Self {
        Self { present: vec![layout::call(id)], erased: vec![layout::call_prefix(id)], ..Self::default() }
    }

    pub(crate) fn put_first(&mut self, key: String, document: &impl Serialize) {
        self.first.insert(key, Some(layout::write(document)));
    }

    pub(crate) fn put(&mut self, key: String, document: Option<&impl Serialize>) {
        self.rest.insert(key, document.map(layout::write));
    }

    pub(crate) fn of_batch(batch: &Batch) -> Self {
        let rest = batch.changes().map(|(key, value)| (key.into(), value.map(Bytes::copy_from_slice)));
        Self { rest: rest.collect(), ..Self::default() }
    }
}
