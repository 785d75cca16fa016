//! Questions to other nodes and their answers, as JSON posted over the trunk.

mod events;
mod questions;

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::{BoxFuture, join_all};
use mcptt_trunk::NodeId;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{Instant, timeout};

use self::events::Batch;
pub use self::questions::Inquiry;
pub(super) use self::questions::{Findings, Question};
use super::store::unavailable;
use super::{Cluster, lock};
use crate::Error;
use crate::model::Id;

/// How long a node that is alive takes at most to say what it knows.
pub(super) const PROMPT: Duration = Duration::from_millis(1500);

/// The questions that are being answered at once, and the batches of events that wait for their revision.
const ROOM: (usize, usize) = (4096, 4096);

type Answer = Result<Value, Error>;

#[derive(Debug, Serialize, Deserialize)]
enum Post {
    /// It is answered once the node has followed as far as `revision`.
    Question {
        number: u64,
        revision: i64,
        question: Question,
    },
    Answer {
        number: u64,
        answer: Answer,
    },
    Events(Batch),
}

#[derive(Debug, Default)]
pub(super) struct Peers {
    next: AtomicU64,
    /// Each leaves when its asker stops waiting.
    open: Mutex<HashMap<(NodeId, u64), oneshot::Sender<Answer>>>,
    /// The revision that this node is carrying out, or has.
    revision: AtomicI64,
    /// The way to call control, if this node has any.
    inquiries: Mutex<Option<mpsc::Sender<Inquiry>>>,
}

impl Peers {
    pub(super) fn note_revision(&self, revision: i64) {
        self.revision.store(revision, Ordering::Relaxed);
    }
}

struct Open<'a>(&'a Peers, (NodeId, u64));

impl Drop for Open<'_> {
    fn drop(&mut self) {
        lock(&self.0.open).remove(&self.1);
    }
}

impl Cluster {
    /// The node may be this one.
    pub(super) async fn ask<T: DeserializeOwned>(&self, node: &Id, question: Question) -> Result<T, Error> {
        let answer = if *node == self.name {
            self.answer(question).await
        } else {
            self.ask_other(node, question).await
        };
        serde_json::from_value(answer?)
            .map_err(|_| unavailable(format_args!("the node {node} has answered in another way")))
    }

    fn ask_other<'f>(&'f self, node: &'f Id, question: Question) -> BoxFuture<'f, Answer> {
        Box::pin(async move {
            let unreachable = || unavailable(format_args!("the node {node} cannot be reached"));
            let (to, number) = (
                self.state().number(node).ok_or_else(unreachable)?,
                self.peers.next.fetch_add(1, Ordering::Relaxed),
            );
            let ((reply, answer), _open) = (oneshot::channel(), Open(&self.peers, (to, number)));
            lock(&self.peers.open).insert((to, number), reply);
            let (revision, is_change, patience) =
                (*self.etcd.followed.borrow(), question.is_change(), question.patience());
            if !self.post(to, &Post::Question { number, revision, question }).await {
                return Err(unreachable());
            }
            let uncertain = || {
                unavailable(format_args!("the change may yet take effect: the node {node} has not answered"))
            };
            let silent = || if is_change { uncertain() } else { unreachable() };
            timeout(patience, answer).await.ok().and_then(Result::ok).ok_or_else(silent)?
        })
    }

    /// Returns once those of these nodes that are up have followed as far as this one, or have had their time.
    pub(super) async fn settle(&self, mut nodes: BTreeSet<Id>) {
        nodes.retain(|node| *node != self.name && self.state().live.contains_key(node));
        join_all(nodes.iter().map(|node| self.ask_other(node, Question::Nothing))).await;
    }

    async fn post(&self, to: NodeId, post: &Post) -> bool {
        let Ok(octets) = serde_json::to_vec(post) else { return false };
        self.trunk.ask(move |trunk| trunk.post(to, &octets)).await.unwrap_or(false)
    }

    pub(super) async fn serve_posts(self, mut posts: mpsc::Receiver<mcptt_media::Post>) {
        let (room, (batches, waiting)) = (Arc::new(Semaphore::new(ROOM.0)), mpsc::channel(ROOM.1));
        self.spawn(self.clone().publish_batches(waiting));
        // Its numbers must not meet those of a process before it, whose answers may still come.
        self.peers.next.store(fastrand::u64(..1 << 52), Ordering::Relaxed);
        while let Some(mcptt_media::Post { from, octets, .. }) = posts.recv().await {
            match serde_json::from_slice(&octets) {
                Ok(Post::Question { number, revision, question }) => {
                    let (this, Ok(permit)) = (self.clone(), Arc::clone(&room).try_acquire_owned()) else {
                        continue;
                    };
                    tokio::spawn(async move {
                        if this.etcd.is_up() {
                            this.etcd.reach(revision, question.patience() / 2).await;
                        }
                        let answer = this.answer(question).await;
                        this.post(from, &Post::Answer { number, answer }).await;
                        drop(permit);
                    });
                }
                Ok(Post::Answer { number, answer }) => {
                    lock(&self.peers.open).remove(&(from, number)).map(|reply| reply.send(answer));
                }
                // One that finds no room leaves a gap in the count.
                Ok(Post::Events(batch)) => drop(batches.try_send((from, Instant::now(), batch))),
                Err(_) => tracing::debug!(node = u8::from(from), "a post of another release is passed over"),
            }
        }
    }
}
