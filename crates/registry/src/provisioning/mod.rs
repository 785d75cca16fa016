//! Groups, users and bearers. One function changes any number of them, all or none.

mod bearers;
mod directory;
mod groups;
mod users;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use self::directory::Directory;
use crate::limits::{MAX_BEARERS, MAX_GROUPS, MAX_USERS};
use crate::model::{BearerSettings, GroupSettings, Id, Imported, Keys, Provisioning, Tmgi, UserSettings};
use crate::registry::to_completion;
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, ErrorKind, Registry};

/// Its lock is taken before that of any call.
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

impl Provisioned {
    /// Adds the users and the groups of `new` to a batch. A user without a password keeps the one that it has.
    pub(crate) fn put_entries(&self, new: &mut Provisioning, batch: &mut Batch) {
        for (id, user) in &mut new.users {
            user.keep_password(self.users.get(id).map(Arc::as_ref));
            batch.put(Key::User(id), user);
        }
        new.groups.iter().for_each(|(id, group)| batch.put(Key::Group(id), group));
    }
}

/// How an error names its field.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Naming {
    /// The request is one group, user or bearer.
    Bare,
    /// With the section and the ID before it.
    Nested,
}

impl Naming {
    pub(crate) fn name(self, section: &str, id: &Id, error: Error) -> Error {
        match self {
            Self::Nested if error.kind() != ErrorKind::Unavailable => {
                error.within(format_args!("{section}.{id}"))
            }
            _ => error,
        }
    }
}

impl Registry {
    /// Every group, user and bearer, without the passwords and the keys.
    pub async fn export(&self) -> Provisioning {
        let Provisioned { groups, users, bearers } = &*self.0.provisioned.read().await;
        Provisioning {
            groups: groups
                .entries()
                .iter()
                .map(|(id, group)| (id.clone(), GroupSettings::clone(group)))
                .collect(),
            users: users.entries().iter().map(|(id, user)| (id.clone(), user.without_password())).collect(),
            bearers: bearers.values().map(|bearer| (bearer.tmgi, bearer.settings.clone())).collect(),
            ..Provisioning::default()
        }
    }

    /// Adds or replaces groups, users and bearers, all or none. It removes nothing.
    pub async fn import(&self, new: Provisioning) -> Result<Imported, Error> {
        let counts =
            Imported { groups: new.groups.len(), users: new.users.len(), bearers: new.bearers.len() };
        self.provision(new, Naming::Nested, move |_| Ok(counts)).await.map(|(counts, _)| counts)
    }

    /// Returns what `view` makes of the result, and whether anything is new.
    async fn provision<T: Send + 'static>(
        &self,
        mut new: Provisioning,
        naming: Naming,
        view: impl FnOnce(&Provisioned) -> Result<T, Error> + Send + 'static,
    ) -> Result<(T, bool), Error> {
        if let Some(cluster) = self.cluster() {
            let is_new = cluster.provision(new, naming).await?;
            return Ok((view(&*self.0.provisioned.read().await)?, is_new));
        }
        let (this, mut old) = (self.clone(), Arc::clone(&self.0.provisioned).write_owned().await);
        to_completion(async move {
            let added = this.check_provisioning(&old, &new, naming)?;
            let open = |(tmgi, mut settings): (Tmgi, BearerSettings)| {
                // A single node has no name.
                settings.node = None;
                let bearer =
                    ProvisionedBearer { tmgi, keys: settings.take_keys(&old.keys_of(tmgi)), settings };
                let open =
                    this.open_bearer(&bearer).map_err(|error| naming.name("bearers", &tmgi.id(), error))?;
                Ok((bearer, open))
            };
            let bearers =
                std::mem::take(&mut new.bearers).into_iter().map(open).collect::<Result<Vec<_>, Error>>()?;
            if bearers.iter().any(|(bearer, _)| !bearer.keys.is_empty()) {
                this.reserve_indices().await?;
            }

            let mut batch = Batch::default();
            for (ProvisionedBearer { tmgi, settings, keys }, _) in &bearers {
                batch.put(Key::Bearer(&tmgi.id()), settings);
                batch.put(Key::BearerKeys(&tmgi.id()), keys);
            }
            old.put_entries(&mut new, &mut batch);
            let groups = Directory::share(new.groups);
            let calls = this.calls_of(&groups, &mut batch).await;
            this.0.journal.commit(batch).await?;

            // Whoever is told has to wait for the lock, and so finds it all done.
            this.0.watchers.tell(|changed| {
                let former =
                    new.users.iter().filter_map(|(id, user)| old.users.get(id).filter(|it| ***it != *user));
                changed.users.extend(former.flat_map(|user| user.names()));
                changed.groups.extend(
                    groups.keys().filter_map(|id| Some(old.groups.get(id)?.uri.as_ref()?.to_string())),
                );
                changed.bearers.extend(bearers.iter().map(|(bearer, _)| bearer.tmgi.to_string()));
            });
            for (bearer, open) in bearers {
                this.0.plane.put_bearer(open).await;
                old.bearers.insert(bearer.tmgi.id(), bearer);
            }
            old.users.extend(Directory::share(new.users));
            old.groups.extend(groups);
            for (call, group) in calls {
                this.regroup(call, group).await;
            }
            Ok((view(&old)?, added > 0))
        })
        .await
    }

    /// Returns how many are new.
    pub(crate) fn check_provisioning(
        &self,
        old: &Provisioned,
        new: &Provisioning,
        naming: Naming,
    ) -> Result<usize, Error> {
        old.groups.check_uris(&new.groups).map_err(|(id, error)| naming.name("groups", id, error))?;
        old.users.check_uris(&new.users).map_err(|(id, error)| naming.name("users", id, error))?;
        for (id, user) in &new.users {
            user.check(self.0.limits.uri_bytes).map_err(|error| naming.name("users", id, error))?;
        }
        for (id, group) in &new.groups {
            self.check_group(old, id, group, new).map_err(|error| naming.name("groups", id, error))?;
        }
        let bearers = new.bearers.keys().filter(|tmgi| !old.bearers.contains_key(&tmgi.id())).count();
        let sections = [
            ("groups", old.groups.entries().len(), old.groups.count_new(&new.groups), MAX_GROUPS),
            ("users", old.users.entries().len(), old.users.count_new(&new.users), MAX_USERS),
            ("bearers", old.bearers.len(), bearers, MAX_BEARERS),
        ];
        let added = |(name, has, added, most)| {
            if has + added > most { Err(Error::at_limit(most, name)) } else { Ok(added) }
        };
        sections.into_iter().map(added).sum()
    }

    /// A bearer that cannot be opened stays provisioned, and its calls go by unicast.
    pub(crate) async fn restore_provisioning(
        &self,
        Provisioning { groups, users, bearers, .. }: Provisioning,
        mut keys: BTreeMap<Tmgi, Keys>,
    ) {
        let mut provisioned = self.0.provisioned.write().await;
        provisioned.groups.extend(Directory::share(groups));
        provisioned.users.extend(Directory::share(users));
        for (tmgi, settings) in bearers {
            let bearer = ProvisionedBearer { tmgi, settings, keys: keys.remove(&tmgi).unwrap_or_default() };
            match self.open_bearer(&bearer) {
                Ok(bearer) => self.0.plane.put_bearer(bearer).await,
                Err(error) => {
                    tracing::error!(bearer = %tmgi, %error, "cannot be used until it is provisioned again");
                }
            }
            provisioned.bearers.insert(tmgi.id(), bearer);
        }
    }
}
