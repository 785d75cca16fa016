//! The outcome of a run.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use crate::tally::{Samples, Tally, real};
use crate::{Counts, Fault};

/// A generator that sends more than one packet in a hundred this late is no longer offering the load asked for.
const TOO_LATE_MS: f64 = 10.0;

/// A generator that reads this late delays its radios' answers, and may take what it has not read for lost.
const TOO_SLOW_MS: f64 = 250.0;

/// What a run has measured. A time of which there was no sample is `None`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// How many calls there were.
    pub calls: usize,
    /// How many radios in all.
    pub radios: usize,
    /// For how long the radios pressed and talked.
    pub seconds: f64,
    /// The seed that gives the same presses again.
    pub seed: u64,
    /// What the radios sent and got.
    #[serde(flatten)]
    pub counts: Counts,
    /// From a Floor Request to its Floor Granted, where it did not have to wait for a talker.
    pub access_ms: Option<Percentiles>,
    /// From a press to its first answer of any kind. A press that gets none is [`Fault::Unanswered`].
    pub answer_ms: Option<Percentiles>,
    /// From a Floor Release to the Floor Granted of the next in the queue.
    pub handover_ms: Option<Percentiles>,
    /// From a Floor Request on an idle floor to each listener's Floor Taken.
    pub taken_ms: Option<Percentiles>,
    /// From a talker to each listener.
    pub voice_ms: Option<Percentiles>,
    /// The voice that a listener has missed in a row, before it heard more of the same burst.
    pub voice_gap_ms: Option<Percentiles>,
    /// From the start of a join during a burst to the first voice packet.
    pub late_entry_ms: Option<Percentiles>,
    /// How often each check has failed.
    pub faults: BTreeMap<Fault, u64>,
    /// The metrics of the server, and then of the controlling server if that is another. In a cluster, of each node.
    pub servers: Vec<Server>,
    /// Whether the figures can be believed.
    pub generator: Generator,
}

/// A distribution.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Percentiles {
    /// The number of samples.
    pub count: u64,
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The 99.9th percentile.
    pub p999: f64,
    /// The largest.
    pub max: f64,
}

/// A server during the run, by its metrics. What other clients make it do is included.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Server {
    /// The server's CPU time in each half second, where 100 is one core.
    pub cpu_percent: Option<Percentiles>,
    /// The share of each half second that the busiest worker was at work.
    pub busiest_worker_percent: Option<Percentiles>,
    /// The server's peak resident memory.
    pub memory_bytes: Option<u64>,
    /// The packets that the server has dropped, by reason.
    pub dropped: BTreeMap<String, u64>,
}

/// How the generator has coped.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Generator {
    /// The generator has sent or read late, or dropped datagrams, so the figures may not be the server's.
    pub is_bottleneck: bool,
    /// The share of the time that the generator's busiest thread was at work.
    pub busy_percent: f64,
    /// How far behind its schedule the generator has sent.
    pub lateness_ms: Option<Percentiles>,
    /// How long datagrams have waited to be read.
    pub backlog_ms: Option<Percentiles>,
    /// The datagrams that the generator's own sockets have dropped or refused.
    pub dropped: u64,
}

impl Report {
    pub(crate) fn new(tally: Tally, calls: usize, radios: usize, length: Duration, seed: u64) -> Self {
        let lateness_ms = tally.lateness.in_millions();
        let backlog_ms = tally.backlog.in_millions();
        Self {
            calls,
            radios,
            seconds: length.as_secs_f64(),
            seed,
            counts: tally.counts,
            access_ms: tally.access.in_millions(),
            answer_ms: tally.answer.in_millions(),
            handover_ms: tally.handover.in_millions(),
            taken_ms: tally.taken.in_millions(),
            voice_ms: tally.voice.in_millions(),
            voice_gap_ms: tally.voice_gap.in_millions(),
            late_entry_ms: tally.late_entry.in_millions(),
            faults: tally.faults,
            servers: Vec::new(),
            generator: Generator {
                is_bottleneck: tally.own_drops > 0
                    || lateness_ms.is_some_and(|it| it.p99 > TOO_LATE_MS)
                    || backlog_ms.is_some_and(|it| it.p99 > TOO_SLOW_MS),
                busy_percent: tally.busy * 100.0,
                lateness_ms,
                backlog_ms,
                dropped: tally.own_drops,
            },
        }
    }
}

impl Samples {
    /// The percentiles divided by a million, so that nanoseconds become milliseconds.
    pub(crate) fn in_millions(&self) -> Option<Percentiles> {
        let [p50, p90, p99, p999, max] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| real(self.0.value_at_quantile(quantile)) / 1e6);
        (!self.0.is_empty()).then(|| Percentiles { count: self.0.len(), p50, p90, p99, p999, max })
    }
}
