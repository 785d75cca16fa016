//! Provisioning bearers.

use std::sync::Arc;

use mcptt_media::OpenBearer;

use super::{Naming, Provisioned};
use crate::model::{Bearer, BearerSettings, Page, Paging, Provisioning, Tmgi};
use crate::registry::to_completion;
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, ErrorKind, Registry};

impl Registry {
    /// Adds a bearer, or replaces its settings. Also returns whether it is new.
    pub async fn put_bearer(&self, id: &str, settings: BearerSettings) -> Result<(Bearer, bool), Error> {
        let tmgi = id.parse::<Tmgi>().map_err(|problem| Error::new(ErrorKind::Invalid, "id", problem))?;
        let new = Provisioning { bearers: [(tmgi, settings.clone())].into(), ..Provisioning::default() };
        self.provision(new, Naming::Bare, move |this, _| Ok(this.view_bearer(tmgi, &settings))).await
    }

    /// One bearer.
    pub async fn bearer(&self, id: &str) -> Result<Bearer, Error> {
        self.0.provisioned.read().await.bearer(id).map(|(tmgi, settings)| self.view_bearer(*tmgi, settings))
    }

    /// The bearers, in the order of their TMGIs.
    pub async fn bearers(&self, paging: &Paging) -> Page<Bearer> {
        paging.select(&self.0.provisioned.read().await.bearers, |_, (tmgi, settings)| {
            self.view_bearer(*tmgi, settings)
        })
    }

    /// Removes a bearer. Its calls go on by unicast, and use it again if it comes back.
    pub async fn remove_bearer(&self, id: &str) -> Result<(), Error> {
        let (this, mut provisioned) = (self.clone(), Arc::clone(&self.0.provisioned).write_owned().await);
        let tmgi = provisioned.bearer(id)?.0;
        to_completion(async move {
            this.0.journal.commit(Batch::deleting([Key::Bearer(&tmgi.id())])).await?;
            provisioned.bearers.remove(&tmgi.id());
            this.0.plane.remove_bearer(tmgi.0).await;
            Ok(())
        })
        .await
    }

    pub(super) fn open_bearer(&self, tmgi: Tmgi, settings: &BearerSettings) -> Result<OpenBearer, Error> {
        self.0.role.check_mbms(ErrorKind::Conflict, "role")?;
        Ok(self.0.plane.open_bearer(tmgi.0, settings.bearer()?)?)
    }

    fn view_bearer(&self, tmgi: Tmgi, settings: &BearerSettings) -> Bearer {
        Bearer::new(tmgi, settings.clone(), self.0.plane.conversations(tmgi.0))
    }
}

impl Provisioned {
    /// Each of `wanted` must exist, unless it is among those that the call or the group already `has`.
    pub(crate) fn check_bearers(&self, field: &str, wanted: &[Tmgi], has: &[Tmgi]) -> Result<(), Error> {
        let missing =
            wanted.iter().find(|tmgi| !has.contains(tmgi) && !self.bearers.contains_key(&tmgi.id()));
        missing.map_or(Ok(()), |tmgi| {
            Err(Error::new(ErrorKind::Invalid, field, format!("no bearer has the TMGI {tmgi}")))
        })
    }

    fn bearer(&self, id: &str) -> Result<&(Tmgi, BearerSettings), Error> {
        let missing = || Error::new(ErrorKind::NotFound, "bearer", "no bearer has this TMGI");
        self.bearers.get(&*id.to_ascii_lowercase()).ok_or_else(missing)
    }
}
