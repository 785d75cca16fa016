//! Sends a call's floor messages to its clients.
//!
//! A message for one client goes at once, so a grant never waits for a fan-out. That client is first sent its copy of
//! each fan-out still in progress, so nobody sees a stale state after a newer one.

use mcptt_controlling::Audience;
use mcptt_participating::{Coverage, LegId};
use mcptt_udp::BATCH;
use mcptt_wire::mcpt::{Kind, Profile};

use super::call::OwnedCall;
use super::network::Network;
use super::outbox::{Announcement, FanOut, left_out};
use crate::{Channel, Peer};

impl OwnedCall {
    pub(super) fn send_to_client(&mut self, index: usize, datagram: &[u8], network: &mut Network) {
        let Some(leg) = self.legs.get_mut(index).filter(|leg| leg.options.has_floor_control) else { return };
        let owed = (self.outbox.waiting.iter())
            .filter(|it| it.number > leg.announced && it.fan_out.is_due_to(index, &self.participating));
        for datagram in owed.map(|it| &*it.datagram).chain([datagram]) {
            let adapted = leg.options.profile.adapt_datagram(datagram);
            network.send_floor(&adapted, (!adapted.is_empty()).then(|| leg.hop()).into_iter());
        }
        leg.announced = self.outbox.latest;
        self.trace.sent(leg.as_peer(), network.ends(leg.destination(Channel::Floor)), datagram);
    }

    /// Queues a fan-out to the legs of `audience` that MBMS has not covered.
    pub(super) fn announce(
        &mut self,
        kind: Kind,
        datagram: Vec<u8>,
        audience: Audience,
        coverage: Coverage,
        network: &Network,
    ) {
        let fan_out = FanOut::new(audience, coverage, &self.legs);
        if let Some(first) = fan_out.clone().recipients(&self.legs, &self.participating).next() {
            let talker = left_out(audience).and_then(|LegId(leg)| self.legs.get(leg));
            let peer = Peer::Participants { except: talker.map(|leg| leg.options.party.id.clone()) };
            self.trace.sent(peer, network.ends(first.destination(Channel::Floor)), &datagram);
        }
        self.outbox.push(kind, datagram, fan_out);
    }

    /// Sends one batch of the oldest fan-out.
    pub(super) fn send_batch(&mut self, network: &mut Network) {
        let Some(Announcement { number, forms, datagram, fan_out }) = self.outbox.waiting.front_mut() else {
            return;
        };
        let recipients = fan_out
            .recipients(&self.legs, &self.participating)
            .filter(|leg| leg.announced < *number && leg.options.has_floor_control);
        let batch: Vec<_> = recipients.take(BATCH).collect();
        for profile in
            Profile::ALL.into_iter().filter(|it| batch.iter().any(|leg| leg.options.profile == *it))
        {
            let form = forms[profile as usize].get_or_init(|| profile.adapt_datagram(datagram).into());
            let alike = batch.iter().filter(|leg| leg.options.profile == profile && !form.is_empty());
            network.send_floor(form, alike.map(|leg| leg.hop()));
        }
        if fan_out.is_done() {
            self.outbox.waiting.pop_front();
        }
    }
}
