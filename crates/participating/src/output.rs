//! What a call says: datagrams to send, and events for call control.

use std::collections::VecDeque;
use std::sync::Arc;

use mcptt_wire::mcmc::{Field, Kind, Message, Subchannel, Tmgi};

use crate::LegId;

/// Where a datagram goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Destination {
    /// A client's floor port.
    Client(LegId),
    /// The controlling function's floor port for a client.
    Controlling(LegId),
    /// A bearer's general purpose subchannel.
    GeneralPurpose(Tmgi),
    /// The floor port of the subchannel that the call holds on a bearer.
    Subchannel(Tmgi),
}

/// RTCP to send.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit {
    /// Where the datagram goes.
    pub to: Destination,
    /// The UDP payload.
    pub datagram: Vec<u8>,
}

/// A change in how the call is carried.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A conversation has taken a subchannel from the [`Pool`](crate::Pool).
    Mapped(Tmgi),
    /// The conversation has ended. Its subchannel is free once the datagrams polled before this event are sent.
    Unmapped(Tmgi, Reason),
    /// A bearer has listeners and no subchannel to give, so they are served by unicast. The event comes once until the
    /// floor is next idle.
    NoSubchannel(Tmgi),
}

/// Why a conversation has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// T15 has expired.
    Inactivity,
    /// The bearer's last listener has gone.
    NoListeners,
    /// The call has ended.
    CallReleased,
    /// The call no longer has the bearer.
    BearerRemoved,
    /// The bearer no longer exists.
    BearerDeleted,
    /// The bearer no longer has the subchannel, or is reached in another way.
    BearerChanged,
    /// Nothing can be sent to the bearer.
    SendFailed,
}

impl Reason {
    /// The reason's name in `snake_case`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Inactivity => "inactivity",
            Self::NoListeners => "no_listeners",
            Self::CallReleased => "call_released",
            Self::BearerRemoved => "bearer_removed",
            Self::BearerDeleted => "bearer_deleted",
            Self::BearerChanged => "bearer_changed",
            Self::SendFailed => "send_failed",
        }
    }
}

/// Builds the subchannel control messages, and holds all output until it is polled.
#[derive(Debug, Clone, Default)]
pub(crate) struct Output {
    /// The one SSRC of everything that the participating function itself says.
    pub(crate) ssrc: u32,
    pub(crate) group: Arc<str>,
    pub(crate) transmits: VecDeque<Transmit>,
    pub(crate) events: VecDeque<Event>,
}

impl Output {
    pub(crate) fn send(&mut self, to: Destination, datagram: Vec<u8>) {
        self.transmits.push_back(Transmit { to, datagram });
    }

    pub(crate) fn event(&mut self, event: Event) {
        self.events.push_back(event);
    }

    /// Map Group To Bearer (8.4.4).
    pub(crate) fn map(&mut self, tmgi: Tmgi, subchannel: Subchannel) {
        let fields = [Field::Tmgi(tmgi), Field::Subchannel(subchannel)];
        self.control(Destination::GeneralPurpose(tmgi), Kind::MapGroupToBearer, &fields);
    }

    /// Unmap Group To Bearer (8.4.5).
    pub(crate) fn unmap(&mut self, tmgi: Tmgi) {
        self.control(Destination::Subchannel(tmgi), Kind::UnmapGroupToBearer, &[]);
    }

    fn control(&mut self, to: Destination, kind: Kind, fields: &[Field]) {
        let fields = [&[Field::GroupId(self.group.to_string())], fields].concat();
        if let Ok(datagram) = Message::new(kind, self.ssrc, fields).encode() {
            self.send(to, datagram);
        }
    }
}
