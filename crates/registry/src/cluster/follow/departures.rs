//! A node that has lost etcd, and not the trunk, would go on serving participants who have been removed. So their call's
//! controller tells it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mcptt_trunk::{CallKey, Seat};
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use crate::cluster::Cluster;
use crate::cluster::peers::Question;
use crate::cluster::state::Record;
use crate::model::Id;

const RETRY: Duration = Duration::from_secs(1);

/// Which participants are no longer in a call.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Departures {
    These(Vec<(Id, Seat)>),
    /// Of those that had joined before this seat was given out.
    AllBut(BTreeSet<Seat>, Seat),
}

impl Departures {
    fn among(&self, record: &Record) -> Vec<Id> {
        match self {
            Self::These(seats) => {
                let is_there =
                    |(id, seat): &&(Id, Seat)| record.participants.get(id).is_some_and(|it| it.seat == *seat);
                seats.iter().filter(is_there).map(|(id, _)| id.clone()).collect()
            }
            Self::AllBut(seats, next) => {
                let own = record.participants.iter().filter(|(id, _)| record.legs.contains_key(*id));
                own.filter(|(_, it)| it.seat < *next && !seats.contains(&it.seat))
                    .map(|(id, _)| id.clone())
                    .collect()
            }
        }
    }
}

impl Cluster {
    /// `left` are those that have just left, by their nodes. A new controller cannot know what the former has passed on.
    pub(super) fn pass_on_departures(&self, call: &Id, left: BTreeMap<Id, Vec<(Id, Seat)>>, has_moved: bool) {
        let state = self.state();
        let Some(record) = state.calls.get(call).filter(|it| it.is_controlled_here) else { return };
        let lapsed = record.served.keys().filter(|node| has_moved && !state.live.contains_key(*node));
        let remaining = |node: &Id| {
            let seats = record.participants.values().filter(|it| it.node == *node).map(|it| it.seat);
            (node.clone(), Departures::AllBut(seats.collect(), record.doc.next_seat))
        };
        let left = left.into_iter().map(|(node, seats)| (node, Departures::These(seats)));
        for (node, departures) in left.chain(lapsed.map(remaining)) {
            tokio::spawn(self.clone().tell_departures(node, (call.clone(), record.doc.key), departures));
        }
    }

    /// It tries until the node answers, starts again or is removed. Nobody joins through a node that is out of reach, so
    /// what waits for one is no more than it had.
    async fn tell_departures(self, node: Id, (call, key): (Id, CallKey), departures: Departures) {
        let run = || self.state().nodes.get(&node).map(|doc| doc.run);
        let is_ours =
            || self.state().calls.get(&call).is_some_and(|it| it.doc.key == key && it.is_controlled_here);
        let (first, question) = (run(), || Question::Departed(call.clone(), key, departures.clone()));
        while run() == first && is_ours() && self.ask::<()>(&node, question()).await.is_err() {
            sleep(RETRY).await;
        }
    }

    /// A node that follows etcd has let them go by now.
    pub(crate) async fn drop_departed(&self, call: &Id, key: CallKey, departures: Departures) {
        let find =
            move |record: &Record| if record.doc.key == key { departures.among(record) } else { Vec::new() };
        if self.state().calls.get(call).is_some_and(|record| !find(record).is_empty()) {
            let plan = move |record: &mut Record| find(record).into_iter().map(|id| (id, None)).collect();
            self.clone().change_here(call, plan).await;
        }
    }
}
