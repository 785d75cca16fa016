//! The control plane's side of the workers.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use mcptt_controlling::ParticipantId;

use mcptt_wire::mcmc::{Subchannel, Tmgi};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};
use tokio::sync::{mpsc, oneshot};

use crate::metrics::Metrics;
use crate::ports::PortPool;
use crate::report::Reporter;
use crate::worker::{CallKey, Command, Shared, Worker};
use crate::{Bearer, Config, Error, FloorState, Joined, Leg, LegKey, Report, Settings, Status};

/// Commands that may wait for one worker. Further callers wait their turn.
const COMMANDS: usize = 256;

/// Reports that may wait for the control plane. It holds the joins of the largest call twice over.
const REPORTS: usize = 65_536;

/// The running workers. Each stops once this and the handles of its calls are dropped.
#[derive(Debug)]
pub struct DataPlane {
    workers: Vec<Arc<Mailbox>>,
    shared: Shared,
    next_serial: AtomicU64,
}

impl DataPlane {
    /// Opens each worker's ports and starts its thread. The metrics go into `registry`.
    pub fn start(
        config: Config,
        registry: &prometheus::Registry,
    ) -> io::Result<(Self, mpsc::Receiver<Report>)> {
        let config = Arc::new(config);
        let metrics = Arc::new(Metrics::register(registry).map_err(io::Error::other)?);
        let shared =
            Shared { ports: PortPool::new(Arc::clone(&config)), bearers: Arc::default(), config, metrics };
        let (reporter, reports) = mpsc::channel(REPORTS);
        let spawn = |number| {
            let load = Arc::default();
            let (worker, waker) =
                Worker::new(shared.clone(), Reporter::new(reporter.clone()), Arc::clone(&load))?;
            let (commands, inbox) = mpsc::channel(COMMANDS);
            let waker = Arc::new(waker);
            // A waker that is closed takes its last wake-up with it, so the thread keeps it open.
            let kept = Arc::clone(&waker);
            std::thread::Builder::new().name(format!("mcptt-worker-{number}")).spawn(move || {
                worker.run(inbox);
                drop(kept);
            })?;
            Ok(Arc::new(Mailbox { commands, bell: Bell(waker), load }))
        };
        let workers = (0..shared.config.workers.get()).map(spawn).collect::<io::Result<_>>()?;
        Ok((Self { workers, shared, next_serial: AtomicU64::new(0) }, reports))
    }

    /// Whether every worker is still there.
    pub fn is_running(&self) -> bool {
        self.workers.iter().all(|worker| !worker.commands.is_closed())
    }

    /// Starts a call on the least loaded worker, with all of `legs` or not at all.
    pub async fn create(
        &self,
        id: Arc<str>,
        settings: Settings,
        legs: Vec<Leg>,
    ) -> Result<(CallHandle, Vec<Joined>), Error> {
        let least_loaded = self.workers.iter().min_by_key(|worker| worker.load.load(Ordering::Relaxed));
        let worker = Arc::clone(least_loaded.ok_or(Error::Stopped)?);
        let serial = self.next_serial.fetch_add(1, Ordering::Relaxed);
        let (key, joined) = worker.ask(move |worker| worker.create(id, serial, settings, legs)).await?;
        Ok((CallHandle { worker, key }, joined))
    }

    /// Adds or replaces a bearer. A conversation that it can no longer carry goes on by unicast.
    pub async fn put_bearer(&self, tmgi: Tmgi, bearer: Bearer) -> Result<(), Error> {
        self.shared.bearers.put(tmgi, bearer, &self.shared.config, &self.shared.ports)?;
        self.review_leases(tmgi).await;
        Ok(())
    }

    /// Removes a bearer. Its conversations go on by unicast.
    pub async fn remove_bearer(&self, tmgi: Tmgi) {
        self.shared.bearers.remove(tmgi);
        self.review_leases(tmgi).await;
    }

    /// The subchannels of a bearer that are in use, each with the ID of its call.
    pub fn conversations(&self, tmgi: Tmgi) -> Vec<(Subchannel, Arc<str>)> {
        self.shared.bearers.conversations(tmgi)
    }

    async fn review_leases(&self, tmgi: Tmgi) {
        let review = move |worker: &mut Worker| {
            worker.review_leases(tmgi);
            Ok(())
        };
        for worker in &self.workers {
            // A worker that has stopped holds no lease.
            let _ = worker.ask(review).await;
        }
    }
}

/// Commands one call. Each command is in effect when it returns. Dropping the handle does not end the call.
#[derive(Debug, Clone)]
pub struct CallHandle {
    worker: Arc<Mailbox>,
    key: CallKey,
}

impl CallHandle {
    /// A number that no other call of this data plane has had.
    pub fn serial(&self) -> u64 {
        self.key.serial
    }

    /// Adds a leg.
    pub async fn join(&self, leg: Leg) -> Result<Joined, Error> {
        self.ask(|worker, key| worker.join(key, leg)).await
    }

    /// Replaces a leg's addresses and settings. It keeps its ports and its place on the floor.
    pub async fn update(&self, leg_key: LegKey, leg: Leg) -> Result<Joined, Error> {
        self.ask(move |worker, key| worker.update(key, leg_key, leg)).await
    }

    /// Removes a leg.
    pub async fn leave(&self, leg: LegKey) -> Result<(), Error> {
        self.ask(move |worker, key| worker.leave(key, leg)).await
    }

    /// Sets the bearer that a leg's client hears whenever the call is mapped to it.
    pub async fn listen(&self, leg: LegKey, tmgi: Option<Tmgi>) -> Result<(), Error> {
        self.ask(move |worker, key| worker.listen(key, leg, tmgi)).await
    }

    /// Changes the call's urgency, rules and bearers.
    pub async fn reconfigure(&self, settings: Settings) -> Result<(), Error> {
        self.ask(|worker, key| worker.reconfigure(key, settings)).await
    }

    /// Revokes the floor from `talker`, or from all who hold it.
    pub async fn revoke(&self, talker: Option<LegKey>, cause: RevokeCause) -> Result<(), Error> {
        let talker = talker.map(|leg| ParticipantId(leg.0));
        self.ask(move |worker, key| worker.command(key, |core, now| core.revoke(now, talker, cause))).await
    }

    /// Removes a leg's requests from the queue.
    pub async fn dequeue(&self, leg: LegKey, cause: DenyCause) -> Result<(), Error> {
        self.ask(move |worker, key| {
            worker.command(key, |core, now| core.dequeue(now, ParticipantId(leg.0), cause))
        })
        .await
    }

    /// Who talks and who waits.
    pub async fn floor(&self) -> Result<FloorState, Error> {
        self.ask(Worker::floor_state).await
    }

    /// What each of these legs is doing.
    pub async fn statuses(&self, legs: Vec<LegKey>) -> Result<Vec<Status>, Error> {
        self.ask(move |worker, key| worker.statuses(key, &legs)).await
    }

    /// Ends the call.
    pub async fn release(&self) -> Result<(), Error> {
        self.ask(Worker::release).await
    }

    async fn ask<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Worker, CallKey) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let key = self.key;
        self.worker.ask(move |worker| command(worker, key)).await
    }
}

/// The way to one worker.
#[derive(Debug)]
struct Mailbox {
    commands: mpsc::Sender<Command>,
    /// Dropped after `commands`, so that the worker wakes to find them closed.
    bell: Bell,
    load: Arc<AtomicUsize>,
}

impl Mailbox {
    async fn ask<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Worker) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        let command: Command = Box::new(move |worker| drop(reply.send(command(worker))));
        self.commands.send(command).await.map_err(|_| Error::Stopped)?;
        self.bell.0.wake().map_err(|_| Error::Stopped)?;
        answer.await.map_err(|_| Error::Stopped)?
    }
}

/// Wakes a worker, also by being dropped.
#[derive(Debug)]
struct Bell(Arc<mio::Waker>);

impl Drop for Bell {
    fn drop(&mut self) {
        let _ = self.0.wake();
    }
}
