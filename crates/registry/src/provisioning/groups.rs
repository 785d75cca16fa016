//! Provisioning groups. Their calls follow a change at once.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Naming, Provisioned};
use crate::cluster::Removal;
use crate::model::{Group, GroupSettings, Id, Page, Paging, Provisioning};
use crate::registry::{Locked, to_completion};
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, ErrorKind, Registry};

impl Registry {
    /// Adds a group, or replaces its settings. Also returns whether it is new.
    pub async fn put_group(&self, id: &str, settings: GroupSettings) -> Result<(Group, bool), Error> {
        let id = Id::from_path(id)?;
        let group = Group::new(id.clone(), settings.clone());
        let new = Provisioning { groups: [(id, settings)].into(), ..Provisioning::default() };
        self.provision(new, Naming::Bare, |_| Ok(group)).await
    }

    /// One group.
    pub async fn group(&self, id: &str) -> Result<Group, Error> {
        self.0.provisioned.read().await.groups.find(id).map(|(id, settings)| view(id, settings))
    }

    /// The groups, in the order of their IDs.
    pub async fn groups(&self, paging: &Paging) -> Page<Group> {
        paging.select_by_weight(
            self.0.provisioned.read().await.groups.entries(),
            |group| group.members(),
            view,
        )
    }

    /// Removes a group that has no call.
    pub async fn remove_group(&self, id: &str) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.unprovision(Removal::Group(id.into())).await;
        }
        let (this, mut provisioned) = (self.clone(), Arc::clone(&self.0.provisioned).write_owned().await);
        let id = provisioned.groups.find(id)?.0.clone();
        if let Some((call, _)) = self.table().iter().find(|(_, entry)| entry.group.as_ref() == Some(&id)) {
            return Err(Error::group_has_call(call));
        }
        to_completion(async move {
            this.0.journal.commit(Batch::deleting([Key::Group(&id)])).await?;
            let uri = provisioned.groups.get(&id).and_then(|group| group.uri.clone());
            this.0.watchers.tell(|changed| {
                changed.groups.extend(uri.as_ref().map(ToString::to_string));
                changed.group_ids.insert(id.clone());
            });
            provisioned.groups.remove(&id);
            Ok(())
        })
        .await
    }

    pub(super) fn check_group(
        &self,
        old: &Provisioned,
        id: &Id,
        group: &GroupSettings,
        new: &Provisioning,
    ) -> Result<(), Error> {
        group.check(self.0.limits.uri_bytes)?;
        if !group.bearers.is_empty() {
            self.0.role.check_mbms(ErrorKind::Invalid, "bearers")?;
        }
        let wanted: Vec<_> =
            group.bearers.iter().copied().filter(|tmgi| !new.bearers.contains_key(tmgi)).collect();
        old.check_bearers("bearers", &wanted, old.groups.get(id).map_or(&[], |before| &before.bearers))
    }

    /// Locks the calls of these groups, and adds to a batch what becomes of them.
    pub(super) async fn calls_of(
        &self,
        groups: &BTreeMap<Id, Arc<GroupSettings>>,
        batch: &mut Batch,
    ) -> Vec<(Locked, Arc<GroupSettings>)> {
        if groups.is_empty() {
            return Vec::new();
        }
        let ids: Vec<_> = (self.table().iter())
            .filter_map(|(id, entry)| Some((id.shared(), Arc::clone(groups.get(entry.group.as_ref()?)?))))
            .collect();
        let mut calls = Vec::new();
        for (id, group) in ids {
            let Ok(call) = self.lock(&id).await else { continue };
            let strangers =
                call.participants.iter().filter(|(_, it)| !it.stored.settings.is_member_of(&group));
            batch.append(Batch::deleting(strangers.map(|(id, _)| Key::Participant(&call.id, id))));
            // It may get its URI only now.
            let mut stored = call.stored.clone();
            stored.settings.follow_group(Arc::clone(&group));
            batch.put(Key::Call(&call.id), &stored);
            calls.push((call, group));
        }
        calls
    }

    /// The commands fail only if T4 has ended the call, which its report will tell.
    pub(super) async fn regroup(&self, mut call: Locked, group: Arc<GroupSettings>) {
        let (before, call) = (call.stored.settings.clone(), &mut *call);
        let strangers = call.participants.extract_if(.., |_, it| !it.stored.settings.is_member_of(&group));
        let strangers: Vec<_> = strangers.map(|(_, record)| record.leg.key).collect();
        call.stored.settings.follow_group(group);
        self.0.watchers.tell_of_call(&call.id);
        for leg in strangers {
            drop(call.handle.leave(leg).await);
        }
        for (id, record) in &call.participants {
            let (asked, now) = (&record.stored.settings, &call.stored.settings);
            if asked.within(&before) != asked.within(now)
                && let Ok(leg) = asked.leg(id, now, &record.stored.keys, &self.0.keyring)
            {
                drop(call.handle.update(record.leg.key, leg).await);
            }
        }
        drop(call.handle.reconfigure(call.stored.for_plane(self.0.defaults)).await);
    }
}

fn view(id: &Id, settings: &Arc<GroupSettings>) -> Group {
    Group::new(id.clone(), GroupSettings::clone(settings))
}
