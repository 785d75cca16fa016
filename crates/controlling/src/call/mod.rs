//! One call: its state, and the ways to read it.

mod arbiter;
mod control;
mod dispatch;
mod memento;
mod timeouts;
mod transitions;
mod uplink;
mod voice;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Instant;

use mcptt_wire::mcpt::FloorIndicator;

pub use self::memento::Memento;
pub use self::uplink::Received;
use crate::grant::Grant;
use crate::member::Member;
use crate::output::Output;
use crate::queue::Queue;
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
}

impl Default for Config {
    fn default() -> Self {
        Self {
            ssrc: 0,
            first_sequence_number: 1,
            kind: CallKind::Open,
            urgency: Urgency::Normal,
            policy: Policy::default(),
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
    /// Who it is, and its rank.
    pub standing: Standing,
    /// When it got the floor.
    pub since: Instant,
    /// It talks over the holder, in dual floor.
    pub overriding: bool,
    /// It has been told to stop, and T3 is running.
    pub revoking: bool,
}

/// A request that has the floor or waits for it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Standing {
    /// Its sender.
    pub who: Who,
    /// The references of its Track Info, which tell apart the users on one leg.
    pub references: Vec<u32>,
    /// Its effective urgency.
    pub urgency: Urgency,
    /// Its effective priority.
    pub priority: u8,
}

impl From<&Request> for Standing {
    fn from(request: &Request) -> Self {
        let (rank, references) = (request.claim.rank, request.from.references().to_vec());
        Self { who: request.into(), references, urgency: rank.urgency, priority: rank.priority }
    }
}

/// The states of the general machine (6.3.4).
#[derive(Debug, Clone, Hash)]
enum Floor {
    Idle {
        t4: Option<Instant>,
        t7: Repeat,
    },
    /// "Floor Taken", oldest grant first. "Pending Floor Revoke" and dual floor are states of a grant.
    Taken(Vec<Grant>),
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
/// Its hash covers all that its decisions depend on, so that a search can tell which states it has seen.
#[derive(Debug, Clone, Hash)]
pub struct Call {
    policy: Policy,
    floor: Floor,
    /// Empty unless the floor is taken.
    queue: Queue,
    members: BTreeMap<ParticipantId, Member>,
    /// How many of them have the profile of an early release.
    early_members: usize,
    /// The T8 of each member that sends media without permission, so that the next is found at once.
    intruders: BTreeSet<(Instant, ParticipantId)>,
    /// The members that have talked too long, so that a memento need not look at all.
    barred: BTreeSet<ParticipantId>,
    /// The latest bursts that were released, until the next talker is heard.
    last_words: Vec<(ParticipantId, Range<Instant>)>,
    /// Nobody has joined yet, so the next to do so is the originator.
    awaits_originator: bool,
    is_exhausted: bool,
    /// Until the input in hand is settled: the last Floor Taken no longer tells the truth.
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
        let mut call = Self::silent(config, participants);
        call.start(now);
        call
    }

    /// One that has said nothing yet, and runs no timer.
    fn silent(config: Config, participants: impl IntoIterator<Item = (ParticipantId, Participant)>) -> Self {
        let members: BTreeMap<_, _> =
            participants.into_iter().map(|(id, new)| (id, Member::new(new))).collect();
        Self {
            policy: config.policy,
            floor: Floor::Idle { t4: None, t7: Repeat::default() },
            queue: Queue::default(),
            awaits_originator: members.is_empty(),
            early_members: members.values().filter(|member| member.settings.is_early()).count(),
            members,
            intruders: BTreeSet::new(),
            barred: BTreeSet::new(),
            last_words: Vec::new(),
            is_exhausted: false,
            owes_taken: false,
            out: Output {
                ssrc: config.ssrc,
                kind: config.kind,
                indicator: indicator(config.kind, config.urgency, &config.policy),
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

/// 8.2.3.15. It describes the call; bit G is set message by message.
fn indicator(kind: CallKind, urgency: Urgency, policy: &Policy) -> FloorIndicator {
    let mut indicator = urgency.indicator();
    if kind == CallKind::Broadcast {
        indicator.remove(FloorIndicator::NORMAL);
        indicator.insert(FloorIndicator::BROADCAST);
    }
    indicator.set(FloorIndicator::QUEUEING, policy.depth() > 0);
    indicator.set(FloorIndicator::MULTI_TALKER, policy.mode == Mode::Multi);
    indicator
}
