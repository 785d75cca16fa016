//! The thread that drives the trunk: its socket, its clock, and its queues.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcptt_trunk::{CallKey, Output, Trunk};
use mcptt_udp::{BATCH, Inbox, Socket};
use mio::{Events, Poll};
use tokio::sync::mpsc::{self, error::TryRecvError};

use super::Post;
use super::metrics::TrunkMetrics;
use super::queues::{Alarm, Input};
use crate::decisions::describe;
use crate::metrics::{Dropped, Metrics};
use crate::report::Reporter;
use crate::{CallHandle, Event, Party, Report};

/// How many inputs one turn serves.
const TURN: usize = 4 * BATCH;

/// What the trunk does not know of a call.
#[derive(Debug)]
pub(super) struct Known {
    pub(super) id: Arc<str>,
    /// Where its legs are, if this node has any.
    pub(super) legs: Option<CallHandle>,
}

#[derive(Debug)]
pub(super) struct Thread {
    pub(super) trunk: Trunk,
    pub(super) calls: HashMap<CallKey, Known>,
    pub(super) socket: Socket,
    /// Ordinary voice that has waited for longer is shed.
    pub(super) media_delay: Duration,
    pub(super) reporter: Reporter,
    pub(super) posts: mpsc::Sender<Post>,
    pub(super) metrics: (Arc<Metrics>, TrunkMetrics),
}

impl Thread {
    /// Serves until every sender of input is gone.
    pub(super) fn run(mut self, mut poll: Poll, mut inputs: mpsc::Receiver<Input>, alarm: &Alarm) {
        let (mut events, mut inbox, mut datagrams) = (Events::with_capacity(2), Inbox::default(), Vec::new());
        let busy = self.metrics.0.busy_seconds.with_label_values(&["trunk"]);
        loop {
            let now = Instant::now();
            self.trunk.handle_timeout(now);
            let overflows = self.socket.receive(&mut inbox);
            self.metrics.0.dropped.add(Dropped::SocketOverflow, overflows as usize);
            let is_late = inbox.oldest().is_some_and(|arrival| self.is_late(now, arrival));
            self.trunk.set_behind(is_late || inbox.is_full() && self.socket.fill() > 50);
            while let Some((_, datagram)) = inbox.take() {
                self.metrics.1.datagrams[0].inc();
                self.trunk.handle_datagram(datagram.unwrap_or_default());
            }
            for _ in 0..TURN {
                match inputs.try_recv() {
                    Ok(input) => self.take(now, input),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return,
                }
            }
            self.trunk.flush();
            datagrams.extend(std::iter::from_fn(|| self.trunk.poll_transmit()));
            self.send(&datagrams);
            datagrams.clear();
            self.deliver(now);
            self.metrics.1.follow(&mut self.trunk, &self.metrics.0);
            busy.inc_by(now.elapsed().as_secs_f64());

            alarm.is_set.store(true, Ordering::SeqCst);
            std::sync::atomic::fence(Ordering::SeqCst);
            if inputs.is_empty() && !inbox.is_full() {
                let patience = self.trunk.poll_timeout().saturating_duration_since(Instant::now());
                // It fails only when a signal interrupts it.
                let _: io::Result<()> = poll.poll(&mut events, Some(patience));
            }
            alarm.is_set.store(false, Ordering::SeqCst);
        }
    }

    fn is_late(&self, now: Instant, arrival: Instant) -> bool {
        now.saturating_duration_since(arrival) > self.media_delay
    }

    fn take(&mut self, now: Instant, input: Input) {
        match input {
            Input::Floor(call, seat, arrival, datagram) => {
                self.trunk.handle_floor(call, seat, arrival, datagram);
            }
            Input::Voice(_, speech, arrival) if !speech.is_urgent && self.is_late(now, arrival) => {
                self.metrics.0.dropped.add(Dropped::Overload, 1);
            }
            Input::Voice(call, speech, _) => self.trunk.handle_voice(call, speech),
            Input::Command(command) => command(self),
        }
    }

    fn send(&mut self, datagrams: &[(SocketAddr, Vec<u8>)]) {
        for batch in datagrams.chunks(BATCH) {
            let sent = self.socket.send_each(batch.iter().map(|(to, datagram)| (&datagram[..], *to)));
            self.metrics.1.datagrams[1].inc_by(sent as u64);
            self.metrics.0.dropped.add(Dropped::SendFailed, batch.len() - sent);
        }
    }

    fn deliver(&mut self, now: Instant) {
        let mut bells = Vec::new();
        while let Some(output) = self.trunk.poll_output() {
            if self.carry_out(now, output, &mut bells) == Some(false) {
                self.metrics.0.dropped.add(Dropped::Overload, 1);
            }
        }
        for bell in bells {
            let _ = bell.wake();
        }
        self.reporter.retry();
    }

    /// Returns whether its queue had room, or `None` if its call has ended.
    fn carry_out(&mut self, now: Instant, output: Output, bells: &mut Vec<Arc<mio::Waker>>) -> Option<bool> {
        let legs = |call| self.calls.get(&call)?.legs.as_ref();
        let id = |call| self.calls.get(&call).map(|known| Arc::clone(&known.id));
        match output {
            Output::Announce(call, announcement) => {
                return Some(
                    legs(call)?
                        .feed(|feed, key| feed.floor.try_send((key, announcement, now)).is_ok(), bells),
                );
            }
            Output::Voice(call, speech) => {
                return Some(legs(call)?.feed(|feed, key| feed.send_voice(key, speech, now), bells));
            }
            Output::Post(from, octets) => return Some(self.posts.try_send(Post { from, octets }).is_ok()),
            Output::Decision(call, decision, names) => {
                let (id, party) = (id(call)?, |_| names.clone().map(|[id, user]| Party { id, user }));
                let event = |kind| Event::new(kind, Arc::clone(&id), call.0);
                self.reporter.report(describe(decision, event, party, &self.metrics.0)?);
            }
            Output::Numbered(call, number) => self.reporter.insist(Report::Numbered(id(call)?, number)),
            Output::Failed(call) => {
                self.metrics.0.panics.inc();
                self.reporter.insist(Report::Failed(id(call)?));
            }
        }
        Some(true)
    }
}
