//! The API's port: how many connections it has, and which must go when there are too many.

mod connection;
mod patient;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Router;
use prometheus::{IntCounterVec, IntGauge, Opts};
use tokio::net::TcpListener;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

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
    idle: Mutex<Idle>,
    open: IntGauge,
    closed: IntCounterVec,
}

/// The connections that serve no request, longest first, each with the signal that ends it.
#[derive(Default)]
struct Idle {
    by_turn: BTreeMap<u64, Arc<Notify>>,
    turns: u64,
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
        Ok(Arc::new(Self { router, tls, connections, timeout, idle: Mutex::default(), open, closed }))
    }

    /// Serves until the sender of `stop` is dropped, and then until the requests in progress are answered.
    pub(super) async fn serve(self: Arc<Self>, listener: TcpListener, mut stop: watch::Receiver<()>) {
        let mut tasks = JoinSet::new();
        loop {
            self.open.set(tasks.len().try_into().unwrap_or(i64::MAX));
            let accepted = tokio::select! {
                biased;
                _ = stop.changed() => break,
                Some(_) = tasks.join_next() => continue,
                accepted = listener.accept() => accepted,
            };
            let Ok((stream, peer)) = accepted else {
                tokio::time::sleep(BREATH).await;
                continue;
            };
            // So clients that send nothing cannot lock out a probe, or call control.
            while tasks.len() >= self.connections && self.evict() {
                tasks.join_next().await;
            }
            let (seat, is_refused) = (Seat::new(&self), tasks.len() >= self.connections);
            tasks.spawn(connection::serve(seat, stream, peer, is_refused, stop.clone()));
        }
        drop(listener);
        while tasks.join_next().await.is_some() {}
    }

    fn evict(&self) -> bool {
        self.idle().by_turn.pop_first().map(|(_, eviction)| eviction.notify_one()).is_some()
    }

    fn count(&self, reason: Closed) {
        self.closed.with_label_values(&[Closed::LABELS[reason as usize]]).inc();
    }

    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One connection's place. It starts idle.
struct Seat {
    door: Arc<Door>,
    eviction: Arc<Notify>,
    /// Its key among the idle, or 0.
    turn: Mutex<u64>,
}

impl Seat {
    fn new(door: &Arc<Door>) -> Arc<Self> {
        let seat = Self { door: Arc::clone(door), eviction: Arc::default(), turn: Mutex::default() };
        seat.set_idle(true);
        Arc::new(seat)
    }

    fn set_idle(&self, is_idle: bool) {
        let (mut idle, mut turn) =
            (self.door.idle(), self.turn.lock().unwrap_or_else(PoisonError::into_inner));
        idle.by_turn.remove(&std::mem::take(&mut *turn));
        if is_idle {
            idle.turns += 1;
            *turn = idle.turns;
            idle.by_turn.insert(*turn, Arc::clone(&self.eviction));
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.set_idle(false);
    }
}
