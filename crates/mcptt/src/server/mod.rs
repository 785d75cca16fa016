//! Wires the crates into a running server.

mod process;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, bail};
use mcptt_admin::{Access, Listener};
use mcptt_registry::model::Secret;
use mcptt_registry::store::{Snapshot, Store};
use mcptt_registry::{ClusterConfig, Registry};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tracing::field::display;

use crate::config::Settings;
use crate::{logging, signal, storage, token};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// How long requests in progress get to finish, and then the store.
const GRACE: Duration = Duration::from_secs(3);

/// The descriptors for the store or the cluster, the runtime and the standard streams. Each worker has two more.
const OTHER_FILES: usize = 48;

/// For its three ports, and the connections that SIP cores may have beyond the limit.
const SIP_FILES: usize = 3 + 32;

/// `mcptt serve`.
pub(crate) async fn serve(settings: Settings) -> anyhow::Result<()> {
    logging::start(&settings, tracing::Level::INFO);
    let mut stop = std::pin::pin!(signal::stop()?);
    let home = match settings.cluster.clone() {
        Some(cluster) => Home::Cluster(cluster.into()),
        None => Home::Store(storage::open(&settings.data_dir)?.into()),
    };
    let starting = Server::start(listen(settings.admin.listen).await?, &settings, home);
    let server = tokio::select! {
        server = starting => server?,
        // It may wait for etcd for ever.
        () = &mut stop, if settings.cluster.is_some() => return Ok(()),
    };
    tokio::select! {
        () = stop => {}
        reason = server.registry.expelled() => bail!(reason),
    }
    // A second signal cuts the delay short.
    let delay = tokio::time::timeout(settings.admin.shutdown_delay, signal::stop()?);
    server.stop(async { drop(delay.await) }).await;
    Ok(())
}

/// Where the registry is kept.
pub(crate) enum Home {
    Store(Box<(Box<dyn Store>, Snapshot)>),
    Cluster(Box<ClusterConfig>),
}

pub(crate) async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("admin.listen: cannot listen on {address}"))
}

/// The data plane, the registry, the API and call control.
pub(crate) struct Server {
    /// How a program on this host reaches it.
    pub(crate) url: String,
    pub(crate) token: Option<Secret>,
    registry: Registry,
    sip: Option<mcptt_sip::Server>,
    stop: watch::Sender<()>,
    api: JoinHandle<()>,
}

impl Server {
    /// It answers no request until every stored call is back.
    pub(crate) async fn start(
        listener: TcpListener,
        settings: &Settings,
        home: Home,
    ) -> anyhow::Result<Self> {
        let (mut config, mut sip) = (settings.registry.clone(), settings.sip.clone());
        let connections = share_descriptors(settings.http_connections, sip.as_mut(), &mut config.media);
        let (metrics, token, admin) =
            (process::metrics(VERSION)?, token::for_server(settings)?, &settings.admin);
        let registry = match home {
            Home::Store(opened) => Registry::start(config, opened.0, opened.1, &metrics).await?,
            Home::Cluster(cluster) => Box::pin(Registry::join(config, *cluster, &metrics)).await?,
        };
        let sip = match sip {
            Some(config) => Some(mcptt_sip::Server::start(config, registry.clone(), &metrics).await?),
            None => None,
        };
        let access =
            token.as_ref().map_or_else(Access::local, |full| Access::tokens(full, admin.read_token.as_ref()));
        let mut api_limits = settings.api_limits;
        // Event streams last, and must leave room for probes and call control.
        api_limits.event_readers = api_limits.event_readers.min(connections.div_ceil(2));
        let router = mcptt_admin::router(registry.clone(), metrics.clone(), access, api_limits);
        let address = listener.local_addr()?;
        let (stop, stopped) = watch::channel(());
        let api = Listener::new(router, admin.tls.clone(), connections, api_limits.timeout, &metrics)?;
        let api = api.spawn(listener, stopped);
        let media = &settings.registry.media;
        let tls = admin.tls.is_some();
        let sip_plain = sip.as_ref().map(|sip| display(sip.address()));
        let sip_tls = sip.as_ref().and_then(mcptt_sip::Server::tls_address).map(display);
        let node = settings.cluster.as_ref().map(|cluster| cluster.node.as_str());
        tracing::info!(admin = %address, node, tls, sip = sip_plain, sip_tls, media = %media.bind, workers = media.workers, version = VERSION, "listening");
        Ok(Self { url: admin.url(address), token, registry, sip, stop, api })
    }

    /// Until `delay` is over it only says that it is not ready. Calls are not told: another node or the next start takes them up.
    pub(crate) async fn stop(self, delay: impl Future<Output = ()>) {
        self.registry.shut_down();
        tracing::info!("stopping");
        self.registry.hand_over().await;
        delay.await;
        drop((self.stop, self.sip));
        if tokio::time::timeout(GRACE, self.api).await.is_err() {
            tracing::warn!("some requests were cut off");
        }
        if tokio::time::timeout(GRACE, self.registry.close()).await.is_err() {
            tracing::warn!("the store did not close in time");
        }
    }
}

/// Returns the API's share, so that none of it, SIP and the data plane can leave another, or the store, with none.
fn share_descriptors(
    connections: usize,
    sip: Option<&mut mcptt_sip::Config>,
    media: &mut mcptt_media::Config,
) -> usize {
    // A relayed participant takes two sockets, and the usual soft limit of 1,024 is soon reached.
    let files = rlimit::increase_nofile_limit(u64::MAX)
        .inspect_err(|error| tracing::warn!(%error, "cannot raise the limit on open files"))
        .map_or(1024, |files| files.try_into().unwrap_or(usize::MAX));
    if connections > files / 4 {
        tracing::warn!(files, "limits.http_connections is lowered to a quarter of the limit on open files");
    }
    let connections = connections.min(files / 4);
    let sip = sip.map_or(0, |sip| {
        if sip.connections > files / 4 {
            tracing::info!(files, "sip.connections is lowered to a quarter of the limit on open files");
        }
        sip.connections = sip.connections.min(files / 4);
        sip.connections + SIP_FILES
    });
    media.sockets = files.saturating_sub(
        connections + sip + Listener::refusals(connections) + OTHER_FILES + 2 * media.workers.get(),
    );
    connections
}
