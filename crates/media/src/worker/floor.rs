//! The floor path: datagrams into a call's core, and its messages and events out.

use std::time::Instant;

use mcptt_controlling::{Event as Decision, ParticipantId, Received};
use mcptt_wire::mcpt::{self, Kind};
use mcptt_wire::rtp::Datagram;
use mcptt_wire::{Message, Skipped};

use super::network::Pair;
use super::{TURN, Worker};
use crate::metrics::Dropped;
use crate::socket::{Envelope, Inbox};
use crate::{Channel, Event, EventKind};

impl Worker {
    /// Serves one batch from each readable floor socket.
    pub(super) fn serve_floor(&mut self, inbox: &mut Inbox) {
        for _ in 0..self.network.unread(Channel::Floor).min(TURN) {
            let Some(pair) = self.network.receive(Channel::Floor, inbox) else { return };
            while let Some((envelope, payload)) = inbox.take() {
                let result = self.on_floor_datagram(pair, envelope, payload);
                self.count_drop(result);
            }
        }
    }

    pub(super) fn count_drop(&self, result: Result<(), Dropped>) {
        if let Err(reason) = result {
            self.shared.metrics.dropped.add(reason, 1);
        }
    }

    fn on_floor_datagram(
        &mut self,
        pair: Pair,
        envelope: Envelope,
        payload: Option<&[u8]>,
    ) -> Result<(), Dropped> {
        if !self.routes.knows(pair, Channel::Floor, envelope.source) {
            return Err(Dropped::UnknownSource);
        }
        let payload = payload.ok_or(Dropped::TooLarge)?;
        match Datagram::classify(payload) {
            Datagram::Rtcp { .. } => {}
            Datagram::Voice(_) => return Err(Dropped::WrongPort),
            Datagram::KeepAlive { .. } => return Err(Dropped::KeepAlive),
            _ => return Err(Dropped::Malformed),
        }
        for packet in mcptt_wire::decode(payload) {
            let result =
                floor_message(packet).and_then(|message| self.on_floor_message(pair, envelope, &message));
            self.count_drop(result);
        }
        Ok(())
    }

    fn on_floor_message(
        &mut self,
        pair: Pair,
        envelope: Envelope,
        message: &mcpt::Message,
    ) -> Result<(), Dropped> {
        let route = self
            .routes
            .find(pair, Channel::Floor, envelope.source, message.ssrc)
            .ok_or(Dropped::UnknownSource)?;
        let call = &mut self.calls[route.call];
        if !call.legs[route.leg].floor_rate.admit(envelope.arrival) {
            return Err(Dropped::RateLimited);
        }
        self.shared.metrics.floor_in.add(message.kind, 1);
        call.core
            .handle_message(
                Received { now: Instant::now(), arrival: envelope.arrival },
                ParticipantId(route.leg),
                message,
            )
            .map_err(|_| Dropped::Unexpected)?;
        self.act_on_outputs(route.call, (message.kind == Kind::Request).then_some(envelope.arrival));
        Ok(())
    }

    /// Carries out what a call's core wants after an input. If that was T4, the call may be gone afterwards.
    pub(super) fn act_on_outputs(&mut self, index: usize, requested: Option<Instant>) {
        let call = &mut self.calls[index];
        let metrics = &self.shared.metrics;
        while let Some(transmit) = call.core.poll_transmit() {
            call.outbox.send(&transmit, &mut self.network, &mut call.legs, metrics);
            if let Some(requested) = requested.filter(|_| transmit.message.kind == Kind::Granted) {
                metrics.grant_seconds.observe(requested.elapsed().as_secs_f64());
            }
        }
        self.note_backlog(index);
        while let Some(decision) = self.calls[index].core.poll_event() {
            if decision == Decision::Released {
                return self.remove_call(index);
            }
            self.report(index, decision);
        }
        self.arm(index);
    }

    /// Sends one batch of a call's floor messages, and leaves the rest to the backlog.
    pub(super) fn send_batch(&mut self, index: usize) {
        let call = &mut self.calls[index];
        call.outbox.send_batch(&mut self.network, &call.legs, &self.shared.metrics);
        self.note_backlog(index);
    }

    fn note_backlog(&mut self, index: usize) {
        let call = &mut self.calls[index];
        if !call.outbox.is_empty() && !std::mem::replace(&mut call.backlogged, true) {
            self.backlog.push_back(index);
        }
    }

    pub(super) fn serve_backlog(&mut self) {
        if let Some(index) = self.backlog.pop_front() {
            self.calls[index].backlogged = false;
            self.send_batch(index);
        }
    }

    fn report(&mut self, index: usize, decision: Decision) {
        let (call, metrics) = (&self.calls[index], &self.shared.metrics);
        let event = match decision {
            Decision::Granted { participant, priority, waited } => {
                if let Some(waited) = waited {
                    metrics.queue_wait_seconds.observe(waited.as_secs_f64());
                }
                Event { priority: Some(priority), ..call.event(EventKind::FloorGranted, Some(participant)) }
            }
            Decision::Queued { participant, priority, position } => Event {
                priority: Some(priority),
                position: Some(position),
                ..call.event(EventKind::FloorQueued, Some(participant))
            },
            Decision::Denied { participant, cause } => {
                metrics.denies.add(cause, 1);
                let cause = Some((cause.0, cause.phrase().unwrap_or_default()));
                Event { cause, ..call.event(EventKind::FloorDenied, Some(participant)) }
            }
            Decision::Revoked { participant, cause } => {
                metrics.revokes.add(cause, 1);
                let cause = Some((cause.0, cause.phrase().unwrap_or_default()));
                Event { cause, ..call.event(EventKind::FloorRevoked, Some(participant)) }
            }
            Decision::Idle => call.event(EventKind::FloorIdle, None),
            Decision::Inactive => call.event(EventKind::CallInactive, None),
            _ => return,
        };
        self.reporter.report(event);
    }
}

/// The floor message in an RTCP packet, or why it is dropped.
pub(super) fn floor_message(packet: Result<Message, Skipped>) -> Result<mcpt::Message, Dropped> {
    match packet {
        Ok(Message::Floor(message)) => Ok(message),
        Ok(_) | Err(Skipped::UnknownName | Skipped::UnknownSubtype) => Err(Dropped::UnknownMessage),
        Err(Skipped::NotApp) => Err(Dropped::KeepAlive),
        Err(_) => Err(Dropped::Malformed),
    }
}
