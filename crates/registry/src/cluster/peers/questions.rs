//! Asking other nodes.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use futures_util::future::{BoxFuture, join_all};
use futures_util::stream::{self, BoxStream, FuturesUnordered, StreamExt};
use mcptt_trunk::NodeId;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::Error;
use crate::cluster::handle::Cluster;
use crate::cluster::messages::{Answer, Message, Question};
use crate::cluster::store::not_followed;
use crate::common::lock;
use crate::model::Id;

impl Cluster {
    /// The node may be this one.
    pub(crate) async fn ask<T: DeserializeOwned>(&self, node: &Id, question: Question) -> Result<T, Error> {
        let answer = if *node == self.name { self.answer(question) } else { self.ask_other(node, question) };
        serde_json::from_value(answer.await?)
            .map_err(|_| Error::unavailable(format_args!("the node {node} has answered in another way")))
    }

    /// Has a node make a change, and returns once this node has followed the change too.
    pub(crate) async fn forward<T: DeserializeOwned>(&self, node: &Id, change: Question) -> Result<T, Error> {
        let answer = self.ask(node, change).await?;
        if *node != self.name {
            self.etcd.catch_up().await.map_err(|_| not_followed())?;
        }
        Ok(answer)
    }

    /// Returns once each of these nodes that is up has followed the store as far as this node, or has timed out.
    pub(in crate::cluster) async fn await_nodes(&self, mut nodes: BTreeSet<Id>) {
        nodes.retain(|node| *node != self.name && self.state().live.contains_key(node));
        join_all(nodes.iter().map(|node| self.ask_other(node, Question::Nothing))).await;
    }

    /// A node without a lease is asked too, since it may lack only etcd. A node whose link is down costs no time.
    pub(crate) fn inquire(&self, message: &Value) -> BoxStream<'static, Value> {
        let ask = |node: &Id| {
            let (this, node, question) = (self.clone(), node.clone(), Question::Inquiry(message.clone()));
            async move { this.ask_other(&node, question).await }
        };
        let answers: FuturesUnordered<_> =
            self.state().nodes.keys().filter(|node| **node != self.name).map(ask).collect();
        answers.flat_map(stream::iter).boxed()
    }

    fn ask_other<'f>(&'f self, node: &'f Id, question: Question) -> BoxFuture<'f, Answer> {
        Box::pin(async move {
            let unreachable = || Error::unavailable(format_args!("the node {node} cannot be reached"));
            let to = self.state().number(node).ok_or_else(unreachable)?;
            let number = self.peers.next.fetch_add(1, Ordering::Relaxed);
            let (reply, answer) = oneshot::channel();
            lock(&self.peers.open).insert((to, number), reply);
            scopeguard::defer!(drop(lock(&self.peers.open).remove(&(to, number))););
            let is_change = matches!(question, Question::Create(_) | Question::Put { .. });
            let limit = question.timeout();
            let revision = *self.etcd.followed.borrow();
            if !self.send(to, &Message::Question { number, revision, question }).await {
                return Err(unreachable());
            }
            match timeout(limit, answer).await {
                Ok(Ok(answer)) => answer,
                _ if is_change => Err(Error::unavailable(format_args!(
                    "the change may yet take effect: the node {node} has not answered"
                ))),
                _ => Err(unreachable()),
            }
        })
    }

    /// Returns whether the trunk has taken the message.
    pub(super) async fn send(&self, to: NodeId, message: &Message) -> bool {
        let Ok(octets) = serde_json::to_vec(message) else { return false };
        self.trunk.ask(move |trunk| trunk.send_to_node(to, &octets)).await.unwrap_or(false)
    }
}
