//! Changing groups, users and bearers. One commit has the change and what follows from it for the groups' calls.

use std::sync::Arc;

use async_trait::async_trait;
use mcptt_wire::mcmc::Subchannel;

use super::table::{Local, Locked};
use crate::Error;
use crate::backend::{Provisions, Reads, to_completion};
use crate::common::{ProvisionedBearer, ProvisioningChange, ProvisioningRequest, check_no_calls};
use crate::model::GroupSettings;
use crate::store::Batch;
use crate::store::format::Key;

#[async_trait]
impl Provisions for Local {
    async fn provision(&self, request: ProvisioningRequest) -> Result<(Vec<ProvisionedBearer>, bool), Error> {
        // The lock is held until every call has followed the change.
        let mut provisioned = Arc::clone(&self.common.provisioned).write_owned().await;
        let this = self.clone();
        to_completion(async move {
            let (common, naming) = (&this.common, request.naming());
            let (change, is_new) = common.plan_provisioning(&provisioned, request, &|_, _| Ok(None))?;
            check_no_calls(&change, &this.table().by_group)?;
            let mut sockets = Vec::new();
            for (tmgi, bearer) in &change.bearers {
                let open = bearer.as_ref().map(|bearer| common.open_bearer(bearer)).transpose();
                sockets.push((*tmgi, open.map_err(|error| naming.name("bearers", &tmgi.id(), error))?));
            }
            let bearers: Vec<_> = change.put_bearers().cloned().collect();
            this.reserve_indices_for(bearers.iter().any(|bearer| !bearer.keys.is_empty())).await?;
            let mut batch = change.batch();
            let calls = this.lock_calls_of(&change, &mut batch).await;
            common.journal.commit(batch).await?;

            provisioned.apply(change, &common.watchers);
            for (tmgi, open) in sockets {
                match open {
                    Some(open) => common.plane.put_bearer(open).await,
                    None => common.plane.remove_bearer(tmgi.0).await,
                }
            }
            for (call, group) in calls {
                this.apply_group(call, group).await;
            }
            Ok((bearers, is_new))
        })
        .await
    }

    async fn conversations(&self, bearer: &ProvisionedBearer) -> Vec<(Subchannel, Arc<str>)> {
        self.common.plane.conversations(bearer.tmgi.0)
    }
}

impl Local {
    /// Locks the calls of the groups that are put, and adds to `batch` what becomes of them.
    async fn lock_calls_of(
        &self,
        change: &ProvisioningChange,
        batch: &mut Batch,
    ) -> Vec<(Locked, Arc<GroupSettings>)> {
        let mut calls = Vec::new();
        for (group_id, group) in &change.groups {
            let Some(group) = group else { continue };
            for id in self.calls_of(group_id) {
                let Ok(call) = self.lock(id.as_str()).await else { continue };
                let former =
                    call.participants.iter().filter(|(_, it)| !it.stored.settings.is_member_of(group));
                batch.append(Batch::deleting(former.map(|(id, _)| Key::Participant(&call.id, id))));
                // The call may get its URI from the group only now.
                let mut stored = call.stored.clone();
                stored.settings.follow_group(Arc::clone(group));
                batch.put(Key::Call(&call.id), &stored);
                calls.push((call, Arc::clone(group)));
            }
        }
        calls
    }

    /// The commands fail only if T4 has ended the call, which the worker then reports.
    async fn apply_group(&self, mut call: Locked, group: Arc<GroupSettings>) {
        let call = &mut *call;
        let before = call.stored.settings.clone();
        let former = call.participants.extract_if(.., |_, it| !it.stored.settings.is_member_of(&group));
        let former: Vec<_> = former.map(|(_, record)| record.leg.key).collect();
        call.stored.settings.follow_group(group);
        self.common.watchers.tell_of_call(&call.id);
        for leg in former {
            drop(call.handle.leave(leg).await);
        }
        let now = &call.stored.settings;
        for (id, record) in &call.participants {
            let asked = &record.stored.settings;
            if asked.within(&before) != asked.within(now)
                && let Ok(leg) = asked.leg(id, now, &record.stored.keys, &self.common.keyring)
            {
                drop(call.handle.update(record.leg.key, leg).await);
            }
        }
        drop(call.handle.reconfigure(call.stored.for_plane(self.common.defaults)).await);
    }
}
