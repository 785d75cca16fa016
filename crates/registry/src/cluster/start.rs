//! A node's start and its planned stop.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::future::BoxFuture;
use mcptt_etcd::{Compare, Error, Op};
use mcptt_media::{FormerPorts, Ports, TrunkConfig};
use mcptt_trunk::{NodeId, Secret};
use mcptt_wire::srtcp::Share;
use ring::rand::{SystemRandom, generate};
use tokio::time::{Instant, sleep};

use super::follow::Cause;
use super::store::layout::{self, ClusterDoc, LiveDoc, NodeDoc, Update};
use super::store::{Etcd, Local};
use super::upkeep::Metrics;
use super::{Cluster, ClusterConfig, Shared, lock};
use crate::model::Id;
use crate::store::Snapshot;
use crate::{Config, Registry, Role};

/// How long the lease of a process with this node's name or address may take to run out.
const NAMESAKE: Duration = Duration::from_secs(10);

const BREATH: Duration = Duration::from_millis(250);

impl Registry {
    /// Starts as a node of a cluster, and brings back the participants that it had. It waits for as long as etcd is down.
    pub fn join(
        mut config: Config,
        cluster: ClusterConfig,
        metrics: &prometheus::Registry,
    ) -> BoxFuture<'_, io::Result<Self>> {
        Box::pin(async move {
            let ClusterConfig { node: name, secret, etcd, prefix, listen, advertise } = cluster;
            let (socket, bound) = TrunkConfig::bind(listen, &config.media).map_err(|error| {
                io::Error::new(error.kind(), format!("cluster.listen: cannot listen on {listen}: {error}"))
            })?;
            let (etcd, secret) =
                (Arc::new(Etcd::new(etcd, prefix, name.clone())), Secret::new(secret.expose()));
            let run = generate(&SystemRandom::new())
                .map_err(|_| io::Error::other("the system has no randomness"))?;
            let (run, media) = (u128::from_be_bytes(run.expose()), &config.media);
            let mut own = NodeDoc {
                number: NodeId::try_from(0).map_err(io::Error::other)?,
                // Any node takes any request, and passes on what is not for its role.
                role: std::mem::replace(&mut config.role, Role::Both),
                version: env!("CARGO_PKG_VERSION").into(),
                address: SocketAddr::new(advertise.unwrap_or(bound.ip()), bound.port()),
                media: if media.advertise.is_empty() { vec![media.bind] } else { media.advertise.clone() },
                run,
                fingerprint: u128::from_be_bytes(secret.fingerprint(run)),
                ssrc: 0,
            };
            let enrolled = enrol(&etcd, &name, &mut own, &secret).await?;

            let local = format!("{}{}", etcd.prefix, layout::local(own.number));
            let (_, contents) = insist(|| etcd.client.load(&local)).await?;
            let contents = contents
                .into_iter()
                .filter_map(|it| Some((it.key.strip_prefix(&local)?.into(), it.value.into())));
            let (fence, runtime) =
                ((etcd.key(&layout::node(&name)), enrolled), tokio::runtime::Handle::current());
            let mut store = Local {
                etcd: Arc::clone(&etcd),
                contents: contents.collect(),
                prefix: local,
                fence,
                runtime,
            };
            let loaded = Snapshot::load(&mut store)
                .map_err(|error| refusal(format!("this node's own keys: {error}")))?;
            let (changes, revision, head) = insist(|| etcd.reload()).await?;
            let update = Update::read(changes)?;

            etcd.note_answer();
            let (former, share) =
                (former_ports(&loaded, &update, &name), Share { ssrc: own.ssrc, part: own.number.into() });
            let (registry, reports) =
                Self::open(config, Box::new(store), &former, Some(share.part), metrics)?;
            let trunk = TrunkConfig { socket, identity: (own.number, run), secret };
            let (trunk, posts) = registry.0.plane.open_trunk(trunk, metrics)?;
            let (state, following, peers, has_orphans, has_chores, failure, tasks) = Default::default();
            let metrics = Metrics::register(metrics).map_err(io::Error::other)?;
            let shared = Arc::new(Shared {
                name,
                own,
                etcd,
                trunk,
                state,
                following,
                peers,
                has_orphans,
                has_chores,
                failure,
                tasks,
                metrics,
            });
            registry.0.cluster.get_or_init(|| Arc::clone(&shared));
            registry.restore(loaded, Some(share)).await?;
            registry.start_upkeep();

            let cluster = Cluster { registry: registry.clone(), shared };
            cluster.spawn(cluster.clone().follow_reports(reports));
            cluster.follow(update, revision, Cause::Start).await;
            // A key that has no indices yet would drop the first messages to its legs. If this fails, it asks again.
            cluster.etcd.note_answer();
            drop(registry.reserve_indices().await);
            cluster.link().await;
            cluster.spawn(cluster.clone().serve_posts(posts));
            cluster.spawn(cluster.clone().watch(head));
            cluster.start_upkeep(enrolled).await?;
            Ok(registry)
        })
    }
}

impl Cluster {
    /// It runs until the node leaves. A node without one of these would be stale for good, so a panic stops it.
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        struct Guard(Cluster);
        impl Drop for Guard {
            fn drop(&mut self) {
                self.0.fail("a task of the cluster has stopped");
            }
        }
        let guard = Guard(self.clone());
        lock(&self.tasks).spawn(async move {
            task.await;
            drop(guard);
        });
    }

    /// Gives the lease back, so that the others need not wait for it to run out.
    pub(crate) async fn leave(&self) {
        let mut tasks = std::mem::take(&mut *lock(&self.tasks));
        tasks.shutdown().await;
        self.trunk.tell(|trunk| trunk.set_lease(None)).await;
        let lease = self.state().lease.take().filter(|_| self.etcd.is_up());
        if let Some(lease) = lease {
            drop(self.etcd.client.revoke(lease).await);
        }
    }
}

fn refusal(problem: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("cluster: {problem}"))
}

/// Tries until etcd answers. What it refuses, such as a password, would be refused again.
pub(super) async fn insist<T, F: Future<Output = Result<T, Error>>>(
    mut attempt: impl FnMut() -> F,
) -> io::Result<T> {
    for count in 0_u64.. {
        match attempt().await {
            Ok(outcome) => return Ok(outcome),
            Err(error @ Error::Refused(_)) => return Err(refusal(error)),
            Err(error) if count % 120 == 0 => tracing::warn!(%error, "waiting for etcd"),
            Err(_) => {}
        }
        sleep(BREATH).await;
    }
    Err(refusal("etcd has not answered"))
}

/// Gives the node its number and its SSRC, and stores it. Returns the revision of that.
async fn enrol(etcd: &Etcd, name: &Id, own: &mut NodeDoc, secret: &Secret) -> io::Result<i64> {
    let ([cluster, nodes, live], mut deadline) =
        ([layout::CLUSTER, "nodes/", "live/"].map(|key| etcd.key(key)), None);
    loop {
        let found = insist(|| etcd.client.get(&cluster)).await?;
        let doc = found.as_ref().map(|it| layout::read::<ClusterDoc>(&it.value)).transpose();
        let doc = doc.map_err(|problem| refusal(format!("the key {cluster:?} {problem}")))?;
        if let Some(newer) = doc.map(|doc| doc.format).filter(|format| *format > layout::FORMAT) {
            return Err(refusal(format!(
                "it has format {newer}, from a newer release; this one reads up to {}",
                layout::FORMAT
            )));
        }
        let (nodes, live) =
            (read_all::<NodeDoc>(etcd, &nodes).await?, read_all::<LiveDoc>(etcd, &live).await?);
        let before = nodes.iter().find(|(other, _)| other == name.as_str()).map(|(_, doc)| doc);
        if let Some((_, LiveDoc { lease, .. })) = live.iter().find(|(other, _)| other == name.as_str()) {
            // This process has that one's port, so that one has ended.
            if before.is_some_and(|before| before.address == own.address) {
                insist(|| etcd.client.revoke(*lease)).await?;
            } else if *deadline.get_or_insert(Instant::now() + NAMESAKE) <= Instant::now() {
                return Err(io::Error::other(format!("cluster.node: another node is running as {name}")));
            } else {
                sleep(BREATH).await;
            }
            continue;
        }
        let running = nodes.iter().filter(|(node, _)| live.iter().any(|(other, _)| other == node));
        if let Some((node, _)) = running.clone().find(|(_, other)| other.address == own.address) {
            if *deadline.get_or_insert(Instant::now() + NAMESAKE) <= Instant::now() {
                let problem =
                    format!("cluster.advertise: the node {node} has the address {} too", own.address);
                return Err(io::Error::other(problem));
            }
            sleep(BREATH).await;
            continue;
        }
        if let Some((node, _)) =
            { running }.find(|(_, it)| secret.fingerprint(it.run) != it.fingerprint.to_be_bytes())
        {
            return Err(io::Error::other(format!("cluster.secret: differs from that of the node {node}")));
        }
        let free = NodeId::all().find(|number| nodes.iter().all(|(_, other)| other.number != *number));
        let full = || refusal(format!("it has {} nodes; remove one that is down", NodeId::COUNT));
        own.number = before.map(|before| before.number).or(free).ok_or_else(full)?;
        // By the clock too, so that none comes again after etcd has been restored from a backup.
        let seconds =
            SystemTime::UNIX_EPOCH.elapsed().ok().and_then(|time| u32::try_from(time.as_secs()).ok());
        own.ssrc = doc.map_or(0, |doc| doc.ssrc.wrapping_add(1)).max(seconds.unwrap_or(0));

        let when = vec![
            Compare::ModifiedAt(cluster.clone(), found.map_or(0, |it| it.mod_revision)),
            Compare::Absent(etcd.key(&layout::live(name))),
        ];
        let then = vec![
            Op::Put(cluster.clone(), layout::write(&ClusterDoc { format: layout::FORMAT, ssrc: own.ssrc })),
            Op::Put(etcd.key(&layout::node(name)), layout::write(own)),
        ];
        if let Some(revision) = insist(|| etcd.write(when.clone(), then.clone())).await? {
            return Ok(revision);
        }
    }
}

async fn read_all<T: serde::de::DeserializeOwned>(etcd: &Etcd, prefix: &str) -> io::Result<Vec<(String, T)>> {
    let read = |it: mcptt_etcd::KeyValue| {
        let doc =
            layout::read(&it.value).map_err(|problem| refusal(format!("the key {:?} {problem}", it.key)))?;
        Ok((it.key.strip_prefix(prefix).unwrap_or_default().to_owned(), doc))
    };
    insist(|| etcd.client.load(prefix)).await?.1.into_iter().map(read).collect()
}

fn former_ports(local: &Snapshot, update: &Update, node: &Id) -> FormerPorts {
    let mut ports = local.former_ports();
    let participants = update.calls.values().flat_map(|call| call.participants.values().flatten());
    for doc in participants.filter(|doc| doc.node == *node) {
        ports.shared.insert(doc.shared_ports.into());
        let placement = doc.stored.placement;
        ports
            .own
            .extend([placement.own_ports, placement.upstream_ports].into_iter().flatten().map(Ports::from));
    }
    ports
}
