//! The API's TCP listener: the limit on its connections, and which of them is closed when there are too many.

mod connection;
mod slots;
mod write_timeout;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use prometheus::{IntCounterVec, IntGauge, Opts};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio_rustls::rustls::ServerConfig;

use self::slots::{Eviction, Slots};

/// How long to wait when the system has no descriptor for another connection.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// Why the server has closed a connection.
#[derive(Debug, Clone, Copy)]
enum Closed {
    /// The client had sent no whole request in time.
    Timeout,
    /// The client had stopped reading.
    Stalled,
    /// The connection had been idle the longest when another needed its slot.
    Evicted,
    /// Every slot was busy when the connection came.
    Refused,
}

impl Closed {
    const LABELS: [&str; 4] = ["timeout", "stalled", "evicted", "refused"];
}

/// Serves a router over HTTP/1.1, within a limit on connections.
#[derive(Debug)]
pub struct Listener {
    router: Router,
    tls: Option<Arc<ServerConfig>>,
    connections: usize,
    timeout: Duration,
    slots: Arc<Slots>,
    open: IntGauge,
    closed: IntCounterVec,
}

impl Listener {
    /// How many connections may be open beyond a limit of `connections`, only to be answered with 503.
    pub fn refusals(connections: usize) -> usize {
        connections / 4 + 1
    }

    /// `timeout` bounds a handshake, the wait for a request's head, and a write that makes no progress.
    pub fn new(
        router: Router,
        tls: Option<Arc<ServerConfig>>,
        connections: usize,
        timeout: Duration,
        metrics: &prometheus::Registry,
    ) -> prometheus::Result<Self> {
        let open = IntGauge::new("mcptt_http_connections", "Open connections to the API.")?;
        let closed = Opts::new("mcptt_http_closed_total", "Connections that were closed for a limit.");
        let closed = IntCounterVec::new(closed, &["reason"])?;
        metrics.register(Box::new(open.clone()))?;
        metrics.register(Box::new(closed.clone()))?;
        for reason in Closed::LABELS {
            closed.with_label_values(&[reason]);
        }
        Ok(Self { router, tls, connections, timeout, slots: Arc::default(), open, closed })
    }

    /// Serves until the sender of `stop` is dropped, and then until the requests in progress are answered.
    pub fn spawn(self, socket: TcpListener, stop: watch::Receiver<()>) -> JoinHandle<()> {
        tokio::spawn(Arc::new(self).serve(socket, stop))
    }

    async fn serve(self: Arc<Self>, socket: TcpListener, mut stop: watch::Receiver<()>) {
        let mut served = JoinSet::new();
        let mut refused = JoinSet::new();
        loop {
            self.open.set((served.len() + refused.len()).try_into().unwrap_or(i64::MAX));
            let accepted = tokio::select! {
                biased;
                _ = stop.changed() => break,
                Some(_) = served.join_next() => continue,
                Some(_) = refused.join_next() => continue,
                accepted = socket.accept() => accepted,
            };
            let Ok((stream, peer)) = accepted else {
                tokio::time::sleep(ACCEPT_BACKOFF).await;
                continue;
            };
            if self.free_a_slot(&mut served).await {
                let slot = self.slots.take();
                served.spawn(connection::serve(Arc::clone(&self), slot, stream, peer, stop.clone()));
                continue;
            }
            self.count(Closed::Refused);
            if refused.len() >= Self::refusals(self.connections) {
                // Further connections wait in the kernel's queue.
                refused.join_next().await;
            }
            refused.spawn(connection::refuse_connection(Arc::clone(&self), stream));
        }
        drop(socket);
        while served.join_next().await.is_some() {}
    }

    /// Evicts idle connections, so that clients that send nothing cannot lock out a probe or call control. Returns whether
    /// a slot is free.
    async fn free_a_slot(&self, served: &mut JoinSet<()>) -> bool {
        while served.len() >= self.connections {
            match self.slots.evict() {
                Eviction::Done => drop(served.join_next().await),
                Eviction::NotBefore(time) => drop(tokio::time::timeout_at(time, served.join_next()).await),
                Eviction::AllBusy if served.try_join_next().is_some() => {}
                Eviction::AllBusy => return false,
            }
        }
        true
    }

    fn count(&self, reason: Closed) {
        self.closed.with_label_values(&[Closed::LABELS[reason as usize]]).inc();
    }
}
