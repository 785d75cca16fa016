//! The tasks that a node runs in the background.

mod lease;
mod links;
mod pending;
mod placement;

use std::io;
use std::time::Duration;

use super::handle::Cluster;

impl Cluster {
    /// Returns once the other nodes can see this one. `registered` is the revision of the node's own key.
    pub(super) async fn start_upkeep(&self, registered: i64) -> io::Result<()> {
        let revision = self.take_lease(registered).await?;
        self.spawn(Box::pin(self.clone().keep_lease(registered)));
        self.spawn(Box::pin(self.clone().place_uncontrolled()));
        self.spawn(Box::pin(self.clone().save_pending()));
        self.spawn(Box::pin(self.clone().finish_abandoned_bulks()));
        self.spawn(Box::pin(self.clone().watch_links()));
        self.etcd.reach(revision, Duration::from_secs(10)).await;
        Ok(())
    }
}
