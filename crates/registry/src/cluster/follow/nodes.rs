//! Nodes that come and go.

use mcptt_trunk::Peer;
use serde_json::json;

use crate::cluster::handle::Cluster;
use crate::cluster::state::{Cause, State};
use crate::cluster::store::layout::{NodeDoc, Update};
use crate::common::set;
use crate::model::Id;

impl Cluster {
    pub(super) fn follow_nodes(&self, update: &mut Update, cause: Cause) {
        let mut state = self.state();
        for (name, doc) in std::mem::take(&mut update.nodes) {
            set(&mut state.nodes, name, doc);
        }
        for (name, live) in std::mem::take(&mut update.live) {
            let before = set(&mut state.live, name.clone(), live);
            if before.is_some() != live.is_some() && cause != Cause::Start {
                self.report_node(&state, &name, live.is_some());
            }
        }
        self.metrics.count_nodes(&state);
        self.has_uncontrolled.notify_one();
    }

    fn report_node(&self, state: &State, node: &Id, is_up: bool) {
        let [own, theirs] = if is_up {
            ["node.up", "participant.reachable"]
        } else {
            ["node.down", "participant.unreachable"]
        };
        tracing::info!(%node, "{own}");
        self.common.events.tell(own, None, json!({"node": node}));
        for (call, record) in state.calls.iter().filter(|(_, record)| record.served.contains_key(node)) {
            for (id, doc) in record.participants.iter().filter(|(_, doc)| doc.node == *node) {
                let fields = json!({"participant": id, "user": doc.stored.settings.user, "node": node});
                self.common.events.tell(theirs, Some(call), fields);
            }
            self.common.watchers.tell_of_call(call);
        }
    }

    /// Tells the trunk which nodes there are. A node without a lease may only have lost etcd, and still serve its clients.
    pub(in crate::cluster) async fn link(&self) {
        let peers: Vec<_> = {
            let state = self.state();
            let peer = |(name, doc): (&Id, &NodeDoc)| Peer {
                node: doc.number,
                run: doc.run,
                address: doc.address,
                is_live: state.live.contains_key(name),
            };
            state.nodes.iter().map(peer).collect()
        };
        self.trunk.tell(move |trunk| trunk.set_peers(&peers)).await;
    }
}
