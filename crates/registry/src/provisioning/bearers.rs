//! Provisioning bearers, and noting who listens to them.

use std::sync::Arc;

use crate::model::{Bearer, BearerSettings, Listening, Page, Paging, Participant, Tmgi};
use crate::registry::to_completion;
use crate::{Error, ErrorKind, Registry};

/// Each takes two sockets.
const MAX_BEARERS: usize = 4096;

impl Registry {
    /// Adds a bearer, or replaces its settings. Also returns whether it is new.
    pub async fn put_bearer(&self, id: &str, settings: BearerSettings) -> Result<(Bearer, bool), Error> {
        self.0.role.check_mbms(ErrorKind::Conflict, "role")?;
        let tmgi = id.parse::<Tmgi>().map_err(|problem| Error::new(ErrorKind::Invalid, "id", problem))?;
        let (this, bearer) = (self.clone(), settings.bearer()?);
        let mut bearers = Arc::clone(&self.0.bearers).write_owned().await;
        let is_new = !bearers.contains_key(&tmgi.id());
        if is_new && bearers.len() >= MAX_BEARERS {
            return Err(Error::new(
                ErrorKind::Unavailable,
                "server",
                format!("it has its limit of {MAX_BEARERS} bearers"),
            ));
        }
        to_completion(async move {
            this.0.plane.put_bearer(tmgi.0, bearer).await?;
            let view = this.view_bearer(tmgi, &settings);
            bearers.insert(tmgi.id(), (tmgi, settings));
            Ok((view, is_new))
        })
        .await
    }

    /// One bearer.
    pub async fn bearer(&self, id: &str) -> Result<Bearer, Error> {
        let bearers = self.0.bearers.read().await;
        let (tmgi, settings) = bearers.get(&*id.to_ascii_lowercase()).ok_or_else(no_bearer)?;
        Ok(self.view_bearer(*tmgi, settings))
    }

    /// The bearers, in the order of their TMGIs.
    pub async fn bearers(&self, paging: &Paging) -> Page<Bearer> {
        paging.select(&*self.0.bearers.read().await, |_, (tmgi, settings)| self.view_bearer(*tmgi, settings))
    }

    /// Removes a bearer. Its calls go on by unicast, and use it again if it comes back.
    pub async fn remove_bearer(&self, id: &str) -> Result<(), Error> {
        let (this, mut bearers) = (self.clone(), Arc::clone(&self.0.bearers).write_owned().await);
        let (tmgi, _) = bearers.remove(&*id.to_ascii_lowercase()).ok_or_else(no_bearer)?;
        to_completion(async move {
            this.0.plane.remove_bearer(tmgi.0).await;
            drop(bearers);
            Ok(())
        })
        .await
    }

    /// Notes that a participant hears a bearer whenever its call is mapped to it, or that it hears none.
    pub async fn set_listening(
        &self,
        call: &str,
        id: &str,
        listening: Option<Listening>,
    ) -> Result<Participant, Error> {
        let mut call = self.lock(call).await?;
        let (id, leg) = call.participant(id).map(|(id, record)| (id.clone(), record.leg.key))?;
        if let Some(Listening { tmgi }) = listening {
            self.check_bearers("tmgi", &[tmgi], call.settings.bearers()).await?;
        }
        to_completion(async move {
            call.handle.listen(leg, listening.map(|listening| listening.tmgi.0)).await?;
            call.participants.entry(id.clone()).and_modify(|record| record.listening = listening);
            call.view_participant(&id.shared()).await
        })
        .await
    }

    /// Each of `wanted` must exist, unless the call already has it.
    pub(crate) async fn check_bearers(
        &self,
        field: &str,
        wanted: &[Tmgi],
        has: &[Tmgi],
    ) -> Result<(), Error> {
        for tmgi in wanted.iter().filter(|tmgi| !has.contains(tmgi)) {
            if !self.0.bearers.read().await.contains_key(&tmgi.id()) {
                return Err(Error::new(
                    ErrorKind::Invalid,
                    field,
                    format!("no bearer has the TMGI {}", tmgi.0),
                ));
            }
        }
        Ok(())
    }

    fn view_bearer(&self, tmgi: Tmgi, settings: &BearerSettings) -> Bearer {
        Bearer::new(tmgi, settings.clone(), self.0.plane.conversations(tmgi.0))
    }
}

fn no_bearer() -> Error {
    Error::new(ErrorKind::NotFound, "bearer", "no bearer has this TMGI")
}
