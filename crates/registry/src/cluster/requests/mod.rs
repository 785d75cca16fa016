//! The requests of the API and of call control. A change is answered once the nodes that it concerns have followed it.

mod calls;
mod control;
mod floor;
mod nodes;
mod participants;
mod provisioning;
mod views;

use mcptt_trunk::CallKey;

pub(crate) use self::provisioning::Removal;
use super::Cluster;
use super::state::Prepared;
use super::store::{Change, Turn, not_followed, unavailable};
use crate::model::Id;
use crate::{Error, Role};

impl Cluster {
    /// The node that is to serve a new participant, or send on a new bearer: this one, if it has that function.
    fn participating_node(&self) -> Result<Id, Error> {
        if self.own.role.has(Role::Participating) {
            return Ok(self.name.clone());
        }
        let state = self.state();
        let least = state.able(Role::Participating).min_by_key(|(.., load)| load.participants);
        least.map(|(node, ..)| node.clone()).ok_or_else(|| unavailable("no participating node is up"))
    }

    /// After a change that another node has made for this one.
    async fn follow_forwarded(&self) -> Result<(), Error> {
        self.etcd.catch_up().await.map_err(|_| not_followed())
    }

    /// Commits a change whose ports are open. Following it takes them, and otherwise they close.
    async fn commit_prepared(
        &self,
        turn: &mut Turn<'_>,
        change: Change,
        (call, prepared): (CallKey, Option<Prepared>),
    ) -> Result<bool, Error> {
        // What a key or a note needs of the store comes first, as on a single node.
        self.registry.reserve_indices().await?;
        self.registry.store_notes().await;
        self.state().prepared.extend(prepared.map(|prepared| (call, (prepared, turn.seen))));
        let outcome = turn.commit(change).await;
        let unused = self.state().prepared.remove(&call);
        drop(unused);
        outcome.map(|revision| revision.is_some())
    }

    /// Fails if this node cannot serve so many more.
    fn check_room(&self, more: usize) -> Result<(), Error> {
        let (served, limit) = (self.state().load(&self.name).participants, self.node().limits.participants);
        if more > 0 && served + more > limit { Err(Error::at_limit(limit, "participants")) } else { Ok(()) }
    }
}
