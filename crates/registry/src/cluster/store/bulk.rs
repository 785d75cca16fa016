//! A change that is too large for one transaction: staging it, and writing it out once it is committed.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use mcptt_etcd::{Compare, Error, Op};

use super::etcd::{Etcd, MAX_OPERATIONS, in_runs, op};
use super::mirror::{Bulk, Changes, Chunk, STAGED};
use crate::common::{lock, spawn};
use crate::model::Id;

/// The transactions of one bulk that are under way at once.
const AT_ONCE: usize = 4;

impl Etcd {
    /// Until the guard is dropped, this node does not take the bulk for an abandoned one.
    fn work_on(self: &Arc<Self>, name: &str) -> Option<impl Drop + use<>> {
        let etcd = Arc::clone(self);
        let is_free = lock(&self.bulks).insert(name.into());
        is_free.then(|| scopeguard::guard(name.to_owned(), move |name| _ = lock(&etcd.bulks).remove(&name)))
    }

    /// Stages a bulk and commits it. [`finish_abandoned`](Self::finish_abandoned) cleans up after a failure.
    pub(crate) async fn commit_bulk(
        self: &Arc<Self>,
        marker: &str,
        changes: Changes,
        mut when: Vec<Compare>,
        mut then: Vec<Op>,
    ) -> Result<Option<i64>, Error> {
        let name = format!("{STAGED}{}/{:016x}/", self.node, fastrand::u64(..));
        let working = self.work_on(&name);
        for (index, run) in in_runs(changes, usize::MAX).into_iter().enumerate() {
            let chunk: Chunk =
                (marker.into(), run.into_iter().map(|(key, value)| (key, value.map(Vec::from))).collect());
            let chunk = postcard::to_allocvec(&chunk).map_err(|error| Error::Refused(error.to_string()))?;
            // A bulk that is taken for abandoned loses all its chunks at once, so the first chunk stands for all.
            let when = (index > 0).then(|| Compare::Present(self.key(&format!("{name}0"))));
            let put = Op::Put(self.key(&format!("{name}{index}")), chunk.into());
            // A staged chunk has no effect, so an uncertain outcome is a certain failure of the change.
            let certain =
                |error| if let Error::Uncertain(why) = error { Error::Unreachable(why) } else { error };
            self.client.txn(when.into_iter().collect(), vec![put]).await.map_err(certain)?;
        }
        when.push(Compare::Present(self.key(&format!("{name}0"))));
        then.push(Op::Put(self.key(marker), name.clone().into()));
        let revision = self.write(when, then).await?;
        let etcd = Arc::clone(self);
        let bulk = Bulk { name, marker: marker.into(), revision };
        spawn(async move {
            if etcd.reach(revision.unwrap_or(0), Duration::from_secs(20)).await {
                drop(etcd.finish(bulk).await);
            }
            drop(working);
        });
        Ok(revision)
    }

    /// Finishes the bulks that this node has abandoned, and those of every node that `is_gone`.
    pub(crate) async fn finish_abandoned(self: &Arc<Self>, is_gone: impl Fn(&Id) -> bool) {
        let bulks = lock(&self.mirror).bulks();
        for bulk in bulks {
            let writer = bulk.name.split('/').nth(1).and_then(|name| name.parse::<Id>().ok());
            if writer.is_none_or(|writer| writer == self.node || is_gone(&writer))
                && let Some(_working) = self.work_on(&bulk.name)
            {
                drop(self.finish(bulk).await);
            }
        }
    }

    /// Writes out a bulk that is committed, and drops one that is not. Several nodes may do so at once.
    async fn finish(&self, Bulk { name, marker, revision }: Bulk) -> Result<(), Error> {
        let marker = self.key(&marker);
        let erase = Op::DeletePrefix(self.key(&name));
        let Some(revision) = revision else {
            return self.client.txn(vec![Compare::Absent(marker)], vec![erase]).await.map(drop);
        };
        let changes = lock(&self.mirror).changes_of(&name);
        let when = vec![Compare::ModifiedAt(marker.clone(), revision)];
        let ops = |run: Vec<_>| run.into_iter().map(|change| op(&self.watched, change)).collect();
        let writes =
            stream::iter(in_runs(changes, MAX_OPERATIONS)).map(|run| self.client.txn(when.clone(), ops(run)));
        writes.buffer_unordered(AT_ONCE).try_collect::<Vec<_>>().await?;
        self.client.txn(when, vec![Op::Delete(marker), erase]).await.map(drop)
    }
}
