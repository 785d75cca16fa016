//! The metrics of a cluster's node.

use prometheus::{IntCounterVec, IntGauge, IntGaugeVec, Opts};

use super::state::State;

#[derive(Debug)]
pub(super) struct Metrics {
    pub(super) etcd_up: IntGauge,
    pub(super) etcd_refusing: IntGauge,
    nodes: IntGaugeVec,
    takeovers: IntCounterVec,
}

impl Metrics {
    pub(super) fn register(registry: &prometheus::Registry) -> prometheus::Result<Self> {
        let etcd_up = IntGauge::new("mcptt_cluster_etcd_up", "1 while this node can reach etcd.")?;
        let etcd_refusing =
            IntGauge::new("mcptt_cluster_etcd_refusing", "1 if etcd has refused this node's latest change.")?;
        let nodes =
            IntGaugeVec::new(Opts::new("mcptt_cluster_nodes", "Nodes, as etcd last had them."), &["state"])?;
        let takeovers =
            Opts::new("mcptt_cluster_takeovers_total", "Calls that this node has taken from another.");
        let takeovers = IntCounterVec::new(takeovers, &["reason"])?;
        registry.register(Box::new(etcd_up.clone()))?;
        registry.register(Box::new(etcd_refusing.clone()))?;
        registry.register(Box::new(nodes.clone()))?;
        registry.register(Box::new(takeovers.clone()))?;
        for reason in ["failover", "handover"] {
            takeovers.with_label_values(&[reason]);
        }
        Ok(Self { etcd_up, etcd_refusing, nodes, takeovers })
    }

    pub(super) fn count_nodes(&self, state: &State) {
        let stopping = state.live.values().filter(|live| live.is_stopping).count();
        let down = state.nodes.len().saturating_sub(state.live.len());
        for (name, count) in [("up", state.live.len() - stopping), ("stopping", stopping), ("down", down)] {
            self.nodes.with_label_values(&[name]).set(count.try_into().unwrap_or(i64::MAX));
        }
    }

    pub(super) fn count_takeover(&self, is_handover: bool) {
        self.takeovers.with_label_values(&[if is_handover { "handover" } else { "failover" }]).inc();
    }
}
