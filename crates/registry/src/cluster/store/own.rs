//! What only this node reads, kept in etcd in place of a file: the state of its SRTCP keys, and its SIP state.

use std::io;
use std::sync::Arc;

use mcptt_etcd::Compare;
use mcptt_trunk::NodeId;
use tokio::runtime::Handle;

use super::etcd::{Etcd, MAX_OPERATIONS, changes_of, in_runs, op, retry};
use super::layout;
use crate::store::{Batch, Contents, Store};

#[derive(Debug)]
pub(crate) struct OwnStore {
    etcd: Arc<Etcd>,
    prefix: String,
    /// Holds while the node's own key is unchanged, so that a process which has been replaced writes nothing.
    fence: Compare,
    /// What etcd had at the node's start.
    contents: Contents,
    runtime: Handle,
}

impl OwnStore {
    /// `registered` is the revision of the node's own key.
    pub(crate) async fn read(etcd: &Arc<Etcd>, node: NodeId, registered: i64) -> io::Result<Self> {
        let prefix = format!("{}{}", etcd.prefix, layout::local(node));
        let (_, found) = retry(|| etcd.client.load(&prefix)).await?;
        let own = |it: mcptt_etcd::KeyValue| Some((it.key.strip_prefix(&prefix)?.into(), it.value.into()));
        let contents = found.into_iter().filter_map(own).collect();
        let fence = Compare::ModifiedAt(etcd.key(&layout::node(&etcd.node)), registered);
        Ok(Self { etcd: Arc::clone(etcd), prefix, fence, contents, runtime: Handle::current() })
    }
}

impl Store for OwnStore {
    fn load(&mut self) -> io::Result<Contents> {
        Ok(std::mem::take(&mut self.contents))
    }

    /// A large batch may be written in part. All of it has already happened, and is offered again until it is stored.
    fn commit(&mut self, batch: &Batch) -> io::Result<()> {
        if !self.etcd.is_up() {
            return Err(io::Error::new(io::ErrorKind::NotConnected, "etcd cannot be reached"));
        }
        for run in in_runs(changes_of(batch), MAX_OPERATIONS) {
            let then = run.into_iter().map(|change| op(&self.prefix, change)).collect();
            let written = self.runtime.block_on(self.etcd.client.txn(vec![self.fence.clone()], then));
            let written = written.map_err(|error| io::Error::new(io::ErrorKind::NotConnected, error))?;
            written.ok_or_else(|| io::Error::other("another process has taken this node's name"))?;
        }
        Ok(())
    }
}
