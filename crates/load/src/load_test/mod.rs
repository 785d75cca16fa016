//! A load on one of our servers: its calls set up through the API, played, and taken down.

mod late_entry;
mod meter;
mod setup;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use mcptt_wire::srtcp::Key;
use serde_json::Value;

use self::late_entry::LateEntryProbe;
use self::meter::Meter;
use crate::{Progress, Radios, Report, Run};

/// How many API requests are made at once, so that the server can put several calls into one commit.
const AT_ONCE: usize = 16;

/// A client of a server's HTTP API.
pub trait Api: Sync {
    /// Returns the answer's body, as a string if it is not JSON. A refusal is an error, which for a 404 has the kind
    /// [`NotFound`](io::ErrorKind::NotFound).
    fn request(&self, method: &str, path: &str, body: Option<&Value>) -> io::Result<Value>;
}

/// The servers under load.
#[derive(Clone, Copy)]
pub struct Servers<'a> {
    /// The server that the radios talk to.
    pub api: &'a dyn Api,
    /// The server that controls the calls, if `api` is only to relay them.
    pub controlling: Option<&'a dyn Api>,
}

impl std::fmt::Debug for Servers<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Servers").finish_non_exhaustive()
    }
}

/// The calls and bearers of a load on its servers. Nothing else on the servers is touched.
pub struct LoadTest<'a> {
    /// The servers that the radios talk to: one, or several nodes of a cluster. Never empty.
    nodes: Vec<&'a dyn Api>,
    /// The node that last deleted something. It is asked first, so that a node that hangs is not waited for each time.
    answering: AtomicUsize,
    /// The server that controls relayed calls. A cluster has none.
    controlling: Option<&'a dyn Api>,
    /// The prefix of the calls' IDs.
    name: String,
    /// The paths of the calls and bearers that have been created, or may have been.
    calls: Mutex<Vec<String>>,
    bearers: Vec<String>,
    /// If the radios have keys, the key that all legs between the two servers share.
    spk: Option<Key>,
}

impl std::fmt::Debug for LoadTest<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("LoadTest").field("name", &self.name).finish_non_exhaustive()
    }
}

impl<'a> LoadTest<'a> {
    /// A load test that has created nothing yet.
    pub fn new(servers: Servers<'a>) -> Self {
        Self {
            nodes: vec![servers.api],
            answering: AtomicUsize::new(0),
            controlling: servers.controlling,
            name: format!("load-{:08x}", fastrand::u32(..)),
            calls: Mutex::default(),
            bearers: Vec::new(),
            spk: None,
        }
    }

    /// A load test on these nodes of one cluster. The radios of each call are spread over them.
    pub fn on_cluster(first: &'a dyn Api, others: &[&'a dyn Api]) -> Self {
        Self { nodes: [&[first], others].concat(), ..Self::new(Servers { api: first, controlling: None }) }
    }

    /// Runs radios that have been [set up](Self::set_up). Meanwhile further radios join in mid-burst, and the servers'
    /// metrics are read.
    pub fn play(
        &self,
        radios: &mut Radios,
        run: Run<'_>,
        joins_per_second: f64,
        on_progress: impl FnMut(Progress),
    ) -> io::Result<Report> {
        let running = radios.prepare(run)?;
        let probe = LateEntryProbe::new(self, radios.ip, &running, joins_per_second);
        let late_entries = Mutex::default();
        let mut meters: Vec<_> = self.nodes.iter().copied().chain(self.controlling).map(Meter::new).collect();
        let (mut tally, length) = std::thread::scope(|scope| {
            for meter in &mut meters {
                scope.spawn(|| meter.watch(&running));
            }
            for _ in 0..late_entry::PROBE_THREADS {
                scope.spawn(|| probe.serve(&late_entries));
            }
            radios.generate(&running, on_progress)
        })?;
        tally.merge(late_entries.into_inner().unwrap_or_else(PoisonError::into_inner));
        let mut report = radios.report(tally, length, run);
        report.servers = meters.into_iter().map(Meter::finish).collect();
        Ok(report)
    }

    /// Deletes the calls and bearers. Gives up at the first request that fails on every node; T4 ends the calls that are
    /// left.
    pub fn take_down(self) -> io::Result<()> {
        let calls = self.calls.lock().unwrap_or_else(PoisonError::into_inner);
        let never = AtomicBool::new(false);
        let serving = in_parallel(&calls, &never, |call| self.delete(call));
        let remote = self.controlling.map(|api| in_parallel(&calls, &never, |call| delete(api, call)));
        in_parallel(&self.bearers, &never, |bearer| self.delete(bearer))?;
        serving.and(remote.transpose()).map(drop)
    }

    /// The node for this turn of a round robin.
    fn node(&self, turn: usize) -> &'a dyn Api {
        self.nodes[turn % self.nodes.len()]
    }

    /// Deletes a resource through the first node that succeeds. If all fail, returns the last error.
    fn delete(&self, path: &str) -> io::Result<()> {
        let first = self.answering.load(Ordering::Relaxed);
        let mut outcome = Ok(());
        for turn in first..first + self.nodes.len() {
            outcome = delete(self.node(turn), path);
            if outcome.is_ok() {
                self.answering.store(turn % self.nodes.len(), Ordering::Relaxed);
                break;
            }
        }
        outcome
    }

    fn path(&self, call: u16) -> String {
        format!("/v1/calls/{}-{call}", self.name)
    }
}

/// Deletes a resource. One that is already gone is no error.
fn delete(api: &dyn Api, path: &str) -> io::Result<()> {
    match api.request("DELETE", path, None) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}

/// Runs `work` on each item in threads, and returns the results in order. No further item is started after an error, or
/// once `stop` is set.
fn in_parallel<T: Sync, R: Send>(
    items: &[T],
    stop: &AtomicBool,
    work: impl Fn(&T) -> io::Result<R> + Sync,
) -> io::Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let results = Mutex::new(Vec::new());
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
