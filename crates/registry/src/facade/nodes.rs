//! The nodes of a cluster. A single node lists none.

use super::Registry;
use crate::Error;
use crate::model::{Node, Page, Paging};

impl Registry {
    /// The nodes of the cluster, in the order of their names.
    pub fn nodes(&self, paging: &Paging) -> Page<Node> {
        self.cluster.as_ref().map_or(Page { items: Vec::new(), next: None }, |cluster| cluster.nodes(paging))
    }

    /// One node.
    pub fn node(&self, name: &str) -> Result<Node, Error> {
        self.cluster.as_ref().and_then(|cluster| cluster.node(name)).ok_or_else(Error::no_node)
    }

    /// Removes a node that is down, and its participants.
    pub async fn remove_node(&self, name: &str) -> Result<(), Error> {
        let (cluster, name) = self.cluster.clone().zip(name.parse().ok()).ok_or_else(Error::no_node)?;
        cluster.remove_node(name).await
    }
}
