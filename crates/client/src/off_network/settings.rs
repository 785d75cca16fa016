//! Whom a radio talks with, and how it finds their calls.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_wire::monp::CallType;

use super::Config;

/// The longest MCPTT ID that a floor message can carry, in octets. A group's ID is held to the same.
const MAX_ID: usize = 255;

/// Whom a radio talks with, and by which system.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// The group with this MCPTT group ID, whose talker arbitrates (TS 24.380 clause 7).
    Group(String),
    /// A group whose best-ranked radio arbitrates.
    RankedGroup {
        /// The MCPTT group ID.
        group: String,
        /// This radio's rank; higher is better.
        rank: u8,
    },
    /// The user with this MCPTT ID, in private calls.
    User(String),
}

impl Target {
    /// The ID of the group or of the user.
    pub fn id(&self) -> &str {
        match self {
            Self::Group(id) | Self::RankedGroup { group: id, .. } | Self::User(id) => id,
        }
    }
}

/// The two ports of a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Ports {
    /// For voice.
    pub media: u16,
    /// For floor control.
    pub floor: u16,
}

/// The settings of a [`Client`](super::Client).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The radio's identity and its floor control.
    pub floor: Config,
    /// Whom it talks with.
    pub target: Target,
    /// The group's multicast address, or the other user's own. The port is that of call control, usually
    /// [`monp::PORT`](mcptt_wire::monp::PORT).
    pub address: SocketAddr,
    /// The ports of the calls that it starts. By default they follow from the target, so that two calls of one group
    /// share a floor even before they merge.
    pub ports: Option<Ports>,
    /// The type of the group calls that it starts: basic, imminent peril or emergency.
    pub call_type: CallType,
    /// Those who join its group calls are to answer with GROUP CALL ACCEPT.
    pub confirm_mode: bool,
    /// It joins a group call that it has not asked for only once its user [agrees](super::Client::call).
    pub asks_user: bool,
    /// The age at which it leaves a group call (TFG6).
    pub max_duration: Option<Duration>,
}

/// Why a radio cannot run with its settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidSettings {
    /// The user's ID is empty or too long.
    #[error("the user's ID must have 1 to {MAX_ID} octets")]
    User,
    /// The target's ID is empty or too long.
    #[error("the ID of the group or of the other user must have 1 to {MAX_ID} octets")]
    Target,
    /// A private call is to the user itself.
    #[error("a private call must be to another user")]
    OwnUser,
    /// A group has no multicast address, or a user has one.
    #[error("a group needs a multicast address, and a private call the other radio's own")]
    Address,
    /// A port is 0, or is that of call control too.
    #[error("no port may be 0, and call control needs a port of its own")]
    Ports,
    /// A timer that repeats has no interval.
    #[error("T201, T204, T205 and the voice gap must be more than zero")]
    Timers,
}

impl Settings {
    /// A radio that starts basic calls, and joins calls without asking.
    pub fn new(floor: Config, target: Target, address: SocketAddr) -> Self {
        Self {
            floor,
            target,
            address,
            ports: None,
            call_type: CallType::BASIC,
            confirm_mode: false,
            asks_user: false,
            max_duration: None,
        }
    }

    pub(super) fn check(&self) -> Result<(), InvalidSettings> {
        let require = |holds: bool, error| holds.then_some(()).ok_or(error);
        let is_private = matches!(self.target, Target::User(_));
        let ip = self.address.ip();
        let Config { t201, t204, t205, voice_gap, .. } = self.floor;
        let intervals = [t201.interval, t204.interval, t205.interval, voice_gap];
        require((1..=MAX_ID).contains(&self.floor.user.len()), InvalidSettings::User)?;
        require((1..=MAX_ID).contains(&self.target.id().len()), InvalidSettings::Target)?;
        require(!is_private || self.target.id() != self.floor.user, InvalidSettings::OwnUser)?;
        require(ip.is_multicast() != is_private && !ip.is_unspecified(), InvalidSettings::Address)?;
        require(
            self.address.port() != 0 && self.ports.is_none_or(|ports| self.allows(ports)),
            InvalidSettings::Ports,
        )?;
        require(!intervals.contains(&Duration::ZERO), InvalidSettings::Timers)
    }

    pub(super) fn allows(&self, ports: Ports) -> bool {
        [ports.media, ports.floor].iter().all(|port| ![0, self.address.port()].contains(port))
    }
}
