//! A call's rooms on the nodes of a cluster. Each has its own clients' seats, and the registry has all who have entered.
//!
//! They tell each other what the registry does not know: whom to invite, who has declared what, and who is on the way in.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use mcptt_registry::control::{Inquiry, Roster};
use mcptt_registry::model::{Id, Urgency};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};

use super::ledger::Ledger;
use super::room::{Command, Room};
use super::{AnswerMode, Call, Declaration, Kind};
use crate::clients::By;
use crate::lock;
use crate::message::Reply;
use crate::server::Shared;

/// A room waits so long for the others to have its word. A node that has just died must not hold up an emergency.
const MOMENT: Duration = Duration::from_millis(100);

#[derive(Debug, Serialize, Deserialize)]
enum Word {
    /// Has the node a client of this user, or one that is affiliated to this group?
    HasUser(String),
    HasMember(String),
    /// A call has started. It is answered once the invitations have their seats.
    Summons(Address, Box<Summons>),
    /// A room's alarm, and the declaration that has just changed it.
    Ledger(Address, Ledger, Option<Box<Declaration>>),
    /// These have left a call, and the store does not have that yet.
    Left(Id, Vec<Id>),
    /// It is answered without the room, which may itself be waiting for such an answer.
    Waiting(Id),
    /// For the caller's room, by the call's token.
    Response(String, Response),
}

/// A room's key, and its group.
type Address = (String, Option<Id>);

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Summons {
    pub(super) call: Arc<Call>,
    pub(super) mode: AnswerMode,
    pub(super) key_management: Option<String>,
    pub(super) declaration: Declaration,
    pub(super) ledger: Ledger,
}

/// What an invited client has done.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Response {
    Ringing,
    Accepted,
    Refused(u16, Vec<String>),
}

/// The seats of one room, or of several, that keep a call from ending.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Waiting {
    /// Those that have entered, which a node that lacks etcd may not know of, and those that have not yet.
    pub(super) seated: usize,
    pub(super) expected: usize,
    /// One has asked for the call.
    pub(super) has_caller: bool,
    /// One may come to talk in a broadcast.
    pub(super) has_talker: bool,
}

impl Waiting {
    /// For a room that is starting a call: its caller, and whoever the other nodes will invite.
    pub(super) const STARTING: Self = Self { seated: 0, expected: 2, has_caller: true, has_talker: true };

    pub(super) fn and(self, other: Self) -> Self {
        Self {
            seated: self.seated.saturating_add(other.seated),
            expected: self.expected.saturating_add(other.expected),
            has_caller: self.has_caller || other.has_caller,
            has_talker: self.has_talker || other.has_talker,
        }
    }
}

/// In their order, so that members hear of an emergency before its end.
pub(crate) async fn serve(shared: Arc<Shared>, mut inquiries: mpsc::Receiver<Inquiry>) {
    while let Some(Inquiry { message, reply, .. }) = inquiries.recv().await {
        let has = |by, name: &str| shared.clients().find(by, name).next().is_some();
        let answer = match serde_json::from_value(message) {
            Ok(Word::HasUser(user)) => has(By::User, &user).into(),
            Ok(Word::HasMember(group)) => has(By::Group, &group).into(),
            Ok(Word::Waiting(call)) => {
                json!(shared.rooms().calls.get(&call).map(|bell| *lock(&bell.waiting)))
            }
            Ok(Word::Summons((_, None), summons)) if !has(By::User, &summons.call.called) => Value::Null,
            Ok(Word::Summons((key, group), summons)) => {
                let (done, invited) = oneshot::channel();
                shared.deliver(key, group.as_ref(), Command::Summon(summons, done)).await;
                shared.stack.spawn(async move { drop(invited.await.map(|()| reply.send(Value::Null))) });
                continue;
            }
            Ok(Word::Left(call, ids)) => {
                if let Some(bell) = shared.rooms().calls.get(&call) {
                    lock(&bell.left).extend(ids);
                    bell.rung.notify_one();
                }
                Value::Null
            }
            Ok(Word::Ledger((key, group), ledger, cause)) => {
                if group.is_some() || shared.rooms().all.contains_key(&key) {
                    shared.deliver(key, group.as_ref(), Command::Hear(ledger, cause)).await;
                }
                Value::Null
            }
            Ok(Word::Response(session, response)) => {
                let room = shared.rooms().sessions.get(&session).map(|(_, room)| room.clone());
                if let Some(room) = room {
                    drop(room.send(Command::Respond(response)).await);
                }
                Value::Null
            }
            Err(_) => continue,
        };
        drop(reply.send(answer));
    }
}

impl Shared {
    /// Whether another node has a client of this user.
    pub(crate) async fn is_elsewhere(&self, user: &str) -> bool {
        self.affirms(&Word::HasUser(user.into())).await
    }

    /// The first yes is enough, so that a node which has just stalled holds up nothing.
    async fn affirms(&self, word: &Word) -> bool {
        self.registry.inquire(word).any(std::future::ready).await
    }

    /// Returns once all have it.
    async fn tell(&self, word: &Word) {
        self.registry.inquire::<Value>(word).count().await;
    }
}

impl Room {
    /// Whether another node may have someone to invite.
    pub(super) async fn can_summon(&self, kind: Kind, target: &str, caller: &str) -> bool {
        if kind.is_private() {
            return target != caller && self.shared.is_elsewhere(target).await;
        }
        self.shared.affirms(&Word::HasMember(target.into())).await
    }

    /// Has the other nodes invite their clients. The room goes on meanwhile.
    pub(super) fn summon(&mut self, summons: Summons) {
        if self.shared.has_peers {
            let (shared, own, call) =
                (Arc::clone(&self.shared), self.commands.clone(), summons.call.id.clone());
            let word = Word::Summons(self.address(), summons.into());
            self.running.is_summoning = true;
            self.shared.stack.spawn(async move {
                shared.tell(&word).await;
                drop(own.send(Command::Summoned(call)).await);
            });
        }
    }

    pub(super) async fn follow_summons(
        &mut self,
        Summons { call, mode, key_management, declaration, ledger }: Summons,
    ) {
        if self.record.call.as_ref().is_some_and(|own| own.id != call.id) {
            self.running.needs_review = true;
            self.review().await;
        }
        let before = self.merge(&ledger);
        if self.shared.registry.roster(&call.id).await.is_none() {
            // This node lacks etcd, so nobody can join through it. Its members hear of an emergency all the same.
            return self.spread(&before, Some(&declaration), false);
        } else if self.record.call.is_none() {
            self.attach_noted(Arc::clone(&call)).await;
        }
        if self.record.call.as_ref().is_some_and(|own| own.id == call.id) {
            for invitee in self.invitees(call.kind, &call.called, &declaration.party) {
                self.invite(invitee, (mode, key_management.clone()), declaration.indications.alert);
            }
            self.running.has_invited = true;
            self.spread(&before, Some(&declaration), true);
        }
        self.publish_waiting();
    }

    pub(super) async fn share_ledger(&self, cause: Option<&Declaration>) {
        self.tell_peers(|| self.ledger(cause)).await;
    }

    /// The room goes on meanwhile.
    pub(super) fn repeat_ledger(&self) {
        let (shared, word) = (Arc::clone(&self.shared), self.ledger(None));
        self.shared.stack.spawn(async move { shared.tell(&word).await });
    }

    fn ledger(&self, cause: Option<&Declaration>) -> Word {
        Word::Ledger(self.address(), self.record.ledger.clone(), cause.cloned().map(Box::new))
    }

    pub(super) async fn share_departures(&self, call: &Id, ids: Vec<Id>) {
        self.tell_peers(|| Word::Left(call.clone(), ids)).await;
    }

    /// For a caller that is on another node.
    pub(super) async fn respond(&self, response: Response) {
        let is_for_peer = self.running.is_inviting && !self.running.seats.values().any(|seat| seat.has_asked);
        if let Some(call) = self.record.call.as_ref().filter(|_| is_for_peer) {
            self.tell_peers(|| Word::Response(call.token.clone(), response)).await;
        }
    }

    pub(super) fn take_response(&mut self, response: Response) {
        match response {
            Response::Ringing => self.ring(),
            Response::Accepted => self.let_callers_in(),
            Response::Refused(status, warnings) => {
                let mut refusal = Reply::new(status);
                refusal.warnings = warnings;
                self.running.refusal = Some(refusal);
            }
        }
    }

    /// Follows those who have entered through other nodes, or are cut off with one.
    pub(super) fn follow_roster(&mut self, kind: Kind, roster: &Roster) {
        lock(&self.bell.left).retain(|id| roster.participants.contains(id));
        self.running.has_lapsed_node = roster.has_lapsed_node;
        let (known, now) = (&self.running.absent_since, Instant::now());
        self.running.absent_since =
            roster.absent.iter().map(|id| (id.clone(), known.get(id).copied().unwrap_or(now))).collect();
        if self.running.is_inviting && !roster.participants.is_empty() {
            self.let_callers_in();
            self.running.is_inviting = false;
        }
        // Another of the callee's clients has answered.
        let is_taken = kind.is_private() && roster.participants.len() == 2;
        self.running.seats.retain(|_, seat| !is_taken || seat.has_asked || seat.has_entered);
    }

    /// What this room has, where the others can ask for it.
    pub(super) fn publish_waiting(&self) -> Waiting {
        let (seats, alarm) = (self.running.seats.values(), &self.record.alarm);
        let caller = self.record.call.as_ref().map(|call| &call.caller);
        let is_due = |user: &String| Some(user) == caller || alarm.urgency_of(user) > Urgency::Normal;
        let waiting = Waiting {
            seated: seats.clone().filter(|seat| seat.has_entered).count(),
            expected: seats.clone().filter(|seat| !seat.has_entered).count()
                + usize::from(self.running.is_summoning),
            has_caller: seats.clone().any(|seat| seat.has_asked),
            has_talker: { seats }.any(|seat| is_due(&seat.party.user)),
        };
        *lock(&self.bell.waiting) = waiting;
        waiting
    }

    /// Adds what the others have, or returns `None` once that `is_enough`. Whoever has entered meanwhile is in the registry by then.
    pub(super) async fn add_waiting(
        &self,
        call: &Id,
        mut all: Waiting,
        is_enough: impl Fn(Waiting) -> bool,
    ) -> Option<Waiting> {
        let mut answers = self.shared.registry.inquire(&Word::Waiting(call.clone()));
        while let Some(answer) = answers.next().await {
            all = all.and(answer);
            if is_enough(all) {
                return None;
            }
        }
        drop(self.shared.registry.catch_up().await);
        Some(all)
    }

    fn address(&self) -> Address {
        (self.record.key.clone(), self.record.group.clone())
    }

    async fn tell_peers(&self, word: impl FnOnce() -> Word) {
        if self.shared.has_peers {
            drop(timeout(MOMENT, self.shared.tell(&word())).await);
        }
    }
}
