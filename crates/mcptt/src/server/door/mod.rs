//! The API's port: how many connections it has, and which must go when there are too many.

mod connection;
mod patient;
mod seats;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use prometheus::{IntCounterVec, IntGauge, Opts};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use self::seats::{Eviction, Seats};

/// How long to wait when the system has no descriptor for another connection.
const BREATH: Duration = Duration::from_millis(100);

/// Why the server has closed a connection.
#[derive(Debug, Clone, Copy)]
enum Closed {
    /// It had sent no whole request in time.
    Timeout,
    /// It had not taken what was written to it.
    Stalled,
    /// It was the longest idle when another came.
    Evicted,
    /// All the others were busy.
    Refused,
}

impl Closed {
    const LABELS: [&str; 4] = ["timeout", "stalled", "evicted", "refused"];
}

pub(super) struct Door {
    router: Router,
    tls: Option<TlsAcceptor>,
    connections: usize,
    timeout: Duration,
    seats: Arc<Seats>,
    open: IntGauge,
    closed: IntCounterVec,
}

/// How many connections may be open beyond this limit, only to be told of it.
pub(super) fn refusals(connections: usize) -> usize {
    connections / 4 + 1
}

impl Door {
    pub(super) fn new(
        router: Router,
        tls: Option<TlsAcceptor>,
        (connections, timeout): (usize, Duration),
        metrics: &prometheus::Registry,
    ) -> prometheus::Result<Arc<Self>> {
        let open = IntGauge::new("mcptt_http_connections", "Open connections to the API.")?;
        let closed = Opts::new("mcptt_http_closed_total", "Connections that were closed for a limit.");
        let closed = IntCounterVec::new(closed, &["reason"])?;
        metrics.register(Box::new(open.clone()))?;
        metrics.register(Box::new(closed.clone()))?;
        for reason in Closed::LABELS {
            closed.with_label_values(&[reason]);
        }
        Ok(Arc::new(Self { router, tls, connections, timeout, seats: Arc::default(), open, closed }))
    }

    /// Serves until the sender of `stop` is dropped, and then until the requests in progress are answered.
    pub(super) async fn serve(self: Arc<Self>, listener: TcpListener, mut stop: watch::Receiver<()>) {
        let (mut served, mut refused) = (JoinSet::new(), JoinSet::new());
        loop {
            self.open.set((served.len() + refused.len()).try_into().unwrap_or(i64::MAX));
            let accepted = tokio::select! {
                biased;
                _ = stop.changed() => break,
                Some(_) = served.join_next() => continue,
                Some(_) = refused.join_next() => continue,
                accepted = listener.accept() => accepted,
            };
            let Ok((stream, peer)) = accepted else {
                tokio::time::sleep(BREATH).await;
                continue;
            };
            if self.make_room(&mut served).await {
                served.spawn(connection::serve(
                    Arc::clone(&self),
                    self.seats.take(),
                    stream,
                    peer,
                    stop.clone(),
                ));
                continue;
            }
            self.count(Closed::Refused);
            if refused.len() >= refusals(self.connections) {
                // Further connections wait in the kernel's queue.
                refused.join_next().await;
            }
            refused.spawn(connection::turn_away(Arc::clone(&self), stream));
        }
        drop(listener);
        while served.join_next().await.is_some() {}
    }

    /// Idle connections make way, so clients that send nothing cannot lock out a probe, or call control.
    async fn make_room(&self, served: &mut JoinSet<()>) -> bool {
        while served.len() >= self.connections {
            match self.seats.evict() {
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
