//! Carries out what a call's participating function wants: its datagrams, and its hold on subchannels.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use mcptt_participating::{Destination, Event as Change, LegId, Pool, Reason, Transmit};
use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::srtcp;

use super::Worker;
use super::call::OwnedCall;
use crate::bearer::{Bearers, Lease};
use crate::metrics::{Carried, Dropped, Fallback, Metrics};
use crate::speech::{Format, Speech};
use crate::{Channel, Event, EventKind, Peer};

/// The subchannels that a call holds, one per bearer at most.
#[derive(Debug, Default)]
pub(super) struct Leases(Vec<Lease>);

impl Leases {
    /// The core's way to a free subchannel.
    pub(super) fn pool(&mut self, bearers: &Arc<Bearers>, call: &Arc<str>) -> impl Pool {
        move |tmgi| {
            let lease = bearers.lease(tmgi, call)?;
            let subchannel = lease.subchannel;
            self.0.push(lease);
            Some(subchannel)
        }
    }

    /// Sends on the call's subchannel of a bearer. Returns whether the datagram has gone.
    pub(super) fn send(&self, tmgi: Tmgi, channel: Channel, payload: &[u8], metrics: &Metrics) -> bool {
        let carried = Carried::of(channel, payload);
        self.get(tmgi).is_some_and(|lease| count(lease.send(channel, payload), carried, metrics).is_ok())
    }

    /// The same for voice, with the bearer's payload type and in its listeners' form. `scratch` is room to rewrite it in.
    pub(super) fn send_speech(
        &self,
        (tmgi, amr_wb): (Tmgi, Option<Form>),
        speech: &Speech<'_>,
        scratch: &mut Vec<u8>,
        metrics: &Metrics,
    ) {
        let payload_type = self.get(tmgi).and_then(|lease| lease.payload_type);
        speech.write(speech.for_subchannel(Format { payload_type, amr_wb }), scratch);
        metrics.media_out.inc_by(self.send(tmgi, Channel::Media, scratch, metrics).into());
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    fn get(&self, tmgi: Tmgi) -> Option<&Lease> {
        self.0.iter().find(|lease| lease.tmgi == tmgi)
    }
}

fn count(result: io::Result<()>, carried: Carried, metrics: &Metrics) -> io::Result<()> {
    match result {
        Ok(()) => metrics.mbms_packets.add(carried, 1),
        Err(ref error) if error.get_ref().is_some_and(<dyn Error + Send + Sync>::is::<srtcp::Error>) => {
            metrics.dropped.add(Dropped::NotSealed, 1);
        }
        Err(_) => metrics.dropped.add(Dropped::SendFailed, 1),
    }
    result
}

impl Worker {
    /// Datagrams go first, so that an Unmap is out before its subchannel is free.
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
        let (call, metrics) = (&mut self.calls[index], &*self.shared.metrics);
        match *to {
            Destination::Client(LegId(leg)) => call.send_to_client(leg, datagram, &mut self.network),
            Destination::Controlling(LegId(leg)) => {
                let Some((peer, hop)) = OwnedCall::upstream_of(&call.legs, leg) else { return };
                self.network.send_floor(datagram, [hop].into_iter());
                call.trace.sent(peer, self.network.ends(hop.to), datagram);
            }
            Destination::Subchannel(tmgi) => {
                let Some(lease) = call.leases.get(tmgi) else { return };
                metrics
                    .floor_sent(datagram, call.leases.send(tmgi, Channel::Floor, datagram, metrics).into());
                call.trace.sent(
                    Peer::Subchannel(tmgi),
                    (lease.source(), lease.subchannel.floor_address()),
                    datagram,
                );
            }
            Destination::GeneralPurpose(tmgi) => {
                let Some(lease) = call.leases.get(tmgi) else { return };
                call.trace.sent(
                    Peer::GeneralPurpose(tmgi),
                    (lease.source(), lease.general_purpose),
                    datagram,
                );
                // A full buffer passes. Anything else, such as a lost route, would leave the listeners in silence.
                if count(lease.send_general_purpose(datagram), Carried::Control, metrics)
                    .is_err_and(|error| error.kind() != io::ErrorKind::WouldBlock)
                {
                    call.participating.withdraw(tmgi, Reason::SendFailed);
                }
            }
        }
    }

    fn note_change(&mut self, index: usize, change: Change) {
        let (call, metrics) = (&mut self.calls[index], &self.shared.metrics);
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
                metrics
                    .mbms_fallbacks
                    .add(if exists { Fallback::NoFreeSubchannel } else { Fallback::BearerDeleted }, 1);
            }
            _ => {}
        }
    }

    /// Moves to unicast the conversations that a bearer, changed or deleted, can no longer carry.
    pub(crate) fn review_leases(&mut self, tmgi: Tmgi) {
        let lapse = |(index, call): (usize, &OwnedCall)| Some((index, call.leases.get(tmgi)?.lapse()?));
        for (index, reason) in self.calls.iter().filter_map(lapse).collect::<Vec<_>>() {
            self.isolate_call(index, |worker| {
                worker.calls[index].participating.withdraw(tmgi, reason);
                worker.act_on_participating(index);
            });
        }
    }
}
