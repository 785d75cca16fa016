//! Reads a cluster's provisioning without being a node of it.

use std::io;

use super::ClusterConfig;
use super::store::Etcd;
use super::store::layout::Update;
use crate::model::Provisioning;

impl ClusterConfig {
    /// The cluster's groups, users and bearers, with the passwords and the keys.
    pub async fn export(self) -> io::Result<Provisioning> {
        let loaded = Etcd::new(self.etcd, self.prefix, self.node).reload().await;
        let Update { groups, users, bearers, mut bearer_keys, .. } =
            Update::read(loaded.map_err(io::Error::other)?.0)?;
        let mut all = Provisioning::default();
        all.groups.extend(groups.into_iter().filter_map(|(id, group)| Some((id, group?))));
        all.users.extend(users.into_iter().filter_map(|(id, user)| Some((id, user?))));
        for (tmgi, mut bearer) in bearers.into_iter().filter_map(|(tmgi, bearer)| Some((tmgi, bearer?))) {
            bearer.put_keys(&bearer_keys.remove(&tmgi).flatten().unwrap_or_default());
            all.bearers.insert(tmgi, bearer);
        }
        Ok(all)
    }
}
