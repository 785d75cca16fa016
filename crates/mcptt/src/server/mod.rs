//! Wires the crates into a running server.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Context;
use axum::serve::ListenerExt;
use mcptt_registry::Registry;
use prometheus::{IntGauge, Opts};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::config::Settings;
use crate::{logging, signal};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// How long requests in progress get to finish.
const GRACE: Duration = Duration::from_secs(3);

/// `mcptt serve`.
pub(crate) async fn serve(settings: Settings) -> anyhow::Result<()> {
    logging::start(&settings, tracing::Level::INFO);
    let stop = signal::stop()?;
    let server = Server::start(listen(settings.listen).await?, &settings)?;
    stop.await;
    server.stop().await;
    Ok(())
}

pub(crate) async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("admin.listen: cannot listen on {address}"))
}

/// The data plane, the registry and the API.
pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    pub(crate) metrics: prometheus::Registry,
    registry: Registry,
    stop: oneshot::Sender<()>,
    api: JoinHandle<std::io::Result<()>>,
}

impl Server {
    pub(crate) fn start(listener: TcpListener, settings: &Settings) -> anyhow::Result<Self> {
        // A relayed participant takes two sockets, and the usual soft limit of 1,024 is soon reached.
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!(%error, "cannot raise the limit on open files");
        }
        let (metrics, media) = (process_metrics()?, &settings.media);
        let registry = Registry::start(settings.role, media.clone(), &settings.policy, &metrics)
            .with_context(|| format!("media: cannot open the workers' ports on {}", media.bind))?;
        let address = listener.local_addr()?;
        // An event is small, and must not wait for the acknowledgement of the one before.
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let (stop, stopped) = oneshot::channel();
        let api = axum::serve(listener, mcptt_admin::router(registry.clone(), metrics.clone()));
        let api = tokio::spawn(api.with_graceful_shutdown(async { drop(stopped.await) }).into_future());
        tracing::info!(admin = %address, media = %media.bind, workers = media.workers, version = VERSION, "listening");
        Ok(Self { address, metrics, registry, stop, api })
    }

    pub(crate) async fn stop(self) {
        tracing::info!("stopping");
        self.registry.shut_down();
        drop(self.stop);
        if tokio::time::timeout(GRACE, self.api).await.is_err() {
            tracing::warn!("some requests were cut off");
        }
    }
}

fn process_metrics() -> prometheus::Result<prometheus::Registry> {
    let metrics = prometheus::Registry::new();
    let build =
        Opts::new("mcptt_build_info", "Always 1; the label has the version.").const_label("version", VERSION);
    let build = IntGauge::with_opts(build)?;
    build.set(1);
    metrics.register(Box::new(build))?;
    #[cfg(target_os = "linux")]
    metrics.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
    Ok(metrics)
}
