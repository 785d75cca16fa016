//! Watches etcd, and carries out each revision.

use std::sync::atomic::Ordering;
use std::time::Duration;

use mcptt_etcd::{Error, Revision};
use tokio::time::sleep;

use crate::cluster::handle::Cluster;
use crate::cluster::state::Cause;
use crate::cluster::store::layout::{self, CallUpdate, Update};
use crate::cluster::store::{Changes, Head};
use crate::common::lock;

/// The pause between two attempts to watch.
const BACK_OFF: Duration = Duration::from_millis(50);

impl Cluster {
    pub(in crate::cluster) async fn watch(self, mut head: Head) {
        loop {
            let outcome = match self.watch_once(&mut head).await {
                Err(Error::Compacted) => self.reload(&mut head).await,
                other => other,
            };
            if let Err(error) = outcome {
                tracing::debug!(%error, "the watch is lost");
                sleep(BACK_OFF).await;
            }
        }
    }

    /// After a restore of etcd, epochs would repeat, and the watch would wait in silence for revisions that it has had.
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
        let _following = self.following.write().await;
        let update = read_leniently(changes);
        let has_gone_back = |(id, call): (_, &CallUpdate)| {
            let owners = self.state().calls.get(id).and_then(|it| it.owner.clone()).zip(call.owner.as_ref());
            owners.is_some_and(|(known, new)| known.call == new.call && new.epoch < known.epoch)
        };
        if update.calls.iter().any(has_gone_back) {
            self.stop_for_restore().await;
        }
        self.follow(update, revision, Cause::Store).await;
        *head = latest;
        Ok(())
    }

    /// The caller holds the `following` lock for writing.
    pub(in crate::cluster) async fn follow(&self, mut update: Update, revision: i64, cause: Cause) {
        self.peers.revision.store(revision, Ordering::Relaxed);
        let mut calls = std::mem::take(&mut update.calls);
        let has_nodes = !update.nodes.is_empty() || !update.live.is_empty();
        if has_nodes {
            self.follow_nodes(&mut update, cause);
        }
        // At the start the links wait for the calls, or a controller would be told that their members have gone.
        if has_nodes && cause != Cause::Start {
            self.link().await;
        }
        if !update.groups.is_empty() {
            self.state().groups_revision = revision;
        }
        // A reload can bring a group's new rules and its call's new participants together. Each call takes both in one step.
        for id in self.follow_provisioning(update).await {
            calls.entry(id).or_default().has_rules = true;
        }
        for (id, call) in calls {
            self.follow_call(&id, call, cause).await;
        }
        self.etcd.followed.send_replace(revision);
    }
}

/// A key that cannot be read must not stop the calls that run.
fn read_leniently(changes: Changes) -> Update {
    let mut update = Update::default();
    for (key, value) in changes {
        if let Err(problem) = update.add(&key, value.as_deref()) {
            tracing::error!(key, problem, "a key in etcd is passed over");
        }
    }
    update
}
