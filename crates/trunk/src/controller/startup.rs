//! The start of a controller: it collects its members and the newest replica of the floor before it decides anything.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use mcptt_controlling::{Call, CallKind, Config, Participant};
use mcptt_wire::mcpt::Kind;

use crate::message::{Replica, Up};
use crate::{Asks, Member, MemberKey, NodeId, participant};

/// How long to wait for a node that can be heard. The replica of a node that attaches later is ignored.
pub(super) const ATTACH_TIMEOUT: Duration = Duration::from_millis(1500);

/// How many messages are held until the start, and how many of them may be voice packets.
const MAX_HELD: usize = 1024;
const MAX_HELD_VOICE: usize = 16;

/// How many Message Sequence Numbers the former controller may have used after its last replica.
const MARGIN: u16 = 64;

#[derive(Debug)]
pub(super) struct Startup {
    pub(super) deadline: Instant,
    pub(super) members: BTreeMap<MemberKey, (NodeId, Member)>,
    /// The newest replica so far, with the time when it was made.
    newest: Option<(Replica, Instant)>,
    pub(super) held: VecDeque<(NodeId, Up)>,
}

impl Startup {
    pub(super) fn new(now: Instant) -> Self {
        Self { deadline: now + ATTACH_TIMEOUT, members: BTreeMap::new(), newest: None, held: VecDeque::new() }
    }

    pub(super) fn offer(&mut self, replica: Replica, made: Instant) {
        if self.newest.as_ref().is_none_or(|(newest, _)| newest.stamp < replica.stamp) {
            self.newest = Some((replica, made));
        }
    }

    pub(super) fn hold(&mut self, from: NodeId, message: Up) {
        let is_voice = |(_, message): &(NodeId, Up)| matches!(message, Up::Voice(_));
        if self.held.iter().filter(|it| is_voice(it)).count() > MAX_HELD_VOICE {
            self.held.iter().position(is_voice).map(|oldest| self.held.remove(oldest));
        }
        if self.held.len() < MAX_HELD {
            self.held.push_back((from, message));
        }
    }

    /// Returns the floor control server, and the members that are still to join it.
    pub(super) fn finish(
        &mut self,
        now: Instant,
        epoch: u64,
        mut config: Config,
    ) -> (Call, BTreeSet<MemberKey>) {
        let members = || self.members.values().map(|(_, member)| member);
        let Some((Replica { stamp, snapshot }, made)) = self.newest.take() else {
            let mut call = Call::new(now, config, members().map(|it| (participant(it.seat), as_joining(it))));
            members().for_each(|member| complete(&mut call, now, member));
            return (call, BTreeSet::new());
        };
        // The store has the higher number, unless the store was unreachable. The number in a replica from an older
        // epoch may have wrapped around.
        let number = snapshot.next_sequence_number().wrapping_add(MARGIN);
        if stamp.0 + 1 == epoch && number.wrapping_sub(config.first_sequence_number) < 0x8000 {
            config.first_sequence_number = number;
        }
        let standing: BTreeSet<_> = snapshot.talkers().chain(snapshot.queued()).collect();
        // Whoever has given up its place must not be granted the floor before its Floor Release is read.
        let is_release = |datagram| mcptt_wire::floor_kinds(datagram).any(|kind| kind == Kind::Release);
        let released = self.held.iter().filter_map(|(_, message)| match message {
            Up::Floor(key, datagram) if is_release(datagram) => Some(participant(*key)),
            _ => None,
        });
        let withdrawn: BTreeSet<_> = released.filter(|id| snapshot.queued().any(|it| it == *id)).collect();
        let asks = |member: &Member| {
            as_joining(member).implicit_request
                || config.kind == CallKind::Ambient && member.participant.initiator
        };
        let (late, known): (Vec<_>, Vec<_>) = members().partition(|member| {
            let id = participant(member.seat);
            withdrawn.contains(&id) || asks(member) && !standing.contains(&id)
        });
        let settings = known.iter().map(|member| (participant(member.seat), member.participant.clone()));
        let mut call = Call::resume(now, config, settings, (snapshot, now.saturating_duration_since(made)));
        for member in known {
            let _ = call.set_paused(participant(member.seat), member.is_paused);
        }
        (call, late.iter().map(|member| member.seat).collect())
    }
}

/// A member's settings, without an implicit request that has had its answer.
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
