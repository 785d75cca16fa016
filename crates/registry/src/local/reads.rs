//! The requests that store nothing: reading calls, and their floors. Each waits for a change that is under way.

use async_trait::async_trait;
use mcptt_media::{FloorState, Ports, Traced};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use super::table::Local;
use crate::Error;
use crate::backend::{Floors, Reader, Reads, refused_revoke};
use crate::common::{Selection, View};
use crate::model::{Id, Page, Paging};

#[async_trait]
impl Reads for Local {
    async fn read(&self, call: &str, reader: Reader<'_>) {
        if let Ok(call) = self.lock(call).await {
            reader(&*call);
        }
    }

    async fn view(&self, call: &str, selection: Selection<'_>) -> Result<View, Error> {
        self.lock(call).await?.view(selection).await
    }

    fn call_ids(&self, paging: &Paging) -> Page<Id> {
        paging.select(&self.table().calls, |id, _| id.clone())
    }

    fn calls_of(&self, group: &Id) -> Vec<Id> {
        self.table().by_group.calls_of(group).cloned().collect()
    }

    async fn shared_ports(&self, call: &Id) -> Option<Ports> {
        Some(self.lock(call.as_str()).await.ok()?.stored.shared_ports.into())
    }
}

#[async_trait]
impl Floors for Local {
    async fn floor(&self, call: &str, _waits: bool) -> Result<FloorState, Error> {
        Ok(self.lock(call).await?.handle.floor().await?)
    }

    async fn trace(&self, call: &str, after: u64) -> Result<Vec<Traced>, Error> {
        Ok(self.lock(call).await?.handle.trace(after).await?)
    }

    async fn revoke(&self, call: &str, talker: Option<&Id>, cause: RevokeCause) -> Result<(), Error> {
        let call = self.lock(call).await?;
        let leg = talker.map(|id| call.find(id.as_str())).transpose()?.map(|(_, record)| record.leg.key);
        call.handle.revoke(leg, cause).await.map_err(|error| refused_revoke(error, talker.is_some()))
    }

    async fn dequeue(&self, call: &str, id: &str, cause: DenyCause) -> Result<(), Error> {
        let call = self.lock(call).await?;
        Ok(call.handle.dequeue(call.find(id)?.1.leg.key, cause).await?)
    }
}
