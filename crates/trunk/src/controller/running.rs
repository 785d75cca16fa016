//! A controller at work: its members' packets into the floor control server, and what that says out to their nodes.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use mcptt_controlling::{Audience, Call, Event, ParticipantId, Refused};
use mcptt_wire::mcpt::{Kind, Profile};
use mcptt_wire::rtp::Datagram;

use super::gathering::{as_joining, complete};
use super::{Context, Identity};
use crate::follower::refusal;
use crate::message::{Body, Copy, Down, Message, Update};
use crate::{Member, NodeId, NodeSet, Output, Seat, Speech, participant, seat_of};

/// More Message Sequence Numbers are asked for after so many, which is half of those that are reserved at a time.
const NUMBERS: u16 = 1024;

#[derive(Debug)]
struct Seated {
    node: NodeId,
    id: Arc<str>,
    user: Arc<str>,
    profile: Profile,
}

#[derive(Debug)]
pub(super) struct Running {
    pub(super) core: Call,
    members: HashMap<Seat, Seated>,
    /// The talkers and the queued that were lost with their nodes, each with what it is to be told, and what is now due.
    dropped: Vec<(NodeId, Seat, Kind)>,
    refusals: Vec<(Audience, Vec<u8>)>,
    /// The count of its copies.
    version: u64,
    /// The floor may have changed since the last.
    pub(super) is_dirty: bool,
    /// The number from which more were last reserved.
    numbered: u16,
}

impl Running {
    /// `members` have joined `core`.
    pub(super) fn new<'a>(
        core: Call,
        members: impl Iterator<Item = &'a (NodeId, Member)>,
        numbered: u16,
    ) -> Self {
        let members = members.map(|(node, member)| (member.seat, Seated::new(*node, member))).collect();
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
        self.members.get(&seat_of(id)).map(|member| &member.id)
    }

    fn is_at(&self, seat: Seat, node: NodeId) -> bool {
        self.members.get(&seat).is_some_and(|member| member.node == node)
    }

    /// Returns whether it is new.
    pub(super) fn put(&mut self, now: Instant, node: NodeId, member: &Member) -> bool {
        let is_new = self.members.insert(member.seat, Seated::new(node, member)).is_none();
        if is_new {
            let _ = self.core.join(now, participant(member.seat), as_joining(member));
            complete(&mut self.core, now, member);
        } else {
            let _ = self.core.update(now, participant(member.seat), member.participant.clone());
        }
        self.is_dirty = true;
        is_new
    }

    pub(super) fn leave(&mut self, now: Instant, node: NodeId, seat: Seat) {
        if self.is_at(seat, node) {
            self.members.remove(&seat);
            self.is_dirty |= self.core.leave(now, participant(seat)).is_ok();
        }
    }

    pub(super) fn remind(&mut self, now: Instant, node: NodeId, seat: Seat) {
        self.is_dirty |= self.is_at(seat, node) && self.core.remind(now, participant(seat)).is_ok();
    }

    /// Drops a node's members, but for those that `stays` picks.
    pub(super) fn lose(&mut self, now: Instant, node: NodeId, stays: impl Fn(Seat) -> bool) {
        let memento = self.core.memento(now);
        let standing =
            memento.talkers().map(|id| (id, Kind::Revoke)).chain(memento.queued().map(|id| (id, Kind::Deny)));
        for (seat, kind) in standing.map(|(id, kind)| (seat_of(id), kind)) {
            self.dropped.extend((self.is_at(seat, node) && !stays(seat)).then_some((node, seat, kind)));
        }
        let lost = self.members.extract_if(|seat, member| member.node == node && !stays(*seat));
        self.core.lose(now, lost.map(|(seat, _)| participant(seat)));
        self.is_dirty = true;
    }

    /// For a node that is back. One that has started again does not know which of its members were dropped.
    pub(super) fn tell_dropped(&mut self, node: NodeId, is_untold: impl Fn(Seat) -> bool) {
        let dropped = self.dropped.extract_if(.., |(at, ..)| *at == node);
        self.refusals
            .extend(dropped.filter(|it| is_untold(it.1)).filter_map(|(_, seat, kind)| refusal(seat, kind)));
    }

    pub(super) fn handle_floor(&mut self, node: NodeId, seat: Seat, datagram: &[u8], cx: &mut Context<'_>) {
        let Some(&Seated { profile, .. }) = self.members.get(&seat).filter(|member| member.node == node)
        else {
            return;
        };
        self.core.set_exhausted(cx.is_exhausted);
        for packet in mcptt_wire::packets(datagram).flatten().filter(|packet| packet.app_ssrc().is_some()) {
            let outcome = match packet.decode_from(profile) {
                Ok(mcptt_wire::Message::Floor(message)) => {
                    self.is_dirty = true;
                    self.core.handle_message(cx.links.now, participant(seat), &message)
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

    /// One copy to each node, however many listeners it has.
    pub(super) fn handle_voice(
        &mut self,
        (identity, nodes): (Identity, NodeSet),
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
        // Listeners learn who talks before they hear it.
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

    pub(super) fn copy(&mut self, now: Instant, epoch: u64) -> Copy {
        self.version += 1;
        Copy { stamp: (epoch, self.version), memento: self.core.memento(now) }
    }

    /// Sends each node the floor and its members' messages, if there is news.
    pub(super) fn publish(
        &mut self,
        identity @ (call, epoch): Identity,
        nodes: NodeSet,
        cx: &mut Context<'_>,
    ) {
        let (mut messages, mut pauses) = (std::mem::take(&mut self.refusals), Vec::new());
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
                    pauses.push((seat_of(*participant), !resumes));
                    Some(*participant)
                }
                _ => None,
            };
            let member = about.and_then(|id| self.members.get(&seat_of(id)));
            let names = member.map(|member| [&member.id, &member.user].map(Arc::clone));
            cx.outputs.push_back(Output::Decision(call, event, names));
            self.is_dirty = true;
        }
        if !std::mem::take(&mut self.is_dirty) && messages.is_empty() {
            return;
        }
        let copy = self.copy(cx.links.now, epoch);
        for node in nodes.iter() {
            let is_for = |(to, _): &&(Audience, _)| !matches!(*to, Audience::One(id) if !self.is_at(seat_of(id), node));
            let update = Update {
                copy: copy.clone(),
                messages: messages.iter().filter(is_for).cloned().collect(),
                pauses: pauses.iter().copied().filter(|(seat, _)| self.is_at(*seat, node)).collect(),
            };
            cx.links.send(node, identity, Body::Down(Down::Update(update.into())));
        }
        let number = copy.memento.next_sequence_number();
        if number.wrapping_sub(self.numbered) >= NUMBERS {
            self.numbered = number;
            cx.outputs.push_back(Output::Numbered(call, number));
        }
    }
}

impl Seated {
    fn new(node: NodeId, member: &Member) -> Self {
        let (id, user) = (Arc::clone(&member.id), Arc::clone(&member.participant.user));
        Self { node, id, user, profile: member.participant.profile }
    }
}
