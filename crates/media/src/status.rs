//! What a worker can say about a call at one moment.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use mcptt_controlling::{Call, ParticipantId};
use mcptt_participating::Standing;
use serde::{Deserialize, Serialize};

use crate::Party;

/// The floor of a call.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FloorState {
    /// Who holds the floor, longest first.
    pub talkers: Vec<Talker>,
    /// Who waits, head first.
    pub queue: Vec<Place>,
}

impl FloorState {
    pub(crate) fn of(core: &Call, id_of: impl Fn(ParticipantId) -> Option<Arc<str>>) -> Self {
        let place = |mcptt_controlling::Standing { who, priority, .. }| {
            Some(Place { party: Party { id: id_of(who.participant)?, user: who.user }, priority })
        };
        let talker = |mcptt_controlling::Talker { standing, since, overriding, revoking, .. }| {
            Some(Talker {
                place: place(standing)?,
                since: SystemTime::now() - since.elapsed(),
                overriding,
                revoking,
            })
        };
        Self {
            talkers: core.talkers().filter_map(talker).collect(),
            queue: core.queue().filter_map(place).collect(),
        }
    }

    /// Each participant that talks or waits. For a participant with several users, the talker comes last.
    pub fn standings(&self) -> impl Iterator<Item = (&Arc<str>, Standing)> {
        let standing = |talker: &Talker| if talker.revoking { Standing::Revoking } else { Standing::Talking };
        let talkers = self.talkers.iter().map(move |talker| (&talker.place.party.id, standing(talker)));
        self.queue.iter().map(|place| (&place.party.id, Standing::Queued)).chain(talkers)
    }
}

/// A user that holds the floor.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Talker {
    /// Who talks, and with what priority.
    pub place: Place,
    /// When the user got the floor.
    pub since: SystemTime,
    /// The user talks over the holder, in dual floor.
    pub overriding: bool,
    /// The user has been told to stop.
    pub revoking: bool,
}

/// A user that holds the floor or waits for it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Place {
    /// The user, and its participant.
    pub party: Party,
    /// The effective priority of the user's request.
    pub priority: u8,
}

/// What a leg is doing. The default is a listener about which nothing has been learnt.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// `None` for a listener. In a relayed call, this follows from what the client was last told.
    pub standing: Option<Standing>,
    /// The client has stopped its unicast voice.
    pub is_paused: bool,
    /// The client's address for floor control, if that has been learnt.
    pub latched_floor: Option<SocketAddr>,
    /// The client's address for voice, if that has been learnt.
    pub latched_media: Option<SocketAddr>,
}
