//! The groups, users and bearers that a node has in memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::changes::Watchers;
use super::directory::Directory;
use super::set;
use crate::model::{BearerSettings, CallSettings, GroupSettings, Id, Keys, Listening, Tmgi, UserSettings};
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, ErrorKind};

#[derive(Debug, Default)]
pub(crate) struct Provisioned {
    pub(crate) groups: Directory<GroupSettings>,
    pub(crate) users: Directory<UserSettings>,
    pub(crate) bearers: BTreeMap<Id, ProvisionedBearer>,
}

#[derive(Debug, Clone)]
pub(crate) struct ProvisionedBearer {
    pub(crate) tmgi: Tmgi,
    pub(crate) settings: BearerSettings,
    pub(crate) keys: Keys,
}

/// Entries to put, or with `None` to remove.
#[derive(Debug, Default)]
pub(crate) struct ProvisioningChange {
    pub(crate) groups: BTreeMap<Id, Option<Arc<GroupSettings>>>,
    pub(crate) users: BTreeMap<Id, Option<Arc<UserSettings>>>,
    pub(crate) bearers: BTreeMap<Tmgi, Option<ProvisionedBearer>>,
}

impl ProvisioningChange {
    pub(super) fn putting(groups: BTreeMap<Id, GroupSettings>, users: BTreeMap<Id, UserSettings>) -> Self {
        Self {
            groups: groups.into_iter().map(|(id, group)| (id, Some(Arc::new(group)))).collect(),
            users: users.into_iter().map(|(id, user)| (id, Some(Arc::new(user)))).collect(),
            bearers: BTreeMap::new(),
        }
    }

    pub(crate) fn put_bearers(&self) -> impl Iterator<Item = &ProvisionedBearer> {
        self.bearers.values().flatten()
    }

    pub(crate) fn batch(&self) -> Batch {
        let mut batch = Batch::default();
        self.groups.iter().for_each(|(id, group)| batch.set(Key::Group(id), group.as_deref()));
        self.users.iter().for_each(|(id, user)| batch.set(Key::User(id), user.as_deref()));
        for (tmgi, bearer) in &self.bearers {
            batch.set(Key::Bearer(&tmgi.id()), bearer.as_ref().map(|bearer| &bearer.settings));
            batch.set(Key::BearerKeys(&tmgi.id()), bearer.as_ref().map(|bearer| &bearer.keys));
        }
        batch
    }
}

impl Provisioned {
    /// Takes in a change that is stored. A watcher has to wait for the lock, and so finds all of the change done.
    pub(crate) fn apply(&mut self, change: ProvisioningChange, watchers: &Watchers) {
        let ProvisioningChange { groups, users, bearers } = change;
        watchers.tell(|changed| {
            for (id, new) in &users {
                let former = self.users.get(id).filter(|former| Some(*former) != new.as_ref());
                changed.users.extend(former.into_iter().flat_map(|user| user.names()));
            }
            for (id, new) in &groups {
                changed.groups.extend(self.groups.get(id).and_then(|it| Some(it.uri.as_ref()?.to_string())));
                changed.group_ids.extend(new.is_none().then(|| id.clone()));
            }
            changed.bearers.extend(bearers.keys().map(ToString::to_string));
        });
        self.users.apply(users);
        self.groups.apply(groups);
        for (tmgi, bearer) in bearers {
            set(&mut self.bearers, tmgi.id(), bearer);
        }
    }

    /// Gives a call the settings of its group, if it names one.
    pub(crate) fn apply_group(&self, call: &mut CallSettings) -> Result<(), Error> {
        if let Some(id) = call.group() {
            let missing = || Error::invalid("group", format_args!("no group has the ID {id}"));
            call.follow_group(Arc::clone(self.groups.get(id).ok_or_else(missing)?));
        }
        Ok(())
    }

    pub(crate) fn bearer(&self, id: &str) -> Result<&ProvisionedBearer, Error> {
        let missing = || Error::new(ErrorKind::NotFound, "bearer", "no bearer has this TMGI");
        self.bearers.get(&*id.to_ascii_lowercase()).ok_or_else(missing)
    }

    /// Each bearer in `wanted` must exist, unless the call or the group already `has` it.
    pub(super) fn check_bearers(&self, field: &str, wanted: &[Tmgi], has: &[Tmgi]) -> Result<(), Error> {
        match wanted.iter().find(|tmgi| !has.contains(tmgi) && !self.bearers.contains_key(&tmgi.id())) {
            Some(tmgi) => Err(Error::invalid(field, format_args!("no bearer has the TMGI {tmgi}"))),
            None => Ok(()),
        }
    }

    pub(crate) fn check_listening(&self, has: &[Tmgi], report: Option<Listening>) -> Result<(), Error> {
        self.check_bearers("tmgi", report.map(|report| report.tmgi).as_slice(), has)
    }
}
