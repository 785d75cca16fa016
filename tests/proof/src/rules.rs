//! The safety rules, and a floor control server that is held to them after every input.
//!
//! They are written from the specification and the manual, and use only what the server shows to any caller.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use mcptt_client::State;
use mcptt_controlling::{
    Audience, Call, Config, Mode, Participant, ParticipantId, Policy, Standing, Transmit, Urgency,
};
use mcptt_wire::mcpt::{FloorIndicator, Kind, Message};

use crate::{Verdict, require};

/// One user: its leg, and its references behind a non-controlling function.
type User = (ParticipantId, Vec<u32>);
type Rank = (Urgency, u8);

fn user(standing: &Standing) -> User {
    (standing.who.participant, standing.references.clone())
}

fn rank(standing: &Standing) -> Rank {
    (standing.urgency, standing.priority)
}

#[derive(Debug, Clone, Hash)]
pub(crate) struct Server {
    pub(crate) call: Call,
    pub(crate) policy: Policy,
    /// The users that have been sent Floor Granted, and that no later message has taken it from.
    granted: BTreeSet<User>,
    /// How many talkers a listener that has had every fan-out would count.
    announced: usize,
    /// The queue after the input before.
    queue: Vec<(User, Rank)>,
    /// The pre-emptor at the head of the queue, and when it must have the floor.
    preemptor: Option<(User, Instant)>,
}

impl Server {
    pub(crate) fn new(now: Instant, config: Config, members: Vec<(ParticipantId, Participant)>) -> Self {
        let (call, policy) = (Call::new(now, config, members), config.policy);
        Self { call, policy, granted: BTreeSet::new(), announced: 0, queue: Vec::new(), preemptor: None }
    }

    pub(crate) fn talks(&self, id: ParticipantId) -> bool {
        self.call.talkers().any(|talker| talker.standing.who.participant == id)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.call.talkers().len() == 0
    }

    /// New rules may take away the place that a pre-emptor was waiting for, so its T3 starts again.
    pub(crate) fn reconfigure(&mut self, now: Instant, urgency: Urgency, policy: Policy) {
        (self.policy, self.preemptor) = (policy, None);
        self.call.reconfigure(now, urgency, policy);
    }

    /// Offers a voice packet, and says whether it is forwarded.
    pub(crate) fn voice(&mut self, now: Instant, from: ParticipantId, ssrc: u32) -> Result<bool, String> {
        let holds = self.talks(from);
        let audience = self.call.handle_media(now, from, ssrc);
        require!(
            audience == holds.then_some(Audience::AllBut(from)),
            "voice of {from:?} goes to {audience:?}; holder: {holds}"
        );
        Ok(holds)
    }

    /// Takes the server's output after an input, and checks every rule.
    pub(crate) fn drain(&mut self, now: Instant) -> Result<Vec<Transmit>, String> {
        let transmits: Vec<_> = std::iter::from_fn(|| self.call.poll_transmit()).collect();
        while self.call.poll_event().is_some() {}
        for transmit in &transmits {
            self.overhear(transmit.to, &transmit.message);
        }
        self.check_talkers()?;
        self.check_queue()?;
        self.check_preemption(now)?;
        require!(self.call.poll_timeout().is_none_or(|deadline| deadline > now), "a timer is overdue");
        Ok(transmits)
    }

    fn overhear(&mut self, to: Audience, message: &Message) {
        let is_dual = message.indicates(FloorIndicator::DUAL_FLOOR);
        match (message.kind, to) {
            (Kind::Granted, Audience::One(leg)) => {
                self.granted.insert((
                    leg,
                    message.track_info().map(|track| track.references.clone()).unwrap_or_default(),
                ));
            }
            (_, Audience::One(_)) => {}
            (Kind::Taken, _) => {
                self.announced = message.granted_users().map_or(1 + usize::from(is_dual), <[_]>::len);
            }
            (Kind::Idle, _) => self.announced = is_dual.into(),
            _ => self.announced = self.announced.wrapping_sub(1),
        }
    }

    fn check_talkers(&mut self) -> Verdict {
        let talkers: BTreeSet<_> = self.call.talkers().map(|talker| user(&talker.standing)).collect();
        let overriding = self.call.talkers().filter(|talker| talker.overriding).count();
        let most = match self.policy.mode {
            Mode::Single | Mode::CutIn => 1,
            Mode::Dual => 2,
            Mode::Multi => self.policy.max_talkers.get().into(),
        };
        require!(self.call.talkers().len() == talkers.len(), "someone holds the floor twice");
        require!(talkers.len() <= most, "more talkers than {:?} allows: {talkers:?}", self.policy.mode);
        require!(
            overriding == usize::from(self.policy.mode == Mode::Dual && talkers.len() == 2),
            "{overriding} override"
        );
        require!(talkers.is_subset(&self.granted), "a talker was never sent Floor Granted: {talkers:?}");
        require!(
            self.announced == talkers.len(),
            "the listeners count {} talkers of {talkers:?}",
            self.announced
        );
        self.granted = talkers;
        Ok(())
    }

    fn check_queue(&mut self) -> Verdict {
        let queue: Vec<_> = self.call.queue().map(|entry| (user(&entry), rank(&entry))).collect();
        let (users, talkers): (BTreeSet<_>, _) =
            (queue.iter().map(|(user, _)| user.clone()).collect(), self.granted.len());
        require!(users.len() == queue.len(), "someone waits twice: {queue:?}");
        require!(users.is_disjoint(&self.granted), "a talker waits: {queue:?}");
        require!(
            queue.len() <= usize::from(self.policy.queue_depth) + talkers,
            "the queue is too long: {queue:?}"
        );
        let places = if self.policy.mode == Mode::Multi { self.policy.max_talkers.get().into() } else { 1 };
        require!(queue.is_empty() || talkers >= places, "someone waits for a free place: {queue:?}");
        let was = |entry| self.queue.iter().position(|old| old == entry);
        let is_new = |(user, _): &(User, Rank)| self.queue.iter().all(|(old, _)| old != user);
        for [ahead, behind] in queue.array_windows() {
            require!(ahead.1 >= behind.1, "the queue is not by rank: {queue:?}");
            let has_overtaken = was(behind).is_some_and(|behind| is_new(ahead) || was(ahead) > Some(behind));
            require!(
                ahead.1 > behind.1 || !has_overtaken,
                "an equal has overtaken: {:?} became {queue:?}",
                self.queue
            );
        }
        self.queue = queue;
        Ok(())
    }

    fn check_preemption(&mut self, now: Instant) -> Verdict {
        let ranks = || self.call.talkers().map(|talker| rank(&talker.standing));
        let opponent = if self.policy.mode == Mode::Dual { ranks().max() } else { ranks().min() };
        let preempts = |((urgency, priority), (other_urgency, other)): (Rank, Rank)| {
            urgency > other_urgency
                || urgency == other_urgency && priority > other && priority >= self.policy.preempt_priority
        };
        let head = self
            .queue
            .first()
            .filter(|(_, rank)| opponent.is_some_and(|opponent| preempts((*rank, opponent))));
        let Some((head, _)) = head else {
            self.preemptor = None;
            return Ok(());
        };
        self.preemptor.take_if(|(earlier, _)| earlier != head);
        let (_, deadline) = self.preemptor.get_or_insert((head.clone(), now + self.policy.timers.t3));
        require!(now < *deadline, "the pre-emptor {head:?} has waited for all of T3");
        Ok(())
    }

    /// With no message on its way, a client's state must be the server's view of it.
    pub(crate) fn check_agreement(&self, id: ParticipantId, state: State, can_queue: bool) -> Verdict {
        let waits = self.call.queue().any(|entry| entry.who.participant == id);
        let agrees = match state {
            State::HasPermission => self.talks(id),
            State::Queued | State::PendingRequest => waits,
            // A pre-emptor that is told no position may have given up. It hands the floor back when that comes.
            State::HasNoPermission => !self.talks(id) && (!waits || !can_queue),
            _ => false,
        };
        require!(
            agrees,
            "{id:?} is in {state:?}; the server has it talking: {}, waiting: {waits}",
            self.talks(id)
        );
        Ok(())
    }

    /// Without any input, every grant ends and the queue drains. Each may take one T1, or T3.
    pub(crate) fn check_falls_idle(mut self, now: Instant) -> Verdict {
        let timers = self.policy.timers;
        let turns = u32::try_from(self.call.talkers().len() + self.call.queue().len() + 1).unwrap();
        let limit = now + timers.t1.max(timers.t3).max(timers.t11) * turns + Duration::from_millis(1);
        while !self.is_idle() {
            let next =
                self.call.poll_timeout().filter(|deadline| *deadline <= limit).ok_or("the floor is stuck")?;
            self.call.handle_timeout(next);
            self.drain(next)?;
        }
        Ok(())
    }
}
