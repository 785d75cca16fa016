//! Call control on the other nodes of a cluster. A single node has no peers, and so gets no answers and no inquiries.

use std::collections::BTreeSet;

use futures_util::stream::{self, BoxStream, StreamExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::sync::mpsc;

use crate::cluster::{Cluster, Inquiry};
use crate::model::{Id, NewCall};
use crate::{Error, Registry};

impl Registry {
    /// Starts a call that call control has set up. In a cluster every node can read its `description`, and a group that
    /// has just got a call through another node refuses a second, as a [conflict](crate::ErrorKind::Conflict).
    pub async fn start_sip_call(&self, new: NewCall, description: &impl Serialize) -> Result<(), Error> {
        match &self.cluster {
            Some(cluster) => cluster.start_sip_call(new, json!(description)).await,
            None => self.backend.create_call(new).await.map(drop),
        }
    }

    /// In a cluster, call control's description of a call.
    pub fn sip_call<T: DeserializeOwned>(&self, call: &Id) -> Option<T> {
        serde_json::from_value(self.cluster.as_ref()?.sip_call(call)?).ok()
    }

    /// In a cluster, gives a call of the API this description unless it has one, and returns the description in effect.
    pub async fn adopt_call<T: Serialize + DeserializeOwned>(&self, call: &Id, description: &T) -> Option<T> {
        let cluster = self.cluster.clone()?;
        if cluster.sip_call(call).is_none() {
            let adopting = cluster.adopt_call(call.clone(), json!(description));
            drop(adopting.await);
        }
        self.sip_call(call)
    }

    /// The groups that have a call in the cluster.
    pub fn groups_with_calls(&self) -> BTreeSet<Id> {
        self.cluster.as_ref().map(Cluster::groups_with_calls).unwrap_or_default()
    }

    /// Sends a message to call control on every other node, and yields the answers that come within 1.5 s. A node that
    /// reaches etcd answers only once it has every change that this node has.
    pub fn inquire<T: DeserializeOwned + Send + 'static>(
        &self,
        message: &impl Serialize,
    ) -> BoxStream<'static, T> {
        let Some(cluster) = &self.cluster else { return stream::empty().boxed() };
        cluster.inquire(&json!(message)).flat_map(|it| stream::iter(serde_json::from_value(it).ok())).boxed()
    }

    /// The other nodes' inquiries from now on, or `None` on a single node.
    pub fn inquiries(&self) -> Option<mpsc::Receiver<Inquiry>> {
        self.cluster.as_ref().map(Cluster::inquiries)
    }
}
