//! The control plane's side of the workers.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use mcptt_controlling::ParticipantId;
use mcptt_wire::mcmc::{Subchannel, Tmgi};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};
use tokio::sync::{mpsc, oneshot};

use crate::load::{Load, Share};
use crate::metrics::Metrics;
use crate::ports::PortPool;
use crate::report::Reporter;
use crate::trunk::{self, Feed, Post, TrunkConfig, TrunkHandle};
use crate::worker::{CallKey, Command, Shared, Worker};
use crate::{
    Addresses, Bearer, BearerProtection, Berth, Channel, Config, Error, FloorState, FormerPorts, Joined,
    Learnt, Leg, LegKey, OpenBearer, Placement, Plan, Ports, Report, Reservation, Settings, Status, Traced,
};

/// Commands that may wait for one worker. Further callers wait their turn.
const COMMANDS: usize = 256;

/// Reports that may wait for the control plane. It holds the joins of the largest call twice over.
const REPORTS: usize = 65_536;

/// The running workers. Each stops once this and the handles of its calls are dropped.
#[derive(Debug)]
pub struct DataPlane {
    workers: Vec<Arc<Mailbox>>,
    shared: Shared,
    reporter: mpsc::Sender<Report>,
    next_serial: AtomicU64,
}

impl DataPlane {
    /// Opens each worker's ports and starts its thread. The metrics go into `registry`.
    pub fn start(
        config: Config,
        former: &FormerPorts,
        registry: &prometheus::Registry,
    ) -> io::Result<(Self, mpsc::Receiver<Report>)> {
        let config = Arc::new(config);
        let metrics = Arc::new(Metrics::register(registry).map_err(io::Error::other)?);
        let shared =
            Shared { ports: PortPool::new(Arc::clone(&config)), bearers: Arc::default(), config, metrics };
        let (reporter, reports) = mpsc::channel(REPORTS);
        former.shared.iter().chain(&former.own).for_each(|ports| shared.ports.set_aside(*ports));
        let spawn = |(number, former): (usize, Option<Ports>)| {
            let sockets =
                former.map_or_else(|| shared.ports.open_pair(), |ports| shared.ports.reopen(ports))?;
            let (ports, load) = (Ports::of(&sockets), Load::new(Instant::now()));
            let (feed, downlink) = trunk::downlink();
            let (worker, waker) = Worker::new(
                number,
                shared.clone(),
                sockets,
                (Reporter::new(reporter.clone()), downlink),
                Arc::clone(&load),
            )?;
            let (commands, inbox) = mpsc::channel(COMMANDS);
            let waker = Arc::new(waker);
            // A waker that is closed takes its last wake-up with it, so the thread keeps it open.
            let kept = Arc::clone(&waker);
            std::thread::Builder::new().name(format!("mcptt-worker-{number}")).spawn(move || {
                worker.run(inbox);
                drop(kept);
            })?;
            Ok(Arc::new(Mailbox { commands, feed, bell: Bell(waker), load, ports, former }))
        };
        let ports = former.shared.iter().copied().map(Some).chain(std::iter::repeat(None));
        let workers = ports
            .take(shared.config.workers.get().max(former.shared.len()))
            .enumerate()
            .map(spawn)
            .collect::<io::Result<_>>()?;
        Ok((Self { workers, shared, reporter, next_serial: AtomicU64::new(0) }, reports))
    }

    /// Opens the port towards the other nodes of a cluster, and starts its thread. Their posts come by the channel.
    pub fn open_trunk(
        &self,
        config: TrunkConfig,
        registry: &prometheus::Registry,
    ) -> io::Result<(TrunkHandle, mpsc::Receiver<Post>)> {
        TrunkHandle::start(config, &self.shared, Reporter::new(self.reporter.clone()), registry)
    }

    /// Whether every worker is still there.
    pub fn is_running(&self) -> bool {
        self.workers.iter().all(|worker| !worker.commands.is_closed())
    }

    /// Checks a call, all of whose legs must be served or none, and finds it the least loaded worker.
    pub async fn plan(&self, legs: Vec<Leg>, is_remote: bool) -> Result<Plan, Error> {
        self.plan_on(None, legs, is_remote).await
    }

    /// The same on the worker with these shared ports, if any are given.
    pub async fn plan_on(
        &self,
        ports: Option<Ports>,
        legs: Vec<Leg>,
        is_remote: bool,
    ) -> Result<Plan, Error> {
        // A worker that is there only for the calls from before a restart gets no new ones.
        let is_fit = |(number, mailbox): &(usize, &Arc<Mailbox>)| {
            ports.map_or(*number < self.shared.config.workers.get(), |ports| ports == mailbox.ports)
        };
        let workers = self.workers.iter().enumerate().filter(is_fit);
        let loads = workers.map(|(number, mailbox)| (mailbox.load.estimate(Instant::now()), number, mailbox));
        let (_, worker, mailbox) = loads.min_by(|a, b| a.0.total_cmp(&b.0)).ok_or(Error::Stopped)?;
        let share = Share::new(&mailbox.load, 1 + legs.len());
        let berths = mailbox.ask(move |worker| worker.plan_call(legs, is_remote)).await?;
        Ok(Plan { worker, shared: mailbox.ports, berths, is_resumed: false, _share: share })
    }

    /// The same for a call from before a restart, whose ports were among the [`FormerPorts`]. Its legs are not
    /// checked again, and its start has no events.
    pub fn plan_again(&self, shared: Ports, legs: Vec<(Leg, Placement)>) -> Result<Plan, Error> {
        let has_them = |(_, it): &(usize, &Arc<Mailbox>)| it.former == Some(shared) || it.ports == shared;
        let (worker, mailbox) = self.workers.iter().enumerate().find(has_them).ok_or(Error::Stopped)?;
        let berths =
            legs.into_iter().map(|(leg, former)| self.berth_again(leg, former)).collect::<Result<_, _>>()?;
        Ok(Plan {
            worker,
            shared: mailbox.ports,
            berths,
            is_resumed: true,
            _share: Share::new(&mailbox.load, 0),
        })
    }

    /// The same for one leg.
    pub fn berth_again(&self, leg: Leg, former: Placement) -> Result<Berth, Error> {
        let reopen = |ports: Option<Ports>| {
            let ports = ports.inspect(|ports| self.shared.ports.set_aside(*ports));
            ports.map(|it| self.shared.ports.reopen(it)).transpose().map_err(Error::NoPort)
        };
        let own = leg.lend_ports()?.map_or_else(|| reopen(former.own), |ports| Ok(Some(ports)))?;
        Ok(Berth { leg, own, upstream: reopen(former.upstream)?, former: Some(former) })
    }

    /// Starts a call.
    pub async fn create(
        &self,
        id: Arc<str>,
        settings: Settings,
        plan: Plan,
    ) -> Result<(CallHandle, Vec<Joined>), Error> {
        let worker = Arc::clone(self.workers.get(plan.worker).ok_or(Error::Stopped)?);
        let serial = self.next_serial.fetch_add(1, Ordering::Relaxed);
        let (key, joined) = worker.ask(move |worker| worker.create(id, serial, settings, plan)).await?;
        Ok((CallHandle { worker, key }, joined))
    }

    /// Where a client at `peer` reaches these ports.
    pub fn addresses(&self, ports: Ports, peer: SocketAddr) -> Addresses {
        ports.addresses(&self.shared.config, peer)
    }

    /// Opens a pair of ports for the legs that a client will have, if it can be served at all.
    pub fn reserve(&self, client: Addresses) -> Result<Reservation, Error> {
        let pool = &self.shared.ports;
        let reservation = Reservation::new(pool.open_pair().map_err(Error::NoPort)?, pool);
        for channel in Channel::BOTH {
            if let Some(reason) = pool.note_leg(client[channel]) {
                return Err(Error::BadAddress { participant: "".into(), field: channel.name(), reason });
            }
        }
        Ok(reservation)
    }

    /// The same for one from before a restart, whose ports were among the [`FormerPorts`].
    pub fn reserve_again(&self, ports: Ports) -> Result<Reservation, Error> {
        Ok(Reservation::new(self.shared.ports.reopen(ports).map_err(Error::NoPort)?, &self.shared.ports))
    }

    /// Checks a bearer, and opens its sockets.
    pub fn open_bearer(
        &self,
        tmgi: Tmgi,
        bearer: Bearer,
        protection: BearerProtection,
    ) -> Result<OpenBearer, Error> {
        self.shared.bearers.open(tmgi, bearer, protection, &self.shared.ports)
    }

    /// Adds or replaces a bearer. A conversation that it can no longer carry goes on by unicast.
    pub async fn put_bearer(&self, bearer: OpenBearer) {
        let tmgi = bearer.tmgi;
        self.shared.bearers.put(bearer);
        self.review_leases(tmgi).await;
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

    /// Checks a new leg, and opens the ports that it needs.
    pub async fn plan_join(&self, leg: Leg) -> Result<Berth, Error> {
        self.ask(|worker, key| worker.plan_join(key, leg)).await
    }

    /// Adds a leg.
    pub async fn join(&self, berth: Berth) -> Result<Joined, Error> {
        self.ask(|worker, key| worker.join(key, berth)).await
    }

    /// Checks a leg's new addresses and settings, and says how it would then be served.
    pub async fn plan_update(&self, leg_key: LegKey, leg: Leg) -> Result<Placement, Error> {
        self.ask(move |worker, key| worker.plan_update(key, leg_key, &leg)).await
    }

    /// Replaces them. The leg keeps its ports and its place on the floor.
    pub async fn update(&self, leg_key: LegKey, leg: Leg) -> Result<Joined, Error> {
        self.ask(move |worker, key| worker.update(key, leg_key, leg)).await
    }

    /// Removes a leg.
    pub async fn leave(&self, leg: LegKey) -> Result<(), Error> {
        self.ask(move |worker, key| worker.leave(key, leg)).await
    }

    /// Sets for each of these legs the bearer that its client hears whenever the call is mapped to it.
    pub async fn listen(&self, reports: Vec<(LegKey, Option<Tmgi>)>) -> Result<(), Error> {
        self.ask(|worker, key| worker.listen(key, reports)).await
    }

    /// Tells a leg's client again where it stands.
    pub async fn remind(&self, leg: LegKey) -> Result<(), Error> {
        self.ask(move |worker, key| worker.remind(key, leg)).await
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

    /// Its latest floor messages, from the one after this number.
    pub async fn trace(&self, after: u64) -> Result<Vec<Traced>, Error> {
        self.ask(move |worker, key| worker.trace(key, after)).await
    }

    /// What it has learnt since it was last asked.
    pub async fn take_learnt(&self) -> Result<Learnt, Error> {
        self.ask(Worker::take_learnt).await
    }

    /// Ends the call.
    pub async fn release(&self) -> Result<(), Error> {
        self.ask(Worker::release).await
    }

    /// Gives it what the trunk has for it. That fails if its worker is too far behind.
    pub(crate) fn feed(
        &self,
        put: impl FnOnce(&Feed, CallKey) -> bool,
        bells: &mut Vec<Arc<mio::Waker>>,
    ) -> bool {
        if !bells.iter().any(|bell| Arc::ptr_eq(bell, &self.worker.bell.0)) {
            bells.push(Arc::clone(&self.worker.bell.0));
        }
        put(&self.worker.feed, self.key)
    }

    pub(crate) async fn ask<T: Send + 'static>(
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
    feed: Feed,
    /// Dropped after `commands`, so that the worker wakes to find them closed.
    bell: Bell,
    load: Arc<Load>,
    /// Its shared ports.
    ports: Ports,
    /// Those of the worker whose calls it has taken over after a restart.
    former: Option<Ports>,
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
        answer.await.map_err(|_| if self.commands.is_closed() { Error::Stopped } else { Error::Panicked })?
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
