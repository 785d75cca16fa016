//! Provisioning bearers.

use std::sync::Arc;

use futures_util::future::join_all;
use mcptt_media::{BearerProtection, OpenBearer};

use super::{Naming, Provisioned, ProvisionedBearer};
use crate::cluster::Removal;
use crate::model::{Announcement, Bearer, BearerSettings, Id, Keys, Page, Paging, Provisioning, Tmgi};
use crate::registry::to_completion;
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, ErrorKind, Registry};

impl Registry {
    /// Adds a bearer, or replaces its settings. Also returns whether it is new.
    pub async fn put_bearer(&self, id: &str, settings: BearerSettings) -> Result<(Bearer, bool), Error> {
        let tmgi = id.parse::<Tmgi>().map_err(|problem| Error::new(ErrorKind::Invalid, "id", problem))?;
        let new = Provisioning { bearers: [(tmgi, settings)].into(), ..Provisioning::default() };
        let find = move |all: &Provisioned| all.bearer(&tmgi.to_string()).cloned();
        let (bearer, is_new) = self.provision(new, Naming::Bare, find).await?;
        Ok((self.view_bearer(bearer).await, is_new))
    }

    /// One bearer.
    pub async fn bearer(&self, id: &str) -> Result<Bearer, Error> {
        let bearer = self.0.provisioned.read().await.bearer(id)?.clone();
        Ok(self.view_bearer(bearer).await)
    }

    /// The bearers, in the order of their TMGIs.
    pub async fn bearers(&self, paging: &Paging) -> Page<Bearer> {
        let weight = |bearer: &ProvisionedBearer| bearer.settings.subchannels();
        let Page { items, next } =
            paging.select_by_weight(&self.0.provisioned.read().await.bearers, weight, |_, it| it.clone());
        let views: Vec<_> = items.into_iter().map(|bearer| self.view_bearer(bearer)).collect();
        Page { items: join_all(views).await, next }
    }

    /// Removes a bearer. Its calls go on by unicast, and use it again if it comes back.
    pub async fn remove_bearer(&self, id: &str) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.unprovision(Removal::Bearer(id.into())).await;
        }
        let (this, mut provisioned) = (self.clone(), Arc::clone(&self.0.provisioned).write_owned().await);
        let tmgi = provisioned.bearer(id)?.tmgi;
        to_completion(async move {
            this.0
                .journal
                .commit(Batch::deleting([Key::Bearer(&tmgi.id()), Key::BearerKeys(&tmgi.id())]))
                .await?;
            provisioned.bearers.remove(&tmgi.id());
            this.0.watchers.tell(|changed| _ = changed.bearers.insert(tmgi.to_string()));
            this.0.plane.remove_bearer(tmgi.0).await;
            Ok(())
        })
        .await
    }

    pub(crate) fn open_bearer(
        &self,
        ProvisionedBearer { tmgi, settings, keys }: &ProvisionedBearer,
    ) -> Result<OpenBearer, Error> {
        self.0.role.check_mbms(ErrorKind::Conflict, "role")?;
        let mut protection = BearerProtection::default();
        [protection.floor, protection.control] = keys.hold(&self.0.keyring);
        Ok(self.0.plane.open_bearer(tmgi.0, settings.bearer()?, protection)?)
    }

    async fn view_bearer(&self, ProvisionedBearer { tmgi, settings, keys }: ProvisionedBearer) -> Bearer {
        let conversations = match (self.cluster(), &settings.node) {
            (Some(cluster), Some(node)) => cluster.conversations(tmgi, node).await,
            _ => self.0.plane.conversations(tmgi.0),
        };
        Bearer::new(tmgi, settings, &keys, conversations)
    }
}

impl Provisioned {
    /// The node that sends on a bearer, in a cluster.
    pub(crate) fn sender_of(&self, tmgi: Tmgi) -> Option<&Id> {
        self.bearers.get(&tmgi.id())?.settings.node.as_ref()
    }

    pub(crate) fn keys_of(&self, tmgi: Tmgi) -> Keys {
        self.bearers.get(&tmgi.id()).map(|bearer| bearer.keys.clone()).unwrap_or_default()
    }

    pub(crate) fn announcement(&self, tmgi: &str) -> Option<Announcement> {
        self.bearer(tmgi).ok().map(|bearer| bearer.settings.announcement(bearer.tmgi))
    }

    /// Each of `wanted` must exist, unless it is among those that the call or the group already `has`.
    pub(crate) fn check_bearers(&self, field: &str, wanted: &[Tmgi], has: &[Tmgi]) -> Result<(), Error> {
        let missing =
            wanted.iter().find(|tmgi| !has.contains(tmgi) && !self.bearers.contains_key(&tmgi.id()));
        missing.map_or(Ok(()), |tmgi| {
            Err(Error::new(ErrorKind::Invalid, field, format!("no bearer has the TMGI {tmgi}")))
        })
    }

    pub(crate) fn bearer(&self, id: &str) -> Result<&ProvisionedBearer, Error> {
        let missing = || Error::new(ErrorKind::NotFound, "bearer", "no bearer has this TMGI");
        self.bearers.get(&*id.to_ascii_lowercase()).ok_or_else(missing)
    }
}
