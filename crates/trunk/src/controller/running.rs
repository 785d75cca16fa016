//! A running controller: members' packets go into the floor control server, and its messages out to their nodes.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use mcptt_controlling::{Audience, Call, Event, Participant, ParticipantId, Refused};
use mcptt_wire::mcpt::{Kind, Profile};
use mcptt_wire::rtp::Datagram;

use super::startup::{as_joining, complete};
use super::{Context, Identity};
use crate::follower::{dismissals, refusal};
use crate::message::{Body, Down, Message, Replica, Update};
use crate::{Member, MemberKey, NodeId, NodeSet, Output, Speech, member_key, participant};

/// More Message Sequence Numbers are asked for after this many, which is half of one reservation.
const NUMBERS: u16 = 1024;

#[derive(Debug)]
struct KnownMember {
    node: NodeId,
    id: Arc<str>,
    user: Arc<str>,
    profile: Profile,
}

#[derive(Debug)]
pub(super) struct Running {
    pub(super) core: Call,
    members: HashMap<MemberKey, KnownMember>,
    /// The talkers and the queued that were lost with their nodes, each with the message for when its node is back.
    dropped: Vec<(NodeId, MemberKey, Kind)>,
    /// The messages for dropped members that go out with the next update.
    refusals: Vec<(Audience, Vec<u8>)>,
    /// Counts this controller's replicas.
    version: u64,
    /// The floor may have changed since the last replica.
    pub(super) is_dirty: bool,
    /// The Message Sequence Number from which more were last reserved.
    numbered: u16,
}

impl Running {
    /// `members` have joined `core`.
    pub(super) fn new<'a>(
        core: Call,
        members: impl Iterator<Item = &'a (NodeId, Member)>,
        numbered: u16,
    ) -> Self {
        let members = members.map(|(node, member)| (member.seat, KnownMember::new(*node, member))).collect();
        Self {
            core,
            members,
            dropped: Vec::new(),
            refusals: Vec::new(),
            version: 0,
            is_dirty: true,
            numbered,
        }
    }

    pub(super) fn id_of(&self, id: ParticipantId) -> Option<&Arc<str>> {
        self.members.get(&member_key(id)).map(|member| &member.id)
    }

    fn is_at(&self, key: MemberKey, node: NodeId) -> bool {
        self.members.get(&key).is_some_and(|member| member.node == node)
    }

    /// Adds a member or replaces its settings. Returns whether the member is new.
    pub(super) fn put(&mut self, now: Instant, node: NodeId, member: &Member) -> bool {
        let is_new = self.members.insert(member.seat, KnownMember::new(node, member)).is_none();
        if is_new {
            let _ = self.core.join(now, participant(member.seat), as_joining(member));
            complete(&mut self.core, now, member);
        } else {
            let _ = self.core.update(now, participant(member.seat), member.participant.clone());
        }
        self.is_dirty = true;
        is_new
    }

    pub(super) fn leave(&mut self, now: Instant, node: NodeId, key: MemberKey) {
        if self.is_at(key, node) {
            self.members.remove(&key);
            self.is_dirty |= self.core.leave(now, participant(key)).is_ok();
        }
    }

    pub(super) fn remind(&mut self, now: Instant, node: NodeId, key: MemberKey) {
        self.is_dirty |= self.is_at(key, node) && self.core.remind(now, participant(key)).is_ok();
    }

    /// Drops a node's members, except the members that `stays` picks.
    pub(super) fn lose(&mut self, now: Instant, node: NodeId, stays: impl Fn(MemberKey) -> bool) {
        for (key, kind) in dismissals(&self.core.snapshot(now)) {
            self.dropped.extend((self.is_at(key, node) && !stays(key)).then_some((node, key, kind)));
        }
        let lost = self.members.extract_if(|key, member| member.node == node && !stays(*key));
        self.core.lose(now, lost.map(|(key, _)| participant(key)));
        self.is_dirty = true;
    }

    /// Tells the dropped members of a node that is back. A restarted node does not know which members were dropped.
    pub(super) fn tell_dropped(&mut self, node: NodeId, is_untold: impl Fn(MemberKey) -> bool) {
        let dropped = self.dropped.extract_if(.., |(at, ..)| *at == node);
        self.refusals
            .extend(dropped.filter(|it| is_untold(it.1)).filter_map(|(_, key, kind)| refusal(key, kind)));
    }

    pub(super) fn handle_floor(
        &mut self,
        node: NodeId,
        key: MemberKey,
        datagram: &[u8],
        cx: &mut Context<'_>,
    ) {
        let Some(&KnownMember { profile, .. }) = self.members.get(&key).filter(|member| member.node == node)
        else {
            return;
        };
        self.core.set_exhausted(cx.is_exhausted);
        for packet in mcptt_wire::packets(datagram).flatten().filter(|packet| packet.app_ssrc().is_some()) {
            let outcome = match packet.decode_from(profile) {
                Ok(mcptt_wire::Message::Floor(message)) => {
                    self.is_dirty = true;
                    self.core.handle_message(cx.links.now, participant(key), &message)
                }
                _ => Err(Refused::NoProcedure),
            };
            match outcome {
                Ok(()) => {}
                Err(Refused::NotAuthorised) => cx.counts.not_authorised += 1,
                Err(_) => cx.counts.unexpected += 1,
            }
        }
    }

    /// Sends one copy to each node, however many listeners the node has.
    pub(super) fn handle_voice(
        &mut self,
        identity: Identity,
        nodes: NodeSet,
        from: NodeId,
        speech: Speech,
        cx: &mut Context<'_>,
    ) {
        let Datagram::Voice(header) = Datagram::classify(&speech.packet) else { return };
        if !self.is_at(speech.seat, from) {
            return;
        }
        let heard = self.core.heard_talkers();
        let audience = self.core.handle_media(cx.links.now, participant(speech.seat), header.ssrc);
        self.is_dirty |= self.core.heard_talkers() != heard;
        // Listeners must learn who talks before they hear the voice.
        self.publish(identity, nodes, cx);
        if audience.is_none() {
            cx.counts.without_permission += 1;
            return;
        } else if cx.is_behind && !speech.is_urgent {
            cx.counts.shed += 1;
            return;
        }
        let message = Message { call: identity.0, epoch: identity.1, body: Body::Down(Down::Voice(speech)) };
        for node in nodes.iter() {
            cx.counts.voice_out += u64::from(cx.links.send_remote(node, &message));
        }
        if nodes.contains(cx.links.own) {
            cx.links.to_self.push_back(message);
        }
    }

    pub(super) fn replica(&mut self, now: Instant, epoch: u64) -> Replica {
        self.version += 1;
        Replica { stamp: (epoch, self.version), snapshot: self.core.snapshot(now) }
    }

    /// Sends each node the floor and its members' messages, if anything has changed.
    pub(super) fn publish(
        &mut self,
        identity @ (call, epoch): Identity,
        nodes: NodeSet,
        cx: &mut Context<'_>,
    ) {
        let mut messages = std::mem::take(&mut self.refusals);
        let mut pauses = Vec::new();
        while let Some(transmit) = self.core.poll_transmit() {
            messages.extend(transmit.message.encode().map(|datagram| (transmit.to, datagram)));
        }
        while let Some(event) = self.core.poll_event() {
            let about = match &event {
                Event::Granted { who, .. }
                | Event::Queued { who, .. }
                | Event::Denied { who, .. }
                | Event::Revoked { who, .. }
                | Event::Ended { who } => Some(who.participant),
                Event::MediaFlow { participant, resumes } => {
                    pauses.push((member_key(*participant), !resumes));
                    Some(*participant)
                }
                _ => None,
            };
            let member = about.and_then(|id| self.members.get(&member_key(id)));
            let names = member.map(|member| [&member.id, &member.user].map(Arc::clone));
            cx.outputs.push_back(Output::Decision(call, event, names));
            self.is_dirty = true;
        }
        if !std::mem::take(&mut self.is_dirty) && messages.is_empty() {
            return;
        }
        let replica = self.replica(cx.links.now, epoch);
        for node in nodes.iter() {
            let is_for = |(to, _): &&(Audience, _)| !matches!(*to, Audience::One(id) if !self.is_at(member_key(id), node));
            let update = Update {
                replica: replica.clone(),
                messages: messages.iter().filter(is_for).cloned().collect(),
                pauses: pauses.iter().copied().filter(|(key, _)| self.is_at(*key, node)).collect(),
            };
            cx.links.send(node, identity, Body::Down(Down::Update(update.into())));
        }
        let number = replica.snapshot.next_sequence_number();
        if number.wrapping_sub(self.numbered) >= NUMBERS {
            self.numbered = number;
            cx.outputs.push_back(Output::Numbered(call, number));
        }
    }
}

impl KnownMember {
    fn new(node: NodeId, member: &Member) -> Self {
        let Participant { user, profile, .. } = &member.participant;
        Self { node, id: Arc::clone(&member.id), user: Arc::clone(user), profile: *profile }
    }
}
