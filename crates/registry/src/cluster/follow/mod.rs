//! Makes this node what the store says, one revision after the other.

mod calls;
mod departures;
mod legs;
mod nodes;
mod provisioning;

use std::time::Duration;

use bytes::Bytes;
use mcptt_etcd::{Error, Revision};
use tokio::time::sleep;

pub(super) use self::departures::Departures;
use super::store::layout::{self, CallUpdate, Update};
use super::store::{Changes, Etcd};
use super::{Cluster, lock};

/// Between two attempts to watch.
const BREATH: Duration = Duration::from_millis(50);

/// Why the node acts on an update.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    /// It is what was there before the node started, and has had its events.
    Start,
    Store,
    /// It has happened on this node, and is still to be stored.
    Here,
}

/// The revision and the value of the latest change that a node has had.
pub(super) type Head = Option<(i64, Bytes)>;

impl Etcd {
    /// All that is new to this node, with the revision.
    pub(super) async fn reload(&self) -> Result<(Changes, i64, Head), Error> {
        let (revision, contents) = self.client.load(&self.watched).await?;
        let head = contents.iter().find(|it| it.key == self.key(layout::HEAD));
        let head = head.map(|it| (it.mod_revision, it.value.clone()));
        let contents = contents
            .into_iter()
            .filter_map(|it| Some((it.key.strip_prefix(&self.watched)?.into(), it.value, it.mod_revision)));
        Ok((lock(&self.mirror).reload(contents), revision, head))
    }

    /// Whether etcd's history still leads through it. After a restore, other changes come to have the same revisions.
    async fn has(&self, (revision, value): &(i64, Bytes)) -> Result<bool, Error> {
        let key = self.key(layout::HEAD);
        let mut found = self.client.get(&key).await?;
        if found.as_ref().is_some_and(|latest| latest.mod_revision > *revision) {
            found = self.client.get_at(&key, *revision).await?;
        }
        Ok(found.is_some_and(|it| it.mod_revision == *revision && it.value == value))
    }
}

impl Cluster {
    pub(super) async fn watch(self, mut head: Head) {
        loop {
            let outcome = match self.watch_once(&mut head).await {
                Err(Error::Compacted) => self.reload(&mut head).await,
                other => other,
            };
            if let Err(error) = outcome {
                tracing::debug!(%error, "the watch is lost");
                sleep(BREATH).await;
            }
        }
    }

    /// Epochs would come again, and a watch would wait in silence for the revisions to catch up.
    async fn stop_for_restore(&self) {
        self.fail(
            "etcd has lost changes that this node has followed, as after a restore; start the node again",
        );
        std::future::pending::<()>().await;
    }

    async fn watch_once(&self, head: &mut Head) -> Result<(), Error> {
        if let Some(head) = head
            && !self.etcd.has(head).await?
        {
            self.stop_for_restore().await;
        }
        let from = *self.etcd.followed.borrow() + 1;
        let mut watch = self.etcd.client.watch(&self.etcd.watched, from).await?;
        loop {
            for Revision { number, changes } in watch.next().await? {
                let own = |(key, value): (String, _)| {
                    Some((key.strip_prefix(&self.etcd.watched)?.to_owned(), value))
                };
                let changes: Vec<_> = changes.into_iter().filter_map(own).collect();
                if let Some((_, value)) = changes.iter().find(|(key, _)| key == layout::HEAD) {
                    *head = value.clone().map(|value| (number, value));
                }
                let _following = self.following.write().await;
                let changes = lock(&self.etcd.mirror).advance(Revision { number, changes });
                self.follow(read_leniently(changes), number, Cause::Store).await;
            }
        }
    }

    async fn reload(&self, head: &mut Head) -> Result<(), Error> {
        tracing::info!("etcd has compacted changes that this node had not seen; reading everything again");
        let (changes, revision, latest) = self.etcd.reload().await?;
        let (_following, update) = (self.following.write().await, read_leniently(changes));
        let has_gone_back = |(id, call): (_, &CallUpdate)| {
            let known = self.state().calls.get(id).and_then(|record| record.owner.clone());
            known
                .zip(call.owner.as_ref())
                .is_some_and(|(known, new)| known.call == new.call && new.epoch < known.epoch)
        };
        if update.calls.iter().any(has_gone_back) {
            self.stop_for_restore().await;
        }
        self.follow(update, revision, Cause::Store).await;
        *head = latest;
        Ok(())
    }

    /// The caller holds [`following`](super::Shared::following).
    pub(super) async fn follow(&self, mut update: Update, revision: i64, cause: Cause) {
        self.peers.note_revision(revision);
        let (mut calls, has_nodes) =
            (std::mem::take(&mut update.calls), !update.nodes.is_empty() || !update.live.is_empty());
        self.follow_nodes(&mut update, cause);
        // At the start the links wait for the calls, or a controller would be told that their members have gone.
        if has_nodes && cause != Cause::Start {
            self.link().await;
        }
        if !update.groups.is_empty() {
            self.state().regrouped = revision;
        }
        // After a reload, new rules must meet the participants as they are now.
        let with_rules = self.follow_provisioning(update).await;
        for id in &with_rules {
            calls.entry(id.clone()).or_default();
        }
        for (id, call) in calls {
            self.follow_call(&id, call, cause, with_rules.contains(&id)).await;
        }
        self.etcd.followed.send_replace(revision);
    }
}

/// What cannot be read must not stop the calls that run.
fn read_leniently(changes: Changes) -> Update {
    let mut update = Update::default();
    for (key, value) in changes {
        if let Err(problem) = update.add(&key, value.as_deref()) {
            tracing::error!(key, problem, "a key in etcd is passed over");
        }
    }
    update
}
