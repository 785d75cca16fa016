//! Call control on the other nodes of a cluster. A single node has none, and so gets no answers and no inquiries.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::sync::mpsc;

use crate::cluster::Inquiry;
use crate::model::{Id, NewCall};
use crate::registry::to_completion;
use crate::{Error, Registry};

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

    /// The answers of those that give one within 1.5 s. Each has every change that this node has had by now.
    pub async fn inquire<T: DeserializeOwned>(&self, message: &impl Serialize) -> Vec<T> {
        let (Some(cluster), message) = (self.cluster(), json!(message)) else { return Vec::new() };
        cluster.inquire(&message).await.into_iter().filter_map(|it| serde_json::from_value(it).ok()).collect()
    }

    /// Their inquiries from now on, or `None` on a single node.
    pub fn inquiries(&self) -> Option<mpsc::Receiver<Inquiry>> {
        self.cluster().map(|cluster| cluster.inquiries())
    }
}
