//! A call's floor messages on their way to its clients.
//!
//! A message for one client goes at once, so a grant never waits for a fan-out. That client is first
//! sent its copy of each fan-out still in progress, so nobody sees a stale state after a newer one.

use std::collections::VecDeque;

use mcptt_controlling::Audience;
use mcptt_participating::Coverage;

use super::call::{FanOut, OwnedCall};
use super::network::Network;
use crate::Channel;
use crate::metrics::Metrics;

/// The most fan-outs in progress. Each states the whole floor, so a newer one can stand in for an older.
const CAPACITY: usize = 4;

/// A Floor Taken or Floor Idle for many.
#[derive(Debug)]
struct Announcement {
    number: u64,
    datagram: Vec<u8>,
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
}

impl OwnedCall {
    pub(super) fn send_to_client(
        &mut self,
        index: usize,
        datagram: &[u8],
        network: &mut Network,
        metrics: &Metrics,
    ) {
        let Some(leg) = self.legs.get_mut(index) else { return };
        let owed = (self.outbox.waiting.iter())
            .filter(|it| it.number > leg.announced && it.fan_out.is_due_to(index, &self.participating));
        for datagram in owed.map(|it| &*it.datagram).chain([datagram]) {
            let (_, sent) =
                network.send(Channel::Floor, datagram, std::iter::once(leg.destination(Channel::Floor)));
            metrics.floor_sent(datagram, sent);
        }
        leg.announced = self.outbox.latest;
    }

    /// Queues a fan-out to those of `audience` that MBMS has not covered.
    pub(super) fn announce(&mut self, datagram: Vec<u8>, audience: Audience, coverage: Coverage) {
        let Outbox { waiting, latest } = &mut self.outbox;
        // The oldest is left to finish, or the legs at its end would never hear anything.
        if waiting.len() == CAPACITY {
            waiting.remove(1);
        }
        // Whoever has had this one on a subchannel must not get an older one after it.
        for older in &mut *waiting {
            older.fan_out.coverage.extend(coverage);
        }
        *latest += 1;
        waiting.push_back(Announcement {
            number: *latest,
            datagram,
            fan_out: FanOut::new(audience, coverage, &self.legs),
        });
    }

    /// Sends one batch of the oldest fan-out.
    pub(super) fn send_batch(&mut self, network: &mut Network, metrics: &Metrics) {
        let Some(Announcement { number, datagram, fan_out }) = self.outbox.waiting.front_mut() else {
            return;
        };
        let recipients =
            fan_out.recipients(&self.legs, &self.participating).filter(|leg| leg.announced < *number);
        let (_, sent) =
            network.send(Channel::Floor, datagram, recipients.map(|leg| leg.destination(Channel::Floor)));
        metrics.floor_sent(datagram, sent);
        if fan_out.is_done() {
            self.outbox.waiting.pop_front();
        }
    }
}
