//! The metrics of the trunk, which only a node of a cluster has.

use mcptt_trunk::Trunk;
use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry};

use crate::metrics::{Dropped, add};
use crate::worker::Shared;

/// Arrays of two are in and out, or up and down.
#[derive(Debug)]
pub(super) struct TrunkMetrics {
    pub(super) datagrams: [IntCounter; 2],
    voice: [IntCounter; 2],
    refused: IntCounter,
    peers: [IntGauge; 2],
    may_grant: IntGauge,
    /// The trunk's parts of `mcptt_calls` and of the node's talkers.
    controlled: i64,
    talkers: i64,
}

impl TrunkMetrics {
    pub(super) fn register(registry: &Registry) -> prometheus::Result<Self> {
        let directed = |name, help| {
            let family = add(registry, IntCounterVec::new(Opts::new(name, help), &["direction"])?)?;
            prometheus::Result::Ok(["in", "out"].map(|direction| family.with_label_values(&[direction])))
        };
        let gauge = |name, help| add(registry, IntGauge::new(name, help)?);
        let peers = Opts::new("mcptt_trunk_peers", "The other nodes, by the state of the link to them.");
        let peers = add(registry, IntGaugeVec::new(peers, &["state"])?)?;
        let refused =
            IntCounter::new("mcptt_trunk_refused_total", "Datagrams that were not authentic, or not new.")?;
        Ok(Self {
            datagrams: directed("mcptt_trunk_datagrams_total", "Datagrams between this node and others.")?,
            voice: directed("mcptt_trunk_voice_total", "Voice packets between this node and others.")?,
            refused: add(registry, refused)?,
            peers: ["up", "down"].map(|state| peers.with_label_values(&[state])),
            may_grant: gauge("mcptt_cluster_mandate", "0 while this node is cut off, and grants nothing.")?,
            controlled: 0,
            talkers: 0,
        })
    }

    pub(super) fn follow(&mut self, trunk: &mut Trunk, Shared { metrics, talkers, .. }: &Shared) {
        let counts = trunk.take_counts();
        self.voice[0].inc_by(counts.voice_in);
        self.voice[1].inc_by(counts.voice_out);
        self.refused.inc_by(counts.refused);
        for (reason, count) in [
            (Dropped::NoPermission, counts.without_permission),
            (Dropped::Overload, counts.shed),
            (Dropped::Unexpected, counts.unexpected),
            (Dropped::NotAuthorised, counts.not_authorised),
            (Dropped::Uncontrolled, counts.uncontrolled),
        ] {
            if count > 0 {
                metrics.dropped.add(reason, count.try_into().unwrap_or(usize::MAX));
            }
        }
        let set = |gauge: &IntGauge, count: usize| gauge.set(count.try_into().unwrap_or(i64::MAX));
        for (gauge, state) in self.peers.iter().zip([true, false]) {
            set(gauge, trunk.links().filter(|(_, is_up)| *is_up == state).count());
        }
        set(&self.may_grant, trunk.may_grant().into());
        let controlled = trunk.controlled().try_into().unwrap_or(i64::MAX);
        metrics.calls.add(controlled - std::mem::replace(&mut self.controlled, controlled));
        talkers.update(&mut self.talkers, trunk.talkers());
    }
}
