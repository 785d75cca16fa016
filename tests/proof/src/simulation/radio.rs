//! A client in the simulation.

use std::time::{Duration, Instant};

use mcptt_client::{FloorParticipant, Notification, State, Tuner};
use mcptt_controlling::{Participant, Urgency};
use mcptt_wire::mcmc::{Subchannel, Tmgi};
use mcptt_wire::mcpt::FloorIndicator;
use mcptt_wire::rtp::Header;

use super::network::{Hop, Payload};

pub(super) const GROUP: &str = "sip:group@example.org";
pub(super) const TMGI: Tmgi = Tmgi { service_id: [0, 0, 1], plmn: None };
pub(super) const SUBCHANNEL: Subchannel = Subchannel {
    audio_m_line: 1,
    floor: None,
    media_port: 5000,
    address: std::net::IpAddr::V4(std::net::Ipv4Addr::new(233, 252, 0, 1)),
};

/// Far apart, to keep a run short. Only their order among the floor messages matters.
pub(super) const FRAME: Duration = Duration::from_millis(400);

pub(super) struct Radio {
    pub(super) settings: Participant,
    /// `None` for a hostile client, which follows no rules.
    pub(super) machine: Option<FloorParticipant>,
    /// Set while the radio listens to the bearer.
    pub(super) tuner: Option<Tuner>,
    pub(super) next_frame: Option<Instant>,
    voice: Header,
    /// What the radio's user was last shown: whether anyone else talks.
    pub(super) shows_taken: bool,
    /// The last voice that the radio played, and whether that came over MBMS.
    pub(super) played: Option<(u32, bool)>,
}

impl Radio {
    pub(super) fn new(now: Instant, settings: Participant, ssrc: u32, is_hostile: bool) -> Self {
        let mut config = mcptt_client::Config::new(&*settings.user, ssrc);
        (config.priority, config.implicit_request) = (settings.max_priority, settings.implicit_request);
        // The radio claims the urgency that call control may yet give it.
        config
            .indicator
            .set(FloorIndicator::EMERGENCY, settings.urgency > Urgency::Normal || ssrc.is_multiple_of(2));
        Self {
            settings,
            machine: (!is_hostile).then(|| FloorParticipant::new(now, config)),
            tuner: None,
            next_frame: None,
            voice: Header { marker: false, payload_type: 96, sequence: 65_500, timestamp: 0, ssrc },
            shows_taken: false,
            played: None,
        }
    }

    pub(super) fn state(&self) -> Option<State> {
        self.machine.as_ref().map(FloorParticipant::state)
    }

    pub(super) fn ssrc(&self) -> u32 {
        self.voice.ssrc
    }

    pub(super) fn receive(&mut self, now: Instant, hop: Hop, payload: &Payload) {
        let Some(machine) = &mut self.machine else { return };
        let is_heard = hop == Hop::Client
            || self.tuner.as_ref().is_some_and(|tuner| tuner.hears(SUBCHANNEL.media_address()));
        match payload {
            Payload::Voice(header)
                if is_heard && header.ssrc != self.voice.ssrc && machine.handle_media(now) =>
            {
                self.played = Some((header.ssrc, hop != Hop::Client));
            }
            Payload::Voice(_) => {}
            Payload::Floor(datagram) => {
                for message in mcptt_wire::decode(datagram).flatten() {
                    match (message, &mut self.tuner) {
                        (mcptt_wire::Message::Floor(message), _) if is_heard => {
                            machine.handle_message(now, &message);
                        }
                        (mcptt_wire::Message::Mbms(message), Some(tuner)) => {
                            _ = tuner.handle_message(&message);
                        }
                        _ => {}
                    }
                }
            }
        }
    }

    /// The next datagram that is due from the radio.
    pub(super) fn poll(&mut self, now: Instant) -> Option<Payload> {
        let machine = self.machine.as_mut()?;
        machine.handle_timeout(now);
        while let Some(notification) = machine.poll_notification() {
            match notification {
                Notification::Taken(_) => self.shows_taken = true,
                Notification::Idle => self.shows_taken = false,
                _ => {}
            }
        }
        if let Some(message) = machine.poll_transmit() {
            return Some(Payload::Floor(message.encode().unwrap()));
        }
        self.next_frame = (machine.state() == State::HasPermission).then(|| self.next_frame.unwrap_or(now));
        self.next_frame.as_mut().filter(|due| **due <= now).map(|due| *due = now + FRAME)?;
        self.voice.ssrc = machine.audio_ssrc();
        Some(self.frame())
    }

    pub(super) fn frame(&mut self) -> Payload {
        (self.voice.sequence, self.voice.timestamp) =
            (self.voice.sequence.wrapping_add(1), self.voice.timestamp + 320);
        Payload::Voice(self.voice)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.machine
            .as_ref()
            .and_then(FloorParticipant::poll_timeout)
            .into_iter()
            .chain(self.next_frame)
            .min()
    }
}
