//! A call on its controlling node: which nodes it has claimed, and which have attached.

mod gathering;
mod running;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_controlling::{Call, Config, OnInactivity, ParticipantId, Policy, Urgency};

use self::gathering::Gathering;
use self::running::Running;
use crate::link::{HEARTBEAT, Links};
use crate::mandate::FRESH;
use crate::message::{Attachment, Body, Copy, Down, Up};
use crate::{CallKey, Counts, NodeId, NodeSet, Output};

/// A node that has been silent for this long is not waited for. If it was the controller, our word for it has lapsed.
const ABSENT: Duration = FRESH.saturating_add(HEARTBEAT).saturating_add(HEARTBEAT);

/// How long a controller goes on for a successor that has not claimed the call. The successor waits longer for it.
const CEDING: Duration = Duration::from_secs(1);

/// A call, and its controller's epoch.
type Identity = (CallKey, u64);

/// This node's right to control a call.
#[derive(Debug, Clone, Copy)]
pub struct Appointment {
    /// Higher than that of every controller before.
    pub epoch: u64,
    /// How the call starts. Its first number is higher than any that has been reserved.
    pub config: Config,
    /// The nodes that serve its participants.
    pub nodes: NodeSet,
    /// The node that had it before.
    pub predecessor: Option<NodeId>,
}

/// Why a call's floor cannot be had here.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unavailable {
    /// It is controlled elsewhere, or this node has no mandate.
    Elsewhere,
    /// Its nodes are attaching.
    Gathering,
}

/// The floor control server of a call that is controlled here.
#[derive(Debug)]
pub struct Floor<'a>(&'a mut Running);

impl Floor<'_> {
    /// For reading it.
    pub fn core(&self) -> &Call {
        &self.0.core
    }

    /// For a command to it.
    pub fn core_mut(&mut self) -> &mut Call {
        self.0.is_dirty = true;
        &mut self.0.core
    }

    /// A member's name in events.
    pub fn id_of(&self, id: ParticipantId) -> Option<&Arc<str>> {
        self.0.id_of(id)
    }
}

/// What a controller needs of its node.
pub(crate) struct Context<'a> {
    pub(crate) links: &'a mut Links,
    pub(crate) outputs: &'a mut VecDeque<Output>,
    pub(crate) counts: &'a mut Counts,
    pub(crate) is_exhausted: bool,
    pub(crate) is_behind: bool,
}

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "the small one lasts a moment")]
enum Stage {
    Gathering(Gathering),
    Running(Running),
}

#[derive(Debug)]
pub(crate) struct Controller {
    call: CallKey,
    pub(crate) epoch: u64,
    config: Config,
    stage: Stage,
    /// The nodes that serve participants, by the registry.
    expected: NodeSet,
    /// Those that owe an answer to a claim. Nothing else of theirs counts, since the answer will have it all.
    claimed: NodeSet,
    /// Those whose members it has.
    attached: NodeSet,
    /// Until it has ceded.
    predecessor: Option<NodeId>,
    /// When it stops, if it has a successor.
    pub(crate) ends: Option<Instant>,
    /// Its entry among the node's timers, and its share of the node's talkers.
    pub(crate) armed: Option<Instant>,
    pub(crate) talkers: usize,
}

impl Controller {
    pub(crate) fn new(now: Instant, call: CallKey, appointment: Appointment) -> Self {
        let Appointment { epoch, mut config, nodes, predecessor } = appointment;
        config.policy = lasting(config.policy);
        Self {
            call,
            epoch,
            config,
            stage: Stage::Gathering(Gathering::new(now)),
            expected: nodes,
            claimed: NodeSet::default(),
            attached: NodeSet::default(),
            predecessor,
            ends: None,
            armed: None,
            talkers: 0,
        }
    }

    /// Claims the call at those of its nodes that `is_meant` picks.
    pub(crate) fn claim(&mut self, is_meant: impl Fn(NodeId) -> bool, links: &mut Links) {
        if let Some(node) = self.predecessor.filter(|node| is_meant(*node)) {
            links.send(node, (self.call, self.epoch), Body::Down(Down::Succeed));
        }
        for node in self.expected.union(self.attached).iter().filter(|node| is_meant(*node)) {
            self.claimed.insert(node);
            links.send(node, (self.call, self.epoch), Body::Down(Down::Claim));
        }
    }

    pub(crate) fn expect(&mut self, nodes: NodeSet, links: &mut Links) {
        let known = std::mem::replace(&mut self.expected, nodes).union(self.attached);
        self.claim(|node| nodes.contains(node) && !known.contains(node), links);
    }

    pub(crate) fn reconfigure(&mut self, now: Instant, urgency: Urgency, policy: Policy) {
        (self.config.urgency, self.config.policy) = (urgency, lasting(policy));
        if let Stage::Running(running) = &mut self.stage {
            running.core.reconfigure(now, urgency, self.config.policy);
            running.is_dirty = true;
        }
    }

    /// It goes on until its successor claims the call, so that no voice is lost between the two.
    pub(crate) fn cede(&mut self, now: Instant) {
        self.ends.get_or_insert(now + CEDING);
    }

    /// The floor for its successor.
    pub(crate) fn into_copy(mut self, now: Instant) -> Option<Copy> {
        let Stage::Running(running) = &mut self.stage else { return None };
        Some(running.copy(now, self.epoch))
    }

    pub(crate) fn floor(&mut self) -> Result<Floor<'_>, Unavailable> {
        match &mut self.stage {
            Stage::Running(running) => Ok(Floor(running)),
            Stage::Gathering(_) => Err(Unavailable::Gathering),
        }
    }

    /// Whether a node that can be heard is still to answer.
    pub(crate) fn is_waiting(&self, links: &Links) -> bool {
        let awaited = self.claimed.iter().filter(|node| self.expected.contains(*node));
        awaited.chain(self.predecessor).any(|node| links.silence(node) < ABSENT)
    }

    pub(crate) fn handle(&mut self, from: NodeId, message: Up, cx: &mut Context<'_>) {
        let (now, identity) = (cx.links.now, (self.call, self.epoch));
        match (message, &mut self.stage) {
            (Up::Hello, _) => {
                self.claimed.insert(from);
                cx.links.send(from, identity, Body::Down(Down::Claim));
            }
            (Up::Attach(attachment), _) if self.claimed.remove(from) => self.attach(from, *attachment, cx),
            (Up::Detach, _) => self.lose(now, from),
            (Up::Ceded(copy), stage) => {
                self.predecessor = None;
                if let (Some(copy), Stage::Gathering(gathering)) = (copy, stage) {
                    gathering.offer(*copy, now);
                }
            }
            (Up::Attach(_) | Up::Superseded, _) => {}
            // It overtakes a large attachment.
            (voice @ Up::Voice(_), Stage::Gathering(gathering)) => gathering.hold(from, voice),
            _ if self.claimed.contains(from) || !self.attached.contains(from) => {}
            (Up::Join(member), Stage::Gathering(it)) => drop(it.members.insert(member.seat, (from, *member))),
            (Up::Leave(seat), Stage::Gathering(it)) => drop(it.members.remove(&seat)),
            (message, Stage::Gathering(gathering)) => gathering.hold(from, message),
            (Up::Join(member), Stage::Running(running)) => {
                running.core.set_exhausted(cx.is_exhausted);
                running.put(now, from, &member);
            }
            (Up::Leave(seat), Stage::Running(running)) => running.leave(now, from, seat),
            (Up::Remind(seat), Stage::Running(running)) => running.remind(now, from, seat),
            (Up::Floor(seat, datagram), Stage::Running(it)) => it.handle_floor(from, seat, &datagram, cx),
            (Up::Voice(speech), Stage::Running(it)) => {
                it.handle_voice((identity, self.attached), from, speech, cx);
            }
        }
    }

    fn attach(
        &mut self,
        from: NodeId,
        Attachment { members, copy, unanswered }: Attachment,
        cx: &mut Context<'_>,
    ) {
        let now = cx.links.now;
        match &mut self.stage {
            Stage::Gathering(gathering) => {
                gathering.members.retain(|_, (node, _)| *node != from);
                gathering.members.extend(members.into_iter().map(|member| (member.seat, (from, member))));
                if let Some((Copy { stamp, memento }, age)) = copy {
                    let made = now.checked_sub(age).unwrap_or(now);
                    gathering.offer(Copy { stamp, memento: memento.outdated() }, made);
                }
            }
            Stage::Running(running) => {
                // What waits was not meant for the members that come now.
                running.publish((self.call, self.epoch), self.attached, cx);
                let seats: BTreeSet<_> = members.iter().map(|member| member.seat).collect();
                running.lose(now, from, |seat| seats.contains(&seat));
                running.tell_dropped(from, |seat| copy.is_none() && seats.contains(&seat));
                // Whoever has given up meanwhile is not to be told that it has the floor.
                let is_silent = |seat| unanswered.iter().all(|(other, _)| *other != seat);
                for member in &members {
                    if !running.put(now, from, member) && is_silent(member.seat) {
                        running.remind(now, from, member.seat);
                    }
                }
            }
        }
        self.attached.insert(from);
        for (seat, datagram) in unanswered {
            self.handle(from, Up::Floor(seat, datagram), cx);
        }
    }

    /// A node has gone, and its members with it.
    pub(crate) fn lose(&mut self, now: Instant, node: NodeId) {
        match &mut self.stage {
            _ if !self.attached.remove(node) => {}
            Stage::Gathering(gathering) => gathering.members.retain(|_, (at, _)| *at != node),
            Stage::Running(running) => running.lose(now, node, |_| false),
        }
    }

    pub(crate) fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        let own = match &self.stage {
            Stage::Gathering(_) => Some(now + HEARTBEAT / 4),
            Stage::Running(running) => running.core.poll_timeout(),
        };
        own.into_iter().chain(self.ends).min()
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        if let Stage::Running(running) = &mut self.stage {
            running.core.handle_timeout(now);
        }
    }

    /// Starts once all have answered, and sends what there is to send. Returns how many talk.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) -> usize {
        let (now, is_waiting) = (cx.links.now, self.is_waiting(cx.links));
        if let Stage::Gathering(gathering) = &mut self.stage
            && (!is_waiting || gathering.deadline <= now)
        {
            let (core, late) = gathering.finish(now, self.epoch, self.config);
            let known = gathering.members.values().filter(|(_, member)| !late.contains(&member.seat));
            let mut running = Running::new(core, known, self.config.first_sequence_number);
            for (node, member) in late.iter().filter_map(|seat| gathering.members.get(seat)) {
                running.put(now, *node, member);
            }
            let held = std::mem::take(&mut gathering.held);
            (self.stage, self.predecessor) = (Stage::Running(running), None);
            for (from, message) in held {
                self.handle(from, message, cx);
            }
        }
        let Stage::Running(running) = &mut self.stage else { return 0 };
        running.publish((self.call, self.epoch), self.attached, cx);
        running.core.talkers().len()
    }
}

/// Ending a call takes the store, which may be out of reach. So it is for the node to act on T4, and the floor goes on.
fn lasting(mut policy: Policy) -> Policy {
    policy.on_inactivity = OnInactivity::Keep;
    policy
}
