//! One call: its state, and the ways to read it.

mod arbiter;
mod control;
mod timeouts;
mod uplink;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use mcptt_wire::mcpt::FloorIndicator;

pub use self::uplink::Received;
use crate::grant::Grant;
use crate::member::Member;
use crate::output::Output;
use crate::queue::Queue;
use crate::timer::Repeat;
use crate::{Event, Participant, ParticipantId, Policy, Transmit, Urgency};

/// How a call starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The server's SSRC in this call.
    pub ssrc: u32,
    /// The Message Sequence Number of the first Floor Taken or Floor Idle.
    pub first_sequence_number: u16,
    /// Sets the Floor Indicator of the server's messages, and nothing else.
    pub urgency: Urgency,
    /// The rules.
    pub policy: Policy,
}

impl Default for Config {
    fn default() -> Self {
        Self { ssrc: 0, first_sequence_number: 1, urgency: Urgency::Normal, policy: Policy::default() }
    }
}

/// Why an input or a command had no effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refused {
    /// The ID names nobody in the call.
    #[error("no such participant")]
    NoSuchParticipant,
    /// The ID of a joiner is taken.
    #[error("the participant has already joined")]
    AlreadyJoined,
    /// The message has no procedure in the present state (6.3.4.1, 6.3.5.1).
    #[error("the message has no procedure in this state")]
    NoProcedure,
    /// Nobody holds the floor, or someone else does.
    #[error("not the talker")]
    NotTalking,
    /// The participant has no request in the queue.
    #[error("not queued")]
    NotQueued,
    /// The call has released itself.
    #[error("the call is released")]
    Released,
}

/// A holder of the floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Talker {
    /// Who it is.
    pub participant: ParticipantId,
    /// Its effective priority.
    pub priority: u8,
    /// When it got the floor.
    pub since: Instant,
    /// It has been told to stop, and T3 is running.
    pub revoking: bool,
}

/// A request that waits for the floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Queued {
    /// Its sender.
    pub participant: ParticipantId,
    /// Its effective priority.
    pub priority: u8,
}

/// The states of the general machine (6.3.4). Two talkers cannot be expressed.
#[derive(Debug, Clone)]
enum Floor {
    Idle {
        t4: Option<Instant>,
        t7: Repeat,
    },
    /// "Floor Taken", or "pending Floor Revoke" if the grant says so.
    Taken(Grant),
    Releasing,
}

/// The floor control server of one call. The [crate] documentation shows how to drive it.
#[derive(Debug, Clone)]
pub struct Call {
    policy: Policy,
    floor: Floor,
    /// Empty unless the floor is taken.
    queue: Queue,
    members: BTreeMap<ParticipantId, Member>,
    /// The T8 of each member that sends media without permission, so that the next is found at once.
    intruders: BTreeSet<(Instant, ParticipantId)>,
    /// Who last released the floor and when, until the next talker is heard.
    released: Option<(ParticipantId, Instant)>,
    /// Nobody has joined yet, so the next to do so is the originator.
    awaits_originator: bool,
    out: Output,
}

impl Call {
    /// Starts a call with its first participants, which may be none (6.3.4.2.2).
    pub fn new(
        now: Instant,
        config: Config,
        participants: impl IntoIterator<Item = (ParticipantId, Participant)>,
    ) -> Self {
        let members: BTreeMap<_, _> =
            participants.into_iter().map(|(id, new)| (id, Member::new(new))).collect();
        let mut call = Self {
            policy: config.policy,
            floor: Floor::Idle { t4: None, t7: Repeat::default() },
            queue: Queue::default(),
            awaits_originator: members.is_empty(),
            members,
            intruders: BTreeSet::new(),
            released: None,
            out: Output {
                ssrc: config.ssrc,
                indicator: indicator(config.urgency, &config.policy),
                next_sequence_number: config.first_sequence_number,
                transmits: VecDeque::new(),
                events: VecDeque::new(),
            },
        };
        call.start(now);
        call
    }

    /// Who holds the floor.
    pub fn talkers(&self) -> impl Iterator<Item = Talker> {
        self.grant().into_iter().map(|grant| Talker {
            participant: grant.holder,
            priority: grant.claim.rank.priority,
            since: grant.since,
            revoking: grant.revoke.is_some(),
        })
    }

    /// The waiting requests, head first.
    pub fn queue(&self) -> impl Iterator<Item = Queued> {
        let entries = self.queue.entries().iter();
        entries.map(|entry| Queued { participant: entry.participant, priority: entry.claim.rank.priority })
    }

    /// The next message to send. Send them in this order.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.out.transmits.pop_front()
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.out.events.pop_front()
    }

    fn grant(&self) -> Option<&Grant> {
        if let Floor::Taken(grant) = &self.floor { Some(grant) } else { None }
    }

    fn is_holder(&self, participant: ParticipantId) -> bool {
        self.grant().is_some_and(|grant| grant.holder == participant)
    }

    fn member_mut(&mut self, participant: ParticipantId) -> Result<&mut Member, Refused> {
        self.members.get_mut(&participant).ok_or(Refused::NoSuchParticipant)
    }
}

fn indicator(urgency: Urgency, policy: &Policy) -> FloorIndicator {
    let mut indicator = urgency.indicator();
    indicator.set(FloorIndicator::QUEUEING, policy.queue_depth > 0);
    indicator
}
