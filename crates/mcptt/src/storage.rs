//! The store in `data_dir`.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, ensure};
use mcptt_registry::store::{Embedded, Snapshot, Store};

use crate::config::Settings;

/// Locks the store and reads it. A store that cannot be read is left unchanged.
pub(crate) fn open(folder: &Path) -> anyhow::Result<(Box<dyn Store>, Snapshot)> {
    let opened = Embedded::open(folder).and_then(|mut store| {
        store.lock_until_exit()?;
        Ok((Snapshot::load(&mut store)?, store))
    });
    let (loaded, store) = opened.with_context(|| {
        format!("data_dir: cannot open the store {}", folder.join(Embedded::FILE).display())
    })?;
    Ok((Box::new(store), loaded))
}

/// `mcptt export`. Unlike the API's export it has the passwords and the keys, which whoever can read the store has anyway.
pub(crate) async fn export(Settings { data_dir: folder, cluster, .. }: Settings) -> anyhow::Result<()> {
    let provisioning = if let Some(cluster) = cluster {
        cluster.export().await?
    } else {
        ensure!(folder.join(Embedded::FILE).exists(), "data_dir: {} has no store", folder.display());
        open(&folder)?.1.into_provisioning()
    };
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&provisioning)?)?)
}
