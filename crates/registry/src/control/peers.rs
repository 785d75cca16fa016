//! Call control on the other nodes of a cluster. A single node has none, and so gets no answers and no inquiries.

use std::collections::BTreeSet;

use futures_util::stream::{self, BoxStream, StreamExt};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::mpsc;

use crate::cluster::Inquiry;
use crate::model::{Id, NewCall, Urgency};
use crate::registry::to_completion;
use crate::{Error, Registry};

/// The urgency that the API has given a call. With one room on each node, a mere difference could be another room's work.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Order {
    /// Which it is.
    pub urgency: Urgency,
    /// When, in microseconds since 1970.
    pub at: u64,
    /// The call was created with it.
    pub is_initial: bool,
}

impl Order {
    /// Of its parts.
    pub fn new(urgency: Urgency, at: u64, is_initial: bool) -> Self {
        Self { urgency, at, is_initial }
    }

    /// It is later than the one `before`, whatever the clocks say.
    pub(crate) fn now(urgency: Urgency, before: Option<Self>, is_initial: bool) -> Self {
        let now = jiff::Timestamp::now().as_microsecond().unsigned_abs();
        Self::new(urgency, before.map_or(now, |before| now.max(before.at.saturating_add(1))), is_initial)
    }
}

impl Registry {
    /// Starts a call that call control has made. In a cluster every node can read the note, and a group that has just
    /// got a call through another node refuses a second, as a [conflict](crate::ErrorKind::Conflict).
    pub async fn start_noted_call(&self, new: NewCall, note: &impl Serialize) -> Result<(), Error> {
        let (Some(cluster), note) = (self.cluster(), json!(note)) else {
            return self.create_call(new).await.map(drop);
        };
        to_completion(async move { cluster.create_here(new, Some(note)).await.map(drop) }).await
    }

    /// That note.
    pub fn note_of<T: DeserializeOwned>(&self, call: &Id) -> Option<T> {
        serde_json::from_value(self.cluster()?.note_of(call)?).ok()
    }

    /// Gives a call this note unless it has one, and returns the one that it then has.
    pub async fn note_once<T: Serialize + DeserializeOwned>(&self, call: &Id, note: &T) -> Option<T> {
        let (cluster, id, note) = (self.cluster()?, call.clone(), json!(note));
        if cluster.note_of(call).is_none() {
            drop(to_completion(async move { cluster.add_note(&id, note).await }).await);
        }
        self.note_of(call)
    }

    /// The groups that have a call in the cluster.
    pub fn groups_with_calls(&self) -> BTreeSet<Id> {
        self.cluster().map(|cluster| cluster.groups_with_calls()).unwrap_or_default()
    }

    /// The answers that come within 1.5 s, as they come. A node with etcd has had every change that this one has.
    pub fn inquire<T: DeserializeOwned + Send + 'static>(
        &self,
        message: &impl Serialize,
    ) -> BoxStream<'static, T> {
        let Some(cluster) = self.cluster() else { return stream::empty().boxed() };
        cluster.inquire(&json!(message)).filter_map(|it| async { serde_json::from_value(it).ok() }).boxed()
    }

    /// Their inquiries from now on, or `None` on a single node.
    pub fn inquiries(&self) -> Option<mpsc::Receiver<Inquiry>> {
        self.cluster().map(|cluster| cluster.inquiries())
    }
}
