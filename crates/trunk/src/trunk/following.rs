//! The calls in which this node serves participants. Each listens to the highest epoch that it knows of, and to no other.

use std::time::Instant;

use super::Trunk;
use crate::follower::Follower;
use crate::message::{Body, Down, Up};
use crate::{CallKey, Member, NodeId, NodeSet, Output, Owner, Seat, Speech};

impl Trunk {
    /// Starts to serve members of a call.
    pub fn follow(&mut self, call: CallKey, owner: Owner, members: Vec<Member>) {
        self.followers.insert(call, Follower::start(call, owner, members, &mut self.links));
    }

    /// Says that a call has a new controller. Unless the one before `hands_over`, nothing more of that one counts.
    pub fn redirect(&mut self, call: CallKey, owner: Owner, hands_over: bool) {
        if let Some(follower) = self.followers.get_mut(&call).filter(|it| it.owner.epoch < owner.epoch) {
            follower.redirect(owner, hands_over, &mut self.links);
            if self.adrift.contains(follower.owner.node) {
                self.outputs.push_back(Output::Announce(call, follower.cast_off(&mut self.links)));
            }
        }
    }

    /// Adds a member, or replaces its settings.
    pub fn put_member(&mut self, call: CallKey, member: Member) {
        if let Some(follower) = self.followers.get_mut(&call) {
            follower.put(member, &mut self.links);
        }
    }

    /// Removes one.
    pub fn remove_member(&mut self, call: CallKey, seat: Seat) {
        if let Some(follower) = self.followers.get_mut(&call) {
            follower.remove(seat, &mut self.links);
        }
    }

    /// Stops serving a call.
    pub fn unfollow(&mut self, call: CallKey) {
        self.followers.remove(&call).inspect(|follower| _ = follower.send(Up::Detach, &mut self.links));
    }

    /// Has a member told again where it stands.
    pub fn remind(&mut self, call: CallKey, seat: Seat) {
        self.followers.get(&call).inspect(|follower| _ = follower.send(Up::Remind(seat), &mut self.links));
    }

    /// Acts on a member's floor datagram, which reached this node at `arrival`.
    pub fn handle_floor(&mut self, call: CallKey, seat: Seat, arrival: Instant, datagram: Vec<u8>) {
        let Some(follower) = self.followers.get_mut(&call) else { return };
        let is_adrift = self.adrift.contains(follower.owner.node);
        let denial = follower.handle_floor((seat, arrival), datagram, is_adrift, &mut self.links);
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
        let (Some(follower), sender) = (self.followers.get_mut(&call), Owner { node: from, epoch }) else {
            return;
        };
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
    pub(super) fn cast_off(&mut self, nodes: NodeSet) {
        if nodes == NodeSet::default() {
            return;
        }
        for (call, follower) in self.followers.iter_mut().filter(|(_, it)| nodes.contains(it.owner.node)) {
            let announcement = follower.cast_off(&mut self.links);
            if !announcement.messages.is_empty() {
                self.outputs.push_back(Output::Announce(*call, announcement));
            }
        }
    }
}
