//! Makes this node what the store says, one revision after the other.

mod calls;
mod legs;
mod nodes;
mod provisioning;

use std::time::Duration;

use mcptt_etcd::{Error, Revision};
use tokio::time::sleep;

use super::store::layout::{self, Update};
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

impl Etcd {
    /// All that is new to this node, with the revision, and that of the latest change.
    pub(super) async fn reload(&self) -> Result<(Changes, i64, i64), Error> {
        let (revision, contents) = self.client.load(&self.watched).await?;
        let head =
            contents.iter().find(|it| it.key == self.key(layout::HEAD)).map_or(0, |it| it.mod_revision);
        let contents = contents
            .into_iter()
            .filter_map(|it| Some((it.key.strip_prefix(&self.watched)?.into(), it.value, it.mod_revision)));
        Ok((lock(&self.mirror).reload(contents), revision, head))
    }
}

impl Cluster {
    /// `head` is the revision of the latest change that the node has had.
    pub(super) async fn watch(self, mut head: i64) {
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

    async fn watch_once(&self, head: &mut i64) -> Result<(), Error> {
        // Epochs would come again, and a watch would wait in silence for the revisions to catch up.
        if self.etcd.client.get(&self.etcd.key(layout::HEAD)).await?.map_or(0, |it| it.mod_revision) < *head {
            self.fail(
                "etcd has lost changes that this node has followed, as after a restore; start the node again",
            );
            std::future::pending::<()>().await;
        }
        let from = *self.etcd.followed.borrow() + 1;
        let mut watch = self.etcd.client.watch(&self.etcd.watched, from).await?;
        loop {
            for Revision { number, changes } in watch.next().await? {
                let own = |(key, value): (String, _)| {
                    Some((key.strip_prefix(&self.etcd.watched)?.to_owned(), value))
                };
                let changes: Vec<_> = changes.into_iter().filter_map(own).collect();
                if changes.iter().any(|(key, _)| key == layout::HEAD) {
                    *head = number;
                }
                let _following = self.following.write().await;
                let changes = lock(&self.etcd.mirror).advance(Revision { number, changes });
                self.follow(read_leniently(changes), number, Cause::Store).await;
            }
        }
    }

    async fn reload(&self, head: &mut i64) -> Result<(), Error> {
        tracing::info!("etcd has compacted changes that this node had not seen; reading everything again");
        let (changes, revision, latest) = self.etcd.reload().await?;
        let _following = self.following.write().await;
        self.follow(read_leniently(changes), revision, Cause::Store).await;
        *head = latest;
        Ok(())
    }

    /// The caller holds [`following`](super::Shared::following).
    pub(super) async fn follow(&self, mut update: Update, revision: i64, cause: Cause) {
        self.peers.note_revision(revision);
        let (calls, has_nodes) =
            (std::mem::take(&mut update.calls), !update.nodes.is_empty() || !update.live.is_empty());
        self.follow_nodes(&mut update, cause);
        // At the start the links wait for the calls, or a controller would be told that their members have gone.
        if has_nodes && cause != Cause::Start {
            self.link().await;
        }
        self.follow_provisioning(update, cause).await;
        for (id, call) in calls {
            self.follow_call(&id, call, cause).await;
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
