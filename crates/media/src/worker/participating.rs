//! Carries out what a call's participating function wants: sends its datagrams, and follows its conversations.

use std::io;
use std::time::Instant;

use mcptt_participating::{Destination, Event as Change, LegId, Reason, Transmit};
use mcptt_wire::mcmc::Tmgi;

use super::call::OwnedCall;
use super::leg::OwnedLeg;
use super::state::Worker;
use crate::metrics::{Carried, Fallback, Metrics};
use crate::speech::{Format, Speech};
use crate::{Event, EventKind, Peer};

impl OwnedCall {
    /// Sends voice on the call's subchannel of a bearer, with the bearer's payload type and in its listeners' form.
    /// `scratch` is room to rewrite the packet in.
    pub(super) fn send_on_subchannel(
        &self,
        tmgi: Tmgi,
        speech: &Speech<'_>,
        scratch: &mut Vec<u8>,
        metrics: &Metrics,
    ) {
        let Some(lease) = self.leases.get(tmgi) else { return };
        let format = Format { payload_type: lease.payload_type, amr_wb: self.participating.form_on(tmgi) };
        speech.write(speech.for_subchannel(format), scratch);
        let is_sent = metrics.bearer_sent(Carried::Media, &lease.send(Carried::Media, scratch));
        metrics.media_out.inc_by(is_sent.into());
    }
}

impl Worker {
    /// Datagrams go before events, so that an Unmap Group To Bearer is out before its subchannel is freed.
    pub(super) fn act_on_participating(&mut self, index: usize) {
        while let Some(transmit) = self.calls[index].participating.poll_transmit() {
            self.transmit(index, &transmit);
        }
        while let Some(change) = self.calls[index].participating.poll_event() {
            self.note_change(index, change);
        }
    }

    /// For each voice packet: maps the burst to the bearers that a client has come to hear since its Floor Taken.
    pub(super) fn map_burst(&mut self, index: usize, now: Instant) {
        let call = &mut self.calls[index];
        if call.participating.handle_burst(now, &mut call.leases.pool(&self.shared.bearers, &call.id)) {
            self.act_on_outputs(index, None);
        }
    }

    fn transmit(&mut self, index: usize, Transmit { to, datagram, .. }: &Transmit) {
        let call = &mut self.calls[index];
        let metrics = &self.shared.metrics;
        match *to {
            Destination::Client(LegId(leg)) => call.send_to_client(leg, datagram, &mut self.network),
            Destination::Controlling(LegId(leg)) => {
                let Some((peer, hop)) = call.legs.get(leg).and_then(OwnedLeg::upstream_hop) else { return };
                self.network.send_floor(datagram, [hop].into_iter());
                call.trace.sent(peer, self.network.ends(hop.to), datagram);
            }
            Destination::Subchannel(tmgi) => {
                let Some(lease) = call.leases.get(tmgi) else { return };
                let carried = Carried::of_rtcp(datagram);
                let is_sent = metrics.bearer_sent(carried, &lease.send(carried, datagram));
                metrics.floor_sent(datagram, is_sent.into());
                let ends = (lease.source(), lease.subchannel.floor_address());
                call.trace.sent(Peer::Subchannel(tmgi), ends, datagram);
            }
            Destination::GeneralPurpose(tmgi) => {
                let Some(lease) = call.leases.get(tmgi) else { return };
                let ends = (lease.source(), lease.general_purpose);
                call.trace.sent(Peer::GeneralPurpose(tmgi), ends, datagram);
                let result = lease.send_general_purpose(datagram);
                metrics.bearer_sent(Carried::Control, &result);
                // A full buffer is temporary. Another error, such as a lost route, would leave listeners in silence.
                if result.is_err_and(|error| error.kind() != io::ErrorKind::WouldBlock) {
                    call.participating.withdraw(tmgi, Reason::SendFailed);
                }
            }
        }
    }

    fn note_change(&mut self, index: usize, change: Change) {
        let call = &mut self.calls[index];
        let metrics = &self.shared.metrics;
        let event = |call: &OwnedCall, kind, tmgi| Event {
            subchannel: call.leases.get(tmgi).map(|lease| (tmgi, lease.subchannel)),
            ..call.event(kind, None)
        };
        match change {
            Change::Mapped(tmgi) => {
                metrics.mbms_subchannels.inc();
                self.reporter.report(event(call, EventKind::MbmsMapped, tmgi));
            }
            Change::Unmapped(tmgi, reason) => {
                let event =
                    Event { reason: Some(reason.name()), ..event(call, EventKind::MbmsUnmapped, tmgi) };
                call.leases.0.retain(|lease| lease.tmgi != tmgi);
                metrics.mbms_subchannels.dec();
                if let Some(fallback) = Fallback::after(reason) {
                    metrics.mbms_fallbacks.add(fallback, 1);
                }
                self.reporter.report(event);
            }
            Change::NoSubchannel(tmgi) => {
                let exists = self.shared.bearers.exists(tmgi);
                let fallback = if exists { Fallback::NoFreeSubchannel } else { Fallback::BearerDeleted };
                metrics.mbms_fallbacks.add(fallback, 1);
            }
            _ => {}
        }
    }

    /// Moves to unicast the conversations that a bearer, changed or deleted, can no longer carry.
    pub(crate) fn review_leases(&mut self, tmgi: Tmgi) {
        let invalid =
            |(index, call): (usize, &OwnedCall)| Some((index, call.leases.get(tmgi)?.why_invalid()?));
        for (index, reason) in self.calls.iter().filter_map(invalid).collect::<Vec<_>>() {
            self.isolate_call(index, |worker| {
                worker.calls[index].participating.withdraw(tmgi, reason);
                worker.act_on_participating(index);
            });
        }
    }
}
