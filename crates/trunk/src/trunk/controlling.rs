//! The calls that this node controls. While the node is fenced, they take no input and send nothing.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use mcptt_controlling::{Policy, Urgency};

use super::Trunk;
use crate::controller::{Context, Controller};
use crate::message::{Body, Up};
use crate::{Assignment, CallKey, Floor, NodeId, NodeSet, Output, Unavailable};

impl Trunk {
    /// Starts to control a call.
    pub fn control(&mut self, call: CallKey, assignment: Assignment) {
        self.release(call);
        self.controllers.insert(call, Controller::new(self.links.now, call, assignment));
        self.drive(call, |controller, cx| controller.claim(|_| true, cx.links));
    }

    /// Says which nodes serve a call's participants.
    pub fn expect(&mut self, call: CallKey, nodes: NodeSet) {
        self.drive_always(call, |controller, cx| controller.expect(nodes, cx.links));
    }

    /// Changes a call's urgency and rules.
    pub fn reconfigure(&mut self, call: CallKey, urgency: Urgency, policy: Policy) {
        self.drive_always(call, |controller, cx| controller.reconfigure(cx.links.now, urgency, policy));
    }

    /// Says that a call has a new controller, which is to get the floor from this node.
    pub fn cede(&mut self, call: CallKey) {
        self.drive_always(call, |controller, cx| controller.cede(cx.links.now));
    }

    /// Stops controlling a call at once.
    pub fn release(&mut self, call: CallKey) {
        self.remove(call);
    }

    /// How many calls this node controls, including the calls that it is ceding.
    pub fn controlled(&self) -> usize {
        self.controllers.len()
    }

    /// The holders of the floor in all calls that this node controls.
    pub fn talkers(&self) -> usize {
        self.talkers
    }

    /// Reads or commands a call's floor. With `when_whole`, fails while a node that can be heard is still to attach.
    pub fn with_floor<T>(
        &mut self,
        call: CallKey,
        when_whole: bool,
        work: impl FnOnce(Floor<'_>) -> T,
    ) -> Result<T, Unavailable> {
        // What this node's own follower has said counts too.
        self.flush();
        let outcome = self.drive(call, |controller, cx| match controller.ends {
            Some(_) => Err(Unavailable::Elsewhere),
            None if when_whole && controller.is_waiting(cx.links) => Err(Unavailable::Gathering),
            None => controller.floor().map(work),
        });
        outcome.unwrap_or(Err(Unavailable::Elsewhere))
    }

    pub(super) fn handle_up(&mut self, from: NodeId, (call, epoch): (CallKey, u64), message: Up) {
        let own = self.controllers.get(&call).map(|controller| controller.epoch);
        match message {
            Up::Superseded if own < Some(epoch) => self.release(call),
            Up::Voice(_) | Up::Floor(..) if own != Some(epoch) || !self.may_grant => {
                self.counts.uncontrolled += 1;
            }
            message if own == Some(epoch) => drop(self.drive(call, |it, cx| it.handle(from, message, cx))),
            _ => {}
        }
    }

    /// Hands a call to a later controller. A fenced node sends no replica, since the followers' replicas are as good.
    pub(super) fn yield_to(&mut self, successor: NodeId, (call, epoch): (CallKey, u64)) {
        let is_earlier = self.controllers.get(&call).is_some_and(|controller| controller.epoch < epoch);
        if is_earlier {
            self.advance(call);
        }
        let former = is_earlier.then(|| self.remove(call)).flatten().filter(|_| self.may_grant);
        let replica = former.and_then(|controller| controller.into_replica(self.links.now));
        self.links.send(successor, (call, epoch), Body::Up(Up::Ceded(replica.map(Box::new))));
    }

    pub(super) fn claim_all(&mut self, is_meant: impl Fn(NodeId) -> bool) {
        if self.may_grant {
            self.drive_all(|controller, cx| controller.claim(&is_meant, cx.links));
        }
    }

    pub(super) fn lose(&mut self, nodes: NodeSet) {
        if nodes != NodeSet::default() {
            self.drive_all(|controller, cx| {
                nodes.iter().for_each(|node| controller.lose(cx.links.now, node));
            });
        }
    }

    pub(super) fn serve_timers(&mut self, until: Instant) {
        let now = self.links.now;
        while let Some(&(_, call)) = self.timers.first().filter(|(due, _)| *due <= until && self.may_grant) {
            self.timers.pop_first();
            self.drive(call, |controller, _| {
                controller.armed = None;
                controller.handle_timeout(now, until);
            });
        }
    }

    /// Sends what a controller has to say, and makes sure that it wakes for its next deadline.
    pub(super) fn advance(&mut self, call: CallKey) {
        let talkers = self.may_grant.then(|| self.isolate(call, Controller::advance)).flatten();
        let (Some(talkers), Some(controller)) = (talkers, self.controllers.get_mut(&call)) else { return };
        self.talkers = self.talkers + talkers - std::mem::replace(&mut controller.talkers, talkers);
        if let Some(deadline) = controller.poll_timeout(self.links.now)
            && controller.armed.is_none_or(|armed| deadline < armed)
        {
            controller.armed.replace(deadline).map(|armed| self.timers.remove(&(armed, call)));
            self.timers.insert((deadline, call));
        }
    }

    fn remove(&mut self, call: CallKey) -> Option<Controller> {
        let controller = self.controllers.remove(&call)?;
        controller.armed.map(|armed| self.timers.remove(&(armed, call)));
        self.talkers -= controller.talkers;
        Some(controller)
    }

    fn drive_all(&mut self, work: impl Fn(&mut Controller, &mut Context<'_>)) {
        for call in self.controllers.keys().copied().collect::<Vec<_>>() {
            self.drive(call, &work);
        }
    }

    fn drive<T>(
        &mut self,
        call: CallKey,
        work: impl FnOnce(&mut Controller, &mut Context<'_>) -> T,
    ) -> Option<T> {
        self.may_grant.then(|| self.drive_always(call, work)).flatten()
    }

    /// For a change that must not be lost. While the node is fenced, the change's output waits.
    fn drive_always<T>(
        &mut self,
        call: CallKey,
        work: impl FnOnce(&mut Controller, &mut Context<'_>) -> T,
    ) -> Option<T> {
        let outcome = self.isolate(call, work)?;
        self.touched.insert(call);
        Some(outcome)
    }

    /// A panic ends the call that it happens in, and no other.
    fn isolate<T>(
        &mut self,
        call: CallKey,
        work: impl FnOnce(&mut Controller, &mut Context<'_>) -> T,
    ) -> Option<T> {
        let controller = self.controllers.get_mut(&call)?;
        // Unlike a timer, the end of a handover waits for no input: the successor may be granting by now.
        if controller.ends.is_some_and(|end| end <= self.links.now) {
            self.release(call);
            return None;
        }
        let mut cx = Context {
            links: &mut self.links,
            outputs: &mut self.outputs,
            counts: &mut self.counts,
            is_exhausted: self.talkers >= self.most_talkers,
            is_behind: self.is_behind,
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| work(controller, &mut cx)));
        if outcome.is_err() {
            self.release(call);
            self.outputs.push_back(Output::Failed(call));
        }
        outcome.ok()
    }
}
