//! What a trunk wants of its node.

use std::sync::Arc;
use std::time::Instant;

use mcptt_controlling::{Audience, Event, Urgency};

use crate::{CallKey, NodeId, Seat, Speech};

/// Carry these out in their order.
#[derive(Debug)]
pub enum Output {
    /// Floor messages for this node's members of a call.
    Announce(CallKey, Announcement),
    /// Voice for all of them but its talker.
    Voice(CallKey, Speech),
    /// A call that is controlled here has decided something. It has the ID and the user of the member that this is about.
    Decision(CallKey, Event, Option<[Arc<str>; 2]>),
    /// Such a call has come this far with its Message Sequence Numbers, and more are to be reserved.
    Numbered(CallKey, u16),
    /// Such a call has met a bug, and is controlled no longer.
    Failed(CallKey),
    /// Another node has [posted](crate::Trunk::post) this.
    Post(NodeId, Vec<u8>),
}

/// What a follower has to tell its clients. A participant of an [`Audience`] is a [`Seat`].
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Announcement {
    /// One RTCP packet each.
    pub messages: Vec<(Audience, Vec<u8>)>,
    /// The members that have stopped, or resumed, their unicast voice.
    pub pauses: Vec<(Seat, bool)>,
    /// That of the most urgent talker.
    pub urgency: Option<Urgency>,
    /// When each Floor Request arrived that a Floor Granted among the messages answers.
    pub requested: Vec<Instant>,
}

/// What has happened since these were last [taken](crate::Trunk::take_counts).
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
    /// Voice packets that it was too far behind to forward.
    pub shed: u64,
    /// Floor messages that had no procedure, or could not be read.
    pub unexpected: u64,
    /// A dispatcher's messages from someone who is none.
    pub not_authorised: u64,
    /// Packets for a call whose controller could not be reached, or might not act.
    pub uncontrolled: u64,
}
