//! Finds a room, or opens it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use mcptt_registry::control::Talkgroup;
use mcptt_registry::model::Id;
use tokio::sync::{Notify, mpsc, oneshot};

use super::peers::MemberCounts;
use super::task::{CallTask, Command};
use super::{Call, CallRequest, Declaration, Membership, Target};
use crate::body::sdp::Description;
use crate::clients::Party;
use crate::message::Reply;
use crate::server::Shared;
use crate::{lock, random};

/// A room may close just as it is asked, and is then opened again.
const ATTEMPTS: usize = 3;

/// Says that a room's call has changed in the registry. It never waits, and many changes make one review.
#[derive(Default)]
pub(super) struct Signals {
    pub(super) wake: Notify,
    /// The bearers that the call has been unmapped from.
    pub(super) unmapped: Mutex<BTreeSet<String>>,
    /// What the room has to say to those on other nodes.
    pub(super) counts: Mutex<MemberCounts>,
    /// The participants that have left through those, and that the registry still has.
    pub(super) left: Mutex<BTreeSet<Id>>,
}

#[derive(Default)]
pub(crate) struct CallTasks {
    /// By their keys.
    pub(super) all: HashMap<String, mpsc::Sender<Command>>,
    /// Those with a call, by its token and by its ID.
    pub(super) sessions: HashMap<String, (Arc<Call>, mpsc::Sender<Command>)>,
    pub(super) calls: BTreeMap<Id, Arc<Signals>>,
}

impl CallTasks {
    pub(crate) fn review(&self, call: &Id, unmapped: BTreeSet<String>) {
        if let Some(signals) = self.calls.get(call) {
            lock(&signals.unmapped).extend(unmapped);
            signals.wake.notify_one();
        }
    }

    pub(crate) fn call_of_session(&self, token: &str) -> Option<Arc<Call>> {
        self.sessions.get(token).map(|(call, _)| Arc::clone(call))
    }

    /// A room that is too busy to be told is about to look at its group anyway.
    pub(crate) fn follow_group(&self, group: &Id) {
        if let Some(task) = self.all.get(&key_of(group)) {
            drop(task.try_send(Command::FollowGroup));
        }
    }
}

fn key_of(group: &Id) -> String {
    format!("group.{group}")
}

impl Shared {
    /// Asks for a seat, which starts the call if there is none.
    pub(crate) async fn request_call(
        self: &Arc<Self>,
        party: &Party,
        call_request: &CallRequest,
        offer: &Description,
    ) -> Result<Membership, Reply> {
        let find = || match &call_request.target {
            Target::Group { group, .. } => Some(self.task(key_of(group.id()), Some(group.id()))),
            Target::User(..) => Some(self.task(format!("private.{}", random()), None)),
            Target::Session(token) => self.call_tasks().sessions.get(token).map(|(_, task)| task.clone()),
        };
        command(find, |reply| {
            Command::Request((party.clone(), call_request.clone(), offer.clone()).into(), reply)
        })
        .await
    }

    /// For a declaration that comes outside a call.
    pub(crate) async fn declare(
        self: &Arc<Self>,
        group: &Talkgroup,
        declaration: Declaration,
    ) -> Result<bool, Reply> {
        let find = || Some(self.task(key_of(group.id()), Some(group.id())));
        command(find, |reply| Command::Declare(declaration.clone().into(), reply)).await
    }

    /// Has a group's running call invite a client (TS 24.379 10.1.1.4.6), or let it go.
    pub(crate) async fn follow_affiliation(self: &Arc<Self>, group: &str, client: &str, is_affiliated: bool) {
        if let Some(group) = self.registry.talkgroup(group).await.filter(|_| is_affiliated) {
            self.catch_up(group.id()).await;
        }
        self.tell_group(group, Command::Affiliation(client.into(), is_affiliated)).await;
    }

    /// Takes up a call that call control on another node has started, if the summons has not come.
    pub(crate) async fn catch_up(self: &Arc<Self>, group: &Id) {
        if self.has_peers
            && let Some(call) = self.registry.call_of(group).await
            && self.registry.note_of::<Call>(&call).is_some_and(|call| !call.is_adopted)
        {
            self.deliver(key_of(group), Some(group), Command::CatchUp).await;
        }
    }

    /// Has the running calls invite a client whose invitations have not reached it.
    pub(crate) async fn follow_registration(&self, client: &str) {
        let groups = self.clients().get(client).map(|it| it.groups.clone());
        for group in groups.into_iter().flatten() {
            self.tell_group(&group, Command::Registered(client.into())).await;
        }
    }

    async fn tell_group(&self, group: &str, command: Command) {
        let key = self.registry.talkgroup(group).await.map(|group| key_of(group.id()));
        let task = key.and_then(|key| self.call_tasks().all.get(&key).cloned());
        if let Some(task) = task {
            drop(task.send(command).await);
        }
    }

    /// For a command that has no answer to show whether its room was just closing.
    pub(super) async fn deliver(self: &Arc<Self>, key: String, group: Option<&Id>, mut command: Command) {
        for _ in 0..ATTEMPTS {
            match self.task(key.clone(), group).send(command).await {
                Ok(()) => return,
                Err(unsent) => command = unsent.0,
            }
            tokio::task::yield_now().await;
        }
    }

    fn task(self: &Arc<Self>, key: String, group: Option<&Id>) -> mpsc::Sender<Command> {
        let mut call_tasks = self.call_tasks();
        if let Some(commands) = call_tasks.all.get(&key) {
            return commands.clone();
        }
        let task = CallTask::new(self, key.clone(), group.cloned());
        let commands = call_tasks.all.entry(key).or_insert(task.commands.clone()).clone();
        drop(call_tasks);
        task.spawn();
        commands
    }
}

async fn command<T>(
    find: impl Fn() -> Option<mpsc::Sender<Command>>,
    command: impl Fn(oneshot::Sender<Result<T, Reply>>) -> Command,
) -> Result<T, Reply> {
    for _ in 0..ATTEMPTS {
        let task = find().ok_or_else(|| Reply::because(404, "the call has ended"))?;
        let (reply, answer) = oneshot::channel();
        drop(task.send(command(reply)).await);
        if let Ok(answer) = answer.await {
            return answer;
        }
    }
    Err(Reply::overloaded("the call is ending"))
}
