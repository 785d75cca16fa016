//! A node that has lost etcd, and not the trunk, would go on serving participants who have been removed. So their call's
//! controller tells it.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_trunk::{CallKey, Seat};
use tokio::time::sleep;

use crate::cluster::Cluster;
use crate::cluster::peers::Question;
use crate::cluster::state::Record;
use crate::model::Id;

const RETRY: Duration = Duration::from_secs(1);

impl Cluster {
    /// It tries until the node answers, starts again or is removed. Nobody joins through a node that is out of reach, so
    /// what waits for one is no more than it had.
    pub(super) fn pass_on_departures(&self, call: &Id, departures: BTreeMap<Id, Vec<(Id, Seat)>>) {
        let Some(key) = self.state().calls.get(call).filter(|it| it.is_controlled_here).map(|it| it.doc.key)
        else {
            return;
        };
        for (node, seats) in departures {
            let (this, call) = (self.clone(), call.clone());
            tokio::spawn(async move {
                let run = || this.state().nodes.get(&node).map(|doc| doc.run);
                let is_running = || this.state().calls.get(&call).is_some_and(|it| it.doc.key == key);
                let (first, question) = (run(), || Question::Departed(call.clone(), key, seats.clone()));
                while run() == first && is_running() && this.ask::<()>(&node, question()).await.is_err() {
                    sleep(RETRY).await;
                }
            });
        }
    }

    /// A node that follows etcd has let them go by now.
    pub(crate) async fn drop_departed(&self, call: &Id, key: CallKey, mut seats: Vec<(Id, Seat)>) {
        let has = move |record: &Record, (id, seat): &(Id, Seat)| {
            record.doc.key == key && record.participants.get(id).is_some_and(|doc| doc.seat == *seat)
        };
        seats.retain(|seat| self.state().calls.get(call).is_some_and(|record| has(record, seat)));
        if !seats.is_empty() {
            let plan = move |record: &mut Record| {
                seats.into_iter().filter(|seat| has(record, seat)).map(|(id, _)| (id, None)).collect()
            };
            self.clone().change_here(call, plan).await;
        }
    }
}
