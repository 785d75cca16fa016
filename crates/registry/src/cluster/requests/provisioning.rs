//! Changing groups, users and bearers. Each node works out for itself what follows for the calls.

use std::sync::Arc;

use async_trait::async_trait;
use mcptt_wire::mcmc::Subchannel;

use crate::Error;
use crate::backend::{Provisions, to_completion};
use crate::cluster::handle::Cluster;
use crate::cluster::messages::Question;
use crate::cluster::store::{changes_of, layout};
use crate::cluster::transaction::{Change, Scope};
use crate::common::{ProvisionedBearer, ProvisioningChange, ProvisioningRequest, check_no_calls};
use crate::model::{BearerSettings, Id};

#[async_trait]
impl Provisions for Cluster {
    async fn provision(&self, request: ProvisioningRequest) -> Result<(Vec<ProvisionedBearer>, bool), Error> {
        let this = self.clone();
        to_completion(async move {
            let mut transaction = this.transaction(Scope::Provisioning).await?;
            let outcome = loop {
                let planning = transaction.begin().await?;
                let old = this.common.provisioned.read().await;
                let (change, is_new) =
                    this.common
                        .plan_provisioning(&old, request.clone(), &|it, former| this.sender(it, former))?;
                check_no_calls(&change, &this.state().by_group)?;
                drop((planning, old));
                for bearer in change.put_bearers() {
                    let checked = this.check_bearer(bearer).await;
                    checked.map_err(|error| request.naming().name("bearers", &bearer.tmgi.id(), error))?;
                }
                if transaction.commit(for_etcd(&change)).await? {
                    break (change.put_bearers().cloned().collect(), is_new);
                }
            };
            drop(transaction);
            let nodes = this.state().live.keys().cloned().collect();
            this.await_nodes(nodes).await;
            Ok(outcome)
        })
        .await
    }

    async fn conversations(&self, bearer: &ProvisionedBearer) -> Vec<(Subchannel, Arc<str>)> {
        let node = bearer.settings.node.as_ref().unwrap_or(&self.name);
        self.ask(node, Question::Conversations(bearer.tmgi)).await.unwrap_or_default()
    }
}

impl Cluster {
    /// Checks a bearer's settings, and chooses the node that is to send on it.
    fn sender(&self, settings: &BearerSettings, former: Option<&Id>) -> Result<Option<Id>, Error> {
        settings.bearer()?;
        let node = settings.node.as_ref().or(former).cloned().map_or_else(|| self.serving_node(), Ok)?;
        if !self.state().nodes.contains_key(&node) {
            return Err(Error::invalid("node", format_args!("no node has the name {node}")));
        }
        Ok(Some(node))
    }

    /// Only a bearer's node knows whether it can send on the bearer. A node that is down finds out when it is back.
    async fn check_bearer(&self, bearer: &ProvisionedBearer) -> Result<(), Error> {
        let node = bearer.settings.node.as_ref().filter(|node| self.state().live.contains_key(*node));
        let Some(node) = node else { return Ok(()) };
        self.ask(node, Question::CheckBearer(bearer.tmgi, bearer.settings.clone().into())).await
    }
}

/// The removal of a group must not pass a call of that group which another node is starting.
fn for_etcd(change: &ProvisioningChange) -> Change {
    let mut stored = Change { rest: changes_of(&change.batch()), ..Change::default() };
    for (id, _) in change.groups.iter().filter(|(_, group)| group.is_none()) {
        stored.unchanged.push(layout::group_calls(id));
        stored.first.insert(layout::group_calls(id), None);
        stored.put_first(layout::GROUP_REMOVALS.into(), id);
    }
    stored
}
