//! The registry's contract in a cluster.

#[path = "../../contract/mod.rs"]
mod contract;

use mcptt_registry::{ClusterConfig, Config, Registry};

use super::{Etcd, SECRET};

async fn start(config: Config) -> (Registry, Etcd) {
    let etcd = Etcd::start();
    let mut cluster = ClusterConfig::new("a".parse().unwrap(), SECRET.to_owned().try_into().unwrap());
    cluster.etcd.endpoints = vec![etcd.url.parse().unwrap()];
    cluster.listen = (config.media.bind, 7800).into();
    (Registry::join(config, cluster, &prometheus::Registry::new()).await.unwrap(), etcd)
}
