//! One call: its state, and the ways to read it.

mod arbiter;
mod constituent;
mod control;
mod dispatch;
mod snapshot;
mod temporary;
mod timeouts;
mod transitions;
mod uplink;
mod voice;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Instant;

use mcptt_wire::mcpt::FloorIndicator;

pub(crate) use self::dispatch::Outcome;
pub use self::snapshot::Snapshot;
pub(crate) use self::transitions::pick_ssrc;
pub use self::uplink::Received;
use crate::grant::Grant;
use crate::member::Member;
use crate::output::Output;
use crate::queue::Queue;
use crate::rank::Rank;
use crate::request::{Request, Requester};
use crate::timer::Repeat;
use crate::{CallKind, Event, Mode, Participant, ParticipantId, Policy, Transmit, Urgency, Who};

/// How a call starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The server's SSRC in this call.
    pub ssrc: u32,
    /// The Message Sequence Number of the first Floor Taken or Floor Idle.
    pub first_sequence_number: u16,
    /// Who may talk.
    pub kind: CallKind,
    /// Sets the Floor Indicator of the server's messages, and nothing else.
    pub urgency: Urgency,
    /// The rules.
    pub policy: Policy,
    /// The call is a temporary group's. Its messages have bit H, and it grants nothing until it has
    /// [finished initialising](Call::finish_initialising).
    pub is_temporary: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            ssrc: 0,
            first_sequence_number: 1,
            kind: CallKind::Open,
            urgency: Urgency::Normal,
            policy: Policy::default(),
            is_temporary: false,
        }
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
    /// Only a dispatcher may send the message.
    #[error("not a dispatcher")]
    NotAuthorised,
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
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Talker {
    /// The request that holds the floor.
    pub standing: Standing,
    /// When the user got the floor.
    pub since: Instant,
    /// The user talks over the holder, in dual floor.
    pub overriding: bool,
    /// The user has been told to stop, and T3 is running.
    pub revoking: bool,
}

/// A request that has the floor or waits for it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Standing {
    /// The sender of the request.
    pub who: Who,
    /// The references in the request's Track Info, which tell apart the users on one leg.
    pub references: Vec<u32>,
    /// The effective urgency.
    pub urgency: Urgency,
    /// The effective priority.
    pub priority: u8,
}

impl From<&Request> for Standing {
    fn from(request: &Request) -> Self {
        let Rank { urgency, priority } = request.claim.rank;
        Self { who: request.into(), references: request.from.references().to_vec(), urgency, priority }
    }
}

/// The states of the general machine (6.3.4).
#[derive(Debug, Clone, Hash)]
enum Floor {
    /// "G: Floor Initialising" (6.3.4.8), with the talkers of the constituent calls. No timer runs. Each participant is
    /// "U: not permitted and initiating" (6.3.5.10).
    Initialising(Vec<temporary::Reported>),
    /// "G: Floor Idle" (6.3.4.3). Each participant is "U: not permitted and Floor Idle" (6.3.5.3).
    Idle { t4: Option<Instant>, t7: Repeat },
    /// "G: Floor Taken" (6.3.4.4), oldest grant first. A pending revoke and dual floor are states of a [`Grant`].
    /// Each participant without a grant is "U: not permitted and Floor Taken" (6.3.5.4).
    Taken(Vec<Grant>),
    /// "Releasing" (6.3.4.7).
    Releasing,
}

impl Floor {
    fn grants(&self) -> &[Grant] {
        if let Self::Taken(grants) = self { grants } else { &[] }
    }

    fn grants_mut(&mut self) -> &mut [Grant] {
        if let Self::Taken(grants) = self { grants } else { &mut [] }
    }
}

/// The floor control server of one call. The [crate] documentation shows how to drive it.
///
/// The hash covers all that the server's decisions depend on, so that a search can tell which states it has seen.
#[derive(Debug, Clone, Hash)]
pub struct Call {
    policy: Policy,
    floor: Floor,
    /// Empty unless the floor is taken or initialising.
    queue: Queue,
    members: BTreeMap<ParticipantId, Member>,
    /// How many members have the profile of an early release.
    early_members: usize,
    /// The T8 of each member that sends media without permission, ordered so that the next is found at once.
    unpermitted_senders: BTreeSet<(Instant, ParticipantId)>,
    /// The members that have talked too long, so that a snapshot need not look at every member.
    barred: BTreeSet<ParticipantId>,
    /// The latest bursts that were released, whose delayed voice is forwarded until the next talker is heard.
    released_bursts: Vec<(ParticipantId, Range<Instant>)>,
    /// Nobody has joined yet, so the next participant to join is the originator.
    awaits_originator: bool,
    is_exhausted: bool,
    /// The last Floor Taken is out of date, and `settle` must send another.
    owes_taken: bool,
    out: Output,
}

impl Call {
    /// Starts a call with its first participants, which may be none (6.3.4.2.2).
    pub fn new(
        now: Instant,
        config: Config,
        participants: impl IntoIterator<Item = (ParticipantId, Participant)>,
    ) -> Self {
        let mut call = Self::unstarted(config, participants);
        if config.is_temporary {
            call.floor = Floor::Initialising(Vec::new());
        } else {
            call.start(now);
        }
        call
    }

    /// A call in "Start-stop": it has sent nothing yet, and runs no timer.
    fn unstarted(
        config: Config,
        participants: impl IntoIterator<Item = (ParticipantId, Participant)>,
    ) -> Self {
        let members: BTreeMap<_, _> =
            participants.into_iter().map(|(id, new)| (id, Member::new(new))).collect();
        Self {
            policy: config.policy,
            floor: Floor::Idle { t4: None, t7: Repeat::default() },
            queue: Queue::default(),
            awaits_originator: members.is_empty(),
            early_members: members.values().filter(|member| member.settings.is_early()).count(),
            members,
            unpermitted_senders: BTreeSet::new(),
            barred: BTreeSet::new(),
            released_bursts: Vec::new(),
            is_exhausted: false,
            owes_taken: false,
            out: Output {
                ssrc: config.ssrc,
                kind: config.kind,
                indicator: indicator(config.kind, config.urgency, &config.policy, config.is_temporary),
                next_sequence_number: config.first_sequence_number,
                transmits: VecDeque::new(),
                events: VecDeque::new(),
            },
        }
    }

    /// How many of the talkers have been heard. The first packet of a burst starts T2, and may bring no output.
    pub fn heard_talkers(&self) -> usize {
        self.floor.grants().iter().filter(|grant| grant.has_sent_media).count()
    }

    /// Who holds the floor, longest first.
    pub fn talkers(&self) -> impl ExactSizeIterator<Item = Talker> {
        self.floor.grants().iter().map(|grant| Talker {
            standing: (&grant.request).into(),
            since: grant.since,
            overriding: grant.is_override,
            revoking: grant.revoke.is_some(),
        })
    }

    /// The waiting requests, head first.
    pub fn queue(&self) -> impl ExactSizeIterator<Item = Standing> {
        self.queue.entries().iter().map(|entry| (&entry.request).into())
    }

    /// The next message to send. Send them in this order.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.out.transmits.pop_front()
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.out.events.pop_front()
    }

    fn grant_of(&self, requester: &Requester) -> Option<usize> {
        self.floor.grants().iter().position(|grant| grant.request.from.is(requester))
    }

    fn member_mut(&mut self, participant: ParticipantId) -> Result<&mut Member, Refused> {
        self.members.get_mut(&participant).ok_or(Refused::NoSuchParticipant)
    }
}

/// The Floor Indicator that describes the call (8.2.3.15). Bit G is set message by message.
fn indicator(kind: CallKind, urgency: Urgency, policy: &Policy, is_temporary: bool) -> FloorIndicator {
    let mut indicator = urgency.indicator();
    if kind == CallKind::Broadcast {
        indicator.remove(FloorIndicator::NORMAL);
        indicator.insert(FloorIndicator::BROADCAST);
    }
    indicator.set(FloorIndicator::QUEUEING, policy.depth() > 0);
    indicator.set(FloorIndicator::MULTI_TALKER, policy.mode == Mode::Multi);
    indicator.set(FloorIndicator::TEMPORARY_GROUP, is_temporary);
    indicator
}
