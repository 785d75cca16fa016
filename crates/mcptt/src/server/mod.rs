//! Wires the crates into a running server.

mod process;
mod tls;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::Router;
use axum::serve::{Listener, ListenerExt};
use mcptt_admin::Access;
use mcptt_registry::Registry;
use mcptt_registry::model::Secret;
use mcptt_registry::store::{Snapshot, Store};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use self::tls::TlsListener;
use crate::config::Settings;
use crate::{logging, signal, storage, token};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// How long requests in progress get to finish, and then the store.
const GRACE: Duration = Duration::from_secs(3);

/// `mcptt serve`.
pub(crate) async fn serve(settings: Settings) -> anyhow::Result<()> {
    logging::start(&settings, tracing::Level::INFO);
    let stop = signal::stop()?;
    let store = storage::open(&settings.data_dir)?;
    let server = Server::start(listen(settings.admin.listen).await?, &settings, store).await?;
    stop.await;
    // A second signal cuts the delay short.
    let delay = tokio::time::timeout(settings.admin.shutdown_delay, signal::stop()?);
    server.stop(async { drop(delay.await) }).await;
    Ok(())
}

pub(crate) async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("admin.listen: cannot listen on {address}"))
}

/// The data plane, the registry and the API.
pub(crate) struct Server {
    /// How a program on this host reaches it.
    pub(crate) url: String,
    pub(crate) token: Option<Secret>,
    registry: Registry,
    stop: oneshot::Sender<()>,
    api: JoinHandle<std::io::Result<()>>,
}

impl Server {
    /// It answers no request until every stored call is back.
    pub(crate) async fn start(
        listener: TcpListener,
        settings: &Settings,
        (store, loaded): (Box<dyn Store>, Snapshot),
    ) -> anyhow::Result<Self> {
        // A relayed participant takes two sockets, and the usual soft limit of 1,024 is soon reached.
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!(%error, "cannot raise the limit on open files");
        }
        let (metrics, token, admin) =
            (process::metrics(VERSION)?, token::for_server(settings)?, &settings.admin);
        let registry = Registry::start(settings.registry.clone(), store, loaded, &metrics).await?;
        let access =
            token.as_ref().map_or_else(Access::local, |full| Access::tokens(full, admin.read_token.as_ref()));
        let (router, address) =
            (mcptt_admin::router(registry.clone(), metrics, access), listener.local_addr()?);
        // An event is small, and must not wait for the acknowledgement of the one before.
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let (stop, stopped) = oneshot::channel();
        let api = match &admin.tls {
            Some(config) => spawn_api(TlsListener::new(listener, Arc::clone(config)), router, stopped),
            None => spawn_api(listener, router, stopped),
        };
        let (media, tls) = (&settings.registry.media, admin.tls.is_some());
        tracing::info!(admin = %address, tls, media = %media.bind, workers = media.workers, version = VERSION, "listening");
        Ok(Self { url: admin.url(address), token, registry, stop, api })
    }

    /// Until `delay` is over it only says that it is not ready. Calls are not told, since the next start takes them up.
    pub(crate) async fn stop(self, delay: impl Future<Output = ()>) {
        self.registry.shut_down();
        tracing::info!("stopping");
        delay.await;
        drop(self.stop);
        if tokio::time::timeout(GRACE, self.api).await.is_err() {
            tracing::warn!("some requests were cut off");
        }
        if tokio::time::timeout(GRACE, self.registry.close()).await.is_err() {
            tracing::warn!("the store did not close in time");
        }
    }
}

fn spawn_api(
    listener: impl Listener<Addr = SocketAddr>,
    router: Router,
    stopped: oneshot::Receiver<()>,
) -> JoinHandle<std::io::Result<()>> {
    // Axum gives a handler the peer's address only from a listener that is wrapped so.
    let api =
        axum::serve(listener.tap_io(|_| ()), router.into_make_service_with_connect_info::<SocketAddr>());
    tokio::spawn(api.with_graceful_shutdown(async { drop(stopped.await) }).into_future())
}
