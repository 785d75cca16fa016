//! Reading the floor, and an operator's interventions on it. The workers hold this state, not the registry.

use crate::model::{Denial, Floor, Revocation, Trace};
use crate::{Error, Registry};

impl Registry {
    /// Who talks and who waits.
    pub async fn floor(&self, call: &str) -> Result<Floor, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.floor(call).await;
        }
        Ok(Floor::new(self.lock(call).await?.handle.floor().await?))
    }

    /// The call's latest floor messages, from the one after this number.
    pub async fn trace(&self, call: &str, after: u64) -> Result<Trace, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.trace(call, after).await;
        }
        Ok(Trace(self.lock(call).await?.handle.trace(after).await?))
    }

    /// Tells a talker, or all, to stop. Each loses the floor when it releases it, or after T3.
    pub async fn revoke(&self, call: &str, order: &Revocation) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.revoke(call, order).await;
        }
        let call = self.lock(call).await?;
        let named = order.participant.as_ref().map(|id| call.participant(&id.shared())).transpose()?;
        let revoked = call.handle.revoke(named.map(|(_, record)| record.leg.key), order.cause()).await;
        revoked.map_err(|error| match error {
            mcptt_media::Error::Floor(_) if named.is_none() => Error::nobody_talks(),
            error => error.into(),
        })
    }

    /// Removes a queued request, and tells its sender.
    pub async fn dequeue(&self, call: &str, participant: &str, denial: Denial) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.dequeue(call, participant, denial).await;
        }
        let call = self.lock(call).await?;
        let (_, record) = call.participant(participant)?;
        Ok(call.handle.dequeue(record.leg.key, denial.cause()).await?)
    }
}
