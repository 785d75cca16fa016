//! A call on its controlling node: which nodes the controller has claimed, and which have attached.

mod running;
mod startup;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_controlling::{Call, Config, OnInactivity, ParticipantId, Policy, Urgency};

use self::running::Running;
use self::startup::Startup;
use crate::fencing::FRESH;
use crate::link::{HEARTBEAT, Links};
use crate::message::{Attachment, Body, Down, Replica, Up};
use crate::{CallKey, Counts, NodeId, NodeSet, Output};

/// A node that has been silent for this long is not waited for. If it was the controller, our vote for it has expired.
const ABSENT: Duration = FRESH.saturating_add(HEARTBEAT).saturating_add(HEARTBEAT);

/// How long a controller goes on for a successor that has not claimed the call. The successor waits longer than this.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(1);

/// A call, and its controller's epoch.
type Identity = (CallKey, u64);

/// Makes this node the controller of a call.
#[derive(Debug, Clone, Copy)]
pub struct Assignment {
    /// Higher than the epoch of every earlier controller.
    pub epoch: u64,
    /// How the call starts. The first sequence number is higher than any that has been reserved.
    pub config: Config,
    /// The nodes that serve the call's participants.
    pub nodes: NodeSet,
    /// The node that controlled the call before.
    pub predecessor: Option<NodeId>,
}

/// Why a call's floor cannot be had here.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unavailable {
    /// The call is controlled elsewhere, or this node is fenced.
    Elsewhere,
    /// The controller is starting, and the call's nodes are still attaching.
    Gathering,
}

/// The floor control server of a call that is controlled here.
#[derive(Debug)]
pub struct Floor<'a>(&'a mut Running);

impl Floor<'_> {
    /// The server, for reading.
    pub fn core(&self) -> &Call {
        &self.0.core
    }

    /// The server, for a command.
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
#[expect(clippy::large_enum_variant, reason = "the small variant lasts only a moment")]
enum Stage {
    Starting(Startup),
    Running(Running),
}

#[derive(Debug)]
pub(crate) struct Controller {
    call: CallKey,
    pub(crate) epoch: u64,
    config: Config,
    stage: Stage,
    /// The nodes that serve participants, according to the registry.
    expected: NodeSet,
    /// The nodes that owe an answer to a claim. Their other messages are ignored, since the answer will have it all.
    claimed: NodeSet,
    /// The nodes whose members the controller has.
    attached: NodeSet,
    /// The node of the former controller, until that has ceded the call.
    predecessor: Option<NodeId>,
    /// When this controller stops, if it has a successor.
    pub(crate) ends: Option<Instant>,
    /// The controller's entry among the node's timers, and its part of the node's talkers.
    pub(crate) armed: Option<Instant>,
    pub(crate) talkers: usize,
}

impl Controller {
    pub(crate) fn new(now: Instant, call: CallKey, assignment: Assignment) -> Self {
        let Assignment { epoch, mut config, nodes, predecessor } = assignment;
        config.policy = without_release(config.policy);
        Self {
            call,
            epoch,
            config,
            stage: Stage::Starting(Startup::new(now)),
            expected: nodes,
            claimed: NodeSet::default(),
            attached: NodeSet::default(),
            predecessor,
            ends: None,
            armed: None,
            talkers: 0,
        }
    }

    /// Claims the call at each of its nodes that `is_meant` picks.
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
        self.config.urgency = urgency;
        self.config.policy = without_release(policy);
        if let Stage::Running(running) = &mut self.stage {
            running.core.reconfigure(now, urgency, self.config.policy);
            running.is_dirty = true;
        }
    }

    /// The controller goes on until its successor claims the call, so that no voice is lost between the two.
    pub(crate) fn cede(&mut self, now: Instant) {
        self.ends.get_or_insert(now + HANDOVER_TIMEOUT);
    }

    /// The floor, for the successor.
    pub(crate) fn into_replica(mut self, now: Instant) -> Option<Replica> {
        let Stage::Running(running) = &mut self.stage else { return None };
        Some(running.replica(now, self.epoch))
    }

    pub(crate) fn floor(&mut self) -> Result<Floor<'_>, Unavailable> {
        match &mut self.stage {
            Stage::Running(running) => Ok(Floor(running)),
            Stage::Starting(_) => Err(Unavailable::Gathering),
        }
    }

    /// Whether a node that can be heard is still to answer.
    pub(crate) fn is_waiting(&self, links: &Links) -> bool {
        let awaited = self.claimed.iter().filter(|node| self.expected.contains(*node));
        awaited.chain(self.predecessor).any(|node| links.silence(node) < ABSENT)
    }

    pub(crate) fn handle(&mut self, from: NodeId, message: Up, cx: &mut Context<'_>) {
        let now = cx.links.now;
        let identity = (self.call, self.epoch);
        match (message, &mut self.stage) {
            (Up::Hello, _) => {
                self.claimed.insert(from);
                cx.links.send(from, identity, Body::Down(Down::Claim));
            }
            (Up::Attach(attachment), _) if self.claimed.remove(from) => self.attach(from, *attachment, cx),
            (Up::Detach, _) => self.lose(now, from),
            (Up::Ceded(replica), stage) => {
                self.predecessor = None;
                if let (Some(replica), Stage::Starting(startup)) = (replica, stage) {
                    startup.offer(*replica, now);
                }
            }
            (Up::Attach(_) | Up::Superseded, _) => {}
            // Voice may overtake a large attachment, so it is held even from a node that has not attached.
            (voice @ Up::Voice(_), Stage::Starting(startup)) => startup.hold(from, voice),
            _ if self.claimed.contains(from) || !self.attached.contains(from) => {}
            (Up::Join(member), Stage::Starting(it)) => drop(it.members.insert(member.seat, (from, *member))),
            (Up::Leave(key), Stage::Starting(it)) => drop(it.members.remove(&key)),
            (message, Stage::Starting(startup)) => startup.hold(from, message),
            (Up::Join(member), Stage::Running(running)) => {
                running.core.set_exhausted(cx.is_exhausted);
                running.put(now, from, &member);
            }
            (Up::Leave(key), Stage::Running(running)) => running.leave(now, from, key),
            (Up::Remind(key), Stage::Running(running)) => running.remind(now, from, key),
            (Up::Floor(key, datagram), Stage::Running(it)) => it.handle_floor(from, key, &datagram, cx),
            (Up::Voice(speech), Stage::Running(it)) => {
                it.handle_voice(identity, self.attached, from, speech, cx);
            }
        }
    }

    fn attach(&mut self, from: NodeId, attachment: Attachment, cx: &mut Context<'_>) {
        let Attachment { members, replica, unanswered } = attachment;
        let now = cx.links.now;
        match &mut self.stage {
            Stage::Starting(startup) => {
                startup.members.retain(|_, (node, _)| *node != from);
                startup.members.extend(members.into_iter().map(|member| (member.seat, (from, member))));
                if let Some((Replica { stamp, snapshot }, age)) = replica {
                    let made = now.checked_sub(age).unwrap_or(now);
                    startup.offer(Replica { stamp, snapshot: snapshot.outdated() }, made);
                }
            }
            Stage::Running(running) => {
                // The pending messages were not meant for the members that come now.
                running.publish((self.call, self.epoch), self.attached, cx);
                let keys: BTreeSet<_> = members.iter().map(|member| member.seat).collect();
                running.lose(now, from, |key| keys.contains(&key));
                running.tell_dropped(from, |key| replica.is_none() && keys.contains(&key));
                // A member that has given up meanwhile must not be told that it has the floor.
                let is_silent = |key| unanswered.iter().all(|(other, _)| *other != key);
                for member in &members {
                    if !running.put(now, from, member) && is_silent(member.seat) {
                        running.remind(now, from, member.seat);
                    }
                }
            }
        }
        self.attached.insert(from);
        for (key, datagram) in unanswered {
            self.handle(from, Up::Floor(key, datagram), cx);
        }
    }

    /// Drops the members of a node that has gone.
    pub(crate) fn lose(&mut self, now: Instant, node: NodeId) {
        match &mut self.stage {
            _ if !self.attached.remove(node) => {}
            Stage::Starting(startup) => startup.members.retain(|_, (at, _)| *at != node),
            Stage::Running(running) => running.lose(now, node, |_| false),
        }
    }

    pub(crate) fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        let own = match &self.stage {
            Stage::Starting(_) => Some(now + HEARTBEAT / 4),
            Stage::Running(running) => running.core.poll_timeout(),
        };
        own.into_iter().chain(self.ends).min()
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, until: Instant) {
        if let Stage::Running(running) = &mut self.stage {
            running.core.handle_timeout_until(now, until);
        }
    }

    /// Starts once all nodes have answered, and sends what there is to send. Returns the number of talkers.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) -> usize {
        let now = cx.links.now;
        let is_waiting = self.is_waiting(cx.links);
        if let Stage::Starting(startup) = &mut self.stage
            && (!is_waiting || startup.deadline <= now)
        {
            let (core, late) = startup.finish(now, self.epoch, self.config);
            let known = startup.members.values().filter(|(_, member)| !late.contains(&member.seat));
            let mut running = Running::new(core, known, self.config.first_sequence_number);
            for (node, member) in late.iter().filter_map(|key| startup.members.get(key)) {
                running.put(now, *node, member);
            }
            let held = std::mem::take(&mut startup.held);
            self.stage = Stage::Running(running);
            self.predecessor = None;
            for (from, message) in held {
                self.handle(from, message, cx);
            }
        }
        let Stage::Running(running) = &mut self.stage else { return 0 };
        running.publish((self.call, self.epoch), self.attached, cx);
        running.core.talkers().len()
    }
}

/// Ending a call needs the store, which may be unreachable. So the registry acts on T4, and the floor goes on.
fn without_release(mut policy: Policy) -> Policy {
    policy.on_inactivity = OnInactivity::Keep;
    policy
}
