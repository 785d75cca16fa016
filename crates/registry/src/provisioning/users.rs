//! Provisioning users.

use std::sync::Arc;

use super::Naming;
use crate::cluster::Removal;
use crate::model::{Id, Page, Paging, Provisioning, User, UserSettings};
use crate::registry::to_completion;
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, Registry};

impl Registry {
    /// Adds a user, or replaces its settings. Also returns whether it is new.
    pub async fn put_user(&self, id: &str, settings: UserSettings) -> Result<(User, bool), Error> {
        let id = Id::from_path(id)?;
        let new = Provisioning { users: [(id.clone(), settings)].into(), ..Provisioning::default() };
        self.provision(new, Naming::Bare, move |all| {
            all.users.find(&id.shared()).map(|(id, it)| User::new(id, it))
        })
        .await
    }

    /// One user.
    pub async fn user(&self, id: &str) -> Result<User, Error> {
        self.0.provisioned.read().await.users.find(id).map(|(id, settings)| User::new(id, settings))
    }

    /// The users, in the order of their IDs.
    pub async fn users(&self, paging: &Paging) -> Page<User> {
        paging.select(self.0.provisioned.read().await.users.entries(), |id, settings| User::new(id, settings))
    }

    /// Removes a user. Its memberships and its places in calls are by URI, and stay.
    pub async fn remove_user(&self, id: &str) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.unprovision(Removal::User(id.into())).await;
        }
        let (this, mut provisioned) = (self.clone(), Arc::clone(&self.0.provisioned).write_owned().await);
        let id = provisioned.users.find(id)?.0.clone();
        to_completion(async move {
            this.0.journal.commit(Batch::deleting([Key::User(&id)])).await?;
            this.0.watchers.tell(|it| {
                it.users.extend(provisioned.users.get(&id).into_iter().flat_map(|user| user.names()));
            });
            provisioned.users.remove(&id);
            Ok(())
        })
        .await
    }
}
