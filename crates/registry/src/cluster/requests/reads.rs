//! Reading calls: the settings come from this node's copy, and what is happening from the nodes that know.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::join_all;
use mcptt_media::{FloorState, Ports, Status};

use crate::Error;
use crate::backend::{Reader, Reads};
use crate::cluster::handle::Cluster;
use crate::cluster::messages::{Inspection, Question};
use crate::common::{Selection, View};
use crate::model::{Id, Page, Paging};

#[async_trait]
impl Reads for Cluster {
    async fn read(&self, call: &str, reader: Reader<'_>) {
        if let Ok(call) = self.state().entry(call) {
            reader(&call);
        }
    }

    /// If a node does not answer, its participants are shown with the default status.
    async fn view(&self, call: &str, selection: Selection<'_>) -> Result<View, Error> {
        let mut by_node: BTreeMap<Id, Vec<Id>> = BTreeMap::new();
        let (call, mut view) = {
            let state = self.state();
            let stored = state.entry(call)?;
            let view = View::of(&stored, selection)?;
            for (id, doc) in view.selected().filter_map(|id| stored.record.participants.get_key_value(id)) {
                by_node.entry(doc.node.clone()).or_default().push(id.clone());
            }
            if let Some(owner) = &stored.record.owner
                && !matches!(selection, Selection::Nobody)
            {
                by_node.entry(owner.node.clone()).or_default();
            }
            (stored.id.clone(), view)
        };
        let inspect = |(node, ids): (Id, Vec<Id>)| {
            let only = Some(ids).filter(|_| !matches!(selection, Selection::All));
            let question = Question::Inspect { call: call.clone(), only };
            async move { self.ask::<Inspection>(&node, question).await }
        };
        let answers: Vec<_> =
            join_all(by_node.into_iter().map(inspect)).await.into_iter().flatten().collect();
        let mut statuses: BTreeMap<Arc<str>, Status> =
            answers.iter().flat_map(|it| it.statuses.clone()).collect();
        for (id, standing) in answers.iter().flat_map(|it| &it.floor).flat_map(FloorState::standings) {
            statuses.entry(Arc::clone(id)).or_default().standing = Some(standing);
        }
        for (id, status) in statuses {
            view.set_status(&id, status);
        }
        Ok(view)
    }

    fn call_ids(&self, paging: &Paging) -> Page<Id> {
        paging.select(&self.state().calls, |id, _| id.clone())
    }

    fn calls_of(&self, group: &Id) -> Vec<Id> {
        self.state().by_group.calls_of(group).cloned().collect()
    }

    /// Chooses the call's worker on this node, if no participant has yet.
    async fn shared_ports(&self, call: &Id) -> Option<Ports> {
        if let Some(ports) = self.state().running(call)?.ports {
            return Some(ports);
        }
        let ports = self.common.plane.plan(Vec::new(), false).await.ok()?.shared_ports();
        Some(*self.state().calls.get_mut(call)?.ports.get_or_insert(ports))
    }

    async fn unreachable(&self, call: &Id) -> Option<BTreeSet<Id>> {
        let lapsed: BTreeSet<_> = {
            let state = self.state();
            let served = state.calls.get(call)?.served.keys();
            served.filter(|node| !state.live.contains_key(*node)).cloned().collect()
        };
        lapsed.first()?;
        let nodes = self.unlinked(lapsed).await;
        let state = self.state();
        let participants = state.calls.get(call)?.participants.iter();
        Some(participants.filter(|(_, doc)| nodes.contains(&doc.node)).map(|(id, _)| id.clone()).collect())
    }
}
