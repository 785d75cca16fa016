//! The safety rules, and a floor control server that is held to them after every input.
//!
//! The rules are written from the specification and the manual, and use only what the server shows to any caller.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcptt_client::State;
use mcptt_controlling::{
    Audience, Call, Config, Mode, Participant, ParticipantId, Policy, Standing, Transmit, Urgency,
};
use mcptt_wire::mcpt::{FloorIndicator, Kind, Message};

/// A broken rule, in words.
pub type Verdict = Result<(), String>;

/// Returns a broken rule unless the condition holds.
macro_rules! require {
    ($condition:expr, $($words:tt)+) => {
        if !$condition {
            return Err(format!($($words)+));
        }
    };
}
#[cfg(test)]
pub(crate) use require;

/// One user: its leg, and its references behind a non-controlling function.
type User = (ParticipantId, Vec<u32>);
type Rank = (Urgency, u8);

fn user(standing: &Standing) -> User {
    (standing.who.participant, standing.references.clone())
}

fn references(message: &Message) -> Vec<u32> {
    message.track_info().map(|track| track.references.clone()).unwrap_or_default()
}

fn rank(standing: &Standing) -> Rank {
    (standing.urgency, standing.priority)
}

#[derive(Debug, Clone, Hash)]
pub struct Server {
    pub call: Call,
    pub policy: Policy,
    /// The users that have been sent Floor Granted, and that no later message has taken the floor from.
    granted: BTreeSet<User>,
    /// How many talkers a listener that has had every fan-out would count.
    announced: usize,
    /// The queue after the previous input.
    queue: Vec<(User, Rank)>,
    /// The waiting pre-emptors, and when each must have the floor.
    preemptors: BTreeMap<User, Instant>,
    /// The sender of the request in hand, if that outranks all who wait and pre-empts a talker.
    undeniable: Option<User>,
}

impl Server {
    pub fn new(now: Instant, config: Config, members: Vec<(ParticipantId, Participant)>) -> Self {
        let (call, policy) = (Call::new(now, config, members), config.policy);
        Self {
            call,
            policy,
            granted: BTreeSet::new(),
            announced: 0,
            queue: Vec::new(),
            preemptors: BTreeMap::new(),
            undeniable: None,
        }
    }

    pub fn talks(&self, id: ParticipantId) -> bool {
        self.call.talkers().any(|talker| talker.standing.who.participant == id)
    }

    pub fn is_idle(&self) -> bool {
        self.call.talkers().len() == 0
    }

    /// New rules may take away the place that a pre-emptor was waiting for, so its T3 starts again.
    pub fn reconfigure(&mut self, now: Instant, urgency: Urgency, policy: Policy) {
        (self.policy, self.preemptors) = (policy, BTreeMap::new());
        self.call.reconfigure(now, urgency, policy);
    }

    /// Offers a floor message from a participant with these rights.
    pub fn message(&mut self, now: Instant, from: ParticipantId, rights: &Participant, message: &Message) {
        let claimed = [
            (FloorIndicator::EMERGENCY, Urgency::Emergency),
            (FloorIndicator::IMMINENT_PERIL, Urgency::ImminentPeril),
        ];
        let urgency = claimed
            .into_iter()
            .find(|(bit, _)| message.indicates(*bit))
            .unwrap_or((FloorIndicator::NORMAL, Urgency::Normal))
            .1;
        let priority = message.priority().zip(rights.max_priority).map_or(0, |(asked, most)| asked.min(most));
        let rank = (urgency.min(rights.urgency), priority);
        let preempts = self.policy.mode == Mode::CutIn
            || self.opponents().first().is_some_and(|it| self.preempts(rank, *it));
        let is_first = self.queue.iter().all(|(_, waiting)| rank > *waiting)
            && self.policy.mode != Mode::CutIn
            || self.queue.is_empty();
        self.undeniable =
            (message.kind == Kind::Request && preempts && is_first).then(|| (from, references(message)));
        let _ = self.call.handle_message(now, from, message);
    }

    /// Offers a voice packet, and says whether it is forwarded.
    pub fn voice(&mut self, now: Instant, from: ParticipantId, ssrc: u32) -> Result<bool, String> {
        let own: Vec<_> =
            self.call.talkers().filter(|talker| talker.standing.who.participant == from).collect();
        let (holds, is_one_user) =
            (!own.is_empty(), own.iter().any(|talker| talker.standing.references.is_empty()));
        let audience = self.call.handle_media(now, from, ssrc);
        require!(audience.is_none() || holds, "the voice of {from:?} is forwarded, and it has no grant");
        // Of several users on a leg, only some streams are forwarded.
        let is_right = audience.map_or(!is_one_user, |audience| audience == Audience::AllBut(from));
        require!(is_right, "the voice of the talker {from:?} goes to {audience:?}");
        Ok(audience.is_some())
    }

    /// Takes the server's output after an input, and checks every rule.
    pub fn drain(&mut self, now: Instant) -> Result<Vec<Transmit>, String> {
        let transmits: Vec<_> = std::iter::from_fn(|| self.call.poll_transmit()).collect();
        while self.call.poll_event().is_some() {}
        let undeniable = self.undeniable.take();
        for Transmit { to, message, .. } in &transmits {
            let is_its = undeniable
                .as_ref()
                .is_some_and(|(leg, its)| *to == Audience::One(*leg) && references(message) == *its);
            let is_turned_away = message.kind == Kind::Deny && matches!(message.cause(), Some(1 | 7));
            require!(!(is_its && is_turned_away), "the pre-emptor {undeniable:?} is denied");
            self.overhear(*to, message);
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
                self.granted.insert((leg, references(message)));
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

    /// The ranks that the first pre-emptor, the second and so on must each pre-empt.
    fn opponents(&self) -> Vec<Rank> {
        let mut ranks: Vec<_> = self.call.talkers().map(|talker| rank(&talker.standing)).collect();
        ranks.sort_unstable();
        if self.policy.mode == Mode::Dual { ranks.pop().into_iter().collect() } else { ranks }
    }

    fn preempts(&self, (urgency, priority): Rank, (other_urgency, other): Rank) -> bool {
        urgency > other_urgency
            || urgency == other_urgency && priority > other && priority >= self.policy.preempt_priority
    }

    fn check_preemption(&mut self, now: Instant) -> Verdict {
        let waiting = self
            .queue
            .iter()
            .zip(self.opponents())
            .take_while(|((_, rank), opponent)| self.preempts(*rank, *opponent));
        let deadline =
            |user: &User| self.preemptors.get(user).copied().unwrap_or(now + self.policy.timers.t3);
        self.preemptors = waiting.map(|((user, _), _)| (user.clone(), deadline(user))).collect();
        let overdue = self.preemptors.iter().find_map(|(user, deadline)| (now >= *deadline).then_some(user));
        require!(overdue.is_none(), "a pre-emptor has waited for all of T3: {overdue:?}");
        Ok(())
    }

    /// With no message on its way, a client's state must be the server's view of it.
    pub fn check_agreement(&self, id: ParticipantId, state: State, can_queue: bool) -> Verdict {
        let waits = self.call.queue().any(|entry| entry.who.participant == id);
        let agrees = match state {
            State::HasPermission => self.talks(id),
            State::Queued | State::PendingRequest => waits,
            // A pre-emptor that is told no position may have given up. It hands the floor back when the grant comes.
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

    /// Without any input, every grant ends and the queue drains. Each grant may take one T1, or T3.
    pub fn check_falls_idle(mut self, now: Instant) -> Verdict {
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
