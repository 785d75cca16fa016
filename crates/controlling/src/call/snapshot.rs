//! The floor of a call as a value, from which another floor control server can go on.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{FloorIndicator, RevokeCause};
use serde::{Deserialize, Serialize};

use super::{Call, Config, Floor};
use crate::grant::{Grant, PendingRevoke};
use crate::output::To;
use crate::queue::Entry;
use crate::request::{Request, Requester};
use crate::timer::{Repeat, after};
use crate::{Audience, Mode, Participant, ParticipantId, Urgency};

/// What is left of a timer, if it runs.
type Left = Option<Duration>;

/// The talkers, the queue and the timers at one moment. Times count from that moment, so a snapshot suits any clock.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Snapshot {
    mode: Mode,
    next_sequence_number: u16,
    /// `None` while the floor is taken.
    t4: Left,
    grants: Vec<Held>,
    queue: Vec<Waiting>,
    /// The users for whom T9 runs, each with how long it has run.
    barred: Vec<(Requester, Duration)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Held {
    request: Request,
    age: Duration,
    ssrc: u32,
    is_override: bool,
    has_sent_media: bool,
    t1: Left,
    t2: Left,
    t20: (Left, u8),
    /// The cause, T3 and T8.
    revoke: Option<(u16, Left, Left)>,
    deferred: Option<Request>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Waiting {
    request: Request,
    age: Duration,
    due: Left,
}

impl Snapshot {
    /// The Message Sequence Number that would have come next.
    pub fn next_sequence_number(&self) -> u16 {
        self.next_sequence_number
    }

    /// Who holds the floor.
    pub fn talkers(&self) -> impl Iterator<Item = ParticipantId> {
        self.grants.iter().map(|held| held.request.from.participant)
    }

    /// Who waits for the floor.
    pub fn queued(&self) -> impl Iterator<Item = ParticipantId> {
        self.queue.iter().map(|waiting| waiting.request.from.participant)
    }

    /// The urgency of the most urgent talker.
    pub fn urgency(&self) -> Option<Urgency> {
        self.grants.iter().map(|held| held.request.claim.rank.urgency).max()
    }

    /// Marks a snapshot after which the talkers may have sent more voice: T1 then starts anew at the resumption.
    #[must_use]
    pub fn outdated(mut self) -> Self {
        self.grants.iter_mut().for_each(|held| held.t1 = None);
        self
    }
}

impl Call {
    /// The floor as it is now. That of a call which is initialising resumes as idle.
    pub fn snapshot(&self, now: Instant) -> Snapshot {
        let left = |deadline: Option<Instant>| deadline.map(|it| it.saturating_duration_since(now));
        let held = |grant: &Grant| Held {
            request: grant.request.clone(),
            age: now.saturating_duration_since(grant.since),
            ssrc: grant.ssrc,
            is_override: grant.is_override,
            has_sent_media: grant.has_sent_media,
            t1: left(grant.t1),
            t2: left(grant.t2),
            t20: (left(grant.t20.deadline), grant.t20.sent),
            revoke: grant.revoke.map(|revoke| (revoke.cause.0, left(revoke.t3), left(revoke.t8))),
            deferred: grant.deferred.clone(),
        };
        let waiting = |entry: &Entry| Waiting {
            request: entry.request.clone(),
            age: now.saturating_duration_since(entry.since),
            due: left(entry.due),
        };
        let t9 = self.policy.timers.t9;
        let barred = self.barred.iter().filter_map(|id| self.members.get(id)?.talked_too_long.as_ref());
        let barred = barred.map(|(at, who)| (who, now.saturating_duration_since(*at)));
        Snapshot {
            mode: self.policy.mode,
            next_sequence_number: self.out.next_sequence_number,
            t4: if let Floor::Idle { t4, .. } = self.floor { left(t4) } else { None },
            grants: self.floor.grants().iter().map(held).collect(),
            queue: self.queue.entries().iter().map(waiting).collect(),
            barred: barred.filter(|(_, age)| *age < t9).map(|(who, age)| (who.clone(), age)).collect(),
        }
    }

    /// Goes on from a snapshot that was made `age` ago, and tells everyone where things stand.
    ///
    /// Whoever is not among `participants` loses the floor or its place. The numbering follows `config`.
    pub fn resume(
        now: Instant,
        config: Config,
        participants: impl IntoIterator<Item = (ParticipantId, Participant)>,
        (snapshot, age): (Snapshot, Duration),
    ) -> Self {
        let mut call = Self::unstarted(config, participants);
        call.restore(now, snapshot, age);
        call.go_on(now, config);
        call
    }

    /// Takes over a floor that another has arbitrated so far, and tells everyone where things stand.
    pub(super) fn go_on(&mut self, now: Instant, config: Config) {
        self.awaits_originator = false;
        // Any participant may believe that it has the floor.
        self.members.values_mut().for_each(|member| member.has_talked = true);
        if let Floor::Idle { .. } = self.floor {
            self.out.idle(To::Many(Audience::All));
        }
        for index in 0..self.floor.grants().len() {
            self.owes_taken = true;
            let grant = &self.floor.grants()[index];
            if !grant.has_sent_media || grant.revoke.is_some() {
                self.remind_holder(now, index);
            }
        }
        // The rules and the rights may have changed meanwhile.
        let present = self.floor.grants().iter().map(Grant::holder);
        let present = present.chain(self.queue.entries().iter().map(|entry| entry.request.from.participant));
        let muted: Vec<_> = present.filter(|id| !self.may_talk(&self.members[id].settings)).collect();
        for id in muted {
            self.mute(now, id);
        }
        self.reconfigure(now, config.urgency, config.policy);
    }

    fn restore(&mut self, now: Instant, snapshot: Snapshot, age: Duration) {
        let Snapshot { mode, t4, grants, queue, barred, .. } = snapshot;
        let at = |left: Left| left.and_then(|left| after(now, left.saturating_sub(age)));
        let ago = |before: Duration| now.checked_sub(before.saturating_add(age)).unwrap_or(now);
        for (who, before) in barred {
            if let Some(member) = self.members.get_mut(&who.participant) {
                self.barred.insert(who.participant);
                member.talked_too_long = Some((ago(before), who));
            }
        }
        self.policy.mode = mode;
        self.out.indicator.set(FloorIndicator::MULTI_TALKER, mode == Mode::Multi);
        if grants.is_empty() {
            let t4 = at(t4).or(after(now, self.policy.timers.t4));
            self.floor = Floor::Idle { t4, t7: Repeat::default() };
            return;
        }
        let is_present = |request: &Request| self.members.contains_key(&request.from.participant);
        let is_whole = grants.iter().all(|held| is_present(&held.request));
        let was_dual = grants.iter().any(|held| held.is_override);
        let grant = |held: Held| {
            let revoke =
                |(cause, t3, t8)| PendingRevoke { cause: RevokeCause(cause), t3: at(t3), t8: at(t8) };
            let mut grant = Grant {
                request: held.request,
                since: ago(held.age),
                voice_from: now,
                ssrc: held.ssrc,
                is_override: held.is_override,
                has_sent_media: held.has_sent_media,
                t1: at(held.t1),
                t2: at(held.t2),
                t20: Repeat { deadline: at(held.t20.0), sent: held.t20.1 },
                revoke: held.revoke.map(revoke),
                deferred: held.deferred,
            };
            grant.t1 = grant.t1.or(after(now, grant.limits(self.out.kind, &self.policy.timers).silence));
            grant
        };
        let entry =
            |Waiting { request, age, due }| Entry { request, since: ago(age), told: None, due: at(due) };
        self.queue = queue.into_iter().filter(|it| is_present(&it.request)).map(entry).collect();
        self.floor =
            Floor::Taken(grants.into_iter().filter(|it| is_present(&it.request)).map(grant).collect());
        if was_dual && !is_whole {
            self.end_override();
        }
    }
}
