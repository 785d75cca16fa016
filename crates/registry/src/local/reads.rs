//! Reading calls. A reader waits for a change of the call that is under way.

use async_trait::async_trait;
use mcptt_media::Ports;

use super::table::Local;
use crate::Error;
use crate::backend::{Reader, Reads};
use crate::common::views::{Selection, View};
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
