//! A node's start: it registers in etcd, reads the store, and takes a lease.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use mcptt_etcd::{Compare, Op};
use mcptt_media::TrunkConfig;
use mcptt_trunk::{NodeId, Secret};
use mcptt_wire::srtcp::Share;
use ring::rand::{SystemRandom, generate};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep};

use super::config::ClusterConfig;
use super::handle::Cluster;
use super::metrics::Metrics;
use super::state::Cause;
use super::store::layout::{self, ClusterDoc, FORMAT, LiveDoc, NodeDoc, Update};
use super::store::{BACK_OFF, Etcd, OwnStore, refusal, retry};
use crate::common::{Common, now_micros};
use crate::model::Id;
use crate::store::{Batch, Snapshot};
use crate::{Config, Role};

/// How long to wait for the lease of another process with this node's name or address to run out.
const LEASE_WAIT: Duration = Duration::from_secs(10);

impl Cluster {
    pub(crate) async fn join(
        mut config: Config,
        cluster: ClusterConfig,
        metrics: &prometheus::Registry,
    ) -> io::Result<Self> {
        let ClusterConfig { node: name, secret, etcd, prefix, listen, advertise } = cluster;
        let (socket, bound) = TrunkConfig::bind(listen, &config.media).map_err(|error| {
            io::Error::new(error.kind(), format!("cluster.listen: cannot listen on {listen}: {error}"))
        })?;
        let etcd = Arc::new(Etcd::new(etcd, prefix, name.clone()));
        let secret = Secret::new(secret.expose());
        let run =
            generate(&SystemRandom::new()).map_err(|_| io::Error::other("the system has no randomness"))?;
        let run = u128::from_be_bytes(run.expose());
        let media = &config.media;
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
        let registered = register(&etcd, &name, &mut own, &secret).await?;

        let mut store = OwnStore::read(&etcd, own.number, registered).await?;
        let mut loaded =
            Snapshot::load(&mut store).map_err(|error| refusal(format!("this node's own keys: {error}")))?;
        let (changes, revision, head) = retry(|| etcd.reload()).await?;
        let update = Update::read(changes)?;

        etcd.note_answer();
        let share = Share { ssrc: own.ssrc, part: own.number.into() };
        let mut former = loaded.former_ports();
        let participants = update.calls.values().flat_map(|call| call.participants.values().flatten());
        for doc in participants.filter(|doc| doc.node == name) {
            former.shared.insert(doc.shared_ports.into());
            former.own.extend(doc.stored.own_ports());
        }
        let (common, reports) = Common::open(config, Box::new(store), &former, Some(share.part), metrics)?;
        let trunk = TrunkConfig { socket, identity: (own.number, run), secret };
        let (trunk, messages) = common.plane.open_trunk(trunk, metrics)?;
        let this = Self::new(common, own, etcd, trunk, Metrics::register(metrics).map_err(io::Error::other)?);
        let mut batch = Batch::default();
        this.common.restore(&mut loaded, Some(share), &mut batch).await?;
        this.common.start_storing(batch).await?;

        this.spawn(Box::pin(this.clone().follow_reports(reports)));
        this.follow(update, revision, Cause::Start).await;
        // A key without indices would drop the first messages to its legs. If this fails, the key asks again.
        this.etcd.note_answer();
        drop(this.common.reserve_indices().await);
        this.link().await;
        this.spawn(Box::pin(this.clone().serve_messages(messages)));
        this.spawn(Box::pin(this.clone().watch(head)));
        let revision = this.take_lease(registered).await?;
        this.spawn(Box::pin(this.clone().keep_lease(registered)));
        this.spawn(Box::pin(this.clone().place_uncontrolled()));
        this.spawn(Box::pin(this.clone().save_pending()));
        this.spawn(Box::pin(this.clone().finish_abandoned_bulks()));
        this.spawn(Box::pin(this.clone().watch_links()));
        // From this revision on the other nodes can see this one.
        this.etcd.reach(revision, Duration::from_secs(10)).await;
        Ok(this)
    }
}

/// Gives the node its number and its SSRC, and stores its document. Returns the document's revision.
async fn register(etcd: &Etcd, name: &Id, own: &mut NodeDoc, secret: &Secret) -> io::Result<i64> {
    let [cluster, nodes, live] = [layout::CLUSTER, "nodes/", "live/"].map(|key| etcd.key(key));
    let mut deadline = None;
    loop {
        let found = retry(|| etcd.client.get(&cluster)).await?;
        let doc = found.as_ref().map(|it| layout::read::<ClusterDoc>(&it.value)).transpose();
        let doc = doc.map_err(|problem| refusal(format!("the key {cluster:?} {problem}")))?;
        if let Some(newer) = doc.map(|doc| doc.format).filter(|format| *format > FORMAT) {
            let problem =
                format!("it has format {newer}, from a newer release; this one reads up to {FORMAT}");
            return Err(refusal(problem));
        }
        let nodes = read_all::<NodeDoc>(etcd, &nodes).await?;
        let live = read_all::<LiveDoc>(etcd, &live).await?;
        let before = nodes.get(name.as_str());
        let mut running = nodes.iter().filter(|(node, _)| live.contains_key(*node));
        let clash = match live.get(name.as_str()) {
            // If this process has bound the trunk address of the previous process, the previous one has ended.
            Some(live) if before.is_some_and(|before| before.address == own.address) => {
                retry(|| etcd.client.revoke(live.lease)).await?;
                continue;
            }
            Some(_) => Some(format!("cluster.node: another node is running as {name}")),
            None => running.clone().find(|(_, other)| other.address == own.address).map(|(node, _)| {
                format!("cluster.advertise: the node {node} has the address {} too", own.address)
            }),
        };
        if let Some(clash) = clash {
            if *deadline.get_or_insert(Instant::now() + LEASE_WAIT) <= Instant::now() {
                return Err(io::Error::other(clash));
            }
            sleep(BACK_OFF).await;
            continue;
        }
        if let Some((node, _)) =
            running.find(|(_, it)| secret.fingerprint(it.run) != it.fingerprint.to_be_bytes())
        {
            return Err(io::Error::other(format!("cluster.secret: differs from that of the node {node}")));
        }
        let free = NodeId::all().find(|number| nodes.values().all(|other| other.number != *number));
        let full = || refusal(format!("it has {} nodes; remove one that is down", NodeId::COUNT));
        own.number = before.map(|before| before.number).or(free).ok_or_else(full)?;
        // The SSRC also follows the clock, so that none is used again after etcd has been restored from a backup.
        let seconds = u32::try_from(now_micros() / 1_000_000).unwrap_or(0);
        own.ssrc = doc.map_or(0, |doc| doc.ssrc.wrapping_add(1)).max(seconds);

        let when = vec![
            Compare::ModifiedAt(cluster.clone(), found.map_or(0, |it| it.mod_revision)),
            Compare::Absent(etcd.key(&layout::live(name))),
        ];
        let then = vec![
            Op::Put(cluster.clone(), layout::write(&ClusterDoc { format: FORMAT, ssrc: own.ssrc })),
            Op::Put(etcd.key(&layout::node(name)), layout::write(own)),
        ];
        if let Some(revision) = retry(|| etcd.write(when.clone(), then.clone())).await? {
            return Ok(revision);
        }
    }
}

async fn read_all<T: DeserializeOwned>(etcd: &Etcd, prefix: &str) -> io::Result<BTreeMap<String, T>> {
    let read = |it: mcptt_etcd::KeyValue| {
        let doc =
            layout::read(&it.value).map_err(|problem| refusal(format!("the key {:?} {problem}", it.key)))?;
        Ok((it.key.strip_prefix(prefix).unwrap_or_default().to_owned(), doc))
    };
    retry(|| etcd.client.load(prefix)).await?.1.into_iter().map(read).collect()
}
