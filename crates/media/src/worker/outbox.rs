//! A call's floor messages on their way to its clients.
//!
//! A message for one client goes at once, so a grant never waits for a fan-out. That client is first
//! sent its copy of each fan-out still in progress, so nobody sees a stale state after a newer one.

use std::cell::OnceCell;
use std::collections::VecDeque;

use mcptt_controlling::Audience;
use mcptt_participating::{Coverage, LegId};
use mcptt_udp::BATCH;
use mcptt_wire::mcpt::{Kind, Profile};

use super::call::{FanOut, OwnedCall, left_out};
use super::network::Network;
use crate::{Channel, Peer};

/// From this many fan-outs in progress, a Floor Taken or Floor Idle stands in for older ones. Between two of
/// those there is at most one Floor Release Multi Talker per talker.
const CAPACITY: usize = 4;

/// A floor message for many.
#[derive(Debug)]
struct Announcement {
    number: u64,
    /// By [`Profile`], encoded when first needed.
    forms: [OnceCell<Vec<u8>>; Profile::ALL.len()],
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
    pub(super) fn send_to_client(&mut self, index: usize, datagram: &[u8], network: &mut Network) {
        let Some(leg) = self.legs.get_mut(index).filter(|leg| leg.has_floor_control) else { return };
        let owed = (self.outbox.waiting.iter())
            .filter(|it| it.number > leg.announced && it.fan_out.is_due_to(index, &self.participating));
        for datagram in owed.map(|it| &*it.datagram).chain([datagram]) {
            let adapted = leg.profile.adapt_datagram(datagram);
            network.send_floor(&adapted, (!adapted.is_empty()).then(|| leg.hop()).into_iter());
        }
        leg.announced = self.outbox.latest;
        self.trace.sent(leg.as_peer(), network.ends(leg.destination(Channel::Floor)), datagram);
    }

    /// Queues a fan-out to those of `audience` that MBMS has not covered.
    pub(super) fn announce(
        &mut self,
        kind: Kind,
        datagram: Vec<u8>,
        audience: Audience,
        coverage: Coverage,
        network: &Network,
    ) {
        let fan_out = || FanOut::new(audience, coverage, &self.legs);
        if let Some(first) = fan_out().recipients(&self.legs, &self.participating).next() {
            let except =
                left_out(audience).and_then(|LegId(leg)| self.legs.get(leg)).map(|leg| leg.party.id.clone());
            self.trace.sent(
                Peer::Participants { except },
                network.ends(first.destination(Channel::Floor)),
                &datagram,
            );
        }
        let Outbox { waiting, latest } = &mut self.outbox;
        // The oldest is left to finish, or the legs at its end would never hear anything.
        if waiting.len() >= CAPACITY && kind != Kind::ReleaseMultiTalker {
            waiting.drain(1..=waiting.len() + 1 - CAPACITY);
        }
        // Whoever has had this one on a subchannel must not get an older one after it.
        for older in waiting.iter_mut().filter(|_| kind != Kind::ReleaseMultiTalker) {
            older.fan_out.coverage.extend(coverage);
        }
        *latest += 1;
        waiting.push_back(Announcement {
            number: *latest,
            forms: Default::default(),
            datagram,
            fan_out: fan_out(),
        });
    }

    /// Sends one batch of the oldest fan-out.
    pub(super) fn send_batch(&mut self, network: &mut Network) {
        let Some(Announcement { number, forms, datagram, fan_out }) = self.outbox.waiting.front_mut() else {
            return;
        };
        let recipients = fan_out
            .recipients(&self.legs, &self.participating)
            .filter(|leg| leg.announced < *number && leg.has_floor_control);
        let batch: Vec<_> = recipients.take(BATCH).collect();
        for profile in
            Profile::ALL.into_iter().filter(|profile| batch.iter().any(|leg| leg.profile == *profile))
        {
            let form = forms[profile as usize].get_or_init(|| profile.adapt_datagram(datagram).into());
            let alike = batch.iter().filter(|leg| leg.profile == profile && !form.is_empty());
            network.send_floor(form, alike.map(|leg| leg.hop()));
        }
        if fan_out.is_done() {
            self.outbox.waiting.pop_front();
        }
    }
}
