//! Listing the nodes, and removing one that will not come back.

use mcptt_etcd::{Compare, Op};

use crate::cluster::Cluster;
use crate::cluster::state::State;
use crate::cluster::store::layout::{self, NodeDoc};
use crate::cluster::store::{Change, Scope};
use crate::model::{Id, Node, NodeState, Page, Paging};
use crate::registry::to_completion;
use crate::{Error, ErrorKind, Registry};

impl Registry {
    /// The nodes of the cluster, in the order of their names. Without a cluster there are none.
    pub fn nodes(&self, paging: &Paging) -> Page<Node> {
        let Some(cluster) = self.cluster() else { return Page { items: Vec::new(), next: None } };
        let state = cluster.state();
        paging.select(&state.nodes, |name, doc| view(&state, name, doc))
    }

    /// One node.
    pub fn node(&self, name: &str) -> Result<Node, Error> {
        let cluster = self.cluster().ok_or_else(no_node)?;
        let state = cluster.state();
        state.nodes.get_key_value(name).map(|(name, doc)| view(&state, name, doc)).ok_or_else(no_node)
    }

    /// Removes a node that is down, and its participants.
    pub async fn remove_node(&self, name: &str) -> Result<(), Error> {
        let (cluster, name) = (self.cluster().ok_or_else(no_node)?, name.parse().map_err(|_| no_node())?);
        to_completion(async move { cluster.remove_node(&name).await }).await
    }
}

impl Cluster {
    async fn remove_node(&self, name: &Id) -> Result<(), Error> {
        let is_up = || Error::new(ErrorKind::Conflict, "node", "it must be down first");
        let (seen, number, calls) = {
            let (_still, state) = (self.following.read().await, self.state());
            let number = state.number(name).ok_or_else(no_node)?;
            if state.live.contains_key(name) {
                return Err(is_up());
            }
            let calls = state.calls.iter().filter(|(_, call)| call.served.contains_key(name));
            (*self.etcd.followed.borrow(), number, calls.map(|(id, _)| id.clone()).collect::<Vec<_>>())
        };
        self.etcd.check_up()?;
        let provisioned = self.node().provisioned.read().await;
        if let Some(bearer) = provisioned.bearers.values().find(|it| it.settings.node.as_ref() == Some(name))
        {
            let problem = format!("it sends on the bearer {}; give that to another node first", bearer.tmgi);
            return Err(Error::new(ErrorKind::Conflict, "node", problem));
        }
        drop(provisioned);
        for call in calls {
            let mut turn = self.turn(Scope::Call(&call)).await?;
            loop {
                let still = turn.begin().await?;
                let change = {
                    let state = self.state();
                    if state.live.contains_key(name) {
                        return Err(is_up());
                    }
                    let Some(record) = state.calls.get(&call) else { break };
                    let mut change = Change::of_call(&call, &record.doc);
                    let theirs = record.participants.iter().filter(|(_, doc)| doc.node == *name);
                    change.rest.extend(theirs.map(|(id, _)| (layout::participant(&call, id), None)));
                    change
                };
                drop(still);
                if turn.commit(change).await?.is_some() {
                    break;
                }
            }
        }
        // What its keys have used stays, for the node that gets its number.
        let (own, local) =
            (self.etcd.key(&layout::node(name)), format!("{}{}", self.etcd.prefix, layout::local(number)));
        let when = vec![
            Compare::UnchangedSince(own.clone(), seen),
            Compare::Absent(self.etcd.key(&layout::live(name))),
        ];
        let erase = ["sip/", "reserved/"].map(|kind| Op::DeletePrefix(format!("{local}{kind}")));
        self.etcd
            .write(when, [Op::Delete(own)].into_iter().chain(erase).collect())
            .await?
            .ok_or_else(is_up)?;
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
    let (id, version) = (name.clone(), version.clone());
    Node {
        id,
        role: *role,
        state,
        address: *address,
        version,
        calls: load.calls,
        participants: load.participants,
    }
}

fn no_node() -> Error {
    Error::new(ErrorKind::NotFound, "node", "no node has this name")
}
