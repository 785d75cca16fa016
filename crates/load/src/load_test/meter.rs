//! A server's CPU, memory and drops during a run, from its metrics.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Api;
use crate::Server;
use crate::radios::Running;
use crate::tally::Samples;

const INTERVAL: Duration = Duration::from_millis(500);

/// Every series at one moment, by its name and labels.
struct Reading {
    time: Instant,
    values: BTreeMap<String, f64>,
}

impl Reading {
    /// How much each series whose name begins with `start` has grown since `earlier`, with the rest of its name. A series
    /// that has shrunk, as over a restart, is left out.
    fn growth<'a>(&'a self, earlier: &'a Self, start: &'a str) -> impl Iterator<Item = (&'a str, f64)> {
        let growth = move |(name, value): (&'a String, &f64)| {
            Some((name.strip_prefix(start)?, value - earlier.values.get(name)?))
        };
        self.values.iter().filter_map(growth).filter(|(_, growth)| *growth >= 0.0)
    }
}

pub(super) struct Meter<'a> {
    api: &'a dyn Api,
    first: Option<Reading>,
    server: Server,
}

impl<'a> Meter<'a> {
    pub(super) fn new(api: &'a dyn Api) -> Self {
        Self { api, first: read(api), server: Server::default() }
    }

    /// Samples until the run ends. A reading that fails makes the next sample longer.
    pub(super) fn watch(&mut self, running: &Running<'_>) {
        // The samples are in millionths of a percent.
        let mut cpu = Samples::default();
        let mut busiest_worker = Samples::default();
        let mut due = Duration::ZERO;
        let mut last = None::<Reading>;
        while running.wait_until(due) {
            if let Some(now) = read(self.api) {
                let memory = now.values.get("process_resident_memory_bytes").copied().map(whole);
                self.server.memory_bytes = self.server.memory_bytes.max(memory);
                for (samples, name) in [
                    (&mut cpu, "process_cpu_seconds_total"),
                    (&mut busiest_worker, "mcptt_worker_busy_seconds_total"),
                ] {
                    if let Some(last) = &last
                        && let Some(most) = now.growth(last, name).map(|(_, growth)| growth).reduce(f64::max)
                    {
                        samples.0.saturating_record(whole(most / (now.time - last.time).as_secs_f64() * 1e8));
                    }
                }
                last = Some(now);
            }
            due = running.start.elapsed() + INTERVAL;
        }
        self.server.cpu_percent = cpu.in_millions();
        self.server.busiest_worker_percent = busiest_worker.in_millions();
    }

    pub(super) fn finish(mut self) -> Server {
        if let (Some(first), Some(last)) = (self.first, read(self.api)) {
            let reasons = last.growth(&first, "mcptt_packets_dropped_total{reason=\"");
            for (reason, count) in reasons.filter(|(_, count)| *count > 0.0) {
                self.server.dropped.insert(reason.trim_end_matches("\"}").to_owned(), whole(count));
            }
        }
        self.server
    }
}

fn read(api: &dyn Api) -> Option<Reading> {
    let text = api.request("GET", "/metrics", None).ok()?;
    let series = |line: &str| {
        line.rsplit_once(' ').and_then(|(name, value)| Some((name.to_owned(), value.parse().ok()?)))
    };
    Some(Reading { time: Instant::now(), values: text.as_str()?.lines().filter_map(series).collect() })
}

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the cast saturates")]
fn whole(value: f64) -> u64 {
    value.round() as u64
}
