//! A node's settings for its cluster.

use std::io;
use std::net::{IpAddr, SocketAddr};

use super::store::Etcd;
use super::store::layout::Update;
use crate::model::{Id, Provisioning, Secret};

/// How a node finds its cluster.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ClusterConfig {
    /// The node's name, which it keeps across restarts.
    pub node: Id,
    /// The secret that the trunk's keys are derived from.
    pub secret: Secret,
    /// How to reach etcd.
    pub etcd: mcptt_etcd::Config,
    /// The start of every key in etcd.
    pub prefix: String,
    /// Where the node's trunk listens.
    pub listen: SocketAddr,
    /// The address that other nodes are told, if not that of `listen`.
    pub advertise: Option<IpAddr>,
}

impl ClusterConfig {
    /// The default settings, with no member of etcd yet.
    pub fn new(node: Id, secret: Secret) -> Self {
        let listen = SocketAddr::from(([127, 0, 0, 1], 7800));
        let etcd = mcptt_etcd::Config::default();
        Self { node, secret, etcd, prefix: "/mcptt/".into(), listen, advertise: None }
    }

    /// Reads the cluster's groups, users and bearers, with the passwords and the keys, without becoming a node.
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
