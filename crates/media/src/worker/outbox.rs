//! A call's floor messages on their way out.
//!
//! A message for one client goes at once, so a grant never waits for a fan-out. That client is first
//! sent its copy of each fan-out still in progress, so nobody sees a stale state after a newer one.

use std::collections::VecDeque;

use mcptt_controlling::{Audience, ParticipantId, Transmit};
use mcptt_wire::mcpt::Kind;
use slab::Slab;

use super::call::{FanOut, OwnedLeg};
use super::network::Network;
use crate::Channel;
use crate::metrics::{Dropped, Metrics};

/// The most fan-outs in progress. Each states the whole floor, so a newer one can stand in for an older.
const CAPACITY: usize = 4;

/// A Floor Taken or Floor Idle for many.
#[derive(Debug)]
struct Announcement {
    number: u64,
    datagram: Vec<u8>,
    kind: Kind,
    fan_out: FanOut,
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    waiting: VecDeque<Announcement>,
    /// The number of the latest announcement.
    pub(super) latest: u64,
}

impl Outbox {
    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Whether every announcement up to this number is out.
    pub(super) fn has_sent(&self, number: u64) -> bool {
        self.waiting.front().is_none_or(|oldest| oldest.number > number)
    }

    /// Sends a message for one client, or starts on a fan-out with one batch.
    pub(super) fn send(
        &mut self,
        transmit: &Transmit,
        network: &mut Network,
        legs: &mut Slab<OwnedLeg>,
        metrics: &Metrics,
    ) {
        let kind = transmit.message.kind;
        // Only an MCPTT ID that is empty or too long for its field fails.
        let Ok(datagram) = transmit.message.encode() else {
            return metrics.dropped.add(Dropped::SendFailed, 1);
        };
        if let Audience::One(ParticipantId(index)) = transmit.to {
            let Some(leg) = legs.get_mut(index) else { return };
            let owed =
                self.waiting.iter().filter(|it| it.number > leg.announced && it.fan_out.is_due_to(index));
            for (kind, datagram) in owed.map(|it| (it.kind, &it.datagram)).chain([(kind, &datagram)]) {
                let (_, sent) =
                    network.send(Channel::Floor, datagram, std::iter::once(leg.destination(Channel::Floor)));
                metrics.floor_out.add(kind, sent);
            }
            leg.announced = self.latest;
            return;
        }
        // The oldest is left to finish, or the legs at its end would never hear anything.
        if self.waiting.len() == CAPACITY {
            self.waiting.remove(1);
        }
        self.latest += 1;
        self.waiting.push_back(Announcement {
            number: self.latest,
            datagram,
            kind,
            fan_out: FanOut::new(transmit.to, legs),
        });
        self.send_batch(network, legs, metrics);
    }

    /// Sends one batch of the oldest fan-out.
    pub(super) fn send_batch(&mut self, network: &mut Network, legs: &Slab<OwnedLeg>, metrics: &Metrics) {
        let Some(Announcement { number, datagram, kind, fan_out }) = self.waiting.front_mut() else { return };
        let recipients = fan_out.recipients(legs).filter(|leg| leg.announced < *number);
        let (_, sent) =
            network.send(Channel::Floor, datagram, recipients.map(|leg| leg.destination(Channel::Floor)));
        metrics.floor_out.add(*kind, sent);
        if fan_out.is_done() {
            self.waiting.pop_front();
        }
    }
}
