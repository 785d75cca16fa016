//! The registry's contract on a single node.

#[path = "../contract/mod.rs"]
mod contract;

use mcptt_registry::store::{Embedded, Snapshot};
use mcptt_registry::{Config, Registry};
use tempfile::TempDir;

async fn start(config: Config) -> (Registry, TempDir) {
    let folder = TempDir::new().unwrap();
    let mut store = Embedded::open(folder.path()).unwrap();
    let loaded = Snapshot::load(&mut store).unwrap();
    (Registry::start(config, Box::new(store), loaded, &prometheus::Registry::new()).await.unwrap(), folder)
}
