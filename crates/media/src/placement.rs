//! Where a call and its legs are served: chosen before they are, and kept so that a restart changes nothing.

use std::net::SocketAddr;
use std::sync::Arc;

use crate::load::Share;
use crate::ports::Port;
use crate::{Addresses, Channel, Config, Leg};

/// A floor port and its media port.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ports {
    /// For floor control.
    pub floor: u16,
    /// For voice.
    pub media: u16,
}

impl Ports {
    pub(crate) fn of([floor, media]: &[Port; 2]) -> Self {
        Self { floor: floor.number, media: media.number }
    }

    /// As a client at `peer` reaches them.
    pub(crate) fn addresses(self, config: &Config, peer: SocketAddr) -> Addresses {
        let ip = config.source_for(peer);
        Addresses { floor: SocketAddr::new(ip, self.floor), media: SocketAddr::new(ip, self.media) }
    }
}

/// What the data plane has chosen for a leg, and learnt about it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Placement {
    /// Its ports, if it cannot share its worker's.
    pub own: Option<Ports>,
    /// Its ports towards the controlling function, in a relayed call.
    pub upstream: Option<Ports>,
    /// Its client's address for floor control, if that has been learnt.
    pub latched_floor: Option<SocketAddr>,
    /// The same for voice.
    pub latched_media: Option<SocketAddr>,
    /// By [`Channel`]: others have left its address and may still send from it, so it is known by its SSRC.
    pub by_ssrc: [bool; 2],
}

impl Placement {
    pub(crate) fn latched(&self, channel: Channel) -> Option<SocketAddr> {
        match channel {
            Channel::Floor => self.latched_floor,
            Channel::Media => self.latched_media,
        }
    }
}

/// A leg that has been checked, with the ports that it needs. Nothing is sent to it yet, and dropping it frees them.
#[derive(Debug)]
pub struct Berth {
    pub(crate) leg: Leg,
    /// By [`Channel`].
    pub(crate) own: Option<[Port; 2]>,
    pub(crate) upstream: Option<[Port; 2]>,
    /// How it was served before a restart.
    pub(crate) former: Option<Placement>,
}

impl Berth {
    /// Its leg.
    pub fn leg(&self) -> &Leg {
        &self.leg
    }

    /// How it will be served, unless another call takes its address on the shared ports first.
    pub fn placement(&self) -> Placement {
        Placement {
            own: self.own.as_ref().map(Ports::of),
            upstream: self.upstream.as_ref().map(Ports::of),
            ..self.former.unwrap_or_default()
        }
    }
}

/// A call that has been checked and given a worker, and has not started.
#[derive(Debug)]
pub struct Plan {
    pub(crate) worker: usize,
    pub(crate) shared: Ports,
    pub(crate) berths: Vec<Berth>,
    pub(crate) is_resumed: bool,
    pub(crate) _share: Share,
}

impl Plan {
    /// The ports that its worker's legs share.
    pub fn shared_ports(&self) -> Ports {
        self.shared
    }

    /// Its legs, in the order given.
    pub fn berths(&self) -> &[Berth] {
        &self.berths
    }
}

/// The ports that the calls from before a restart need again.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FormerPorts {
    /// Those that a worker's legs shared. Each gets a worker, also beyond [`Config::workers`](crate::Config::workers).
    pub shared: std::collections::BTreeSet<Ports>,
    /// Those of single legs, and the reserved ones.
    pub own: Vec<Ports>,
}

/// What a call has come to know since it was last asked.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Learnt {
    /// After a restart, its count of Floor Taken and Floor Idle must go on from here.
    pub next_sequence_number: u16,
    /// The legs whose placement has changed by itself, by their IDs.
    pub placements: Vec<(Arc<str>, Placement)>,
}
