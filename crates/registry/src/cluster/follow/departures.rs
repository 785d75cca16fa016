//! A node that has lost etcd, and not the trunk, would go on serving participants who have been removed. So the
//! controlling node tells it of each leave. That cannot wait for the node's lease to lapse, which takes 2 s.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_trunk::{CallKey, MemberKey};
use tokio::time::sleep;

use crate::cluster::handle::Cluster;
use crate::cluster::messages::{Departures, Question};
use crate::cluster::state::Record;
use crate::common::spawn;
use crate::model::Id;

const RETRY: Duration = Duration::from_secs(1);

impl Departures {
    fn among(&self, record: &Record) -> Vec<Id> {
        match self {
            Self::These(keys) => {
                let is_there = |id, key| record.participants.get(id).is_some_and(|it| it.member_key == key);
                keys.iter().filter(|(id, key)| is_there(id, *key)).map(|(id, _)| id.clone()).collect()
            }
            Self::AllBut(keys, next) => {
                let own = record.participants.iter().filter(|(id, _)| record.legs.contains_key(*id));
                let left = own.filter(|(_, it)| it.member_key < *next && !keys.contains(&it.member_key));
                left.map(|(id, _)| id.clone()).collect()
            }
        }
    }
}

impl Cluster {
    /// `left` has the participants that have just left, by their nodes. If the call `has_moved`, this node cannot know
    /// what the former controller has passed on, and so tells each node without a lease who remains.
    pub(super) fn pass_on_departures(
        &self,
        call: &Id,
        left: BTreeMap<Id, Vec<(Id, MemberKey)>>,
        has_moved: bool,
    ) {
        let state = self.state();
        let Some(record) = state.calls.get(call).filter(|it| it.is_controlled_here) else { return };
        let lapsed = record.served.keys().filter(|node| has_moved && !state.live.contains_key(*node));
        let remaining = |node: &Id| {
            let keys = record.participants.values().filter(|it| it.node == *node).map(|it| it.member_key);
            (node.clone(), Departures::AllBut(keys.collect(), record.doc.next_member_key))
        };
        let left = left.into_iter().map(|(node, keys)| (node, Departures::These(keys)));
        for (node, departures) in left.chain(lapsed.map(remaining)) {
            spawn(self.clone().tell_departures(node, call.clone(), record.doc.key, departures));
        }
    }

    /// Tries until the node answers, starts again or is removed. Nobody joins through a node that is out of reach, so
    /// these tasks are no more than the participants that the node had.
    async fn tell_departures(self, node: Id, call: Id, key: CallKey, departures: Departures) {
        let run = || self.state().nodes.get(&node).map(|doc| doc.run);
        let is_ours =
            || self.state().calls.get(&call).is_some_and(|it| it.doc.key == key && it.is_controlled_here);
        let question = || Question::Departed(call.clone(), key, departures.clone());
        let first = run();
        while run() == first && is_ours() && self.ask::<()>(&node, question()).await.is_err() {
            sleep(RETRY).await;
        }
    }

    /// On a node that reaches etcd this finds nobody, since the node has followed the leaves by now.
    pub(in crate::cluster) async fn drop_departed(&self, call: &Id, key: CallKey, departures: Departures) {
        let find =
            move |record: &Record| if record.doc.key == key { departures.among(record) } else { Vec::new() };
        if self.state().calls.get(call).is_some_and(|record| !find(record).is_empty()) {
            let plan = move |record: &Record| find(record).into_iter().map(|id| (id, None)).collect();
            self.change_here(call, Box::new(plan)).await;
        }
    }
}
