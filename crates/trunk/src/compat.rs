//! Released names that have been replaced.

#![allow(missing_docs)]

use crate::{Assignment, MemberKey, NodeId, Trunk, member_key};

#[deprecated = "use `Assignment`"]
pub type Appointment = Assignment;
#[deprecated = "use `MemberKey`"]
pub type Seat = MemberKey;

#[deprecated = "use `member_key`"]
pub fn seat_of(id: mcptt_controlling::ParticipantId) -> MemberKey {
    member_key(id)
}

impl Trunk {
    #[deprecated = "use `may_grant`"]
    pub fn has_mandate(&self) -> bool {
        self.may_grant()
    }

    #[deprecated = "use `send_to_node`"]
    pub fn post(&mut self, to: NodeId, octets: &[u8]) -> bool {
        self.send_to_node(to, octets)
    }
}
