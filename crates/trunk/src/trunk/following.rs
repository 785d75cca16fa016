//! The calls in which this node serves participants. Each follower listens only to the highest epoch that it knows of.

use std::time::Instant;

use super::Trunk;
use crate::follower::Follower;
use crate::message::{Body, Down, Up};
use crate::{CallKey, Member, MemberKey, NodeId, NodeSet, Output, Owner, Speech};

impl Trunk {
    /// Starts to serve members of a call.
    pub fn follow(&mut self, call: CallKey, owner: Owner, members: Vec<Member>) {
        self.followers.insert(call, Follower::start(call, owner, members, &mut self.links));
    }

    /// Says that a call has a new controller. The former controller is ignored from here on, unless it `hands_over`.
    pub fn redirect(&mut self, call: CallKey, owner: Owner, hands_over: bool) {
        if let Some(follower) = self.followers.get_mut(&call).filter(|it| it.owner.epoch < owner.epoch) {
            follower.redirect(owner, hands_over, &mut self.links);
            if self.abandoned.contains(follower.owner.node) {
                self.outputs.push_back(Output::Announce(call, follower.abandon(&mut self.links)));
            }
        }
    }

    /// Adds a member, or replaces its settings.
    pub fn put_member(&mut self, call: CallKey, member: Member) {
        if let Some(follower) = self.followers.get_mut(&call) {
            follower.put(member, &mut self.links);
        }
    }

    /// Removes a member.
    pub fn remove_member(&mut self, call: CallKey, key: MemberKey) {
        if let Some(follower) = self.followers.get_mut(&call) {
            follower.remove(key, &mut self.links);
        }
    }

    /// Stops serving a call.
    pub fn unfollow(&mut self, call: CallKey) {
        self.followers.remove(&call).map(|follower| follower.send(Up::Detach, &mut self.links));
    }

    /// Asks the controller to tell a member the state of the floor again.
    pub fn remind(&mut self, call: CallKey, key: MemberKey) {
        self.followers.get(&call).map(|follower| follower.send(Up::Remind(key), &mut self.links));
    }

    /// Acts on a member's floor datagram, which reached this node at `arrival`.
    pub fn handle_floor(&mut self, call: CallKey, key: MemberKey, arrival: Instant, datagram: Vec<u8>) {
        let Some(follower) = self.followers.get_mut(&call) else { return };
        let is_abandoned = self.abandoned.contains(follower.owner.node);
        let denial = follower.handle_floor(key, arrival, datagram, is_abandoned, &mut self.links);
        self.outputs.extend(denial.map(|denial| Output::Announce(call, denial)));
    }

    /// Acts on a member's voice packet.
    pub fn handle_voice(&mut self, call: CallKey, speech: Speech) {
        let Some(follower) = self.followers.get(&call) else { return };
        if !follower.send(Up::Voice(speech), &mut self.links) {
            self.counts.uncontrolled += 1;
        } else if follower.owner.node != self.links.own {
            self.counts.voice_out += 1;
        }
    }

    pub(super) fn handle_down(&mut self, from: NodeId, (call, epoch): (CallKey, u64), message: Down) {
        if let Down::Succeed = message {
            return self.yield_to(from, (call, epoch));
        }
        let Some(follower) = self.followers.get_mut(&call) else { return };
        let sender = Owner { node: from, epoch };
        match message {
            Down::Claim if epoch > follower.owner.epoch || sender == follower.owner => {
                follower.attach(sender, &mut self.links);
            }
            Down::Claim => _ = self.links.send(from, (call, follower.owner.epoch), Body::Up(Up::Superseded)),
            Down::Update(update) if sender == follower.owner => {
                self.outputs
                    .push_back(Output::Announce(call, follower.handle_update(self.links.now, *update)));
            }
            Down::Voice(speech) if sender == follower.owner => {
                self.outputs.push_back(Output::Voice(call, speech));
            }
            Down::Update(_) | Down::Voice(_) | Down::Succeed => {}
        }
    }

    /// Gives up on the calls that these nodes control.
    pub(super) fn abandon(&mut self, nodes: NodeSet) {
        if nodes == NodeSet::default() {
            return;
        }
        for (call, follower) in self.followers.iter_mut().filter(|(_, it)| nodes.contains(it.owner.node)) {
            let announcement = follower.abandon(&mut self.links);
            if !announcement.messages.is_empty() {
                self.outputs.push_back(Output::Announce(*call, announcement));
            }
        }
    }
}
