//! Listing the nodes, and removing one that will not come back.

use futures_util::future::BoxFuture;
use mcptt_etcd::{Compare, Op};

use crate::backend::to_completion;
use crate::cluster::handle::Cluster;
use crate::cluster::state::State;
use crate::cluster::store::layout::{self, NodeDoc};
use crate::cluster::transaction::Change;
use crate::model::{Id, Node, NodeState, Page, Paging};
use crate::{Error, ErrorKind};

impl Cluster {
    pub(crate) fn nodes(&self, paging: &Paging) -> Page<Node> {
        let state = self.state();
        paging.select(&state.nodes, |name, doc| view(&state, name, doc))
    }

    pub(crate) fn node(&self, name: &str) -> Option<Node> {
        let state = self.state();
        state.nodes.get_key_value(name).map(|(name, doc)| view(&state, name, doc))
    }

    pub(crate) fn remove_node(self, name: Id) -> BoxFuture<'static, Result<(), Error>> {
        Box::pin(to_completion(async move { self.erase_node(&name).await }))
    }

    async fn erase_node(&self, name: &Id) -> Result<(), Error> {
        let is_up = || Error::new(ErrorKind::Conflict, "node", "it must be down first");
        let (seen, number, calls) = {
            let _planning = self.following.read().await;
            let state = self.state();
            let number = state.number(name).ok_or_else(Error::no_node)?;
            if state.live.contains_key(name) {
                return Err(is_up());
            }
            let calls = state.calls.iter().filter(|(_, call)| call.served.contains_key(name));
            (*self.etcd.followed.borrow(), number, calls.map(|(id, _)| id.clone()).collect::<Vec<_>>())
        };
        self.etcd.check_up()?;
        let provisioned = self.common.provisioned.read().await;
        if let Some(bearer) = provisioned.bearers.values().find(|it| it.settings.node.as_ref() == Some(name))
        {
            let problem = format!("it sends on the bearer {}; give that to another node first", bearer.tmgi);
            return Err(Error::new(ErrorKind::Conflict, "node", problem));
        }
        drop(provisioned);
        for call in calls {
            self.change_call(&call, &mut |_| {
                let state = self.state();
                if state.live.contains_key(name) {
                    return Err(is_up());
                }
                let Some(record) = state.calls.get(&call) else { return Ok(None) };
                let mut change = Change::of_call(&call, &record.doc);
                let served = record.participants.iter().filter(|(_, doc)| doc.node == *name);
                change.rest.extend(served.map(|(id, _)| (layout::participant(&call, id), None)));
                Ok(Some(change))
            })
            .await?;
        }
        // The SRTCP indices that the node has used stay stored, so that the next node with its number does not repeat them.
        let own = self.etcd.key(&layout::node(name));
        let local = format!("{}{}", self.etcd.prefix, layout::local(number));
        let live = self.etcd.key(&layout::live(name));
        let when = vec![Compare::UnchangedSince(own.clone(), seen), Compare::Absent(live)];
        let erase = ["sip/", "reserved/"].map(|kind| Op::DeletePrefix(format!("{local}{kind}")));
        let then = [Op::Delete(own)].into_iter().chain(erase).collect();
        self.etcd.write(when, then).await?.ok_or_else(is_up)?;
        drop(self.etcd.catch_up().await);
        Ok(())
    }
}

fn view(state: &State, name: &Id, NodeDoc { role, address, version, .. }: &NodeDoc) -> Node {
    let load = state.loads.get(name).copied().unwrap_or_default();
    let state = match state.live.get(name) {
        Some(live) if live.is_stopping => NodeState::Stopping,
        Some(_) => NodeState::Up,
        None => NodeState::Down,
    };
    Node::new(name.clone(), *role, state, *address, version.clone(), load.calls, load.participants)
}
