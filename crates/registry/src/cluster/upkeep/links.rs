//! Which nodes the trunk reaches.

use std::collections::BTreeSet;
use std::time::Duration;

use mcptt_trunk::{NodeSet, Trunk};
use tokio::time::sleep;

use crate::cluster::handle::Cluster;
use crate::model::Id;

/// The time between two checks. A dead node's lease outlasts its link by less than this.
const INTERVAL: Duration = Duration::from_secs(3);

impl Cluster {
    /// The nodes among `nodes` that this node has no link to.
    pub(in crate::cluster) async fn unlinked(&self, mut nodes: BTreeSet<Id>) -> BTreeSet<Id> {
        nodes.remove(&self.name);
        if !nodes.is_empty() {
            let linked =
                |trunk: &mut Trunk| trunk.links().filter(|it| it.1).map(|it| it.0).collect::<NodeSet>();
            let linked = self.trunk.ask(linked).await.unwrap_or_default();
            let state = self.state();
            nodes.retain(|node| !state.number(node).is_some_and(|it| linked.contains(it)));
        }
        nodes
    }

    /// Warns of a node that has a lease and no link. It is given calls like any other, so the operator must hear of it.
    pub(in crate::cluster) async fn watch_links(self) {
        let (mut suspected, mut reported) = (BTreeSet::new(), BTreeSet::new());
        loop {
            sleep(INTERVAL).await;
            let live = self.state().live.keys().cloned().collect();
            let now = self.unlinked(live).await;
            let lasting = &now & &suspected;
            for node in lasting.difference(&reported) {
                let address = self.state().nodes.get(node).map(|doc| tracing::field::display(doc.address));
                tracing::warn!(%node, address, "a node is up, and the trunk does not reach it");
            }
            (suspected, reported) = (now, lasting);
        }
    }
}
