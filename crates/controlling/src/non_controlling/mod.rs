//! The non-controlling function (6.5): one leg to the controlling function of a temporary group, and many clients.
//!
//! It decides nothing about the floor. It marks each client's messages with a reference in Track Info (`uplink`), routes
//! the answers by that reference (`downlink`), and keeps what it needs to arbitrate again after a split.

mod clients;
mod downlink;
mod uplink;
mod voice;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use mcptt_wire::mcpt::{FloorIndicator, Message, RevokeCause};

use self::clients::Clients;
use crate::grant::{Grant, PendingRevoke};
use crate::member::Member;
use crate::output::{Announced, Output, To};
use crate::queue::{Entry, Queue};
use crate::request::{Identity, Request, Requester};
use crate::timer::{Repeat, TAIL, after};
use crate::{Audience, Event, Mode, ParticipantId, Policy, Standing, Transmit};

/// How many requests the passive queue holds, and how many talkers are remembered. A request beyond that is denied.
const CAPACITY: usize = 1024;

/// What passes between a [`Call`](crate::Call) and its non-controlling function.
pub(crate) struct Parts {
    pub(crate) members: BTreeMap<ParticipantId, Member>,
    pub(crate) grants: Vec<Grant>,
    pub(crate) queue: Queue,
    pub(crate) policy: Policy,
    pub(crate) out: Output,
}

/// A user who has the floor of the temporary group, here or elsewhere.
#[derive(Debug, Clone, Hash)]
struct Talker {
    identity: Identity,
    ssrc: u32,
    is_override: bool,
    /// Set for a client of this function, which is then "P: has permission" (6.5.5.4).
    permission: Option<Permission>,
}

#[derive(Debug, Clone, Hash)]
struct Permission {
    request: Request,
    since: Instant,
    /// Until this time, voice from the controlling function is the end of the burst before.
    tail_until: Option<Instant>,
    last_voice: Option<Instant>,
    /// The constituent's own T2, which counts only after a split.
    t2: Option<Instant>,
    /// The user had the floor before the merge, and the controlling function has not yet said whether it keeps it.
    is_unconfirmed: bool,
    ending: Option<Ending>,
}

/// A burst that is over but for its last words. The message that says so may be lost, so the time decides as well.
#[derive(Debug, Clone, Copy, Hash)]
struct Ending {
    /// `None` if the user has released.
    revoke: Option<RevokeCause>,
    at: Option<Instant>,
}

/// An entry of the passive queue.
#[derive(Debug, Clone, Hash)]
struct Waiting {
    request: Request,
    since: Instant,
    /// The client does not repeat this request, so this function does until it is answered.
    is_repeated: bool,
    /// When it is forgotten, unless it is queued or repeated by then. Its client has given up.
    forget_at: Option<Instant>,
    /// The controlling function has queued it.
    is_queued: bool,
}

/// The floor control server interface of a constituent call. [`Call::merge`](crate::Call::merge) makes one.
///
/// It is driven like a [`Call`](crate::Call), with a second input and a second output for the controlling function.
#[derive(Debug, Clone, Hash)]
pub struct NonControlling {
    /// The constituent's own, which limits what its clients may ask for.
    policy: Policy,
    clients: Clients,
    /// Oldest first.
    talkers: Vec<Talker>,
    /// The requests that are neither granted, denied nor withdrawn, in the order of their arrival.
    passive_queue: Vec<Waiting>,
    /// The controlling function's SSRC and last Message Sequence Number.
    last_number: Option<(u32, u16)>,
    /// The clients have yet to be told of the talkers.
    owes_announcement: bool,
    /// When to repeat the requests that no client repeats.
    t20: Option<Instant>,
    out: Output,
    uplink: VecDeque<Message>,
}

impl NonControlling {
    /// Also returns the talkers' requests.
    pub(crate) fn new(now: Instant, seed: u32, parts: Parts) -> (Self, Vec<Message>) {
        let Parts { members, grants, queue, policy, out } = parts;
        let talker = |grant: Grant| Talker {
            identity: grant.request.identity.clone(),
            ssrc: grant.ssrc,
            is_override: grant.is_override,
            permission: Some(Permission {
                request: Request { ssrc: Some(grant.ssrc), ..grant.request },
                since: grant.since,
                tail_until: after(now, TAIL),
                last_voice: grant.has_sent_media.then_some(now),
                t2: grant.t2,
                is_unconfirmed: grant.revoke.is_none(),
                ending: grant.revoke.map(|revoke| Ending { revoke: Some(revoke.cause), at: revoke.t3 }),
            }),
        };
        let waiting = |entry: &Entry| Waiting {
            request: entry.request.clone(),
            since: entry.since,
            is_repeated: true,
            forget_at: None,
            is_queued: true,
        };
        // The implicit request of an upgrade during a revoke has waited in the grant.
        let deferred = grants.iter().filter_map(|grant| grant.deferred.clone());
        let deferred = deferred.map(|request| Entry { request, since: now, told: None, due: None });
        let passive_queue =
            queue.entries().iter().map(waiting).chain(deferred.map(|it| waiting(&it))).collect();
        let mut function = Self {
            policy,
            clients: Clients::new(seed, members),
            talkers: grants.into_iter().map(talker).collect(),
            passive_queue,
            last_number: None,
            owes_announcement: false,
            t20: None,
            out,
            uplink: VecDeque::new(),
        };
        let reports = function.talkers_requests();
        function.uplink = function.repeated_requests().into();
        function.settle(now);
        (function, reports)
    }

    /// The mode in the parts is the one that the clients go by. It is dual only during an override.
    pub(crate) fn into_parts(mut self, now: Instant) -> Parts {
        self.end_overdue(now);
        self.policy.mode = match self.talkers.last() {
            Some(talker) if talker.is_override => Mode::Dual,
            _ if self.out.indicator.contains(FloorIndicator::MULTI_TALKER) => Mode::Multi,
            _ => Mode::Single,
        };
        let t8 = after(now, self.policy.timers.t8);
        let grant = |talker: Talker| {
            let Permission { request, since, last_voice, t2, ending, .. } = talker.permission?;
            let revoke = match ending {
                Some(Ending { revoke, at }) => Some(PendingRevoke { cause: revoke?, t3: at, t8 }),
                None => None,
            };
            Some(Grant {
                request,
                since,
                voice_from: since,
                ssrc: talker.ssrc,
                is_override: talker.is_override,
                has_sent_media: last_voice.is_some(),
                t1: None,
                t2: t2.filter(|_| revoke.is_none()),
                t20: Repeat::default(),
                revoke,
                deferred: None,
            })
        };
        let grants: Vec<_> = self.talkers.into_iter().filter_map(grant).collect();
        let waits =
            |waiting: &Waiting| grants.iter().all(|grant| !grant.request.from.is(&waiting.request.from));
        let entry = |Waiting { request, since, .. }| Entry { request, since, told: None, due: None };
        let queue = self.passive_queue.into_iter().filter(waits).map(entry).collect();
        Parts { members: self.clients.into_members(), grants, queue, policy: self.policy, out: self.out }
    }

    /// The clients that have the floor, longest first.
    pub fn talkers(&self) -> impl Iterator<Item = crate::Talker> {
        self.talkers.iter().filter_map(|talker| {
            let Permission { request, since, ending, .. } = talker.permission.as_ref()?;
            let revoking = ending.is_some();
            let standing = request.into();
            Some(crate::Talker { standing, since: *since, overriding: talker.is_override, revoking })
        })
    }

    /// The clients' requests that wait, in the order of their arrival.
    pub fn passive_queue(&self) -> impl ExactSizeIterator<Item = Standing> {
        self.passive_queue.iter().map(|waiting| (&waiting.request).into())
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let endings = self.talkers.iter().filter_map(|talker| talker.permission.as_ref()?.ending?.at);
        endings.chain(self.t20).chain(self.passive_queue.iter().filter_map(Waiting::deadline)).min()
    }

    /// Acts on every timer that has expired by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.end_overdue(now);
        if self.t20.take_if(|deadline| *deadline <= now).is_some() {
            // The talkers go first, so that a controlling function that has had no report does not grant the queue.
            let requests = [self.talkers_requests(), self.repeated_requests()];
            self.uplink.extend(requests.into_iter().flatten());
        }
        self.settle(now);
    }

    /// The next message for clients. Send them in this order.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.out.transmits.pop_front()
    }

    /// The next message for the controlling function.
    pub fn poll_uplink(&mut self) -> Option<Message> {
        self.uplink.pop_front()
    }

    /// The next thing that happened to a client, or to the floor.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.out.events.pop_front()
    }

    /// Runs after every input: repeats what is unanswered, and tells the clients what they have not been told.
    fn settle(&mut self, now: Instant) {
        let is_merging = self.is_merging();
        self.t20 = self.t20.or(after(now, self.policy.timers.t20)).filter(|_| is_merging);
        // Floor Idle would make the queued clients give up, and the floor is about to be granted.
        let is_undecided = self.talkers.is_empty() && !self.passive_queue.is_empty();
        if self.owes_announcement && !self.has_unconfirmed_talker() && !is_undecided {
            self.owes_announcement = false;
            self.announce(None);
        }
    }

    /// Whether a talker or a request has had no answer from the controlling function.
    fn is_merging(&self) -> bool {
        self.has_unconfirmed_talker() || self.passive_queue.iter().any(|waiting| waiting.is_repeated)
    }

    fn has_unconfirmed_talker(&self) -> bool {
        self.talkers.iter().any(Talker::is_unconfirmed)
    }

    /// Tells one listener the state of the floor, or all but each talker.
    fn announce(&mut self, listener: Option<&Requester>) {
        let to = |talker: Option<&Talker>| listener.map_or(To::Many(Talker::listeners(talker)), To::One);
        if self.talkers.is_empty() {
            self.out.idle(to(None));
        } else if self.out.indicator.contains(FloorIndicator::MULTI_TALKER) {
            self.out.taken(to(self.talkers.last()), &self.talkers);
        } else {
            self.talkers.chunks(1).for_each(|talker| self.out.taken(to(talker.first()), talker));
        }
    }

    fn talker_of(&self, user: &Requester) -> Option<usize> {
        self.talkers.iter().position(|talker| talker.user().is_some_and(|it| it.is(user)))
    }

    fn take_waiting(&mut self, user: &Requester) -> Option<Waiting> {
        let index = self.passive_queue.iter().position(|waiting| waiting.request.from.is(user))?;
        Some(self.passive_queue.remove(index))
    }

    /// Removes talkers. A client among them is "P: has no permission" again, and its voice in flight is dropped quietly.
    fn end_talkers(&mut self, now: Instant, is_meant: impl Fn(&Talker) -> bool) {
        let ended: Vec<_> = self.talkers.extract_if(.., |talker| is_meant(talker)).collect();
        for Permission { request, is_unconfirmed, .. } in
            ended.into_iter().filter_map(|talker| talker.permission)
        {
            if let Some(client) = self.clients.get_mut(request.from.participant) {
                client.member.tail_until = after(now, TAIL);
            }
            // The controlling function has not revoked a talker that it does not know, and may have queued it.
            if is_unconfirmed {
                self.revoke(&request, RevokeCause::PREEMPTED);
                self.send_release(&request);
                self.owes_announcement = true;
            }
        }
    }

    fn end_overdue(&mut self, now: Instant) {
        self.passive_queue.retain(|waiting| waiting.deadline().is_none_or(|at| now < at));
        // A controlling function that has announced nothing will not say that this burst is over.
        let is_overdue = |talker: &Talker| talker.ending().and_then(|it| it.at).is_some_and(|at| at <= now);
        self.owes_announcement |= self.last_number.is_none() && self.talkers.iter().any(is_overdue);
        self.end_talkers(now, is_overdue);
    }

    fn revoke(&mut self, request: &Request, cause: RevokeCause) {
        self.out.revoke(&request.from, cause, false);
        self.out.event(Event::Revoked { who: request.into(), cause });
    }
}

impl Waiting {
    fn deadline(&self) -> Option<Instant> {
        self.forget_at.filter(|_| !self.is_queued && !self.is_repeated)
    }
}

impl Talker {
    /// Two radios may have one SSRC, and one user may have two radios.
    fn is(&self, other: &Self) -> bool {
        self.ssrc == other.ssrc && self.identity.public_name() == other.identity.public_name()
    }

    /// The user, if it is a client's.
    fn user(&self) -> Option<&Requester> {
        self.permission.as_ref().map(|permission| &permission.request.from)
    }

    fn is_unconfirmed(&self) -> bool {
        self.permission.as_ref().is_some_and(|permission| permission.is_unconfirmed)
    }

    fn ending(&self) -> Option<Ending> {
        self.permission.as_ref()?.ending
    }

    /// Who is to be told of a talker. A client that is itself a non-controlling function makes its own Floor Taken.
    fn listeners(talker: Option<&Self>) -> Audience {
        talker.and_then(Self::user).map_or(Audience::All, |user| Audience::AllBut(user.participant))
    }
}

impl Announced for Talker {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn ssrc(&self) -> u32 {
        self.ssrc
    }

    fn is_override(&self) -> bool {
        self.is_override
    }
}
