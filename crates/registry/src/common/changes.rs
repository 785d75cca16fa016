//! Tells call control what it must look at again. Unlike events, nothing of this is ever lost: changes merge.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::Notify;

use super::lock;
use crate::model::Id;

/// What has changed since the last look. Each set names an entry once, which bounds its size.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Changed {
    /// The calls that have ended, lost a participant or perhaps a broadcaster, or got new settings. With each call
    /// are the bearers that it has been unmapped from.
    pub calls: BTreeMap<Id, BTreeSet<String>>,
    /// The calls in which a participant has joined or changed. A call that is in `calls` may be left out here.
    pub joins: BTreeSet<Id>,
    /// The groups that have got a new call, or have been removed.
    pub group_ids: BTreeSet<Id>,
    /// The former URIs of the groups that have been replaced or removed.
    pub groups: BTreeSet<String>,
    /// The former MCPTT IDs and public user identities of the users that have been changed or removed.
    pub users: BTreeSet<String>,
    /// The TMGIs of the bearers that have been added, replaced or removed.
    pub bearers: BTreeSet<String>,
}

/// One reader of the changes.
#[derive(Debug)]
pub struct Changes(Arc<Watcher>);

#[derive(Debug, Default)]
struct Watcher {
    changed: Mutex<Changed>,
    any: Notify,
}

impl Changes {
    /// Waits for a change, and returns all since the last call.
    pub async fn next(&mut self) -> Changed {
        self.0.any.notified().await;
        std::mem::take(&mut lock(&self.0.changed))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Watchers(Mutex<Vec<Weak<Watcher>>>);

impl Watchers {
    pub(crate) fn subscribe(&self) -> Changes {
        let watcher = Arc::default();
        lock(&self.0).push(Arc::downgrade(&watcher));
        Changes(watcher)
    }

    pub(crate) fn tell(&self, change: impl Fn(&mut Changed)) {
        lock(&self.0).retain(|watcher| {
            let Some(watcher) = watcher.upgrade() else { return false };
            change(&mut lock(&watcher.changed));
            watcher.any.notify_one();
            true
        });
    }

    pub(crate) fn tell_of_call(&self, call: &Id) {
        self.tell(|changed| _ = changed.calls.entry(call.clone()).or_default());
    }

    pub(crate) fn tell_of_join(&self, call: &Id) {
        self.tell(|changed| _ = changed.joins.insert(call.clone()));
    }
}
