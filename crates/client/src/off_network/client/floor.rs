//! The two systems of floor control behind one type.

use std::time::Instant;

use crate::Notification;
use crate::off_network::call::urgency_of;
use crate::off_network::{Call, FloorParticipant, Message, Ranked, Role, State};

#[derive(Debug)]
pub(super) enum Floor {
    Talker(Box<FloorParticipant>),
    Ranked(Box<Ranked>),
}

/// Calls a method that both systems have.
macro_rules! either {
    ($floor:expr, $($call:tt)+) => {
        match $floor {
            Floor::Talker(machine) => machine.$($call)+,
            Floor::Ranked(machine) => machine.$($call)+,
        }
    };
}

impl Floor {
    pub(super) fn start(&mut self, now: Instant, call: &Call, role: Role) {
        match self {
            Self::Talker(participant) => {
                participant.set_queueing(call.has_queue);
                participant.start(now, call.call_type, role);
            }
            Self::Ranked(ranked) => {
                ranked.set_urgency(urgency_of(call.call_type));
                ranked.start(now);
            }
        }
    }

    pub(super) fn has_permission(&self) -> bool {
        match self {
            Self::Talker(participant) => participant.state() == State::HasPermission,
            Self::Ranked(ranked) => ranked.state() == crate::State::HasPermission,
        }
    }

    /// Whether a release or a hand-over is still being repeated.
    pub(super) fn is_releasing(&self) -> bool {
        match self {
            Self::Talker(participant) => participant.state() == State::PendingGranted,
            Self::Ranked(ranked) => ranked.is_releasing(),
        }
    }

    pub(super) fn let_go(&mut self, now: Instant) {
        match self {
            Self::Talker(participant) => participant.let_go(now),
            Self::Ranked(ranked) => ranked.release(now),
        }
    }

    pub(super) fn poll_transmit(&mut self) -> Option<Message> {
        match self {
            Self::Talker(participant) => participant.poll_transmit().map(Message::Floor),
            Self::Ranked(ranked) => ranked.poll_transmit().map(Message::Ranked),
        }
    }

    pub(super) fn stop(&mut self) {
        either!(self, stop());
    }

    pub(super) fn wants_floor(&self) -> bool {
        either!(self, wants_floor())
    }

    pub(super) fn press(&mut self, now: Instant) {
        either!(self, press(now));
    }

    pub(super) fn release(&mut self, now: Instant) {
        either!(self, release(now));
    }

    pub(super) fn ask_position(&mut self, now: Instant) {
        either!(self, ask_position(now));
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        either!(self, handle_timeout(now));
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        either!(self, poll_timeout())
    }

    pub(super) fn poll_notification(&mut self) -> Option<Notification> {
        either!(self, poll_notification())
    }
}
