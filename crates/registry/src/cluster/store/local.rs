//! What only this node reads, kept in etcd in place of a file: what its SRTCP keys have heard, and call control's notes.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_etcd::{Compare, Op};
use tokio::runtime::Handle;

use super::{Etcd, ROOM, in_runs};
use crate::store::{Batch, Contents, Store};

#[derive(Debug)]
pub(crate) struct Local {
    pub(crate) etcd: Arc<Etcd>,
    pub(crate) prefix: String,
    /// The node's own key and its revision, so that a process which has been replaced writes nothing.
    pub(crate) fence: (String, i64),
    /// What was there at the start.
    pub(crate) contents: Contents,
    pub(crate) runtime: Handle,
}

impl Store for Local {
    fn load(&mut self) -> io::Result<Contents> {
        Ok(std::mem::take(&mut self.contents))
    }

    /// A large batch may be written in part. All of it has already happened, and is offered again until it is stored.
    fn commit(&mut self, batch: &Batch) -> io::Result<()> {
        if !self.etcd.is_up() {
            return Err(io::Error::new(io::ErrorKind::NotConnected, "etcd cannot be reached"));
        }
        let changes = batch.changes().map(|(key, value)| (key.into(), value.map(Bytes::copy_from_slice)));
        for run in in_runs(changes.collect(), ROOM.0) {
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
