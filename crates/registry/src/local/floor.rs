//! The floor of a call, which the call's worker holds.

use async_trait::async_trait;
use mcptt_media::{FloorState, Traced};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use super::table::Local;
use crate::Error;
use crate::backend::{Floors, refused_revoke};
use crate::model::Id;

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
