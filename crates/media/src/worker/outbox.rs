//! A call's floor messages on their way out. They leave in order, so no client sees a stale state last.

use std::collections::VecDeque;
use std::time::Instant;

use mcptt_controlling::{Audience, ParticipantId, Transmit};
use mcptt_wire::mcpt::Kind;
use slab::Slab;

use super::call::{FanOut, OwnedLeg};
use super::network::Network;
use crate::Channel;
use crate::metrics::{Dropped, Metrics};
use crate::socket::BATCH;

/// With more messages than this waiting, the worker sends before it takes more input.
const CAPACITY: usize = 256;

#[derive(Debug)]
struct Outgoing {
    datagram: Vec<u8>,
    kind: Kind,
    fan_out: FanOut,
    /// When the Floor Request that this Floor Granted answers arrived.
    requested: Option<Instant>,
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    waiting: VecDeque<Outgoing>,
    /// How many messages have left.
    pub(super) done: u64,
}

impl Outbox {
    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.waiting.len() > CAPACITY
    }

    pub(super) fn push(
        &mut self,
        transmit: &Transmit,
        requested: Option<Instant>,
        legs: &Slab<OwnedLeg>,
        metrics: &Metrics,
    ) {
        let kind = transmit.message.kind;
        match transmit.message.encode() {
            Ok(datagram) => {
                let requested = requested.filter(|_| kind == Kind::Granted);
                self.waiting.push_back(Outgoing {
                    datagram,
                    kind,
                    fan_out: FanOut::new(transmit.to, legs),
                    requested,
                });
            }
            // Only an MCPTT ID that is empty or too long for its field gets here.
            Err(_) => metrics.dropped.add(Dropped::SendFailed, 1),
        }
    }

    /// Drops what is meant for a leaver alone, since the next joiner may get its index.
    pub(super) fn forget(&mut self, leaver: ParticipantId) {
        self.waiting.retain(|outgoing| outgoing.fan_out.audience != Audience::One(leaver));
    }

    /// Sends about one batch of datagrams.
    pub(super) fn send_batch(&mut self, network: &mut Network, legs: &Slab<OwnedLeg>, metrics: &Metrics) {
        let mut total = 0;
        while total < BATCH
            && let Some(outgoing) = self.waiting.front_mut()
        {
            let recipients = outgoing.fan_out.recipients(legs, Channel::Floor);
            let (tried, sent) = network.send(Channel::Floor, &outgoing.datagram, recipients);
            total += tried;
            metrics.floor_out.add(outgoing.kind, sent);
            if let Some(requested) = outgoing.requested.filter(|_| sent > 0) {
                metrics.grant_seconds.observe(requested.elapsed().as_secs_f64());
            }
            if outgoing.fan_out.is_done() {
                self.waiting.pop_front();
                self.done += 1;
            }
        }
    }
}
