//! The one writer of the store. Changes that arrive during a commit share the next.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use prometheus::{Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts};
use tokio::sync::{mpsc, oneshot};

use super::{Batch, Store};
use crate::Error;

/// How many batches may wait for the writer. Further callers wait for room.
const WAITING: usize = 1024;

/// How soon to offer again what a store has refused, if nothing else is written.
const RETRY: Duration = Duration::from_secs(2);

#[derive(Debug)]
struct Entry {
    batch: Batch,
    /// The batch records what has already happened, so it is offered again until the store takes it.
    is_fact: bool,
    /// The store is closed after this batch.
    is_last: bool,
    reply: oneshot::Sender<Result<(), Arc<io::Error>>>,
}

#[derive(Debug)]
pub(crate) struct Journal(mpsc::Sender<Entry>);

/// The outcome of the first attempt to write a batch.
pub(crate) type Attempt = oneshot::Receiver<Result<(), Arc<io::Error>>>;

impl Journal {
    pub(crate) fn start(store: Box<dyn Store>, metrics: &prometheus::Registry) -> prometheus::Result<Self> {
        let commits =
            Opts::new("mcptt_store_commits_total", "Commits to the store, each of one or more changes.");
        let commits = IntCounterVec::new(commits, &["result"])?;
        let seconds = HistogramOpts::new("mcptt_store_commit_seconds", "How long a commit took.")
            .buckets(vec![0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0]);
        let seconds = Histogram::with_opts(seconds)?;
        metrics.register(Box::new(commits.clone()))?;
        metrics.register(Box::new(seconds.clone()))?;
        let commits = ["ok", "failed"].map(|result| commits.with_label_values(&[result]));
        let (sender, entries) = mpsc::channel(WAITING);
        let refused = Batch::default();
        let writer = Writer { store: Some(store), refused, is_failing: false, commits, seconds };
        tokio::spawn(writer.run(entries));
        Ok(Self(sender))
    }

    /// Stores a change that is still to be carried out. If storing fails, the caller must not carry it out.
    pub(crate) async fn commit(&self, batch: Batch) -> Result<(), Error> {
        outcome(self.send(batch, false, false).await).await
    }

    /// [Records](Self::record) a batch, and says whether it is stored now.
    pub(crate) async fn confirm(&self, batch: Batch) -> Result<(), Error> {
        if batch.is_empty() { Ok(()) } else { outcome(self.record(batch).await).await }
    }

    /// Stores what has already happened, and tries until it can. It returns once the batch has its place in the order.
    pub(crate) async fn record(&self, batch: Batch) -> Attempt {
        self.send(batch, true, false).await
    }

    /// Writes what is waiting, and closes the store.
    pub(crate) async fn close(&self) {
        drop(self.send(Batch::default(), true, true).await.await);
    }

    async fn send(&self, batch: Batch, is_fact: bool, is_last: bool) -> Attempt {
        let (reply, attempt) = oneshot::channel();
        // If the writer has gone, so has `reply`, which tells the caller.
        drop(self.0.send(Entry { batch, is_fact, is_last, reply }).await);
        attempt
    }
}

async fn outcome(attempt: Attempt) -> Result<(), Error> {
    let outcome = attempt.await.map_err(|_| Error::unavailable("it is shutting down"))?;
    outcome.map_err(|error| Error::unavailable(format_args!("the store cannot be written: {error}")))
}

struct Writer {
    /// `None` once the store is closed.
    store: Option<Box<dyn Store>>,
    /// The facts that the store has refused. A batch holds each key once, so this is no larger than the store.
    refused: Batch,
    is_failing: bool,
    /// The commits that have succeeded, and those that have failed.
    commits: [IntCounter; 2],
    seconds: Histogram,
}

impl Writer {
    async fn run(mut self, mut entries: mpsc::Receiver<Entry>) {
        while self.store.is_some() {
            let mut taken = Vec::new();
            tokio::select! {
                count = entries.recv_many(&mut taken, WAITING) => if count == 0 { return },
                () = tokio::time::sleep(RETRY), if !self.refused.is_empty() => {}
            }
            let written = tokio::task::spawn_blocking(move || {
                self.write(taken);
                self
            });
            let Ok(writer) = written.await else { return };
            self = writer;
        }
    }

    fn write(&mut self, mut entries: Vec<Entry>) {
        let mut all = self.refused.clone();
        for entry in &mut entries {
            if entry.is_fact {
                self.refused.append(entry.batch.clone());
            }
            all.append(std::mem::take(&mut entry.batch));
        }
        let outcome = self.commit(&all).map_err(Arc::new);
        self.store.take_if(|_| entries.iter().any(|entry| entry.is_last));
        for entry in entries {
            drop(entry.reply.send(outcome.clone()));
        }
    }

    fn commit(&mut self, batch: &Batch) -> io::Result<()> {
        let Some(store) = self.store.as_mut().filter(|_| !batch.is_empty()) else { return Ok(()) };
        let outcome = self.seconds.observe_closure_duration(|| store.commit(batch));
        match (&outcome, std::mem::replace(&mut self.is_failing, outcome.is_err())) {
            (Err(error), false) => {
                tracing::error!(%error, "the store cannot be written; changes are refused");
            }
            (Ok(()), true) => tracing::info!("the store can be written again"),
            _ => {}
        }
        self.commits[usize::from(outcome.is_err())].inc();
        outcome?;
        self.refused = Batch::default();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Receiver, Sender, channel};

    use super::*;
    use crate::ErrorKind;
    use crate::store::Contents;

    /// Reports the keys of each commit, and then waits to be told how it ends.
    #[derive(Debug)]
    struct Scripted(mpsc::UnboundedSender<Vec<String>>, Receiver<io::Result<()>>);

    impl Store for Scripted {
        fn load(&mut self) -> io::Result<Contents> {
            Ok(Contents::new())
        }

        fn commit(&mut self, batch: &Batch) -> io::Result<()> {
            self.0.send(batch.changes().map(|(key, _)| key.into()).collect()).unwrap();
            self.1.recv().unwrap()
        }
    }

    fn journal() -> (Journal, mpsc::UnboundedReceiver<Vec<String>>, Sender<io::Result<()>>) {
        let (report, commits) = mpsc::unbounded_channel();
        let (ends, script) = channel();
        let journal = Journal::start(Box::new(Scripted(report, script)), &prometheus::Registry::new());
        (journal.unwrap(), commits, ends)
    }

    fn batch(key: &str) -> Batch {
        Batch([(key.into(), None)].into())
    }

    #[tokio::test]
    async fn changes_that_come_during_a_commit_share_the_next() {
        let (journal, mut commits, ends) = journal();
        journal.record(batch("a")).await;
        assert_eq!(commits.recv().await.unwrap(), ["a"]);
        journal.record(batch("b")).await;
        journal.record(batch("c")).await;
        (0..2).for_each(|_| ends.send(Ok(())).unwrap());
        assert_eq!(commits.recv().await.unwrap(), ["b", "c"]);
    }

    #[tokio::test]
    async fn a_refused_change_is_forgotten_and_a_refused_fact_is_not() {
        let (journal, mut commits, ends) = journal();
        let full = || Err(io::ErrorKind::StorageFull.into());
        for end in [full(), full(), Ok(()), Ok(())] {
            ends.send(end).unwrap();
        }
        assert_eq!(journal.commit(batch("change")).await.unwrap_err().kind(), ErrorKind::Unavailable);
        assert!(journal.record(batch("fact")).await.await.unwrap().is_err());
        journal.commit(batch("later")).await.unwrap();
        journal.commit(batch("last")).await.unwrap();
        let commits: Vec<_> =
            std::iter::from_fn(|| commits.try_recv().ok()).map(|keys| keys.join(" ")).collect();
        assert_eq!(commits, ["change", "fact", "fact later", "last"]);
    }
}
