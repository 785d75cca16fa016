//! What a client does with a datagram.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::time::Instant;

use mcptt_wire::mcpt::{self, Kind};
use mcptt_wire::rtp::{Datagram, Header};
use mcptt_wire::{Skipped, monp, srtcp};

use super::{Client, Floor};
use crate::off_network::{Event, Ignored, Message};

/// A datagram on the ports of a call, after the key has opened it.
struct Incoming {
    from: SocketAddr,
    /// It is authentic but not new. A relay's copy is so, and may have overtaken the one that this radio is to pass on.
    is_replayed: bool,
    is_to_be_relayed: bool,
}

impl Client {
    /// Takes a datagram that came from the address `from` to this radio's `port`.
    pub fn handle_datagram(&mut self, now: Instant, from: SocketAddr, port: u16, datagram: &[u8]) {
        let address = self.settings().address;
        let ports = self.local_ports();
        let outcome = if self.calls.is_private() && from.ip() != address.ip() {
            Err(Ignored::Foreign)
        } else if port == address.port() {
            self.on_call_control(now, datagram)
        } else if ![ports.media, ports.floor].contains(&port) {
            Ok(())
        } else if self.is_active {
            self.on_traffic(now, from, port, datagram)
        } else {
            self.calls.on_stray_traffic(now);
            self.send_call_messages();
            Ok(())
        };
        if let Err(reason) = outcome {
            self.ignore(reason, from);
        }
        self.collect(now);
    }

    fn on_call_control(&mut self, now: Instant, datagram: &[u8]) -> Result<(), Ignored> {
        let message = monp::Message::decode(datagram).map_err(reason_for)?;
        self.calls.handle_message(now, &message)?;
        self.events.push(Event::Received(Message::Call(message)));
        self.follow_call(now);
        Ok(())
    }

    fn on_traffic(
        &mut self,
        now: Instant,
        from: SocketAddr,
        port: u16,
        original: &[u8],
    ) -> Result<(), Ignored> {
        match Datagram::classify(original) {
            Datagram::Malformed => return Err(Ignored::Malformed),
            Datagram::KeepAlive { .. } => return Ok(()),
            // Multicast and relays bring a radio its own packets.
            kind if kind.ssrc() == Some(self.voice.ssrc) => return Ok(()),
            _ => {}
        }
        let (clear, is_replayed) = match &mut self.key {
            Some(key) => key
                .group
                .open(original)
                .map(|it| (it.datagram.into(), it.is_replayed))
                .map_err(Ignored::Refused)?,
            None => (Cow::Borrowed(original), false),
        };
        if is_replayed && self.participant().is_some() {
            return Err(Ignored::Refused(srtcp::Error::Replayed));
        }
        let mut incoming = Incoming { from, is_replayed, is_to_be_relayed: false };
        let outcome = if let Datagram::Voice(header) = Datagram::classify(&clear) {
            self.on_voice(now, &mut incoming, header, clear);
            Ok(())
        } else {
            // A datagram counts as ignored only if none of its packets is of use: a report may come before a message.
            let messages = mcptt_wire::decode(&clear).map(|message| message.map_err(reason_for));
            let outcomes = messages.map(|message| self.on_message(now, &mut incoming, message?));
            outcomes.reduce(Result::or).unwrap_or(Err(Ignored::Malformed))
        };
        // The octets stay as they came, so that no radio seals with another's SSRC.
        if incoming.is_to_be_relayed {
            self.counts.relayed += 1;
            self.send_datagram(port, original.into());
        }
        outcome
    }

    fn on_message(
        &mut self,
        now: Instant,
        incoming: &mut Incoming,
        message: mcptt_wire::Message,
    ) -> Result<(), Ignored> {
        match (message, &mut self.floor) {
            (mcptt_wire::Message::Floor(message), Floor::Talker(participant)) => {
                check(&message)?;
                participant.handle_message(now, &message);
                self.events.push(Event::Received(Message::Floor(message)));
            }
            (mcptt_wire::Message::Ranked(message), Floor::Ranked(ranked)) if !ranked.is_foreign(&message) => {
                let is_new = !incoming.is_replayed && ranked.handle_message(now, incoming.from, &message);
                incoming.is_to_be_relayed |= ranked.relays_message(now, incoming.from, &message);
                if is_new {
                    self.events.push(Event::Received(Message::Ranked(message)));
                }
            }
            _ => return Err(Ignored::Foreign),
        }
        Ok(())
    }

    fn on_voice(&mut self, now: Instant, incoming: &mut Incoming, header: Header, packet: Cow<'_, [u8]>) {
        let is_played = match &mut self.floor {
            Floor::Talker(participant) => participant.handle_media(now, header.ssrc),
            Floor::Ranked(ranked) => {
                let is_played = !incoming.is_replayed && ranked.handle_media(now, header);
                incoming.is_to_be_relayed = ranked.relays_media(now, incoming.from, header);
                is_played
            }
        };
        // The user is told who talks before the voice comes.
        self.collect(now);
        if is_played {
            // The packet with the marker may be lost, or overtaken.
            let gap = self.settings().floor.voice_gap;
            let is_new_burst = self.hearing.replace((header, now)).is_none_or(|(last, at)| {
                let is_later = header.sequence.wrapping_sub(last.sequence).cast_signed() > 0;
                last.ssrc != header.ssrc || now.duration_since(at) > gap || header.marker && is_later
            });
            if is_new_burst {
                self.events.push(Event::Hearing(header.ssrc));
            }
            self.events.push(Event::Voice { header, packet: packet.into() });
        }
    }

    fn ignore(&mut self, reason: Ignored, from: SocketAddr) {
        *match reason {
            Ignored::Malformed => &mut self.counts.malformed,
            Ignored::Foreign => &mut self.counts.foreign,
            Ignored::Refused(_) => &mut self.counts.refused,
        } += 1;
        if !self.reported.contains(&reason) {
            self.reported.push(reason);
            self.events.push(Event::Ignored(reason, from));
        }
    }
}

/// Clause 7 has no Floor Idle, Revoke or Ack. A message without the User ID can be neither answered nor matched.
fn check(message: &mcpt::Message) -> Result<(), Ignored> {
    match message.kind {
        Kind::Request | Kind::Granted | Kind::Deny | Kind::QueuePositionRequest => {
            message.user_id().map(drop).ok_or(Ignored::Malformed)
        }
        Kind::Taken | Kind::Release | Kind::QueuePositionInfo => Ok(()),
        _ => Err(Ignored::Foreign),
    }
}

fn reason_for(skipped: Skipped) -> Ignored {
    match skipped {
        Skipped::NotApp | Skipped::UnknownName | Skipped::UnknownSubtype => Ignored::Foreign,
        _ => Ignored::Malformed,
    }
}
