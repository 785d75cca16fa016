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
    /// Who holds it, longest first.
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

    /// Each participant that talks or waits. Of one with several users, the talker comes last.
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
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Place {
    /// Who it is.
    pub party: Party,
    /// The effective priority of its request.
    pub priority: u8,
}

/// What a leg is doing. The default is a listener about which nothing has been learnt.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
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
