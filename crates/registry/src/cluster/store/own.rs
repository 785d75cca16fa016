//! What only this node reads, kept in etcd in place of a file: the state of its SRTCP keys, and its SIP state.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_etcd::{Compare, Op};
use mcptt_trunk::NodeId;
use tokio::runtime::Handle;

use super::etcd::{Etcd, MAX_OPERATIONS, in_runs, retry};
use super::layout;
use crate::store::{Batch, Contents, Store};

#[derive(Debug)]
pub(crate) struct OwnStore {
    etcd: Arc<Etcd>,
    prefix: String,
    /// The node's own key and its revision, so that a process which has been replaced writes nothing.
    fence: (String, i64),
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
        let fence = (etcd.key(&layout::node(&etcd.node)), registered);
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
        let changes = batch.changes().map(|(key, value)| (key.into(), value.map(Bytes::copy_from_slice)));
        for run in in_runs(changes.collect(), MAX_OPERATIONS) {
            let op = |(key, value): (String, Option<Bytes>)| match value {
                Some(value) => Op::Put(format!("{}{key}", self.prefix), value),
                None => Op::Delete(format!("{}{key}", self.prefix)),
            };
            let when = vec![Compare::ModifiedAt(self.fence.0.clone(), self.fence.1)];
            let written =
                self.runtime.block_on(self.etcd.client.txn(when, run.into_iter().map(op).collect()));
            let written = written.map_err(|error| io::Error::new(io::ErrorKind::NotConnected, error))?;
            written.ok_or_else(|| io::Error::other("another process has taken this node's name"))?;
        }
        Ok(())
    }
}
