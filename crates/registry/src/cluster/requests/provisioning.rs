//! Changing groups, users and bearers. What follows for the calls is each node's to work out.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use mcptt_wire::mcmc::Subchannel;

use crate::cluster::Cluster;
use crate::cluster::peers::Question;
use crate::cluster::store::{Change, Scope, layout};
use crate::model::{BearerSettings, Id, Provisioning, Tmgi};
use crate::provisioning::{Naming, Provisioned};
use crate::registry::to_completion;
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, ErrorKind};

/// What is to be removed.
#[derive(Debug, Clone)]
pub(crate) enum Removal {
    Group(String),
    User(String),
    Bearer(String),
}

impl Cluster {
    /// Returns whether anything is new.
    pub(crate) fn provision(
        self,
        given: Provisioning,
        naming: Naming,
    ) -> BoxFuture<'static, Result<bool, Error>> {
        Box::pin(async move {
            to_completion(async move {
                let mut turn = self.turn(Scope::Provisioning).await?;
                let added = loop {
                    let (still, mut new) = (turn.begin().await?, given.clone());
                    let (old, mut batch) = (self.node().provisioned.read().await, Batch::default());
                    let added = self.registry.check_provisioning(&old, &new, naming)?;
                    for (tmgi, settings) in &mut new.bearers {
                        self.plan_bearer(&old, (*tmgi, settings), &mut batch)
                            .map_err(|it| naming.name("bearers", &tmgi.id(), it))?;
                    }
                    old.put_entries(&mut new, &mut batch);
                    drop((still, old));
                    for (tmgi, settings) in new.bearers {
                        self.check_bearer(tmgi, settings)
                            .await
                            .map_err(|it| naming.name("bearers", &tmgi.id(), it))?;
                    }
                    if turn.commit(Change::of_batch(&batch)).await?.is_some() {
                        break added;
                    }
                };
                drop(turn);
                self.settle_all().await;
                Ok(added > 0)
            })
            .await
        })
    }

    fn plan_bearer(
        &self,
        old: &Provisioned,
        (tmgi, settings): (Tmgi, &mut BearerSettings),
        batch: &mut Batch,
    ) -> Result<(), Error> {
        settings.bearer()?;
        let node = settings.node.take().or_else(|| old.sender_of(tmgi).cloned());
        let node = node.map_or_else(|| self.participating_node(), Ok)?;
        if !self.state().nodes.contains_key(&node) {
            return Err(Error::new(ErrorKind::Invalid, "node", format_args!("no node has the name {node}")));
        }
        settings.node = Some(node);
        batch.put(Key::BearerKeys(&tmgi.id()), &settings.take_keys(&old.keys_of(tmgi)));
        batch.put(Key::Bearer(&tmgi.id()), settings);
        Ok(())
    }

    /// Only its node knows whether it can be sent on. One that is down finds out when it is back.
    async fn check_bearer(&self, tmgi: Tmgi, settings: BearerSettings) -> Result<(), Error> {
        let node = settings.node.clone().filter(|node| self.state().live.contains_key(node));
        let Some(node) = node else { return Ok(()) };
        self.ask(&node, Question::CheckBearer(tmgi, settings.into())).await
    }

    pub(crate) async fn unprovision(self, removal: Removal) -> Result<(), Error> {
        to_completion(async move {
            let mut turn = self.turn(Scope::Provisioning).await?;
            loop {
                let still = turn.begin().await?;
                let change = self.plan_removal(&*self.node().provisioned.read().await, &removal)?;
                drop(still);
                if turn.commit(change).await?.is_some() {
                    break;
                }
            }
            drop(turn);
            self.settle_all().await;
            Ok(())
        })
        .await
    }

    fn plan_removal(&self, old: &Provisioned, removal: &Removal) -> Result<Change, Error> {
        let deleting = |keys: &[Key<'_>]| Change::of_batch(&Batch::deleting(keys.iter().copied()));
        match removal {
            Removal::User(id) => Ok(deleting(&[Key::User(old.users.find(id)?.0)])),
            Removal::Bearer(id) => old
                .bearer(id)
                .map(|it| it.tmgi.id())
                .map(|id| deleting(&[Key::Bearer(&id), Key::BearerKeys(&id)])),
            Removal::Group(id) => {
                let id = old.groups.find(id)?.0;
                if let Some(call) = self.state().calls_of(id).next() {
                    return Err(Error::group_has_call(call));
                }
                let mut change = deleting(&[Key::Group(id)]);
                change.unchanged.push(layout::group_turn(id));
                change.first.insert(layout::group_turn(id), None);
                change.put_first(layout::GROUP_REMOVALS.into(), id);
                Ok(change)
            }
        }
    }

    async fn settle_all(&self) {
        let nodes: BTreeSet<_> = self.state().live.keys().cloned().collect();
        self.settle(nodes).await;
    }

    /// The subchannels of a bearer that are in use, each with the ID of its call.
    pub(crate) async fn conversations(&self, tmgi: Tmgi, node: &Id) -> Vec<(Subchannel, Arc<str>)> {
        self.ask(node, Question::Conversations(tmgi)).await.unwrap_or_default()
    }
}
