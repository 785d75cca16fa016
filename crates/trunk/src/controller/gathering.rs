//! The start of a controller: it collects its members, and the newest copy of the floor, before it decides anything.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use mcptt_controlling::{Call, CallKind, Config, Participant};
use mcptt_wire::mcpt::Kind;

use crate::message::{Copy, Up};
use crate::{Asks, Member, NodeId, Seat, participant};

/// How long it waits for a node that it can hear. One that attaches later finds the floor without its copy.
pub(super) const PATIENCE: Duration = Duration::from_millis(1500);

/// The floor messages that wait meanwhile, and the latest voice packets.
const HELD: (usize, usize) = (1024, 16);

/// The numbers that a controller may have given out after the copy that is found.
const MARGIN: u16 = 64;

#[derive(Debug)]
pub(super) struct Gathering {
    pub(super) deadline: Instant,
    pub(super) members: BTreeMap<Seat, (NodeId, Member)>,
    /// With the time when it was made.
    newest: Option<(Copy, Instant)>,
    pub(super) held: VecDeque<(NodeId, Up)>,
}

impl Gathering {
    pub(super) fn new(now: Instant) -> Self {
        Self { deadline: now + PATIENCE, members: BTreeMap::new(), newest: None, held: VecDeque::new() }
    }

    pub(super) fn offer(&mut self, copy: Copy, made: Instant) {
        if self.newest.as_ref().is_none_or(|(newest, _)| newest.stamp < copy.stamp) {
            self.newest = Some((copy, made));
        }
    }

    pub(super) fn hold(&mut self, from: NodeId, message: Up) {
        let is_voice = |(_, message): &(NodeId, Up)| matches!(message, Up::Voice(_));
        if self.held.iter().filter(|it| is_voice(it)).count() > HELD.1 {
            self.held.iter().position(is_voice).map(|oldest| self.held.remove(oldest));
        }
        if self.held.len() < HELD.0 {
            self.held.push_back((from, message));
        }
    }

    /// The floor control server, and the members that are still to join it.
    pub(super) fn finish(&mut self, now: Instant, epoch: u64, mut config: Config) -> (Call, BTreeSet<Seat>) {
        let members = || self.members.values().map(|(_, member)| member);
        let Some((Copy { stamp, memento }, made)) = self.newest.take() else {
            let mut call = Call::new(now, config, members().map(|it| (participant(it.seat), as_joining(it))));
            members().for_each(|member| complete(&mut call, now, member));
            return (call, BTreeSet::new());
        };
        // The store has the higher number, unless it was out of reach. An older copy's may have wrapped around.
        let number = memento.next_sequence_number().wrapping_add(MARGIN);
        if stamp.0 + 1 == epoch && number.wrapping_sub(config.first_sequence_number) < 0x8000 {
            config.first_sequence_number = number;
        }
        let standing: BTreeSet<_> = memento.talkers().chain(memento.queued()).collect();
        // Whoever has given up its place must not be granted the floor before its Floor Release is read.
        let is_release = |datagram| {
            mcptt_wire::packets(datagram).flatten().any(|it| it.floor_kind() == Some(Kind::Release))
        };
        let released = self.held.iter().filter_map(|(_, message)| match message {
            Up::Floor(seat, datagram) if is_release(datagram) => Some(participant(*seat)),
            _ => None,
        });
        let withdrawn: BTreeSet<_> = released.filter(|id| memento.queued().any(|it| it == *id)).collect();
        let asks = |member: &Member| {
            as_joining(member).implicit_request
                || config.kind == CallKind::Ambient && member.participant.initiator
        };
        let (late, known): (Vec<_>, Vec<_>) = members().partition(|member| {
            let id = participant(member.seat);
            withdrawn.contains(&id) || asks(member) && !standing.contains(&id)
        });
        let settings = known.iter().map(|member| (participant(member.seat), member.participant.clone()));
        let mut call = Call::resume(now, config, settings, (memento, now.saturating_duration_since(made)));
        for member in known {
            let _ = call.set_paused(participant(member.seat), member.is_paused);
        }
        (call, late.iter().map(|member| member.seat).collect())
    }
}

/// Its settings, without an implicit request that has had its answer.
pub(super) fn as_joining(member: &Member) -> Participant {
    let mut settings = member.participant.clone();
    settings.implicit_request &= member.asks != Asks::Never;
    settings
}

/// Gives a member that has just joined what [`as_joining`] leaves out.
pub(super) fn complete(call: &mut Call, now: Instant, member: &Member) {
    let _ = call.set_paused(participant(member.seat), member.is_paused);
    if member.participant.implicit_request && member.asks == Asks::Never {
        let _ = call.update(now, participant(member.seat), member.participant.clone());
    }
}
