//! What a worker can say about a call at one moment.

use std::net::SocketAddr;
use std::time::SystemTime;

use mcptt_participating::Standing;

use crate::Party;

/// The floor of a call.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FloorState {
    /// Who holds it, longest first.
    pub talkers: Vec<Talker>,
    /// Who waits, head first.
    pub queue: Vec<Place>,
}

/// A user that holds the floor.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Talker {
    /// Who it is.
    pub place: Place,
    /// When it got the floor.
    pub since: SystemTime,
    /// It talks over the holder, in dual floor.
    pub overriding: bool,
    /// It has been told to stop.
    pub revoking: bool,
}

/// A user that holds the floor or waits for it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Place {
    /// Who it is.
    pub party: Party,
    /// The effective priority of its request.
    pub priority: u8,
}

/// What a leg is doing. The default is a listener about which nothing has been learnt.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// In a relayed call, this is by what it was last told.
    pub standing: Option<Standing>,
    /// It has stopped its unicast voice.
    pub is_paused: bool,
    /// Its address for floor control, if that has been learnt.
    pub latched_floor: Option<SocketAddr>,
    /// The same for voice.
    pub latched_media: Option<SocketAddr>,
}
