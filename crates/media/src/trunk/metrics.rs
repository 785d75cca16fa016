//! The metrics of the trunk, which only a node of a cluster has.

use mcptt_trunk::{Counts, Trunk};
use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry};

use crate::metrics::{Dropped, Metrics, add};

/// Arrays of two are in and out, or up and down.
#[derive(Debug)]
pub(super) struct TrunkMetrics {
    pub(super) datagrams: [IntCounter; 2],
    voice: [IntCounter; 2],
    refused: IntCounter,
    peers: [IntGauge; 2],
    mandate: IntGauge,
    /// Its share of `mcptt_calls`.
    controlled: i64,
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
            mandate: gauge("mcptt_cluster_mandate", "0 while this node is cut off, and grants nothing.")?,
            controlled: 0,
        })
    }

    pub(super) fn follow(&mut self, trunk: &mut Trunk, metrics: &Metrics) {
        let Counts {
            voice_in,
            voice_out,
            refused,
            without_permission,
            shed,
            unexpected,
            not_authorised,
            uncontrolled,
            ..
        } = trunk.take_counts();
        self.voice[0].inc_by(voice_in);
        self.voice[1].inc_by(voice_out);
        self.refused.inc_by(refused);
        for (reason, count) in [
            (Dropped::NoPermission, without_permission),
            (Dropped::Overload, shed),
            (Dropped::Unexpected, unexpected),
            (Dropped::NotAuthorised, not_authorised),
            (Dropped::Uncontrolled, uncontrolled),
        ] {
            if count > 0 {
                metrics.dropped.add(reason, count.try_into().unwrap_or(usize::MAX));
            }
        }
        let set = |gauge: &IntGauge, count: usize| gauge.set(count.try_into().unwrap_or(i64::MAX));
        for (gauge, state) in self.peers.iter().zip([true, false]) {
            set(gauge, trunk.links().filter(|(_, is_up)| *is_up == state).count());
        }
        set(&self.mandate, trunk.has_mandate().into());
        let controlled = trunk.controlled().try_into().unwrap_or(i64::MAX);
        metrics.calls.add(controlled - std::mem::replace(&mut self.controlled, controlled));
        set(&metrics.talkers, trunk.talkers());
    }
}
