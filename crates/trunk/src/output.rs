//! What a trunk wants of its node.

use std::sync::Arc;
use std::time::Instant;

use mcptt_controlling::{Audience, Event, Urgency};

use crate::{CallKey, MemberKey, NodeId, Speech};

/// Something for the node to do. Outputs must be carried out in their order.
#[derive(Debug)]
pub enum Output {
    /// Floor messages for this node's members of a call.
    Announce(CallKey, Announcement),
    /// Voice for this node's members of a call, except the talker.
    Voice(CallKey, Speech),
    /// A decision in a call that is controlled here, with the ID and the user of the member that it concerns.
    Decision(CallKey, Event, Option<[Arc<str>; 2]>),
    /// A call that is controlled here has reached this Message Sequence Number, and more are to be reserved.
    Numbered(CallKey, u16),
    /// The controller of a call has met a bug, and has stopped.
    Failed(CallKey),
    /// A message that another node has [sent](crate::Trunk::send_to_node) to this node's control plane.
    Post(NodeId, Vec<u8>),
}

/// What a follower has to tell its clients. A participant of an [`Audience`] is a [`MemberKey`].
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Announcement {
    /// One RTCP packet each.
    pub messages: Vec<(Audience, Vec<u8>)>,
    /// The members that have stopped, or resumed, their unicast voice.
    pub pauses: Vec<(MemberKey, bool)>,
    /// The urgency of the most urgent talker.
    pub urgency: Option<Urgency>,
    /// For each Floor Granted among the messages, when the Floor Request that it answers arrived.
    pub requested: Vec<Instant>,
}

/// What has happened since the counts were last [taken](crate::Trunk::take_counts).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Voice packets from other nodes.
    pub voice_in: u64,
    /// Voice packets to other nodes.
    pub voice_out: u64,
    /// Datagrams that were not authentic, or not new.
    pub refused: u64,
    /// Voice packets from a member without the floor.
    pub without_permission: u64,
    /// Voice packets that the trunk was too far behind to forward.
    pub shed: u64,
    /// Floor messages that had no procedure, or could not be read.
    pub unexpected: u64,
    /// A dispatcher's messages from a member that is no dispatcher.
    pub not_authorised: u64,
    /// Packets for a call whose controller could not be reached, or was fenced.
    pub uncontrolled: u64,
}
