//! A load on one of our servers: its calls set up through the API, played, and taken down.

mod meter;
mod nodes;
mod setup;
#[cfg(test)]
mod tests;
mod usher;

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use mcptt_wire::srtcp::Key;
use serde_json::Value;

use self::nodes::Nodes;
use self::usher::Ushers;
use crate::{Fleet, Progress, Report, Run};

/// The requests that are made at once. Those of different calls share a commit.
const AT_ONCE: usize = 16;

/// A client of a server's HTTP API.
pub trait Api: Sync {
    /// Returns the answer's body, as a string if it is not JSON. A refusal is an error, and a 404 one of the kind
    /// [`NotFound`](io::ErrorKind::NotFound).
    fn request(&self, method: &str, path: &str, body: Option<&Value>) -> io::Result<Value>;
}

/// The servers under load.
#[derive(Clone, Copy)]
pub struct Servers<'a> {
    /// The one that the radios talk to.
    pub api: &'a dyn Api,
    /// The one that controls the calls, if that one is only to relay them.
    pub controlling: Option<&'a dyn Api>,
}

impl std::fmt::Debug for Servers<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Servers").finish_non_exhaustive()
    }
}

/// The calls and bearers of a load. It touches nothing on the servers that it has not made.
pub struct Stage<'a> {
    nodes: Nodes<'a>,
    /// Never with several nodes.
    controlling: Option<&'a dyn Api>,
    /// The start of its calls' IDs.
    name: String,
    /// The paths of what it has made, or may have.
    calls: Mutex<Vec<String>>,
    bearers: Vec<String>,
    /// If the fleet has keys, the one that all legs between the two servers share.
    spk: Option<Key>,
}

impl std::fmt::Debug for Stage<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Stage").field("name", &self.name).finish_non_exhaustive()
    }
}

impl<'a> Stage<'a> {
    /// A stage with nothing on it.
    pub fn new(servers: Servers<'a>) -> Self {
        Self {
            nodes: Nodes::new(servers.api, &[]),
            controlling: servers.controlling,
            name: format!("load-{:08x}", fastrand::u32(..)),
            calls: Mutex::default(),
            bearers: Vec::new(),
            spk: None,
        }
    }

    /// The same on these nodes of one cluster. The radios of each call are spread over them.
    pub fn on_cluster(first: &'a dyn Api, others: &[&'a dyn Api]) -> Self {
        Self { nodes: Nodes::new(first, others), ..Self::new(Servers { api: first, controlling: None }) }
    }

    /// Plays a fleet that has been [set up](Self::set_up). Meanwhile further radios join in mid-burst, and the
    /// servers' metrics are read.
    pub fn play(
        &self,
        fleet: &mut Fleet,
        run: Run<'_>,
        joins_per_second: f64,
        tell: impl FnMut(Progress),
    ) -> io::Result<Report> {
        let running = fleet.prepare(run)?;
        let ushers = Ushers::new(self, fleet.ip, &running, joins_per_second);
        let mut meters: Vec<_> = self.nodes.all().chain(self.controlling).map(meter::Meter::new).collect();
        let (mut tally, length) = std::thread::scope(|scope| {
            for meter in &mut meters {
                scope.spawn(|| meter.watch(&running));
            }
            for _ in 0..usher::USHERS {
                scope.spawn(|| ushers.serve());
            }
            fleet.generate(&running, tell)
        })?;
        tally.merge(ushers.into_tally());
        let mut report = fleet.report((tally, length), run);
        report.servers = meters.into_iter().map(meter::Meter::finish).collect();
        Ok(report)
    }

    /// Deletes what it has made. It gives up at the first request that fails on every node, and the calls left end by
    /// their T4.
    pub fn take_down(self) -> io::Result<()> {
        let (calls, never) =
            (self.calls.into_inner().unwrap_or_else(PoisonError::into_inner), AtomicBool::new(false));
        let near = in_parallel(&calls, &never, |call| self.nodes.delete(call));
        let far = self.controlling.map(|api| in_parallel(&calls, &never, |call| delete(api, call)));
        in_parallel(&self.bearers, &never, |bearer| self.nodes.delete(bearer))?;
        near.and(far.transpose()).map(drop)
    }

    fn path(&self, call: u16) -> String {
        format!("/v1/calls/{}-{call}", self.name)
    }
}

/// What is already gone is no error.
fn delete(api: &dyn Api, path: &str) -> io::Result<()> {
    match api.request("DELETE", path, None) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}

/// The results in the order of `items`. No further one is started after an error, or once `stop` is set.
fn in_parallel<T: Sync, R: Send>(
    items: &[T],
    stop: &AtomicBool,
    work: impl Fn(&T) -> io::Result<R> + Sync,
) -> io::Result<Vec<R>> {
    let (next, results) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let serve = || loop {
        let index = next.fetch_add(1, Ordering::Relaxed);
        let Some(item) = items.get(index) else { return };
        let result =
            if stop.load(Ordering::Relaxed) { Err(io::ErrorKind::Interrupted.into()) } else { work(item) };
        if result.is_err() {
            next.store(items.len(), Ordering::Relaxed);
        }
        results.lock().unwrap_or_else(PoisonError::into_inner).push((index, result));
    };
    std::thread::scope(|scope| (0..AT_ONCE.min(items.len())).for_each(|_| _ = scope.spawn(serve)));
    let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
