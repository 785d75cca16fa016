//! A worker: one thread that owns some calls and their sockets.
//!
//! It polls the sockets itself rather than through an async runtime, because the order of work is the
//! point: floor datagrams, unsent floor messages, voice, timers, commands. Each gets a bounded turn, so
//! none starves another, and a long fan-out is cut into batches with floor datagrams served between.

mod call;
mod commands;
mod floor;
mod isolation;
mod latch;
mod learning;
mod legs;
mod network;
mod outbox;
mod participating;
mod planning;
mod queries;
mod relay;
mod routes;
mod shedding;
mod tethered;
mod upstream;
mod urgencies;
mod voice;

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcptt_udp::Inbox;
use slab::Slab;
use tokio::sync::mpsc::{self, error::TryRecvError};

pub(crate) use self::call::CallKey;
use self::call::OwnedCall;
use self::isolation::Isolation;
use self::network::{Network, Pair};
use self::relay::Relay;
use self::routes::{Route, Routes};
use self::shedding::Shedder;
use self::voice::Voice;
use crate::bearer::Bearers;
use crate::load::Load;
use crate::metrics::Metrics;
use crate::ports::{Port, PortPool};
use crate::report::Reporter;
use crate::trunk::Downlink;
use crate::{Channel, Config};

/// How many timers, and how many commands, one turn serves.
const TURN: usize = 16;

/// How soon to offer held reports again.
const REPORT_RETRY: Duration = Duration::from_millis(10);

pub(crate) type Command = Box<dyn FnOnce(&mut Worker) + Send>;

/// What all workers have in common.
#[derive(Debug, Clone)]
pub(crate) struct Shared {
    pub(crate) config: Arc<Config>,
    pub(crate) ports: Arc<PortPool>,
    pub(crate) bearers: Arc<Bearers>,
    pub(crate) metrics: Arc<Metrics>,
}

#[derive(Debug)]
pub(crate) struct Worker {
    shared: Shared,
    network: Network,
    routes: Routes,
    /// The legs of relayed calls, by their ports towards the controlling function.
    upstreams: HashMap<Pair, Route>,
    /// The floor addresses that latching legs on the shared ports have declared.
    declared: HashSet<SocketAddr>,
    relay: Relay,
    downlink: Downlink,
    calls: Slab<OwnedCall>,
    /// One entry per call, at or before its next deadline. Voice only moves a deadline later, so it
    /// leaves this alone, and the entry is renewed when it comes up.
    timers: BTreeSet<(Instant, usize)>,
    /// The calls that have floor messages still to send, each once.
    backlog: VecDeque<usize>,
    isolation: Isolation,
    reporter: Reporter,
    shedder: Shedder,
    load: Arc<Load>,
    busy_seconds: prometheus::Counter,
}

impl Worker {
    pub(crate) fn new(
        number: usize,
        shared: Shared,
        ports: [Port; 2],
        (reporter, downlink): (Reporter, Downlink),
        load: Arc<Load>,
    ) -> io::Result<(Self, mio::Waker)> {
        let (network, waker) = Network::new(&shared, ports)?;
        let (routes, upstreams, declared, relay, calls, timers, backlog, isolation) = Default::default();
        Ok((
            Self {
                shedder: Shedder::new(Instant::now(), shared.config.media_delay),
                busy_seconds: shared.metrics.busy_seconds.with_label_values(&[number.to_string()]),
                shared,
                network,
                routes,
                upstreams,
                declared,
                relay,
                downlink,
                calls,
                timers,
                backlog,
                isolation,
                reporter,
                load,
            },
            waker,
        ))
    }

    /// Serves until every sender of commands is gone.
    pub(crate) fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        let (mut floor_inbox, mut voice) = (Inbox::default(), Voice::new());
        let [mut busy_since, mut load_due] = [Instant::now(); 2];
        loop {
            let (now, has_voice) =
                (Instant::now(), voice.inbox.oldest().is_some() || !self.downlink.voice.is_empty());
            self.busy_seconds.inc_by((now - busy_since).as_secs_f64());
            self.load.note(now, self.network.sent, &mut load_due);
            if !has_voice && self.network.unread(Channel::Media) == 0 {
                self.shedder.run_out(now);
            }
            let has_work =
                has_voice || !self.downlink.floor.is_empty() || !commands.is_empty() || commands.is_closed();
            let patience = if has_work { Some(Duration::ZERO) } else { self.patience(now) };
            self.network.poll(now, patience);
            busy_since = if patience == Some(Duration::ZERO) { now } else { Instant::now() };
            self.serve_floor(&mut floor_inbox);
            self.serve_backlog();
            self.serve_media(&mut voice, &mut floor_inbox);
            self.serve_trunk_voice(&mut floor_inbox);
            self.serve_held(voice.inbox.oldest());
            self.serve_timers(voice.inbox.oldest());
            for _ in 0..TURN {
                self.end_failed_calls();
                match commands.try_recv() {
                    Ok(command) => self.attempt(command),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return,
                }
            }
            self.end_failed_calls();
            self.reporter.retry();
        }
    }

    /// How long to wait for a datagram or a command; `None` is for ever.
    fn patience(&self, now: Instant) -> Option<Duration> {
        if self.network.has_unread() || !self.backlog.is_empty() || self.relay.is_holding() {
            return Some(Duration::ZERO);
        }
        let timer = self.timers.first().map(|(deadline, _)| deadline.saturating_duration_since(now));
        timer.into_iter().chain(self.reporter.is_behind().then_some(REPORT_RETRY)).min()
    }

    /// A timer waits for the voice that came before its deadline, or a worker that has fallen behind
    /// would take its own delay for a talker's silence.
    fn serve_timers(&mut self, voice_in_hand: Option<Instant>) {
        let now = Instant::now();
        if self.timers.first().is_none_or(|(deadline, _)| *deadline > now) {
            return;
        }
        let heard_until = self.voice_served_until(voice_in_hand);
        for _ in 0..TURN {
            let Some(&(_, index)) = self.timers.first().filter(|(deadline, _)| *deadline <= heard_until)
            else {
                return;
            };
            self.timers.pop_first();
            self.isolate_call(index, |worker| worker.on_timer(index, now, heard_until));
        }
    }

    fn on_timer(&mut self, index: usize, now: Instant, heard_until: Instant) {
        let call = &mut self.calls[index];
        call.armed = None;
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= heard_until);
        if let Some(core) = call.controlling.as_mut().filter(|core| is_due(core.poll_timeout())) {
            core.handle_timeout(now);
        }
        if is_due(call.participating.poll_timeout()) {
            call.participating.handle_timeout(now);
        }
        self.act_on_outputs(index, None);
    }

    /// The time up to which all voice has been read and acted on.
    fn voice_served_until(&self, voice_in_hand: Option<Instant>) -> Instant {
        voice_in_hand.into_iter().fold(self.network.voice_read_until(), Instant::min)
    }

    /// Makes sure that the worker wakes for the call's next deadline.
    fn arm(&mut self, index: usize) {
        let call = &mut self.calls[index];
        if let Some(deadline) = call.poll_timeout()
            && call.armed.is_none_or(|armed| deadline < armed)
        {
            if let Some(armed) = call.armed.replace(deadline) {
                self.timers.remove(&(armed, index));
            }
            self.timers.insert((deadline, index));
        }
    }
}
